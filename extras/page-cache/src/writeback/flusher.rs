//! Getting dirty pages to the disk, a batch at a time.
//!
//! A page is locked only while it is copied into a batch. It is clean once that copy has been
//! written, unless it has changed meanwhile.

use super::batch::{Approval, Batch, OnError, Run};
use super::dirty::{Dirty, DirtyPages, Listed, Status};
use super::helpers::Helpers;
use super::progress::{Progress, longest_pause};
use super::room_waiters::RoomWaiters;
use crate::charges::Charges;
use crate::io::open_file::OpenFile;
use crate::settings::Settings;
use crate::{Error, PageNo, PoolStats};
use cache_core::CriticalSection;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

/// Within `IOV_MAX`.
const MAX_PAGES_PER_BATCH: usize = 128;
/// The copies are not charged. A batch has at least one page.
const MAX_BYTES_PER_BATCH: usize = 1 << 20;
/// Long lists are made in parts, so that the lock is soon free again.
pub(crate) const MAX_PAGES_LISTED: usize = 1024;

pub(crate) struct Flusher {
    pub(crate) settings: Settings,
    /// A page's lock is taken before this one.
    pub(crate) dirty: Mutex<DirtyPages>,
    pub(crate) charges: Charges,
    pub(crate) progress: Progress,
    pub(crate) stats: Mutex<PoolStats>,
    pub(crate) room_waiters: RoomWaiters,
    helpers: Helpers,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Background,
    /// A caller needs room, and any pages will do.
    Room,
    /// A caller needs room, and only a failing file can give it.
    Retry,
    Flush,
}

/// What became of the pages that were to be written.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) written: usize,
    /// The first one.
    pub(crate) error: Option<Error>,
    /// Passed over for a write guard, and for another thread's write.
    pub(crate) locked: Vec<Listed>,
    pub(crate) taken: Vec<Listed>,
}

impl Flusher {
    pub(crate) fn new(settings: Settings, charges: Charges) -> Self {
        Self {
            settings,
            dirty: Mutex::new(DirtyPages::new()),
            charges,
            progress: Progress::default(),
            stats: Mutex::default(),
            room_waiters: RoomWaiters::default(),
            helpers: Helpers::default(),
        }
    }

    /// Forgets a file's pages from `first` on. The caller keeps guards and writes of the file out.
    pub(crate) fn discard(&self, file: &OpenFile, first: PageNo) {
        loop {
            let mut dirty = self.dirty.lock();
            let pages = dirty.list(file.address(first), MAX_PAGES_LISTED);
            let freed = pages.iter().filter(|(address, _)| dirty.remove(*address)).count();
            self.charges.release(&file.charge, freed as u64);
            drop(dirty);
            if pages.is_empty() {
                return;
            }
            file.write_ended.notify_all();
            self.room_waiters.wake_one();
        }
    }

    pub(crate) fn has_pages_of(&self, file: &OpenFile) -> bool {
        !self.dirty.lock().list(file.address(PageNo(0)), 1).is_empty()
    }

    /// If a page is being written, returns when a batch of its file has ended, or after a while.
    pub(crate) fn wait_for_write_of(&self, page: &Listed) {
        let mut dirty = self.dirty.lock();
        if dirty.status(page) == Status::BeingWritten {
            page.1.file.write_ended.wait_for(&mut dirty, longest_pause(self.settings.io_timeout()));
        }
    }

    /// Writes those of the pages that are free. They are in file order.
    pub(crate) fn write(&self, pages: &[Listed], purpose: Purpose, outcome: &mut Outcome) {
        let batch_pages = MAX_BYTES_PER_BATCH / self.settings.layout.page_size;
        for of_file in pages.chunk_by(|(a, _), (b, _)| a.file == b.file) {
            for pages in of_file.chunks(batch_pages.clamp(1, MAX_PAGES_PER_BATCH)) {
                let has_failed = !self.write_batch(pages, purpose, Duration::ZERO, outcome);
                if matches!(outcome.error, Some(Error::Stalled(..))) {
                    return;
                }
                if has_failed && purpose.on_error() == OnError::Stop {
                    break;
                }
            }
        }
    }

    /// False after an error. Only a batch of one page may wait for its lock.
    pub(crate) fn write_batch(
        &self,
        pages: &[Listed],
        purpose: Purpose,
        lock_wait: Duration,
        outcome: &mut Outcome,
    ) -> bool {
        // Listeners and destructors may want these very pages written, so they run afterwards.
        let _section = CriticalSection::enter();
        let batch = Arc::new(self.copy(pages, lock_wait, outcome));
        if batch.pages.is_empty() {
            return true;
        }
        let Some(Approval { runs, mut errors }) = self.ask_hook(&batch, purpose) else {
            self.end_batch(&batch, &[]);
            outcome.error = Some(Error::Stalled(batch.file.path().to_owned(), batch.page(0)));
            return false;
        };
        let (written, calls) = self.store(&batch, runs, purpose.on_error(), &mut errors);
        let pages_written: usize = written.iter().map(Run::len).sum();
        if pages_written > 0 {
            batch.file.backoff.note_success();
        }
        if !errors.is_empty() {
            batch.file.backoff.note_failure();
        }
        let mut stats = self.stats.lock();
        stats.pages_written += pages_written as u64;
        stats.write_calls += calls;
        stats.write_errors += errors.len() as u64;
        drop(stats);
        self.end_batch(&batch, &written);

        let has_succeeded = errors.is_empty();
        outcome.written += pages_written;
        outcome.error = outcome.error.take().or(errors.into_iter().next());
        has_succeeded
    }

    fn copy(&self, pages: &[Listed], lock_wait: Duration, outcome: &mut Outcome) -> Batch {
        let mut locked = Vec::with_capacity(pages.len());
        for listed @ (_, Dirty { frame, .. }) in pages {
            let lock =
                if lock_wait.is_zero() { frame.try_read() } else { frame.try_read_for(lock_wait) };
            match lock {
                Some(page) => locked.push((listed, page)),
                None => outcome.locked.push(listed.clone()),
            }
        }
        let mut dirty = self.dirty.lock();
        locked.retain(|&(listed, _)| {
            let status = dirty.status(listed);
            match status {
                Status::Waiting => dirty.start_write(listed.0),
                Status::BeingWritten => outcome.taken.push(listed.clone()),
                Status::Gone => {}
            }
            status == Status::Waiting
        });
        drop(dirty);
        let mut batch = Batch::new(&pages[0].1.file, self.settings.layout, locked.len());
        for (listed, page) in locked {
            batch.push(listed, &page);
        }
        batch
    }

    /// `None` if the hook is stuck.
    fn ask_hook(&self, batch: &Arc<Batch>, purpose: Purpose) -> Option<Approval> {
        let Some(hook) = &self.settings.hook else {
            return Some(Approval { runs: batch.runs(), errors: Vec::new() });
        };
        let (on_error, progress) = (purpose.on_error(), &self.progress);
        match purpose {
            Purpose::Background | Purpose::Flush => Some(batch.ask_hook(hook, on_error, progress)),
            Purpose::Room | Purpose::Retry => {
                let timeout = self.settings.io_timeout();
                batch.ask_hook_on_helper(&self.helpers, hook, on_error, progress, timeout)
            }
        }
    }

    /// Returns the runs that were written, and the number of calls that they took.
    fn store(
        &self,
        batch: &Batch,
        runs: Vec<Run>,
        on_error: OnError,
        errors: &mut Vec<Error>,
    ) -> (Vec<Run>, u64) {
        let (mut written, mut calls) = (Vec::with_capacity(runs.len()), 0);
        if runs.is_empty() {
            return (written, calls);
        }
        let Some(io) = batch.file.io() else {
            return (written, calls);
        };
        if let Err(error) = io.check_size("write") {
            errors.push(error);
            return (written, calls);
        }
        // The file may have been truncated while the hook ran.
        let dirty = self.dirty.lock();
        let kept = batch.pages.partition_point(|page| dirty.status(page) != Status::Gone);
        drop(dirty);
        for run in runs.into_iter().take_while(|run| run.start < kept) {
            let run = run.start..run.end.min(kept);
            match io.write(batch.page(run.start), batch.bytes(&run)) {
                Ok(taken) => {
                    calls += taken;
                    written.push(run);
                    self.progress.step();
                }
                Err(error) => {
                    errors.push(error);
                    if on_error == OnError::Stop {
                        break;
                    }
                }
            }
        }
        (written, calls)
    }

    fn end_batch(&self, batch: &Batch, written: &[Run]) {
        let mut is_written = vec![false; batch.pages.len()];
        for run in written {
            is_written[run.clone()].fill(true);
        }
        let (mut dirty, mut freed) = (self.dirty.lock(), 0);
        for (page, is_written) in batch.pages.iter().zip(is_written) {
            freed += u64::from(dirty.end_write(page, is_written));
        }
        self.charges.release(&batch.file.charge, freed);
        drop(dirty);
        batch.file.write_ended.notify_all();
        self.room_waiters.wake_one();
    }
}

impl Purpose {
    /// Whoever will be given the error tries every page first.
    fn on_error(self) -> OnError {
        match self {
            Self::Background | Self::Room => OnError::Stop,
            Self::Retry | Self::Flush => OnError::GoOn,
        }
    }
}
