//! A pool's files, from opening to their end.
//!
//! A file whose close has failed is *unsaved*. It keeps its pages and its storage, with any lock on
//! that, until they are written and synced, or it is opened again, or it is discarded. So there is
//! never a second handle whose newer pages the old ones could overwrite.

use crate::error::warn_if_unclean;
use crate::io::location::Location;
use crate::io::open_file::OpenFile;
use crate::io::storage::AnyStorage;
use crate::writeback::flusher::Flusher;
use crate::{Error, PageNo};
use cache_core::CriticalSection;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct Registry {
    files: Mutex<Files>,
    /// Held while the fate of an unsaved file is settled. The hook never runs under it.
    settling: Mutex<()>,
}

/// By number.
#[derive(Default)]
struct Files {
    all: BTreeMap<u64, Arc<OpenFile>>,
    unsaved: BTreeMap<u64, Arc<OpenFile>>,
    opened: u64,
    /// The pool has been closed, so no one could save a file or open it again.
    is_shut_down: bool,
}

impl Registry {
    /// Adds the file that `open` makes with the next number.
    pub(crate) fn add(
        &self,
        open: impl FnOnce(u64) -> Result<OpenFile, Error>,
    ) -> Result<Arc<OpenFile>, Error> {
        let mut files = self.files.lock();
        let number = files.opened;
        files.opened += 1;
        drop(files);
        let file = Arc::new(open(number)?);
        self.files.lock().all.insert(number, Arc::clone(&file));
        Ok(file)
    }

    /// Calls `save` with each file, since one's failure must not keep the others from being saved.
    /// Returns the first error.
    pub(crate) fn save_each(
        &self,
        save: impl Fn(&OpenFile) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let files: Vec<_> = self.files.lock().all.values().cloned().collect();
        let mut outcome = Ok(());
        for file in files {
            let saved = save(&file);
            if outcome.is_ok() {
                outcome = saved.map_err(|error| file.report(error));
            }
        }
        outcome
    }

    /// Flushes a file and ends it, or else leaves it unsaved.
    pub(crate) fn close(&self, file: &Arc<OpenFile>, flusher: &Flusher) -> Result<(), Error> {
        let Err(error) = flusher.flush(file) else { return self.end(file, flusher) };
        if file.is_lost() {
            warn_if_unclean(release(file, flusher));
        }
        let mut files = self.files.lock();
        if files.is_shut_down {
            drop(files);
            warn_if_unclean(self.end(file, flusher));
        } else {
            files.unsaved.insert(file.number, Arc::clone(file));
        }
        Err(error)
    }

    /// Closes a file's storage, and forgets the file and its dirty pages.
    pub(crate) fn end(&self, file: &OpenFile, flusher: &Flusher) -> Result<(), Error> {
        let released = release(file, flusher);
        let mut files = self.files.lock();
        files.all.remove(&file.number);
        files.unsaved.remove(&file.number);
        released
    }

    /// Ends each eligible unsaved file whose pages have all been written since.
    pub(crate) fn finish_closing(
        &self,
        flusher: &Flusher,
        is_eligible: impl Fn(&OpenFile) -> bool,
    ) -> Result<(), Error> {
        let mut outcome = Ok(());
        for file in self.unsaved(is_eligible) {
            outcome = outcome.and(self.finish_closing_one(&file, flusher));
        }
        outcome
    }

    /// The unsaved file at `location`, which is then open again with its own storage and its pages.
    pub(crate) fn reopen(
        &self,
        location: &Location,
        flusher: &Flusher,
    ) -> Result<Option<Arc<OpenFile>>, Error> {
        for file in self.unsaved(|file| file.location.is_same_file(location)) {
            if self.settle(&file, || self.revive(&file, flusher))? {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    /// Like [`Self::reopen`], for a file that is to go on with `storage`. Nothing proves that this
    /// holds the same bytes as the old one, so the old one gets a last chance to take its pages.
    pub(crate) fn reattach(
        &self,
        location: &Location,
        storage: &dyn AnyStorage,
        flusher: &Flusher,
    ) -> Result<Option<Arc<OpenFile>>, Error> {
        let cannot_open = || Error::io("open", &location.path, None);
        for file in self.unsaved(|file| file.location.is_same_file(location)) {
            if flusher.flush(&file).is_ok() {
                warn_if_unclean(self.finish_closing_one(&file, flusher));
            }
            let revive = || {
                if file.is_lost() || file.has_size_of(storage).map_err(cannot_open())? {
                    return self.revive(&file, flusher);
                }
                if location.is_real_file() {
                    let problem = "another storage has unsaved pages of it; flush or discard those";
                    return Err(cannot_open()(io::Error::new(
                        io::ErrorKind::ResourceBusy,
                        problem,
                    )));
                }
                Ok(false)
            };
            if self.settle(&file, revive)? {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    /// Gives up the unsaved files that are chosen. False if there are none.
    pub(crate) fn discard(&self, flusher: &Flusher, is_chosen: impl Fn(&OpenFile) -> bool) -> bool {
        let mut has_discarded = false;
        for file in self.unsaved(is_chosen) {
            has_discarded = true;
            warn_if_unclean(self.settle(&file, || self.end(&file, flusher)));
        }
        has_discarded
    }

    /// Gives up every unsaved file, now and from now on, so that another pool may open it.
    pub(crate) fn shut_down(&self, flusher: &Flusher) {
        self.files.lock().is_shut_down = true;
        self.discard(flusher, |_| true);
    }

    fn unsaved(&self, is_wanted: impl Fn(&OpenFile) -> bool) -> Vec<Arc<OpenFile>> {
        self.files.lock().unsaved.values().filter(|file| is_wanted(file)).cloned().collect()
    }

    /// Calls `decide` if the file is still unsaved, and lets no other thread decide meanwhile.
    fn settle<T: Default>(
        &self,
        file: &OpenFile,
        decide: impl FnOnce() -> Result<T, Error>,
    ) -> Result<T, Error> {
        let _section = CriticalSection::enter();
        let _turn = self.settling.lock();
        let is_unsaved = self.files.lock().unsaved.contains_key(&file.number);
        if is_unsaved { decide() } else { Ok(T::default()) }
    }

    fn finish_closing_one(&self, file: &OpenFile, flusher: &Flusher) -> Result<(), Error> {
        self.settle(file, || {
            if !file.is_lost() && flusher.has_pages_of(file) {
                return Ok(());
            }
            let Err(error) = file.sync() else { return self.end(file, flusher) };
            file.backoff.note_failure();
            // It stays listed, so that the pool's flush goes on reporting the loss.
            if file.is_lost() {
                warn_if_unclean(release(file, flusher));
            }
            Err(error)
        })
    }

    /// False for a lost file, which is forgotten so that it can be opened afresh and recovered.
    fn revive(&self, file: &OpenFile, flusher: &Flusher) -> Result<bool, Error> {
        let Err(loss) = file.check_health() else {
            self.files.lock().unsaved.remove(&file.number);
            return Ok(true);
        };
        warn_if_unclean(self.end(file, flusher));
        if file.is_loss_reported() { Ok(false) } else { Err(loss) }
    }
}

/// The storage goes first, so that no write is under way when the pages do.
fn release(file: &OpenFile, flusher: &Flusher) -> Result<(), Error> {
    let closed = file.close_storage();
    flusher.discard(file, PageNo(0));
    closed
}
