//! The documents of a fraction that no search or fetch may show.

use crate::blocks::lid_set::LidSet;
use crate::read::ids::Ids;
use crate::{SealedIndex, View};
use cache_core::{Cache, Ref};
use index_format::{Error, Lid};

/// Given a fraction's last LID, lists those to hide.
type List = dyn Fn(Lid) -> Result<Vec<Lid>, Error> + Send + Sync;

pub(crate) struct Mask {
    pub(crate) list: Box<List>,
    /// It has one key, in the index layer.
    cache: Cache<Hidden>,
}

#[derive(Debug)]
pub(crate) struct Hidden {
    /// All the LIDs of each hidden document.
    pub(crate) lids: LidSet,
    documents: u32,
}

impl SealedIndex {
    /// Leaves documents out of searches, counts, cursors and fetches, as seq-db's skip masks do.
    ///
    /// `list` is given the fraction's last LID, and returns those to hide, in any order. Any LID of
    /// a nested document hides all of it. The list is cached, so it may be asked for again. The
    /// calls that read the index itself, such as [`View::postings`], still give every LID.
    ///
    /// ```no_run
    /// use sealed_index::SealedIndex;
    /// use sealed_index::index_format::{Access, Source, read_skip_mask};
    /// use std::path::PathBuf;
    ///
    /// fn masked(fraction: SealedIndex, mask: PathBuf) -> SealedIndex {
    ///     fraction.hiding(move |last| read_skip_mask(&Source::open(&mask, Access::Read)?, last))
    /// }
    /// ```
    #[must_use]
    pub fn hiding(
        mut self,
        list: impl Fn(Lid) -> Result<Vec<Lid>, Error> + Send + Sync + 'static,
    ) -> Self {
        let cache = Cache::new(self.cache.registry.layer());
        self.mask = Some(Box::new(Mask { list: Box::new(list), cache }));
        self
    }
}

impl<'a> View<'a> {
    /// How many documents are [hidden](SealedIndex::hiding).
    pub fn hidden_documents(&self) -> Result<u32, Error> {
        Ok(self.hidden()?.map_or(0, |hidden| hidden.documents))
    }

    pub(crate) fn hidden(&self) -> Result<Option<Ref<'a, Hidden>>, Error> {
        let Some(Mask { list, cache }) = self.mask else { return Ok(None) };
        let load = || {
            let hidden = self.whole_documents(list(self.registry.last_lid())?)?;
            let size = size_of_val(&*hidden.lids.words);
            Ok((hidden, size))
        };
        self.reader.try_get(cache, 0, load).map(Some)
    }

    /// A mask has only the first LID of a nested document, whose others would still match.
    fn whole_documents(&self, mut listed: Vec<Lid>) -> Result<Hidden, Error> {
        listed.sort_unstable();
        self.prefetch_ids(listed.iter().map(|lid| lid.0))?;
        let (mut ids, mut documents) = (Ids::new(self), 0);
        let mut lids = LidSet::with_room_for(self.info().lids);
        for Lid(lid) in listed {
            if lids.contains(lid) {
                continue;
            }
            let Some(id) = ids.id_of(Lid(lid))? else { continue };
            let mut next = lid;
            while ids.id_of(Lid(next - 1))? == Some(id) {
                next -= 1;
            }
            while ids.id_of(Lid(next))? == Some(id) {
                lids.insert(next);
                next += 1;
            }
            documents += 1;
        }
        Ok(Hidden { lids, documents })
    }
}
