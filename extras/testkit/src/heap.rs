//! A counting allocator. Install it with `#[global_allocator]`.
#![expect(unsafe_code, reason = "an allocator is an unsafe trait")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::sync::{Mutex, MutexGuard, PoisonError};

static IS_COUNTING: AtomicBool = AtomicBool::new(false);
static IS_FOR_ONE_THREAD: AtomicBool = AtomicBool::new(false);
static BYTES: AtomicI64 = AtomicI64::new(0);
static PEAK: AtomicI64 = AtomicI64::new(0);
static TURN: Mutex<()> = Mutex::new(());

thread_local! {
    /// Constant and without a destructor, so that the allocator can read it without allocating.
    static HAS_METER: Cell<bool> = const { Cell::new(false) };
}

/// The system's allocator. It counts only while a [`Meter`] exists, so timings do not pay for it.
#[derive(Debug)]
pub struct Counting;

/// Measures the heap of all threads from its start. Meters take turns.
#[derive(Debug)]
pub struct Meter {
    _turn: MutexGuard<'static, ()>,
}

impl Meter {
    /// Starts from zero.
    ///
    /// # Panics
    /// If [`Counting`] is not the global allocator.
    pub fn start() -> Self {
        Self::begin(false)
    }

    /// Leaves out the other threads, such as the test harness's, so that a count can be exact.
    #[doc(hidden)]
    pub fn start_on_this_thread() -> Self {
        Self::begin(true)
    }

    fn begin(is_for_one_thread: bool) -> Self {
        let meter = Self { _turn: TURN.lock().unwrap_or_else(PoisonError::into_inner) };
        HAS_METER.set(true);
        IS_FOR_ONE_THREAD.store(is_for_one_thread, Relaxed);
        IS_COUNTING.store(true, Release);
        meter.reset();
        drop(std::hint::black_box(Vec::<u8>::with_capacity(1 << 20)));
        assert!(meter.peak() > 0, "the counting allocator is not installed");
        meter.reset();
        meter
    }

    /// Makes the present heap the zero.
    pub fn reset(&self) {
        BYTES.store(0, Relaxed);
        PEAK.store(0, Relaxed);
    }

    /// Bytes allocated less bytes freed.
    pub fn bytes(&self) -> i64 {
        BYTES.load(Relaxed)
    }

    /// The highest that [`Self::bytes`] has been.
    pub fn peak(&self) -> i64 {
        PEAK.load(Relaxed)
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        IS_COUNTING.store(false, Relaxed);
        HAS_METER.set(false);
    }
}

#[inline]
fn count(change: i64) {
    if IS_COUNTING.load(Acquire) && (!IS_FOR_ONE_THREAD.load(Relaxed) || HAS_METER.get()) {
        PEAK.fetch_max(BYTES.fetch_add(change, Relaxed) + change, Relaxed);
    }
}

// SAFETY: each call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as i64);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as i64);
        // SAFETY: as in `alloc`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as i64 - layout.size() as i64);
        // SAFETY: as in `alloc`.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(layout.size() as i64));
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}
