//! The notifications that a listener has not finished with, in order for each key.

use super::panic_latch::PanicLatch;
use crate::notification::ListenerFuture;
use cache_core::internal::{CallerKind, Monitor, Place};
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

/// The room that the map of queues keeps once it is empty.
const IDLE_QUEUES: usize = 64;

/// Numbers the notifications of a backlog in the order of their posting.
pub(super) type Serial = u64;
/// The hash of a key.
pub(super) type QueueId = u64;

pub(crate) struct Backlog {
    pub(super) is_blocking: bool,
    /// Held by the one call that is delivering orphans.
    pub(super) is_draining: AtomicBool,
    /// So that a read need not take the lock.
    orphans: AtomicUsize,
    unfinished: AtomicUsize,
    hasher: RandomState,
    panic_latch: PanicLatch,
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
    notifications: VecDeque<Notification>,
    /// Whether some call has taken a notification out, and is delivering it.
    is_busy: bool,
    /// The calls that wait for that. There is none until one has to.
    waiters: Option<Monitor<()>>,
}

struct Notification {
    serial: Serial,
    queue: QueueId,
    listen: ListenerFuture,
    has_begun: bool,
}

/// The duty to see one notification delivered, and so those before it in its queue. Dropped early, it
/// leaves an orphan.
pub(super) struct PendingNotification {
    pub(super) backlog: Arc<Backlog>,
    /// `None` once it is delivered.
    serial: Option<Serial>,
    /// The lock only makes it `Sync`.
    in_hand: Mutex<Option<Notification>>,
    wait: Option<Wait>,
}

/// A call's place among those that wait for a queue.
struct Wait {
    queue: QueueId,
    waiters: Monitor<()>,
    place: Place,
}

impl Backlog {
    pub(super) fn new(cache_name: Option<String>, is_blocking: bool) -> Self {
        Self {
            is_blocking,
            is_draining: AtomicBool::new(false),
            orphans: AtomicUsize::new(0),
            unfinished: AtomicUsize::new(0),
            hasher: RandomState::new(),
            panic_latch: PanicLatch::new(cache_name),
            state: Mutex::default(),
        }
    }

    pub(super) fn queue_of(&self, key: &impl Hash) -> QueueId {
        self.hasher.hash_one(key)
    }

    pub(super) fn post(
        self: &Arc<Self>,
        queue: QueueId,
        listen: ListenerFuture,
    ) -> PendingNotification {
        let mut state = self.state.lock();
        state.last_posted += 1;
        let serial = state.last_posted;
        state.unfinished.insert(serial, queue);
        self.unfinished.store(state.unfinished.len(), Relaxed);
        let notification = Notification { serial, queue, listen, has_begun: false };
        state.queues.entry(queue).or_default().notifications.push_back(notification);
        self.pending(serial)
    }

    #[inline]
    pub(super) fn orphans(&self) -> usize {
        self.orphans.load(Relaxed)
    }

    pub(super) fn last_posted(&self) -> Serial {
        self.state.lock().last_posted
    }

    #[inline]
    pub(super) fn unfinished(&self) -> usize {
        self.unfinished.load(Relaxed)
    }

    /// An old orphan that its caller would not have to wait for.
    pub(super) fn free_orphan(self: &Arc<Self>) -> Option<PendingNotification> {
        let state = self.state.lock();
        state.first_free(state.orphans.iter()).map(|serial| self.pending(serial))
    }

    /// The same among the notifications of all calls.
    pub(super) fn free_notification(self: &Arc<Self>) -> Option<PendingNotification> {
        let state = self.state.lock();
        state.first_free(state.unfinished.keys()).map(|serial| self.pending(serial))
    }

    /// The oldest unfinished notification, of whichever call, unless it came after `last`.
    pub(super) fn oldest_up_to(self: &Arc<Self>, last: Serial) -> Option<PendingNotification> {
        self.state.lock().unfinished.range(..=last).next().map(|(&serial, _)| self.pending(serial))
    }

    /// The newest notification that waits in a queue.
    #[cfg(feature = "future")]
    pub(super) fn last_in(self: &Arc<Self>, queue: QueueId) -> Option<PendingNotification> {
        let serial = self.state.lock().queues.get(&queue)?.notifications.back()?.serial;
        Some(self.pending(serial))
    }

    fn pending(self: &Arc<Self>, serial: Serial) -> PendingNotification {
        PendingNotification {
            backlog: Arc::clone(self),
            serial: Some(serial),
            in_hand: Mutex::new(None),
            wait: None,
        }
    }

    /// The next notification on the way to that one, or `None` once it is finished.
    fn take_next(
        &self,
        serial: Serial,
        wait: &mut Option<Wait>,
        context: &Context<'_>,
    ) -> Poll<Option<Notification>> {
        let state = &mut *self.state.lock();
        let Some(&id) = state.unfinished.get(&serial) else { return Poll::Ready(None) };
        let Some(queue) = state.queues.get_mut(&id) else { return Poll::Ready(None) };
        if queue.is_busy {
            let waiters = queue.waiters.get_or_insert_with(|| Monitor::new(()));
            let mut locked = waiters.lock();
            let wait = wait.get_or_insert_with(|| Wait {
                queue: id,
                waiters: waiters.clone(),
                place: locked.new_place(),
            });
            locked.sleep(wait.place, context.waker().clone(), CallerKind::Future);
            return Poll::Pending;
        }
        queue.is_busy = true;
        if let Some(waiters) = &queue.waiters {
            waiters.lock().accept();
        }
        Poll::Ready(queue.notifications.pop_front())
    }

    fn listen(&self, notification: &mut Notification, context: &mut Context<'_>) -> Poll<()> {
        if self.panic_latch.is_set() && !notification.has_begun {
            return Poll::Ready(());
        }
        notification.has_begun = true;
        self.panic_latch
            .run(|| notification.listen.as_mut().poll(context))
            .unwrap_or(Poll::Ready(()))
    }

    /// Lets another call deliver from the queue that a notification was taken from.
    fn hand_back(&self, notification: Notification, is_finished: bool) {
        let mut locked = self.state.lock();
        let state = &mut *locked;
        let queue = state.queues.entry(notification.queue).or_default();
        queue.is_busy = false;
        let (waiters, is_last) =
            (queue.waiters.clone(), is_finished && queue.notifications.is_empty());
        if is_finished {
            if is_last {
                state.queues.remove(&notification.queue);
            }
            if state.queues.is_empty() {
                state.queues.shrink_to(IDLE_QUEUES);
            }
            state.unfinished.remove(&notification.serial);
            self.unfinished.store(state.unfinished.len(), Relaxed);
            if state.orphans.remove(&notification.serial) {
                self.orphans.store(state.orphans.len(), Relaxed);
            }
        } else {
            queue.notifications.push_front(notification);
        }
        drop(locked);
        match waiters {
            Some(waiters) if is_last => waiters.lock().wake_all(),
            Some(waiters) => _ = waiters.lock().offer(),
            None => {}
        }
    }

    /// The call may have been woken to deliver, so another is woken in its place.
    fn end_wait(&self, wait: &Wait) {
        wait.waiters.lock().leave(wait.place);
        let is_free = self.state.lock().queues.get(&wait.queue).is_some_and(|queue| !queue.is_busy);
        if is_free {
            wait.waiters.lock().offer();
        }
    }

    fn orphan(&self, serial: Serial) {
        let mut state = self.state.lock();
        if state.unfinished.contains_key(&serial) {
            state.orphans.insert(serial);
            self.orphans.store(state.orphans.len(), Relaxed);
        }
    }
}

impl State {
    fn first_free<'a>(&self, serials: impl Iterator<Item = &'a Serial>) -> Option<Serial> {
        const MAX_LOOKS: usize = 64;
        let queue_of = |serial: &Serial| self.queues.get(self.unfinished.get(serial)?);
        serials
            .take(MAX_LOOKS)
            .find(|serial| queue_of(serial).is_some_and(|it| !it.is_busy))
            .copied()
    }
}

impl PendingNotification {
    pub(super) fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let in_hand = self.in_hand.get_mut();
        while let Some(serial) = self.serial {
            if in_hand.is_none() {
                *in_hand = ready!(self.backlog.take_next(serial, &mut self.wait, context));
            }
            if let Some(notification) = in_hand {
                ready!(self.backlog.listen(notification, context));
            }
            if in_hand.as_ref().is_none_or(|notification| notification.serial == serial) {
                self.serial = None;
            }
            if let Some(notification) = in_hand.take() {
                self.backlog.hand_back(notification, true);
            }
        }
        Poll::Ready(())
    }
}

impl Drop for PendingNotification {
    fn drop(&mut self) {
        if let Some(notification) = self.in_hand.get_mut().take() {
            self.backlog.hand_back(notification, false);
        }
        if let Some(serial) = self.serial {
            self.backlog.orphan(serial);
        }
        if let Some(wait) = &self.wait {
            self.backlog.end_wait(wait);
        }
    }
}
