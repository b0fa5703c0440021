//! Telling listeners what has left, with each key's notifications in order.
//!
//! A notification is posted under the lock of its key's bucket, which fixes the order. It is delivered
//! with no lock held, by whichever thread gets to that key's queue first.

use crate::Cause;
use crate::callback::{self, Obstacle, WaitRule, wait_rule};
use crate::raw::ErasedArc;
use crate::util::StripedLock;
use crate::util::block_on::block_on;
use hashbrown::HashMap;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

/// A thread that finds so much waiting for a key waits for a turn at delivering it. That slows the
/// writers to the listener's pace, and lets the present deliverer return to its caller.
const LONG_QUEUE: usize = 64;
const LONG_QUEUE_BYTES: u64 = 1 << 20;

pub(crate) struct Listener {
    pub(crate) call: Box<dyn Fn(ErasedArc, Cause) + Send + Sync>,
    /// Whether it hears of values that were never kept.
    pub(crate) reports_rejected: bool,
    /// Its layer's count of listeners that panicked.
    pub(crate) panics: Arc<AtomicU64>,
    /// Its budget's.
    pub(crate) queue: Arc<Notifications>,
}

#[derive(Default)]
pub(crate) struct Notifications(StripedLock<Stripe>);

#[derive(Default)]
struct Stripe {
    queues: HashMap<QueueKey, NotificationQueue>,
    /// The sum of its queues' bytes.
    bytes: u64,
}

/// A cache and a key's hash. Keys whose hashes collide merely share a queue.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct QueueKey(u64);

impl QueueKey {
    pub(crate) fn cache(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// The duty to call [`Notifications::deliver`].
#[must_use]
pub(crate) struct QueuedNotification {
    pub(crate) key: QueueKey,
    /// The charge of the entry that the notification holds.
    pub(crate) bytes: u64,
}

struct Notification {
    listener: Arc<Listener>,
    entry: ErasedArc,
    cause: Cause,
}

#[derive(Default)]
struct NotificationQueue {
    notifications: VecDeque<Notification>,
    /// The charge of their entries.
    bytes: u64,
    is_being_delivered: bool,
    /// Threads that are waiting to take over, and how many have done so before them.
    successors: VecDeque<Waker>,
    handovers: usize,
}

impl Notifications {
    pub(crate) fn post(
        &self,
        listener: Arc<Listener>,
        entry: ErasedArc,
        cause: Cause,
    ) -> QueuedNotification {
        let header = entry.header();
        let key = QueueKey(u64::from(header.cache()) << 32 | u64::from(header.hash()));
        let posted = QueuedNotification { key, bytes: header.charge() };
        let mut stripe = self.0.lock(key.0);
        stripe.bytes = stripe.bytes.wrapping_add(posted.bytes);
        let queue = stripe.queues.entry(key).or_default();
        queue.bytes = queue.bytes.wrapping_add(posted.bytes);
        queue.notifications.push_back(Notification { listener, entry, cause });
        posted
    }

    /// The charge of the entries that listeners have yet to be given.
    pub(crate) fn bytes(&self) -> u64 {
        self.0.each().map(|stripe| stripe.bytes).fold(0, u64::saturating_add)
    }

    /// Delivers a key's notifications, or leaves them to a thread that is already doing so.
    pub(crate) fn deliver(&self, key: QueueKey) {
        let has_turn = self.take_turn(key);
        if !has_turn {
            return;
        }
        let mut is_first = true;
        while let Some(Notification { listener, entry, cause }) = self.next(key, is_first) {
            is_first = false;
            let has_returned = callback::contain(|| (listener.call)(entry, cause));
            if !has_returned {
                listener.panics.fetch_add(1, Relaxed);
            }
            // This can be the last reference, if the cache is gone.
            callback::contain(|| drop(listener));
        }
    }

    /// False if the key's notifications can be left to another thread.
    fn take_turn(&self, key: QueueKey) -> bool {
        if let Poll::Ready(has_turn) = self.try_take_turn(key, None) {
            return has_turn;
        }
        if wait_rule(Obstacle::Listener) != WaitRule::Wait {
            return false;
        }
        let mut number = None;
        let poll = |context: &mut Context<'_>| match number {
            None => self.try_take_turn(key, Some((context.waker(), &mut number))),
            Some(number) => {
                let stripe = self.0.lock(key.0);
                let has_turn =
                    stripe.queues.get(&key).is_some_and(|queue| queue.handovers > number);
                if has_turn { Poll::Ready(true) } else { Poll::Pending }
            }
        };
        block_on(None, poll) == Poll::Ready(true)
    }

    /// Pending if the queue is long. A `successor` then joins those who wait, and is told its number.
    fn try_take_turn(
        &self,
        key: QueueKey,
        successor: Option<(&Waker, &mut Option<usize>)>,
    ) -> Poll<bool> {
        let mut stripe = self.0.lock(key.0);
        let Some(queue) = stripe.queues.get_mut(&key) else { return Poll::Ready(false) };
        if !queue.is_being_delivered {
            queue.is_being_delivered = true;
            return Poll::Ready(true);
        }
        if queue.notifications.len() < LONG_QUEUE && queue.bytes < LONG_QUEUE_BYTES {
            return Poll::Ready(false);
        }
        if let Some((waker, number)) = successor {
            *number = Some(queue.handovers + queue.successors.len());
            queue.successors.push_back(waker.clone());
        }
        Poll::Pending
    }

    /// `None` ends this thread's turn.
    fn next(&self, key: QueueKey, is_first: bool) -> Option<Notification> {
        let stripe = &mut *self.0.lock(key.0);
        let queue = stripe.queues.get_mut(&key)?;
        let may_leave = !is_first || queue.notifications.is_empty();
        if may_leave && let Some(successor) = queue.successors.pop_front() {
            queue.handovers += 1;
            // It only unparks a thread.
            successor.wake();
            return None;
        }
        let Some(notification) = queue.notifications.pop_front() else {
            stripe.queues.remove(&key);
            return None;
        };
        let bytes = notification.entry.header().charge();
        queue.bytes = queue.bytes.wrapping_sub(bytes);
        stripe.bytes = stripe.bytes.wrapping_sub(bytes);
        Some(notification)
    }
}
