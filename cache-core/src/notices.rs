//! Telling listeners what has left, with each key's notices in order.
//!
//! A notice is posted under the lock of its key's bucket, which fixes the order. It is delivered
//! with no lock held, by whichever thread gets to that key's queue first.

use crate::Cause;
use crate::callbacks;
use crate::raw::Counted;
use crate::stripes::Stripes;
use crate::sync::Backoff;
use hashbrown::HashMap;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A thread that finds so many of a key's notices waiting takes over their delivery. That slows
/// the writers to the listener's pace, and lets the present deliverer return to its caller.
const LONG_QUEUE: usize = 64;

pub(crate) struct Listener {
    pub(crate) call: Box<dyn Fn(Counted, Cause) + Send + Sync>,
    /// Whether it hears of values that were never kept.
    pub(crate) hears_all: bool,
    /// Its layer's count of listeners that panicked.
    pub(crate) panics: Arc<AtomicU64>,
}

#[derive(Default)]
pub(crate) struct Notices(Stripes<HashMap<Topic, Queue>>);

/// A cache and a key's hash. Keys whose hashes collide merely share a queue.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Topic(u64);

/// The duty to call [`Notices::deliver`].
#[must_use]
pub(crate) struct Posted {
    pub(crate) topic: Topic,
    /// The charge of the entry that the notice holds.
    pub(crate) bytes: u64,
}

struct Notice {
    listener: Arc<Listener>,
    entry: Counted,
    cause: Cause,
}

#[derive(Default)]
struct Queue {
    notices: VecDeque<Notice>,
    is_being_delivered: bool,
    /// Threads that are waiting to take over.
    successors: usize,
}

impl Notices {
    pub(crate) fn post(&self, listener: Arc<Listener>, entry: Counted, cause: Cause) -> Posted {
        let header = entry.header();
        let topic = Topic(u64::from(header.cache()) << 32 | u64::from(header.hash()));
        let posted = Posted { topic, bytes: header.charge() };
        let mut stripe = self.0.lock(topic.0);
        stripe.entry(topic).or_default().notices.push_back(Notice { listener, entry, cause });
        posted
    }

    /// Delivers a topic's notices, or leaves them to a thread that is already doing so.
    pub(crate) fn deliver(&self, topic: Topic) {
        if !self.take_turn(topic) {
            return;
        }
        let mut is_first = true;
        while let Some(Notice { listener, entry, cause }) = self.next(topic, is_first) {
            is_first = false;
            if !callbacks::contain(|| (listener.call)(entry, cause)) {
                listener.panics.fetch_add(1, Relaxed);
            }
            // This can be the last reference, if the cache is gone.
            callbacks::contain(|| drop(listener));
        }
    }

    fn take_turn(&self, topic: Topic) -> bool {
        let mut backoff = Backoff::default();
        let mut is_successor = false;
        loop {
            let mut stripe = self.0.lock(topic.0);
            let Some(queue) = stripe.get_mut(&topic) else { return false };
            queue.successors -= usize::from(is_successor);
            if !queue.is_being_delivered {
                queue.is_being_delivered = true;
                return true;
            }
            // The wait is bounded, since the listener may be waiting for this very thread.
            if queue.notices.len() < LONG_QUEUE || backoff.is_spent() {
                return false;
            }
            is_successor = true;
            queue.successors += 1;
            drop(stripe);
            backoff.wait();
        }
    }

    /// `None` ends this thread's turn.
    fn next(&self, topic: Topic, is_first: bool) -> Option<Notice> {
        let mut stripe = self.0.lock(topic.0);
        let queue = stripe.get_mut(&topic)?;
        if queue.successors > 0 && (!is_first || queue.notices.is_empty()) {
            queue.is_being_delivered = false;
            return None;
        }
        let notice = queue.notices.pop_front();
        if notice.is_none() {
            stripe.remove(&topic);
        }
        notice
    }
}
