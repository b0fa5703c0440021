//! A fraction that seq-db is still writing, as it was at one refresh.

use crate::charge::Charge;
use crate::folder::{FileSet, Masks, Stamp, Suffix};
use crate::fraction::Context;
use index_format::{Access, ActiveIndex, Damage, Error, Lid, Source};
use sealed_index::Files;
use std::path::PathBuf;
use std::sync::Arc;

/// A `.wal` of this size has no room for a bulk, and nor has a `.meta`.
const EMPTY_LOG_BYTES: u64 = 64;

pub(crate) struct Active {
    index: Arc<Source>,
    /// Kept open, so that it can still be read after seq-db has sealed the fraction and removed it.
    docs: Arc<Source>,
    /// Empty unless the fraction has masks.
    lids_by_arrival: Vec<Lid>,
    faults: Vec<Error>,
    log_path: PathBuf,
    /// `None` if the log was written so lately that another write might not change its stamp.
    log_stamp: Option<Stamp>,
    _charge: Charge,
}

impl Active {
    /// `None` if it has no documents yet.
    pub(crate) fn open(
        context: &Context,
        name: &str,
        files: FileSet,
        masks: &Masks,
    ) -> Result<Option<Self>, Error> {
        // Of a fraction with both, seq-db reads `.meta`.
        let Some(log) = [Suffix::Meta, Suffix::Wal].into_iter().find(|&log| files.has(log)) else {
            return Ok(None);
        };
        let [log_path, docs_path] = [log, Suffix::Docs].map(|it| context.folder.path(name, it));
        let log_stamp = Stamp::of(&log_path).filter(Stamp::is_settled);
        // Never mapped, since seq-db truncates both files when it recovers.
        let log = Source::open(&log_path, Access::Read)?;
        if !files.has(Suffix::Docs) {
            let lost = Error::new(&docs_path, None, Damage::new("the file is missing"));
            return if log.size() <= EMPTY_LOG_BYTES { Ok(None) } else { Err(lost) };
        }
        let docs = Source::open(&docs_path, Access::Read)?;

        let charge = Charge::new(&context.maintainer.lids_layer);
        let ActiveIndex { index, lids_by_arrival, faults, .. } =
            ActiveIndex::build(&log, &docs, |bytes| charge.set(bytes as u64))?;
        let Some(index) = index else { return faults.into_iter().next().map_or(Ok(None), Err) };
        let lids_by_arrival = if masks.hide_any() { lids_by_arrival } else { Vec::new() };
        charge.set(index.size() + size_of_val(&*lids_by_arrival) as u64);
        let (index, docs) = (Arc::new(index), Arc::new(docs));
        Ok(Some(Self {
            index,
            docs,
            lids_by_arrival,
            faults,
            log_path,
            log_stamp,
            _charge: charge,
        }))
    }

    pub(crate) fn faults(&self) -> &[Error] {
        &self.faults
    }

    /// Whether the log is as it was. A gap may be filled without a change of its size.
    pub(crate) fn is_current(&self) -> bool {
        self.log_stamp.is_some() && Stamp::of(&self.log_path) == self.log_stamp
    }

    /// Turns the LIDs of a mask, which count in the order of arrival, into those of the index.
    pub(crate) fn renumber(&self, arrivals: Vec<Lid>) -> Vec<Lid> {
        let lid_of = |Lid(arrival)| self.lids_by_arrival.get(arrival as usize - 1).copied();
        arrivals.into_iter().filter_map(lid_of).collect()
    }
}

impl Files for Active {
    fn index(&self) -> Result<Arc<Source>, Error> {
        Ok(Arc::clone(&self.index))
    }

    fn docs(&self) -> Result<Arc<Source>, Error> {
        Ok(Arc::clone(&self.docs))
    }
}
