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
    /// [`read_skip_mask`](index_format::read_skip_mask) makes such a list from one of seq-db's files.
    ///
    /// ```
    /// # use sealed_index::{cache_core::*, index_format::*, *};
    /// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
    /// # let level = logs.field(b"level");
    /// # for (second, text) in [(10, "error"), (20, "info"), (70, "error")] {
    /// #     logs.push(Id { mid: Mid::from_millis(second * 1000), rid: Rid(0) }, text.as_bytes())?;
    /// #     logs.token(level, text.as_bytes())?;
    /// # }
    /// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
    /// # let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(1 << 20)));
    /// # let fraction = SealedIndex::new(Source::from_bytes("i", index), Source::from_bytes("d", docs), cache);
    /// let fraction = fraction.hiding(|oldest| Ok(vec![oldest]));
    /// let reader = Reader::new();
    /// let view = fraction.view(&reader)?;
    /// assert_eq!(view.search(&Search::new(&Query::all()))?.hits.len(), 2); // of three
    /// assert_eq!(view.hidden_documents()?, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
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
    ///
    /// # Errors
    /// If the list of them fails, or a block that it needs cannot be read or is damaged.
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
