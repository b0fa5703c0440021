//! The memory that blocks are in. It knows nothing of caches.
//!
//! A freed buffer first waits among its thread's spares, where the next load of that size finds it.
//! From there it goes to its heap, which joins it to its neighbours. Free pages beyond an allowance go back
//! to the system, and the free parts of other pages are reported, so that they can be charged.

mod free_list;
mod heap;
mod heaps;
mod raw;

pub(crate) use raw::{page_size, trim_allocator};

use crossbeam_utils::CachePadded;
use heaps::Heaps;
use parking_lot::Mutex;
use raw::Span;
use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const MIN_ALIGN: usize = 16;
/// A buffer is aligned to the first of these that divides its length, as direct I/O needs.
const ALIGNS: [usize; 2] = [4096, 512];
/// Threads are dealt out over so many stripes, each with its spares and its heap.
const STRIPES: usize = 32;
const MAX_SPARES: usize = 16;
const MAX_SPARE_BYTES: usize = 128 << 10;
const FREED_BYTES_PER_CALL: usize = 256 << 10;
/// Even a tiny block leaves this much bookkeeping with the system's allocator.
const MIN_COUNTED_BYTES: usize = 128;

pub(crate) struct Pool {
    /// One for each stripe, so that threads do not count references in the same cache line.
    owners: Box<[Owner]>,
}

type Owner = Arc<CachePadded<Arc<Shared>>>;

struct Shared {
    spares: Box<[CachePadded<Mutex<Spares>>]>,
    heaps: Heaps,
    /// Since `on_frees` was last called.
    freed_bytes: CachePadded<AtomicUsize>,
    on_frees: Box<dyn Fn() + Send + Sync>,
}

/// The spans that were freed last, oldest first.
#[derive(Default)]
struct Spares {
    spans: VecDeque<Span>,
    bytes: usize,
}

/// Bytes of a pool, which go back to it on drop. A new one may hold those of an earlier one.
pub(crate) struct Buffer {
    /// What its span has beyond its length. It is kept in place of the length, to leave room for the flag.
    padding: u8,
    is_scanned: bool,
    /// `None` only while it is being dropped.
    span: Option<Span>,
    owner: Owner,
}

impl Pool {
    /// `on_frees` is called, with no lock held, each time that enough has been freed to make fragments.
    pub(crate) fn new(max_idle_bytes: usize, on_frees: impl Fn() + Send + Sync + 'static) -> Self {
        let spares = (0..STRIPES).map(|_| CachePadded::default()).collect();
        let (heaps, on_frees) = (Heaps::new(STRIPES, max_idle_bytes), Box::new(on_frees));
        let shared = Arc::new(Shared { spares, heaps, freed_bytes: Default::default(), on_frees });
        Self { owners: (0..STRIPES).map(|_| Arc::new(Arc::clone(&shared).into())).collect() }
    }

    #[inline]
    pub(crate) fn allocate(&self, len: usize) -> io::Result<Buffer> {
        let (stripe, span_len) = (current_stripe(), footprint(len));
        let owner = &self.owners[stripe];
        let spare = owner.spares[stripe].lock().take(span_len);
        let mut span = match spare {
            Some(span) => span,
            None => owner.allocate(stripe, span_len).map_err(|error| {
                io::Error::new(error.kind(), format!("no memory for {len} bytes: {error}"))
            })?,
        };
        span.set_poisoned(false);
        debug_assert_eq!(span.len(), span_len);
        let padding = (span_len - len) as u8;
        Ok(Buffer { padding, is_scanned: false, span: Some(span), owner: Arc::clone(owner) })
    }

    /// Sets how many bytes of free pages are kept for reuse.
    #[inline]
    pub(crate) fn set_max_idle_bytes(&self, bytes: usize) {
        self.owners[0].heaps.set_max_idle_bytes(bytes);
    }

    /// Memory that no buffer has, and that cannot be returned.
    #[inline]
    pub(crate) fn fragment_bytes(&self) -> usize {
        self.owners[0].heaps.fragment_bytes()
    }

    /// What the lists of free space take from the system's allocator.
    #[inline]
    pub(crate) fn record_bytes(&self) -> usize {
        self.owners[0].heaps.record_bytes()
    }

    /// How many buffers there are, spares included.
    #[inline]
    pub(crate) fn buffers(&self) -> usize {
        self.owners[0].heaps.spans_in_use()
    }
}

impl Shared {
    fn allocate(&self, stripe: usize, len: usize) -> io::Result<Span> {
        // No system grants that much, and sums of lengths must not overflow.
        if len > isize::MAX as usize / 2 {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        let align = ALIGNS.into_iter().find(|&align| len.is_multiple_of(align));
        self.heaps.allocate(stripe, len, align.unwrap_or(MIN_ALIGN))
    }

    #[inline]
    fn free(&self, span: Span) {
        let mut freed_bytes = 0;
        let mut free = |span: Span| {
            freed_bytes += span.len().max(MIN_COUNTED_BYTES);
            self.heaps.free(span);
        };
        if span.len() > MAX_SPARE_BYTES {
            free(span);
        } else {
            let mut spares = self.spares[current_stripe()].lock();
            spares.push(span);
            while let Some(oldest) = spares.pop_excess() {
                free(oldest);
            }
        }
        if freed_bytes > 0 {
            self.count_freed(freed_bytes);
        }
    }

    fn count_freed(&self, bytes: usize) {
        let before = self.freed_bytes.fetch_add(bytes, Relaxed);
        if before + bytes >= FREED_BYTES_PER_CALL {
            self.freed_bytes.store(0, Relaxed);
            (self.on_frees)();
        }
    }
}

impl Spares {
    #[inline]
    fn take(&mut self, len: usize) -> Option<Span> {
        let newest = self.spans.iter().rposition(|span| span.len() == len)?;
        self.bytes -= len;
        self.spans.remove(newest)
    }

    #[inline]
    fn push(&mut self, span: Span) {
        self.bytes += span.len();
        self.spans.push_back(span);
    }

    #[inline]
    fn pop_excess(&mut self) -> Option<Span> {
        if self.spans.len() <= MAX_SPARES && self.bytes <= MAX_SPARE_BYTES {
            return None;
        }
        let oldest = self.spans.pop_front()?;
        self.bytes -= oldest.len();
        Some(oldest)
    }
}

impl Buffer {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.bytes().len()
    }

    /// Whether a scan brought it into memory, which says nothing for its being read again.
    pub(crate) fn is_scanned(&self) -> bool {
        self.is_scanned
    }

    pub(crate) fn mark_scanned(&mut self) {
        self.is_scanned = true;
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        let bytes = self.span.as_ref().expect("not yet dropped").bytes();
        &bytes[..bytes.len() - usize::from(self.padding)]
    }

    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        let len = self.len();
        &mut self.span.as_mut().expect("not yet dropped").bytes_mut()[..len]
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        let Some(mut span) = self.span.take() else { return };
        span.set_poisoned(true);
        self.owner.free(span);
    }
}

/// The memory that a buffer of `len` bytes takes.
#[inline]
pub(crate) fn footprint(len: usize) -> usize {
    len.max(1).checked_next_multiple_of(MIN_ALIGN).unwrap_or(usize::MAX)
}

#[inline]
fn current_stripe() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    // It has no destructor, so it can be read while a thread ends.
    thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
    STRIPE.with(|&stripe| stripe)
}
