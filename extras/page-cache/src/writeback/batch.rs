//! Copies of some of one file's dirty pages, on their way past the hook to the storage.
//!
//! Both see the copies, so no page is locked while they run, and what the hook has approved is
//! exactly what is written.

use super::dirty::Listed;
use super::helpers::Helpers;
use super::hook::{Hook, PendingWrite};
use super::progress::Progress;
use crate::frame::Page;
use crate::io::layout::Layout;
use crate::io::open_file::OpenFile;
use crate::{Error, PageNo, SequenceNo};
use cache_core::CriticalSection;
use std::ops::Range;
use std::sync::{Arc, mpsc};
use std::time::Duration;

const POLLS_PER_TIMEOUT: u32 = 16;

pub(crate) struct Batch {
    pub(crate) file: Arc<OpenFile>,
    /// In file order.
    pub(crate) pages: Vec<Listed>,
    sequences: Vec<Option<SequenceNo>>,
    /// The pages one after another, as they are stored.
    bytes: Vec<u8>,
    layout: Layout,
}

/// Neighbouring pages, which one call can write, by their places in the batch.
pub(crate) type Run = Range<usize>;

/// What to do with a file's other pages once one has failed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnError {
    Stop,
    GoOn,
}

#[derive(Default)]
pub(crate) struct Approval {
    pub(crate) runs: Vec<Run>,
    pub(crate) errors: Vec<Error>,
}

impl Batch {
    pub(crate) fn new(file: &Arc<OpenFile>, layout: Layout, capacity: usize) -> Self {
        Self {
            file: Arc::clone(file),
            pages: Vec::with_capacity(capacity),
            sequences: Vec::with_capacity(capacity),
            bytes: Vec::with_capacity(capacity * layout.page_size),
            layout,
        }
    }

    pub(crate) fn push(&mut self, listed: &Listed, page: &Page) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&page.bytes);
        self.bytes.resize(start + self.layout.page_size, 0);
        self.layout.seal(listed.0.page, &mut self.bytes[start..]);
        self.pages.push(listed.clone());
        self.sequences.push(page.sequence);
    }

    pub(crate) fn page(&self, place: usize) -> PageNo {
        self.pages[place].0.page
    }

    pub(crate) fn bytes(&self, run: &Run) -> &[u8] {
        &self.bytes[run.start * self.layout.page_size..run.end * self.layout.page_size]
    }

    pub(crate) fn runs(&self) -> Vec<Run> {
        let (mut runs, mut start) = (Vec::new(), 0);
        for run in self.pages.chunk_by(|(a, _), (b, _)| a.is_followed_by(*b)) {
            runs.push(start..start + run.len());
            start += run.len();
        }
        runs
    }

    /// A run is approved if the hook accepts each of its pages.
    pub(crate) fn ask_hook(&self, hook: &Hook, on_error: OnError, progress: &Progress) -> Approval {
        let ask = |place: usize| {
            hook.call(&PendingWrite {
                path: self.file.path(),
                page: self.page(place),
                bytes: &self.bytes(&(place..place + 1))[..self.layout.content_size()],
                sequence: self.sequences[place],
            })?;
            progress.step();
            Ok(())
        };
        let mut approval = Approval::default();
        for run in self.runs() {
            match run.clone().try_for_each(ask) {
                Ok(()) => approval.runs.push(run),
                Err(error) => approval.errors.push(error),
            }
            if on_error == OnError::Stop && !approval.errors.is_empty() {
                break;
            }
        }
        approval
    }

    /// For a thread that only wants room, and may well be holding the lock of the log. `None` if the
    /// hook makes no progress for `timeout`; it then finishes in vain.
    pub(crate) fn ask_hook_on_helper(
        self: &Arc<Self>,
        helpers: &Helpers,
        hook: &Hook,
        on_error: OnError,
        progress: &Progress,
        timeout: Duration,
    ) -> Option<Approval> {
        let (sender, receiver) = mpsc::channel();
        let (batch, their_hook, their_progress) =
            (Arc::clone(self), hook.clone(), progress.clone());
        let helper = helpers.start(move || {
            // What the hook sets off may wait for these pages, so it runs after the answer.
            let _section = CriticalSection::enter();
            let approval = batch.ask_hook(&their_hook, on_error, &their_progress);
            // Once the caller has its answer, the hook must not outlive the pool.
            drop((batch, their_hook));
            let _ = sender.send(approval);
        });
        if helper.is_err() {
            return Some(self.ask_hook(hook, on_error, progress));
        }
        let mut watch = progress.watch();
        while !watch.has_stalled_for(timeout) {
            if let Ok(approval) = receiver.recv_timeout(timeout / POLLS_PER_TIMEOUT) {
                return Some(approval);
            }
        }
        None
    }
}
