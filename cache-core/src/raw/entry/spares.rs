//! Allocating entries in batches, so that they lie together in memory.
//!
//! One at a time, an entry lands between two values. Its memory then passes from victim to newcomer for
//! ever, and keeps its page in use long after those values have gone. In a cache of 4 KiB values, that left
//! an allocator no page to return.

use crate::util::sync::{UNDER_LOOM, UNDER_SHUTTLE};
use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::cell::Cell;
use std::ptr::NonNull;

const ALIGN: usize = align_of::<u64>();
/// Larger entries are allocated one at a time.
const MAX_SIZE: usize = 256;
const BATCH_LEN: usize = 32;
/// The model checkers and the sanitizer have to see each entry freed.
const IS_ON: bool = !(UNDER_SHUTTLE || UNDER_LOOM || cfg!(cache_stress));

thread_local! {
    /// By size. They are not charged, and come to a few kilobytes for each type of entry.
    static SPARES: Spares = const { Spares([const { List::new() }; MAX_SIZE / ALIGN]) };
}

struct Spares([List; MAX_SIZE / ALIGN]);

/// Unused allocations of one layout. Each begins with the address of the next.
struct List {
    first: Cell<Link>,
    len: Cell<usize>,
}

type Link = Option<NonNull<u8>>;

/// Memory from the global allocator, which [`give_back`] or a `Box` may free. `T` is not empty.
#[inline]
pub(super) fn take<T>() -> NonNull<T> {
    let layout = Layout::new::<T>();
    let spare = list_index(layout).and_then(|index| {
        SPARES.try_with(|it| it.0[index].pop().unwrap_or_else(|| it.0[index].refill(layout))).ok()
    });
    spare.unwrap_or_else(|| allocate(layout)).cast()
}

/// # Safety
/// `memory` is from [`take`], holds nothing that needs dropping, and is not used again.
#[inline]
pub(super) unsafe fn give_back<T>(memory: NonNull<T>) {
    let (layout, memory) = (Layout::new::<T>(), memory.cast::<u8>());
    let keep = |list: &List| {
        let has_room = list.len.get() < 2 * BATCH_LEN;
        if has_room {
            // SAFETY: the caller's promise, and the list is that of its layout.
            unsafe { list.push(memory) };
        }
        has_room
    };
    let is_kept = list_index(layout)
        .is_some_and(|index| SPARES.try_with(|it| keep(&it.0[index])).unwrap_or(false));
    if !is_kept {
        // SAFETY: the caller's promise.
        unsafe { dealloc(memory.as_ptr(), layout) };
    }
}

#[inline]
fn list_index(layout: Layout) -> Option<usize> {
    let has_list = IS_ON && layout.align() == ALIGN && (1..=MAX_SIZE).contains(&layout.size());
    has_list.then(|| layout.size() / ALIGN - 1)
}

#[inline]
fn allocate(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc(layout) }).unwrap_or_else(|| handle_alloc_error(layout))
}

impl List {
    const fn new() -> Self {
        Self { first: Cell::new(None), len: Cell::new(0) }
    }

    #[inline]
    fn pop(&self) -> Link {
        let memory = self.first.get()?;
        // SAFETY: `push` wrote a link there.
        self.first.set(unsafe { memory.cast::<Link>().read() });
        self.len.set(self.len.get() - 1);
        Some(memory)
    }

    /// # Safety
    /// `memory` is an unused allocation of the list's layout.
    #[inline]
    unsafe fn push(&self, memory: NonNull<u8>) {
        // SAFETY: every such layout has the size and the alignment of a link.
        unsafe { memory.cast::<Link>().write(self.first.replace(Some(memory))) };
        self.len.set(self.len.get() + 1);
    }

    /// Allocates a batch of the list's layout, and returns one of it.
    #[cold]
    fn refill(&self, layout: Layout) -> NonNull<u8> {
        for _ in 1..BATCH_LEN {
            // SAFETY: it is new.
            unsafe { self.push(allocate(layout)) };
        }
        allocate(layout)
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        for (index, list) in self.0.iter().enumerate() {
            while let Some(memory) = list.pop() {
                // SAFETY: that is the list's layout, with which it was allocated.
                unsafe {
                    let layout = Layout::from_size_align_unchecked((index + 1) * ALIGN, ALIGN);
                    dealloc(memory.as_ptr(), layout);
                }
            }
        }
    }
}
