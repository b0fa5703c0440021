//! The notices that a listener has not finished with, in order for each key.

use super::fuse::Fuse;
use crate::notification::ListenerFuture;
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Waker, ready};

/// The room that the map of queues keeps once it is empty.
const IDLE_QUEUES: usize = 64;

/// Numbers the notices of a backlog in the order of their posting.
pub(super) type Serial = u64;
/// The hash of a key.
type QueueId = u64;

pub(crate) struct Backlog {
    pub(super) is_blocking: bool,
    /// Held by the one call that is delivering orphans.
    pub(super) adopter: AtomicBool,
    /// So that a read need not take the lock.
    has_orphans: AtomicBool,
    fuse: Fuse,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    queues: HashMap<QueueId, Queue>,
    unfinished: BTreeMap<Serial, QueueId>,
    orphans: BTreeSet<Serial>,
    last_posted: Serial,
}

#[derive(Default)]
struct Queue {
    notices: VecDeque<Notice>,
    /// Whether some call has taken a notice out, and is delivering it.
    is_busy: bool,
    waiters: Vec<Waker>,
}

struct Notice {
    serial: Serial,
    queue: QueueId,
    listen: ListenerFuture,
    has_begun: bool,
}

/// The duty to see one notice delivered, and so those before it in its queue. Dropped early, it
/// leaves an orphan.
pub(super) struct Debt {
    pub(super) backlog: Arc<Backlog>,
    /// `None` once it is paid.
    serial: Option<Serial>,
    /// The lock only makes it `Sync`.
    in_hand: Mutex<Option<Notice>>,
}

impl Backlog {
    pub(super) fn new(cache_name: Option<String>, is_blocking: bool) -> Self {
        Self {
            is_blocking,
            adopter: AtomicBool::new(false),
            has_orphans: AtomicBool::new(false),
            fuse: Fuse::new(cache_name),
            state: Mutex::default(),
        }
    }

    pub(super) fn post(self: &Arc<Self>, queue: QueueId, listen: ListenerFuture) -> Debt {
        let mut state = self.state.lock();
        state.last_posted += 1;
        let serial = state.last_posted;
        state.unfinished.insert(serial, queue);
        let notice = Notice { serial, queue, listen, has_begun: false };
        state.queues.entry(queue).or_default().notices.push_back(notice);
        self.debt(serial)
    }

    #[inline]
    pub(super) fn has_orphans(&self) -> bool {
        self.has_orphans.load(Relaxed)
    }

    pub(super) fn last_posted(&self) -> Serial {
        self.state.lock().last_posted
    }

    pub(super) fn oldest_orphan(self: &Arc<Self>) -> Option<Debt> {
        self.state.lock().orphans.first().map(|&serial| self.debt(serial))
    }

    /// The oldest unfinished notice, whoever else owes it, unless it came after `last`.
    pub(super) fn oldest_up_to(self: &Arc<Self>, last: Serial) -> Option<Debt> {
        self.state.lock().unfinished.range(..=last).next().map(|(&serial, _)| self.debt(serial))
    }

    fn debt(self: &Arc<Self>, serial: Serial) -> Debt {
        Debt { backlog: Arc::clone(self), serial: Some(serial), in_hand: Mutex::new(None) }
    }

    /// The next notice on the way to that one, or `None` once it is finished.
    fn take_next(&self, serial: Serial, context: &Context<'_>) -> Poll<Option<Notice>> {
        let state = &mut *self.state.lock();
        let queue = state.unfinished.get(&serial).and_then(|queue| state.queues.get_mut(queue));
        let Some(queue) = queue else { return Poll::Ready(None) };
        if queue.is_busy {
            if !queue.waiters.iter().any(|waiter| waiter.will_wake(context.waker())) {
                queue.waiters.push(context.waker().clone());
            }
            return Poll::Pending;
        }
        queue.is_busy = true;
        Poll::Ready(queue.notices.pop_front())
    }

    fn listen(&self, notice: &mut Notice, context: &mut Context<'_>) -> Poll<()> {
        if self.fuse.is_blown() && !notice.has_begun {
            return Poll::Ready(());
        }
        notice.has_begun = true;
        self.fuse.run(|| notice.listen.as_mut().poll(context)).unwrap_or(Poll::Ready(()))
    }

    /// Lets another call deliver from the queue that a notice was taken from.
    fn hand_back(&self, notice: Notice, is_finished: bool) {
        let mut locked = self.state.lock();
        let state = &mut *locked;
        let queue = state.queues.entry(notice.queue).or_default();
        queue.is_busy = false;
        let waiters = std::mem::take(&mut queue.waiters);
        if is_finished {
            if queue.notices.is_empty() {
                state.queues.remove(&notice.queue);
            }
            if state.queues.is_empty() {
                state.queues.shrink_to(IDLE_QUEUES);
            }
            state.unfinished.remove(&notice.serial);
            if state.orphans.remove(&notice.serial) {
                self.has_orphans.store(!state.orphans.is_empty(), Relaxed);
            }
        } else {
            queue.notices.push_front(notice);
        }
        drop(locked);
        waiters.into_iter().for_each(Waker::wake);
    }

    fn orphan(&self, serial: Serial) {
        let mut state = self.state.lock();
        if state.unfinished.contains_key(&serial) {
            state.orphans.insert(serial);
            self.has_orphans.store(true, Relaxed);
        }
    }
}

impl Debt {
    pub(super) fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let in_hand = self.in_hand.get_mut();
        while let Some(serial) = self.serial {
            if in_hand.is_none() {
                *in_hand = ready!(self.backlog.take_next(serial, context));
            }
            if let Some(notice) = in_hand {
                ready!(self.backlog.listen(notice, context));
            }
            if in_hand.as_ref().is_none_or(|notice| notice.serial == serial) {
                self.serial = None;
            }
            if let Some(notice) = in_hand.take() {
                self.backlog.hand_back(notice, true);
            }
        }
        Poll::Ready(())
    }
}

impl Drop for Debt {
    fn drop(&mut self) {
        if let Some(notice) = self.in_hand.get_mut().take() {
            self.backlog.hand_back(notice, false);
        }
        if let Some(serial) = self.serial {
            self.backlog.orphan(serial);
        }
    }
}
