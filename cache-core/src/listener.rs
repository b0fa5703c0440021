//! Telling listeners what has left, with each key's notifications in order.
//!
//! A notification is posted under the lock of its key's bucket, which fixes the order. It is delivered
//! with no lock held, by whichever thread gets to that key's queue first.

use crate::Cause;
use crate::callback;
use crate::raw::ErasedArc;
use crate::util::StripedLock;
use crate::util::sync::Backoff;
use hashbrown::HashMap;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A thread that finds so many of a key's notifications waiting takes over their delivery. That slows
/// the writers to the listener's pace, and lets the present deliverer return to its caller.
const LONG_QUEUE: usize = 64;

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
pub(crate) struct Notifications(StripedLock<HashMap<QueueKey, NotificationQueue>>);

/// A cache and a key's hash. Keys whose hashes collide merely share a queue.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct QueueKey(u64);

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
    is_being_delivered: bool,
    /// Threads that are waiting to take over.
    successors: usize,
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
        stripe.entry(key).or_default().notifications.push_back(Notification {
            listener,
            entry,
            cause,
        });
        posted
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

    fn take_turn(&self, key: QueueKey) -> bool {
        let mut backoff = Backoff::default();
        let mut is_successor = false;
        loop {
            let mut stripe = self.0.lock(key.0);
            let Some(queue) = stripe.get_mut(&key) else { return false };
            queue.successors -= usize::from(is_successor);
            if !queue.is_being_delivered {
                queue.is_being_delivered = true;
                return true;
            }
            // The wait is bounded, since the listener may be waiting for this very thread.
            if queue.notifications.len() < LONG_QUEUE || backoff.is_spent() {
                return false;
            }
            is_successor = true;
            queue.successors += 1;
            drop(stripe);
            backoff.wait();
        }
    }

    /// `None` ends this thread's turn.
    fn next(&self, key: QueueKey, is_first: bool) -> Option<Notification> {
        let mut stripe = self.0.lock(key.0);
        let queue = stripe.get_mut(&key)?;
        if queue.successors > 0 && (!is_first || queue.notifications.is_empty()) {
            queue.is_being_delivered = false;
            return None;
        }
        let notification = queue.notifications.pop_front();
        if notification.is_none() {
            stripe.remove(&key);
        }
        notification
    }
}
