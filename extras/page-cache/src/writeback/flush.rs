//! The three reasons to write a page: its file is flushed, its turn has come, or it is too old.

use super::dirty::{Listed, Status};
use super::flusher::{Flusher, MAX_PAGES_LISTED, Outcome, Purpose};
use crate::io::open_file::OpenFile;
use crate::{Error, PageNo};
use std::sync::atomic::Ordering::Acquire;
use std::time::{Duration, Instant};

impl Flusher {
    /// Writes all that was changed in a file before the call, and syncs it.
    pub(crate) fn flush(&self, file: &OpenFile) -> Result<(), Error> {
        file.check_health()?;
        let (mut next, end) = (PageNo(0), PageNo(file.page_count.load(Acquire)));
        let mut outcome = Outcome::default();
        while next < end {
            let pages = self.dirty.lock().list(file.address(next), MAX_PAGES_LISTED);
            let Some((last, _)) = pages.last() else { break };
            next = PageNo(last.page.0 + 1);
            self.write(&pages, Purpose::Flush, &mut outcome);
        }
        if outcome.error.is_none() {
            let mut busy = std::mem::take(&mut outcome.locked);
            busy.append(&mut outcome.taken);
            for page in &busy {
                match self.write_when_free(page) {
                    Ok(written) => outcome.written += written,
                    Err(error) => {
                        outcome.error = Some(error);
                        break;
                    }
                }
            }
        }
        self.count_pass(&outcome);
        outcome.error.map_or_else(|| file.sync(), Err)
    }

    /// Writes the next few pages in the ring's order, from the files that are eligible.
    pub(crate) fn write_next(
        &self,
        fill: f64,
        purpose: Purpose,
        is_eligible: impl Fn(&OpenFile) -> bool,
    ) -> Outcome {
        let pages = self.dirty.lock().choose(fill, is_eligible);
        let mut outcome = Outcome::default();
        self.write(&pages, purpose, &mut outcome);
        self.count_pass(&outcome);
        outcome
    }

    /// Writes the pages that have been dirty since `cutoff`. The hottest may seldom be free, so it
    /// waits for guards, up to `patience` in all.
    pub(crate) fn write_overdue(&self, cutoff: Instant, patience: Duration) -> Outcome {
        let (mut cursor, mut outcome) = (None, Outcome::default());
        loop {
            let mut pages = self.dirty.lock().list_overdue(cutoff, &mut cursor, MAX_PAGES_LISTED);
            if pages.is_empty() {
                break;
            }
            pages.retain(|(_, dirty)| dirty.file.backoff.is_due());
            pages.sort_unstable_by_key(|(address, _)| *address);
            pages.dedup_by_key(|(address, _)| *address);
            self.write(&pages, Purpose::Background, &mut outcome);
        }
        let locked = std::mem::take(&mut outcome.locked);
        let wait = patience.div_f64(locked.len().max(1) as f64);
        for page in locked.chunks(1) {
            self.write_batch(page, Purpose::Background, wait, &mut outcome);
        }
        self.count_pass(&outcome);
        outcome
    }

    /// No other lock is held during these waits, so the page's holder can always go on.
    fn write_when_free(&self, page: &Listed) -> Result<usize, Error> {
        let stalled = || Error::Stalled(page.1.file.path().to_owned(), page.0.page);
        let mut watch = self.progress.watch();
        loop {
            let status = self.dirty.lock().status(page);
            match status {
                Status::Gone => return Ok(0),
                Status::BeingWritten if watch.has_stalled_for(self.settings.io_timeout()) => {
                    return Err(stalled());
                }
                Status::BeingWritten => self.wait_for_write_of(page),
                Status::Waiting => {
                    let (wait, mut outcome) = (self.settings.stall_timeout, Outcome::default());
                    self.write_batch(
                        std::slice::from_ref(page),
                        Purpose::Flush,
                        wait,
                        &mut outcome,
                    );
                    if !outcome.locked.is_empty() {
                        return Err(stalled());
                    }
                    if outcome.taken.is_empty() {
                        return outcome.error.map_or(Ok(outcome.written), Err);
                    }
                }
            }
        }
    }

    fn count_pass(&self, outcome: &Outcome) {
        self.stats.lock().flushes += u64::from(outcome.written > 0);
    }
}
