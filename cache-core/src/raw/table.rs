//! The slot table: an array of chains that readers walk without a lock.
//!
//! A key below the array's length is its own slot number, so dense keys never collide and cost one
//! hop. Higher bits are mixed in, so sparse keys spread out in memory proportional to their count.
//!
//! Whatever is unlinked has its own links cleared. A reader that races with the writer therefore
//! fails its check and reports a miss, which the caller confirms under the lock.

use super::entry::{Counted, Entry, Free, Header, Invariant, Node, Typed, free};
use super::garbage::{Garbage, Graveyard, Remains};
use super::hazard::{Protected, Thread};
use crate::sync::atomic::{AtomicPtr, Ordering::*};
use std::alloc::{self, Layout};
use std::any::TypeId;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// The most that the array costs per entry: it halves when less than 3/8 full.
pub(crate) const TABLE_BYTES_PER_ENTRY: u64 = 24;

type Link = AtomicPtr<Header>;

/// The reading side of a table.
pub(crate) struct Table<K, V> {
    root: Arc<AtomicPtr<Shape>>,
    types: Invariant<(K, V)>,
}

/// The one writing side, which lives under the budget's lock and knows no types.
pub(crate) struct TableWriter {
    root: Arc<AtomicPtr<Shape>>,
    /// Leaked if the writer is dropped with entries linked: a reader may be in it.
    slots: ManuallyDrop<Option<Slots>>,
    len: usize,
    free: Free,
    types: fn() -> TypeId,
}

/// A count on an entry that can be given its types back.
pub(crate) struct Erased {
    counted: Counted,
    types: fn() -> TypeId,
}

impl Erased {
    pub(crate) fn recover<K: 'static, V: 'static>(self) -> Option<Typed<K, V>> {
        ((self.types)() == TypeId::of::<(K, V)>()).then(|| Typed(self.counted, PhantomData))
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Table<K, V> {
    pub(crate) fn new() -> (Self, TableWriter) {
        let root = Arc::new(AtomicPtr::new(ptr::null_mut()));
        let slots = ManuallyDrop::new(None);
        let (free, types): (Free, fn() -> TypeId) = (free::<K, V>, TypeId::of::<(K, V)>);
        let writer = TableWriter { root: Arc::clone(&root), slots, len: 0, free, types };
        (Self { root, types: PhantomData }, writer)
    }
}

impl<K, V> Table<K, V> {
    /// Looks without a lock. May miss an entry that is there, if a writer is at work.
    #[inline]
    pub(crate) fn find<'a>(
        &'a self,
        thread: &'a Thread,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Protected<'a, V>> {
        let cursor = thread.cursor()?;
        let shape = cursor.enter(&self.root)?;
        // SAFETY: the cursor protects the array until it stands on an entry.
        let mut at = cursor.follow(unsafe { Shape::slot(shape, hash) })?;
        loop {
            // SAFETY: `follow` protected the entry, and only `link` puts entries here.
            let entry = unsafe { at.cast::<Entry<K, V>>().as_ref() };
            if entry.header.hash() == hash && is_key(&entry.key) {
                // SAFETY: as above, and the result borrows `self`.
                return Some(unsafe { cursor.finish(at, free::<K, V>) });
            }
            cursor.stand_on(at);
            at = cursor.follow(&entry.header.next)?;
        }
    }

    /// Like `find`, but only at the head of the chain and with the thread's first hazard slot. That
    /// covers most hits, in few enough instructions for the processor to overlap several.
    #[inline]
    pub(crate) fn find_quickly<'a>(
        &'a self,
        thread: &'a Thread,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Protected<'a, V>> {
        let cursor = thread.first_cursor()?;
        let shape = cursor.enter(&self.root)?;
        // SAFETY: as in `find`.
        unsafe {
            let at = cursor.follow(Shape::slot(shape, hash))?;
            let entry = at.cast::<Entry<K, V>>().as_ref();
            (entry.header.hash() == hash && is_key(&entry.key))
                .then(|| cursor.finish(at, free::<K, V>))
        }
    }

    /// Looks with the writer at rest, so the answer is certain.
    pub(crate) fn find_exact(
        &self,
        writer: &TableWriter,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Typed<K, V>> {
        self.check(writer);
        let found = chain(writer.slots.as_ref()?.slot(hash)).find(|at| {
            // SAFETY: linked entries are allocated and ours, and the writer is borrowed.
            let entry = unsafe { at.cast::<Entry<K, V>>().as_ref() };
            entry.header.hash() == hash && is_key(&entry.key)
        })?;
        // SAFETY: a linked entry has the cache's count.
        Some(Typed(unsafe { Counted::acquire(found, writer.free) }, PhantomData))
    }

    /// Publishes a fresh entry whose key is not in the table.
    pub(crate) fn link(
        &self,
        writer: &mut TableWriter,
        entry: &mut Typed<K, V>,
        graveyard: &mut Graveyard,
    ) -> Node {
        self.check(writer);
        let node = entry.first_link();
        writer.len += 1;
        let capacity = writer.capacity();
        if writer.len > capacity + capacity / 8 {
            writer.resize((capacity * 2).max(2), graveyard);
        }
        if let Some(slots) = &*writer.slots {
            slots.append(node.0);
        }
        node
    }

    /// A count on every entry.
    pub(crate) fn entries(&self, writer: &TableWriter) -> Vec<Typed<K, V>> {
        self.check(writer);
        // SAFETY: linked entries are ours and have the cache's count.
        let count = |at| Typed(unsafe { Counted::acquire(at, writer.free) }, PhantomData);
        writer.linked().map(count).collect()
    }

    pub(super) fn identity(&self) -> usize {
        Arc::as_ptr(&self.root).addr()
    }

    fn check(&self, writer: &TableWriter) {
        assert!(Arc::ptr_eq(&self.root, &writer.root), "the writer of another table");
    }
}

impl TableWriter {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Whether this very entry is linked here.
    pub(crate) fn contains(&self, header: &Header) -> bool {
        let slot = self.slots.as_ref().map(|slots| slots.slot(header.hash()));
        slot.is_some_and(|slot| chain(slot).any(|at| ptr::eq(at.as_ptr(), header)))
    }

    /// Unlinks an entry, and says whether the array shrank.
    ///
    /// # Panics
    /// If the entry is not in this table.
    pub(crate) fn unlink(&mut self, node: Node, graveyard: &mut Graveyard) -> bool {
        let mut link = self.slots.as_ref().expect("a linked entry has a slot").slot(node.hash());
        while link.load(Relaxed) != node.0.as_ptr() {
            let at = NonNull::new(link.load(Relaxed)).expect("the entry is in its chain");
            // SAFETY: linked entries are allocated.
            link = unsafe { &at.as_ref().next };
        }
        link.store(node.next.load(Relaxed), Release);
        node.next.store(ptr::null_mut(), Release);
        self.len -= 1;

        let bytes = node.charge();
        self.bury(Remains::Entry(Counted { entry: node.0, free: self.free }), bytes, graveyard);

        let capacity = self.capacity();
        let shrink = self.len * 8 < capacity * 3;
        if shrink {
            self.resize(if self.len == 0 { 0 } else { capacity / 2 }, graveyard);
        }
        shrink
    }

    /// A count on a node's entry that remembers its types.
    ///
    /// # Panics
    /// If the entry is not in this table.
    pub(crate) fn share(&self, node: &Node) -> Erased {
        assert!(self.contains(node));
        // SAFETY: the node is a count, on an entry of this table's types.
        Erased { counted: unsafe { Counted::acquire(node.0, self.free) }, types: self.types }
    }

    fn capacity(&self) -> usize {
        self.slots.as_ref().map_or(0, |slots| slots.links().len())
    }

    fn linked(&self) -> impl Iterator<Item = NonNull<Header>> {
        self.slots.iter().flat_map(Slots::links).flat_map(chain)
    }

    fn resize(&mut self, capacity: usize, graveyard: &mut Graveyard) {
        let new = (capacity > 0).then(|| Slots::new(capacity));
        let old = std::mem::replace(&mut *self.slots, new);
        if let (Some(old), Some(new)) = (&old, &*self.slots) {
            for link in old.links() {
                let mut next = link.load(Relaxed);
                link.store(ptr::null_mut(), Release);
                while let Some(at) = NonNull::new(next) {
                    // SAFETY: linked entries are allocated.
                    next = unsafe { at.as_ref() }.next.load(Relaxed);
                    new.push(at);
                }
            }
        }
        self.root.store(self.slots.as_ref().map_or(ptr::null_mut(), |new| new.0.as_ptr()), Release);
        if let Some(old) = old {
            let bytes = size_of_val(old.links()) as u64;
            self.bury(Remains::Slots(old), bytes, graveyard);
        }
    }

    fn bury(&self, remains: Remains, bytes: u64, graveyard: &mut Graveyard) {
        let table = Arc::as_ptr(&self.root).addr();
        graveyard.bury(Garbage { table, bytes, remains: ManuallyDrop::new(remains) });
    }
}

/// The entries of a chain. For the writer's side only: nothing protects them.
fn chain(link: &Link) -> impl Iterator<Item = NonNull<Header>> {
    std::iter::successors(NonNull::new(link.load(Relaxed)), |at| {
        // SAFETY: linked entries are allocated while the writer is borrowed.
        NonNull::new(unsafe { at.as_ref() }.next.load(Relaxed))
    })
}

/// The head of an array's allocation; `mask + 1` links follow it.
#[repr(C)]
struct Shape {
    mask: u32,
    bits: u32,
    links: [Link; 0],
}

impl Shape {
    /// # Safety
    /// `shape` came from [`Slots::new`] and stays allocated for `'a`.
    #[inline]
    unsafe fn slot<'a>(shape: NonNull<Self>, hash: u32) -> &'a Link {
        const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;
        // SAFETY: the caller's promise; the mask keeps the index within the links.
        unsafe {
            let Self { mask, bits, .. } = *shape.as_ptr();
            if hash <= mask {
                return &*Self::first_link(shape).add(hash as usize);
            }
            let offset = (u64::from(hash) >> bits).wrapping_mul(SCATTER) >> 32;
            &*Self::first_link(shape).add((hash.wrapping_add(offset as u32) & mask) as usize)
        }
    }

    #[inline]
    fn first_link(shape: NonNull<Self>) -> *mut Link {
        shape.as_ptr().wrapping_add(1).cast()
    }
}

/// Owns an array, which is a single allocation so that one hazard covers it.
pub(crate) struct Slots(NonNull<Shape>);

// SAFETY: the allocation holds integers and atomics.
unsafe impl Send for Slots {}

impl Slots {
    fn new(capacity: usize) -> Self {
        let mask = u32::try_from(capacity - 1).expect("a table has at most 2^32 slots");
        let layout = Self::layout(capacity);
        // SAFETY: the layout is not empty, and all of it is initialised before use.
        unsafe {
            let shape = NonNull::new(alloc::alloc(layout).cast::<Shape>())
                .unwrap_or_else(|| alloc::handle_alloc_error(layout));
            shape.write(Shape { mask, bits: capacity.ilog2(), links: [] });
            for index in 0..capacity {
                Shape::first_link(shape).add(index).write(Link::new(ptr::null_mut()));
            }
            Self(shape)
        }
    }

    fn layout(capacity: usize) -> Layout {
        let size = size_of::<Shape>() + capacity * size_of::<Link>();
        Layout::from_size_align(size, align_of::<Shape>()).expect("smaller than its entries")
    }

    pub(super) fn address(&self) -> usize {
        self.0.addr().get()
    }

    fn links(&self) -> &[Link] {
        // SAFETY: `new` made that many.
        unsafe {
            std::slice::from_raw_parts(Shape::first_link(self.0), self.0.as_ref().mask as usize + 1)
        }
    }

    fn slot(&self, hash: u32) -> &Link {
        // SAFETY: we own the array.
        unsafe { Shape::slot(self.0, hash) }
    }

    /// Puts a fresh entry at the end of its chain. Those before it have outlasted evictions, so
    /// they are likelier to be read, and the head is the quickest to find.
    fn append(&self, at: NonNull<Header>) {
        // SAFETY: callers pass entries on which the cache has a count, as linked ones have.
        let (slot, next_of) = unsafe {
            (self.slot(at.as_ref().hash()), |last: NonNull<Header>| &(*last.as_ptr()).next)
        };
        chain(slot).last().map_or(slot, next_of).store(at.as_ptr(), Release);
    }

    /// Puts an entry at the head of its chain.
    fn push(&self, at: NonNull<Header>) {
        // SAFETY: callers pass entries on which the cache has a count.
        let header = unsafe { at.as_ref() };
        let slot = self.slot(header.hash());
        header.next.store(slot.load(Relaxed), Release);
        slot.store(at.as_ptr(), Release);
    }
}

impl Drop for Slots {
    fn drop(&mut self) {
        // SAFETY: allocated in `new` with this layout.
        unsafe { alloc::dealloc(self.0.as_ptr().cast(), Self::layout(self.links().len())) }
    }
}
