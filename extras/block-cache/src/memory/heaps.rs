//! The heaps of a pool, each behind a lock, and the sums of what they hold.

use super::heap::Heap;
use super::raw::Span;
use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A thread looks for free memory in so many other heaps before it takes more from the system.
const OTHER_HEAPS_TRIED: usize = 15;

pub(super) struct Heaps {
    heaps: Box<[CachePadded<LockedHeap>]>,
    max_idle_bytes: AtomicUsize,
    idle_bytes: AtomicUsize,
    fragment_bytes: AtomicUsize,
    record_bytes: AtomicUsize,
    spans_in_use: AtomicUsize,
}

struct LockedHeap {
    heap: Mutex<Heap>,
    /// A copy, so that other threads lock only a heap that is worth it.
    idle_bytes: AtomicUsize,
}

impl Heaps {
    pub(super) fn new(count: usize, max_idle_bytes: usize) -> Self {
        let heap = |index| LockedHeap { heap: Mutex::new(Heap::new(index)), idle_bytes: 0.into() };
        Self {
            heaps: (0..count).map(heap).map(CachePadded::new).collect(),
            max_idle_bytes: max_idle_bytes.into(),
            idle_bytes: 0.into(),
            fragment_bytes: 0.into(),
            record_bytes: 0.into(),
            spans_in_use: 0.into(),
        }
    }

    pub(super) fn allocate(&self, home: usize, len: usize, align: usize) -> io::Result<Span> {
        let others = (1..self.heaps.len()).map(|step| (home + step) % self.heaps.len());
        let with_room = others
            .take(OTHER_HEAPS_TRIED)
            .filter(|&index| self.heaps[index].idle_bytes.load(Relaxed) >= len);
        for index in std::iter::once(home).chain(with_room) {
            if let Some(span) = self.change(index, |heap| heap.reuse(len, align)) {
                return Ok(span);
            }
        }
        let span = self.change(home, |heap| heap.grow(len, align))?;
        self.limit_idle_bytes();
        Ok(span)
    }

    pub(super) fn free(&self, span: Span) {
        self.change(span.heap(), |heap| heap.free(span));
        self.limit_idle_bytes();
    }

    #[inline]
    pub(super) fn set_max_idle_bytes(&self, bytes: usize) {
        if self.max_idle_bytes.load(Relaxed) != bytes {
            self.max_idle_bytes.store(bytes, Relaxed);
            self.limit_idle_bytes();
        }
    }

    #[inline]
    pub(super) fn fragment_bytes(&self) -> usize {
        self.fragment_bytes.load(Relaxed)
    }

    #[inline]
    pub(super) fn record_bytes(&self) -> usize {
        self.record_bytes.load(Relaxed)
    }

    #[inline]
    pub(super) fn spans_in_use(&self) -> usize {
        self.spans_in_use.load(Relaxed)
    }

    /// Each heap gives up the same part of its free pages, so that an idle one does not keep its own.
    fn limit_idle_bytes(&self) {
        let (idle, max_idle) = (self.idle_bytes.load(Relaxed), self.max_idle_bytes.load(Relaxed));
        if idle <= max_idle {
            return;
        }
        let kept_part = 0.75 * max_idle as f64 / idle as f64;
        for (index, locked) in self.heaps.iter().enumerate() {
            let heap_idle = locked.idle_bytes.load(Relaxed);
            if heap_idle > 0 {
                self.change(index, |heap| heap.purge((heap_idle as f64 * kept_part) as usize));
            }
        }
    }

    /// The only way to a heap, so that the sums follow every change.
    fn change<T>(&self, index: usize, change: impl FnOnce(&mut Heap) -> T) -> T {
        let locked = &self.heaps[index];
        let mut heap = locked.heap.lock();
        let before = heap.usage();
        let result = change(&mut heap);
        let after = heap.usage();
        locked.idle_bytes.store(after.idle_bytes, Relaxed);
        for (sum, before, after) in [
            (&self.idle_bytes, before.idle_bytes, after.idle_bytes),
            (&self.fragment_bytes, before.fragment_bytes, after.fragment_bytes),
            (&self.record_bytes, before.record_bytes, after.record_bytes),
            (&self.spans_in_use, before.spans_in_use, after.spans_in_use),
        ] {
            if after != before {
                sum.fetch_add(after.wrapping_sub(before), Relaxed);
            }
        }
        result
    }
}
