//! Charging the budget for memory that belongs to no cached block.

use crate::bookkeeping::Bookkeeping;
use crate::memory::{Buffer, Pool};
use cache_core::internal::is_in_callback;
use cache_core::{Account, Bucket, CriticalSection, Layer};
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

/// The free pages that are kept for reuse, as a part of the limit and in bytes.
const IDLE_DIVISOR: u64 = 32;
const MIN_IDLE_BYTES: u64 = 2 << 20;
const MAX_IDLE_BYTES: u64 = 64 << 20;
/// A load is large from this part of the limit, and from this size.
const LARGE_DIVISOR: u64 = 256;
const MIN_LARGE_BYTES: u64 = 512 << 10;
/// The charge for overhead moves in steps of this size, so that few misses change it.
const STEP_BYTES: u64 = 64 << 10;
/// One call evicts for overhead in at most so many rounds, each for at most this part of the limit.
const MAX_ROUNDS: usize = 256;
const ROUND_DIVISOR: u64 = 8;

/// A pool whose overhead is charged to a layer. Blocks are charged by the caches that hold them.
pub(crate) struct ChargedPool {
    pool: Pool,
    /// For fragments, bookkeeping and files.
    overhead: Account,
    /// What other threads are adding to `overhead` just now.
    pending_bytes: AtomicU64,
    /// Since this cache was last called. Charging again would take back what some request is waiting for.
    has_shed: AtomicBool,
    /// For large buffers that are being filled.
    loads: Account,
    file_bytes: AtomicU64,
    bookkeeping: Bookkeeping,
}

/// Room for a large load. It is given back before the block is charged in its place.
pub(crate) struct Reservation<'a> {
    account: &'a Account,
    bytes: u64,
}

impl ChargedPool {
    /// `entry_bytes` is what a cache takes from the system's allocator for each block.
    pub(crate) fn new(layer: &Layer, entry_bytes: u64) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| Self {
            pool: Pool::new(
                max_idle_bytes(layer.max_bytes()),
                settle_after_evictions(this.clone()),
            ),
            overhead: Account::new(layer, this.clone()),
            pending_bytes: 0.into(),
            has_shed: false.into(),
            loads: Account::new(layer, Weak::<Self>::new()),
            file_bytes: 0.into(),
            bookkeeping: Bookkeeping::new(entry_bytes),
        })
    }

    #[inline]
    pub(crate) fn layer(&self) -> &Layer {
        self.overhead.layer()
    }

    #[inline]
    pub(crate) fn allocate(&self, len: usize) -> io::Result<Buffer> {
        self.pool.allocate(len)
    }

    /// Evicts for a large load before it begins, so that its victims are not in memory beside it.
    #[inline]
    pub(crate) fn reserve(&self, len: usize) -> Option<Reservation<'_>> {
        let bytes = len as u64;
        if bytes < MIN_LARGE_BYTES || bytes < self.layer().max_bytes() / LARGE_DIVISOR {
            return None;
        }
        let is_reserved = self.loads.reserve(bytes);
        // In a loader, a large victim is freed only when the next callback finds the queue full.
        CriticalSection::defer(0, || ());
        self.settle();
        is_reserved.then(|| Reservation { account: &self.loads, bytes })
    }

    /// Sets what the list of files takes. It is charged by the next [`Self::settle`].
    pub(crate) fn set_file_bytes(&self, bytes: u64) {
        self.file_bytes.store(bytes, Relaxed);
    }

    /// Brings the charge for overhead up to date. This may evict, so the caller holds no lock.
    pub(crate) fn settle(&self) {
        if self.has_shed.load(Relaxed) {
            self.has_shed.store(false, Relaxed);
        }
        self.adjust_overhead();
    }

    fn adjust_overhead(&self) {
        let limit = self.layer().max_bytes();
        self.pool.set_max_idle_bytes(max_idle_bytes(limit));
        // Evicting makes fragments of its own. A little is left to later calls, so that none stalls.
        let mut tolerated = STEP_BYTES;
        for _ in 0..MAX_ROUNDS {
            let (wanted, charged) = (self.overhead_bytes(), self.overhead.bytes());
            if charged > wanted + STEP_BYTES {
                return self.overhead.release(charged - wanted);
            }
            let missing = wanted.saturating_sub(charged + self.pending_bytes.load(Relaxed));
            if missing <= tolerated || self.has_shed.load(Relaxed) {
                return;
            }
            let bytes = missing.min(limit / ROUND_DIVISOR);
            self.pending_bytes.fetch_add(bytes, Relaxed);
            let is_reserved = bytes > 0 && self.overhead.reserve(bytes);
            self.pending_bytes.fetch_sub(bytes, Relaxed);
            if !is_reserved {
                return;
            }
            tolerated = MIN_LARGE_BYTES.max(limit / LARGE_DIVISOR);
        }
    }

    fn overhead_bytes(&self) -> u64 {
        let (buffers, record_bytes) = (self.pool.buffers() as u64, self.pool.record_bytes() as u64);
        let bookkeeping = self.bookkeeping.uncharged_bytes(buffers, record_bytes);
        self.pool.fragment_bytes() as u64 + self.file_bytes.load(Relaxed) + bookkeeping
    }
}

/// Another cache, a query or a lower limit may evict blocks while no one calls this cache.
fn settle_after_evictions(pool: Weak<ChargedPool>) -> impl Fn() + Send + Sync {
    move || {
        // Elsewhere a block may be dropped under any lock, and settling can run the budget's callbacks.
        if is_in_callback()
            && let Some(pool) = pool.upgrade()
        {
            pool.adjust_overhead();
        }
    }
}

fn max_idle_bytes(limit: u64) -> usize {
    (limit / IDLE_DIVISOR).clamp(MIN_IDLE_BYTES, MAX_IDLE_BYTES) as usize
}

impl Bucket for ChargedPool {
    /// It is asked only for what blocks cannot supply, and overhead goes with the blocks. Any that is
    /// left is charged again by the next miss.
    fn shed(&self, bytes: u64) {
        self.has_shed.store(true, Relaxed);
        self.overhead.release(bytes);
    }

    fn sheds_anywhere(&self) -> bool {
        true
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.account.release(self.bytes);
    }
}
