//! All of the crate's `unsafe`: mapped memory, owned in pieces.
//!
//! A [`Span`] is the only owner of its bytes. Spans come from a new mapping, from splitting one and from
//! joining two, and each of those keeps them disjoint. So no mistake in the allocator can alias memory.
#![expect(unsafe_code, reason = "the one module that holds it")]

use memmap2::{MmapOptions, MmapRaw};
use std::io;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) const HUGE_PAGE_BYTES: usize = 2 << 20;

/// A part of an anonymous mapping, which is unmapped when its last span is dropped. Its bytes are always
/// initialised, since the system gives zeroes.
pub(super) struct Span {
    start: NonNull<u8>,
    len: usize,
    mapping: Arc<Mapping>,
}

struct Mapping {
    map: MmapRaw,
    heap: usize,
    /// Until any of it is discarded, since a huge page would bring that back.
    has_huge_pages: AtomicBool,
}

// SAFETY: a span owns its bytes, as a `Box<[u8]>` does.
unsafe impl Send for Span {}
// SAFETY: a shared span only reads.
unsafe impl Sync for Span {}

impl Span {
    /// A new mapping, whose spans are to go back to that heap.
    pub(super) fn map(len: usize, heap: usize) -> io::Result<Self> {
        let map = MmapRaw::from(MmapOptions::new().len(len).map_anon()?);
        // They are far larger where pages are not of 4 KiB.
        let has_huge_pages = advise_huge_pages(&map, page_size() == 4096).into();
        let start = NonNull::new(map.as_mut_ptr()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { start, len, mapping: Arc::new(Mapping { map, heap, has_huge_pages }) })
    }

    pub(super) fn address(&self) -> usize {
        self.start.addr().get()
    }

    pub(super) fn end(&self) -> usize {
        self.address() + self.len
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn heap(&self) -> usize {
        self.mapping.heap
    }

    /// Whether touching one byte may bring in all of an aligned [`HUGE_PAGE_BYTES`].
    pub(super) fn has_huge_pages(&self) -> bool {
        self.mapping.has_huge_pages.load(Relaxed)
    }

    pub(super) fn is_whole_mapping(&self) -> bool {
        self.len == self.mapping.map.len()
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        // SAFETY: the bytes are mapped, initialised and ours, and `self` is borrowed meanwhile.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }

    #[inline]
    pub(super) fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }

    /// Keeps the first `at` bytes, and returns the rest.
    pub(super) fn split_off(&mut self, at: usize) -> Self {
        assert!(at <= self.len);
        // SAFETY: the result is within the span, or just past it.
        let start = unsafe { self.start.add(at) };
        let rest = Self { start, len: self.len - at, mapping: Arc::clone(&self.mapping) };
        self.len = at;
        rest
    }

    /// Whether `next` begins where this ends, in the same mapping.
    pub(super) fn precedes(&self, next: &Self) -> bool {
        self.end() == next.address() && Arc::ptr_eq(&self.mapping, &next.mapping)
    }

    pub(super) fn append(&mut self, next: Self) {
        assert!(self.precedes(&next));
        self.len += next.len;
    }

    /// Gives the memory of these whole pages back to the system. They stay mapped.
    pub(super) fn discard(&mut self) {
        assert!((self.address() | self.len).is_multiple_of(page_size()));
        let had_huge_pages = self.mapping.has_huge_pages.swap(false, Relaxed);
        if had_huge_pages {
            advise_huge_pages(&self.mapping.map, false);
        }
        // SAFETY: the pages are ours alone and not borrowed. They read as zeroes afterwards, or keep
        // their bytes if the call fails, as it does for locked memory.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::madvise(self.start.as_ptr().cast(), self.len, libc::MADV_DONTNEED);
        }
    }

    /// Says whether AddressSanitizer is to report any use of the bytes. Other builds do nothing.
    #[inline]
    pub(super) fn set_poisoned(&mut self, _is_poisoned: bool) {
        #[cfg(cache_asan)]
        poison(self.start.as_ptr(), self.len, _is_poisoned);
    }
}

#[cfg(cache_asan)]
impl Drop for Mapping {
    fn drop(&mut self) {
        // Something else may be mapped here next.
        poison(self.map.as_ptr(), self.map.len(), false);
    }
}

#[cfg(cache_asan)]
fn poison(start: *const u8, len: usize, is_poisoned: bool) {
    unsafe extern "C" {
        fn __asan_poison_memory_region(start: *const u8, len: usize);
        fn __asan_unpoison_memory_region(start: *const u8, len: usize);
    }
    let mark =
        if is_poisoned { __asan_poison_memory_region } else { __asan_unpoison_memory_region };
    // SAFETY: the caller owns the range, and only the sanitizer's record of it changes.
    unsafe { mark(start, len) }
}

/// Returns whether the mapping may have them now. A kernel without them refuses either advice.
#[cfg(target_os = "linux")]
fn advise_huge_pages(map: &MmapRaw, are_wanted: bool) -> bool {
    use memmap2::Advice::{HugePage, NoHugePage};
    let advised = map.advise(if are_wanted { HugePage } else { NoHugePage });
    are_wanted && advised.is_ok()
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages(_map: &MmapRaw, _are_wanted: bool) -> bool {
    false
}

/// The unit in which memory is returned.
pub(crate) fn page_size() -> usize {
    #[cfg(target_os = "linux")]
    {
        // SAFETY: the call has no preconditions.
        static SIZE: std::sync::LazyLock<usize> =
            std::sync::LazyLock::new(|| unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize);
        *SIZE
    }
    #[cfg(not(target_os = "linux"))]
    4096
}

/// Has glibc's allocator return its free pages, which it otherwise keeps.
pub(crate) fn trim_allocator() {
    // SAFETY: the call has no preconditions, and is thread-safe.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}
