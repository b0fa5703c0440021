//! The notices that wait for an async listener.
//!
//! cache-core's listener only posts them here. The cache's async methods deliver them, for
//! different keys at once, and for each key in order.

use crate::fuse::Fuse;
use crate::notification::{ListenerFuture, RemovalCause};
use crate::settings::Listener;
use cache_core::CriticalSection;
use parking_lot::Mutex;
use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, VecDeque};
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

/// Spreads a long backlog over many calls.
const MOST_NOTICES_PER_CALL: usize = 64;

pub(super) struct Notices<K, V> {
    listener: Listener<K, V, ListenerFuture>,
    fuse: Arc<Fuse>,
    hasher: RandomState,
    /// Whether `ready` has any, so that a read need not take the lock.
    has_ready: AtomicBool,
    backlog: Mutex<Backlog<K, V>>,
}

struct Backlog<K, V> {
    /// By the hash of the key. A queue is here, even if empty, while one of its notices is delivered.
    queues: HashMap<u64, VecDeque<Notice<K, V>>>,
    /// The queues that no one is delivering from.
    ready: VecDeque<u64>,
    /// The serial numbers of the notices that the listener has not finished with.
    unfinished: BTreeSet<u64>,
    posted: u64,
    flushers: Vec<Waker>,
}

struct Notice<K, V> {
    serial: u64,
    stage: Stage<K, V>,
}

enum Stage<K, V> {
    Posted(Arc<K>, V, RemovalCause),
    Begun(ListenerFuture),
    Finished,
}

/// The right to deliver a queue's first notice. Dropped early, it puts the notice back.
struct Delivery<'a, K, V> {
    notices: &'a Notices<K, V>,
    queue: u64,
    notice: Notice<K, V>,
}

impl<K: Hash, V> Notices<K, V> {
    pub(super) fn new(listener: Listener<K, V, ListenerFuture>, fuse: Arc<Fuse>) -> Self {
        let backlog = Backlog {
            queues: HashMap::new(),
            ready: VecDeque::new(),
            unfinished: BTreeSet::new(),
            posted: 0,
            flushers: Vec::new(),
        };
        let (hasher, has_ready) = (RandomState::new(), AtomicBool::new(false));
        Self { listener, fuse, hasher, has_ready, backlog: Mutex::new(backlog) }
    }

    pub(super) fn post(&self, key: Arc<K>, value: V, cause: RemovalCause) {
        let hash = self.hasher.hash_one(&key);
        let backlog = &mut *self.backlog.lock();
        backlog.posted += 1;
        backlog.unfinished.insert(backlog.posted);
        let notice = Notice { serial: backlog.posted, stage: Stage::Posted(key, value, cause) };
        match backlog.queues.entry(hash) {
            Entry::Occupied(queue) => queue.into_mut().push_back(notice),
            Entry::Vacant(place) => {
                place.insert(VecDeque::from([notice]));
                backlog.ready.push_back(hash);
                self.has_ready.store(true, Relaxed);
            }
        }
    }

    /// Whether a call should deliver any. One from a loader or the listener leaves them to its own
    /// caller, since the listener may wait for what it holds.
    #[inline]
    pub(super) fn are_due(&self) -> bool {
        self.has_ready.load(Relaxed) && !CriticalSection::is_active()
    }

    pub(super) async fn deliver_some(&self) {
        for _ in 0..MOST_NOTICES_PER_CALL {
            let Some(mut delivery) = self.next(&mut self.backlog.lock()) else { return };
            poll_fn(|context| delivery.poll(context)).await;
        }
    }

    /// Ends once the listener has finished with every notice posted so far, whoever delivers it.
    pub(super) async fn flush(&self) {
        if CriticalSection::is_active() {
            return;
        }
        let last = self.backlog.lock().posted;
        while let Some(mut delivery) = poll_fn(|context| self.poll_next(last, context)).await {
            poll_fn(|context| delivery.poll(context)).await;
        }
    }

    fn poll_next(&self, last: u64, context: &Context<'_>) -> Poll<Option<Delivery<'_, K, V>>> {
        let mut backlog = self.backlog.lock();
        if backlog.unfinished.first().is_none_or(|&oldest| oldest > last) {
            return Poll::Ready(None);
        }
        let Some(delivery) = self.next(&mut backlog) else {
            backlog.flushers.push(context.waker().clone());
            return Poll::Pending;
        };
        Poll::Ready(Some(delivery))
    }

    fn next(&self, backlog: &mut Backlog<K, V>) -> Option<Delivery<'_, K, V>> {
        let queue = backlog.ready.pop_front()?;
        self.has_ready.store(!backlog.ready.is_empty(), Relaxed);
        let notice = backlog.queues.get_mut(&queue)?.pop_front()?;
        Some(Delivery { notices: self, queue, notice })
    }
}

impl<K, V> Delivery<'_, K, V> {
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let Notices { listener, fuse, .. } = self.notices;
        let _section = CriticalSection::enter();
        let stage = &mut self.notice.stage;
        let polled = fuse.run(|| {
            let mut future = match std::mem::replace(stage, Stage::Finished) {
                Stage::Posted(key, value, cause) if !fuse.is_blown() => listener(key, value, cause),
                Stage::Begun(future) => future,
                Stage::Posted(..) | Stage::Finished => return Poll::Ready(()),
            };
            let polled = future.as_mut().poll(context);
            if polled.is_pending() {
                *stage = Stage::Begun(future);
            }
            polled
        });
        polled.unwrap_or(Poll::Ready(()))
    }
}

impl<K, V> Drop for Delivery<'_, K, V> {
    fn drop(&mut self) {
        let mut locked = self.notices.backlog.lock();
        let backlog = &mut *locked;
        let (serial, queue) = (self.notice.serial, backlog.queues.entry(self.queue).or_default());
        match std::mem::replace(&mut self.notice.stage, Stage::Finished) {
            Stage::Finished => _ = backlog.unfinished.remove(&serial),
            stage => queue.push_front(Notice { serial, stage }),
        }
        if queue.is_empty() {
            backlog.queues.remove(&self.queue);
        } else {
            backlog.ready.push_back(self.queue);
            self.notices.has_ready.store(true, Relaxed);
        }
        if backlog.queues.is_empty() {
            backlog.queues.shrink_to(MOST_NOTICES_PER_CALL);
            backlog.ready.shrink_to(MOST_NOTICES_PER_CALL);
        }
        let flushers = std::mem::take(&mut backlog.flushers);
        drop(locked);
        flushers.into_iter().for_each(Waker::wake);
    }
}
