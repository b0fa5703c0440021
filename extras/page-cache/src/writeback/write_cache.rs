//! Room for dirty pages: whose pages are written to make it, and who is told when there is none.

use super::flusher::{Flusher, Outcome, Purpose};
use super::progress::longest_pause;
use crate::charges::Charges;
use crate::io::callback;
use crate::io::open_file::OpenFile;
use crate::settings::Settings;
use crate::{Error, PageNo};
use cache_core::{Account, Bucket, Layer};
use std::sync::{Arc, Weak};
use std::time::Instant;

/// The fill to choose pages by when room is needed.
const FULL: f64 = 1.0;

pub(crate) struct WriteCache {
    pub(crate) flusher: Flusher,
}

/// The charge for one more page. Dropping it gives the room back.
pub(crate) struct Reservation<'a> {
    charges: &'a Charges,
    file: &'a OpenFile,
}

/// Whether a call waits for other threads' guards.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wait {
    Yes,
    No,
}

impl WriteCache {
    pub(crate) fn new(settings: Settings, read_layer: &Layer, write_layer: &Layer) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| {
            let account = Account::new(write_layer, this.clone());
            let charges = Charges::new(settings.frame_bytes(), account, read_layer.clone());
            Self { flusher: Flusher::new(settings, charges) }
        })
    }

    /// Gets room for one more page of `file`. It writes other pages if it must, then tries `grow`,
    /// and then waits. It returns [`Error::Stalled`] once it may wait no longer.
    pub(crate) fn reserve<'a>(
        &'a self,
        file: &'a OpenFile,
        page: PageNo,
        wait: Wait,
        grow: impl Fn() -> bool,
    ) -> Result<Reservation<'a>, Error> {
        let Flusher { settings, charges, progress, dirty, room_waiters, .. } = &self.flusher;
        // The room that loans have made is for the files that work.
        if file.backoff.is_failing() && charges.loaned_bytes() > 0 {
            self.retry(|it| it.number == file.number)?;
        }
        let stalled = || Error::Stalled(file.path().to_owned(), page);
        // The budget's own attempt may already spend the whole timeout on a hook.
        let mut watch = settings.hook.is_some().then(|| progress.watch());
        let mut waiter = None;
        while !charges.reserve(&file.charge) {
            let watch = watch.get_or_insert_with(|| progress.watch());
            if settings.hook.is_some() && watch.has_stalled_for(settings.io_timeout()) {
                return Err(stalled());
            }
            let has_made_room = self.make_room(file)?;
            if has_made_room {
                continue;
            }
            let has_grown = grow();
            if has_grown {
                continue;
            }
            let is_writing = dirty.lock().is_any_being_written();
            let timeout = if is_writing { settings.io_timeout() } else { settings.stall_timeout };
            if wait == Wait::No || watch.has_stalled_for(timeout) {
                return Err(stalled());
            }
            waiter.get_or_insert_with(|| room_waiters.join()).wait(longest_pause(timeout));
        }
        Ok(Reservation { charges, file })
    }

    /// What write guards are charged, which no writing can free.
    pub(crate) fn guarded_bytes(&self) -> u64 {
        let Flusher { settings, charges, dirty, .. } = &self.flusher;
        let dirty = dirty.lock();
        let writable = dirty.unguarded_pages() as u64 * settings.frame_bytes();
        (charges.bytes() + charges.loaned_bytes()).saturating_sub(writable)
    }

    /// How full it is, from 0 to 1 or more.
    pub(crate) fn fill(&self) -> f64 {
        let Flusher { settings, charges, .. } = &self.flusher;
        let layer = charges.write_layer();
        let share = layer.budget().limit() as f64 * settings.write_fraction;
        charges.bytes() as f64 / share.min(layer.max_bytes() as f64).max(1.0)
    }

    /// Tries the files that are eligible, however lately they have failed. False if they have no
    /// page that is free.
    pub(crate) fn retry(&self, is_eligible: impl Fn(&OpenFile) -> bool) -> Result<bool, Error> {
        match self.flusher.write_next(FULL, Purpose::Retry, is_eligible) {
            Outcome { written: 0, error: Some(error), .. } => Err(error),
            outcome => Ok(outcome.written > 0),
        }
    }

    /// False if there is nothing to do but wait. The budget has already had the pool shed, but an
    /// error could not come back that way.
    fn make_room(&self, file: &OpenFile) -> Result<bool, Error> {
        let Flusher { charges, dirty, .. } = &self.flusher;
        if self.write_some(|it| !it.backoff.is_failing())? > 0 {
            return Ok(true);
        }
        if file.backoff.is_failing() && self.retry(|it| it.number == file.number)? {
            return Ok(true);
        }
        let dirty = dirty.lock();
        let is_in_the_way =
            |it: &OpenFile| it.backoff.is_failing() && it.charge.is_in_write_cache();
        let Some(failing) = dirty.find_file(is_in_the_way) else { return Ok(false) };
        if dirty.is_any_being_written() {
            return Ok(false);
        }
        drop(dirty);
        match self.retry(|it| it.backoff.is_failing()) {
            Err(error @ (Error::Io { .. } | Error::Failed(_))) => {
                let has_borrowed = charges.borrow_for(&failing.charge);
                if has_borrowed { Ok(true) } else { Err(error) }
            }
            outcome => outcome,
        }
    }

    /// Writes a few pages, and returns their number. A file that fails soon stops being eligible,
    /// and the next is tried. The only error is a hook that is stuck.
    fn write_some(&self, is_eligible: impl Fn(&OpenFile) -> bool) -> Result<usize, Error> {
        loop {
            match self.flusher.write_next(FULL, Purpose::Room, &is_eligible) {
                Outcome { error: Some(error @ Error::Stalled(..)), .. } => return Err(error),
                Outcome { written: 0, error: Some(error), .. } => {
                    tracing::warn!(%error, "pages stay dirty");
                }
                outcome => return Ok(outcome.written),
            }
        }
    }
}

impl Bucket for WriteCache {
    fn shed(&self, bytes: u64) {
        // A storage or a hook that uses a cache must not be entered again from within.
        if callback::is_active() {
            return;
        }
        self.flusher.stats.lock().stalls += 1;
        let (began, mut freed) = (Instant::now(), 0);
        while freed < bytes {
            match self.write_some(|file| file.backoff.was_due_at(began)) {
                Ok(0) => return,
                Ok(pages) => freed += pages as u64 * self.flusher.settings.frame_bytes(),
                Err(error) => return tracing::warn!(%error, "pages stay dirty"),
            }
        }
    }

    /// It passes over the pages that are locked, but a hook may take locks of the user's.
    fn sheds_anywhere(&self) -> bool {
        self.flusher.settings.hook.is_none() || callback::is_active()
    }
}

impl Reservation<'_> {
    /// Leaves the charge with a page.
    pub(crate) fn spend(self) {
        std::mem::forget(self);
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.charges.release(&self.file.charge, 1);
    }
}
