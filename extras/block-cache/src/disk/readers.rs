//! Threads that wait for the disk on behalf of async callers.

use crate::memory::Buffer;
use parking_lot::{Condvar, Mutex};
use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};

/// Enough reads at once to keep a solid-state disk busy.
const MAX_THREADS: usize = 16;

/// Threads are started as they are needed, and sleep until the tier is closed.
#[derive(Default)]
pub(super) struct Readers {
    state: Mutex<State>,
    has_work: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    threads: usize,
    idle_threads: usize,
    is_closed: bool,
}

struct Job {
    read: Box<dyn FnOnce() -> Option<Buffer> + Send>,
    answer: Weak<Mutex<Answer>>,
}

enum Answer {
    Awaited(Option<Waker>),
    Given(Option<Buffer>),
}

/// A read that has begun. It gives `None` for a miss.
pub(crate) struct Reading(Progress);

enum Progress {
    Done(Option<Buffer>),
    OnThread(Arc<Mutex<Answer>>),
}

impl Readers {
    /// It is a miss if there is no thread to be had.
    pub(super) fn start(
        self: &Arc<Self>,
        read: impl FnOnce() -> Option<Buffer> + Send + 'static,
    ) -> Reading {
        let mut state = self.state.lock();
        if !state.is_closed && state.idle_threads <= state.jobs.len() && state.threads < MAX_THREADS
        {
            let (readers, thread) = (Arc::clone(self), std::thread::Builder::new());
            let started = thread.name("block-cache-read".into()).spawn(move || readers.serve());
            state.threads += usize::from(started.is_ok());
        }
        if state.is_closed || state.threads == 0 {
            return Reading::done(None);
        }
        let answer = Arc::new(Mutex::new(Answer::Awaited(None)));
        state.jobs.push_back(Job { read: Box::new(read), answer: Arc::downgrade(&answer) });
        self.has_work.notify_one();
        Reading(Progress::OnThread(answer))
    }

    /// The threads end once they have answered every read.
    pub(super) fn close(&self) {
        self.state.lock().is_closed = true;
        self.has_work.notify_all();
    }

    fn serve(&self) {
        while let Some(Job { read, answer }) = self.next_job() {
            // A read that was cancelled has no one waiting.
            let Some(answer) = answer.upgrade() else { continue };
            let given = Answer::Given(read());
            let before = std::mem::replace(&mut *answer.lock(), given);
            if let Answer::Awaited(Some(waker)) = before {
                waker.wake();
            }
        }
    }

    fn next_job(&self) -> Option<Job> {
        let mut state = self.state.lock();
        state.idle_threads += 1;
        self.has_work.wait_while(&mut state, |it| it.jobs.is_empty() && !it.is_closed);
        state.idle_threads -= 1;
        state.jobs.pop_front()
    }
}

impl Reading {
    pub(super) fn done(block: Option<Buffer>) -> Self {
        Self(Progress::Done(block))
    }
}

impl Future for Reading {
    type Output = Option<Buffer>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        match &mut self.0 {
            Progress::Done(block) => Poll::Ready(block.take()),
            Progress::OnThread(answer) => match &mut *answer.lock() {
                Answer::Given(block) => Poll::Ready(block.take()),
                Answer::Awaited(waker) => {
                    *waker = Some(context.waker().clone());
                    Poll::Pending
                }
            },
        }
    }
}
