//! A first-in, first-out queue of entries that also reads and removes in the middle.
//!
//! Pointers in fixed segments cost half of what a doubly linked list does, and moving an entry
//! touches no neighbour. An entry knows its position. The oldest entry fills the place of one that
//! is removed, so there are no holes to squeeze out.

use crate::raw::{Header, Node};

/// A pointer, and its part of the ring of segments.
pub(crate) const QUEUE_BYTES_PER_ENTRY: u64 = 9;

const SEGMENT: u32 = 32;
/// Entries that come next are the least likely to be in the processor's caches.
const PREFETCH_DISTANCE: u32 = 8;

type Segment = Box<[Option<Node>; SEGMENT as usize]>;

pub(crate) struct Queue {
    id: u8,
    /// A ring whose length is a power of two, or zero.
    segments: Box<[Option<Segment>]>,
    spare: Option<Segment>,
    /// Positions wrap.
    head: u32,
    tail: u32,
    bytes: u64,
}

impl Queue {
    pub(crate) fn new(id: u8) -> Self {
        Self { id, segments: Box::default(), spare: None, head: 0, tail: 0, bytes: 0 }
    }

    pub(crate) fn id(&self) -> u8 {
        self.id
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.tail.wrapping_sub(self.head) as usize
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.head == self.tail
    }

    #[inline]
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, node: Node) {
        let position = self.tail;
        if position.is_multiple_of(SEGMENT) {
            self.add_segment();
        }
        self.tail = position.wrapping_add(1);
        let vacant = self.put(position, node);
        debug_assert!(vacant.is_none());
    }

    /// Takes the oldest entry.
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<Node> {
        if self.is_empty() {
            return None;
        }
        let node = self.slot(self.head).take()?;
        self.head = self.head.wrapping_add(1);
        if self.head.is_multiple_of(SEGMENT) {
            self.drop_segment();
        }
        self.prefetch(self.head.wrapping_add(PREFETCH_DISTANCE));
        self.bytes = self.bytes.wrapping_sub(node.charge());
        Some(node)
    }

    /// Takes the entry at a position that has one.
    pub(crate) fn remove(&mut self, position: u32) -> Node {
        let is_oldest = position == self.head;
        let oldest = self.pop().expect("the position has an entry");
        if is_oldest { oldest } else { self.replace(position, oldest) }
    }

    /// Puts `node` at a position that has an entry, and returns that one.
    #[inline(always)]
    pub(crate) fn replace(&mut self, position: u32, node: Node) -> Node {
        let old = self.put(position, node).expect("the position has an entry");
        self.bytes = self.bytes.wrapping_sub(old.charge());
        old
    }

    #[inline(always)]
    pub(crate) fn get(&self, position: u32) -> Option<&Node> {
        if position.wrapping_sub(self.head) as usize >= self.len() {
            return None;
        }
        self.segments.get(self.index(position))?.as_ref()?[(position % SEGMENT) as usize].as_ref()
    }

    #[inline(always)]
    pub(crate) fn oldest(&self) -> Option<&Node> {
        self.get(self.head)
    }

    /// Moves `hand` on by one, round and round the queue, and returns the entry that it passed.
    #[inline(always)]
    pub(crate) fn sweep(&self, hand: &mut u32) -> Option<&Node> {
        let position =
            if hand.wrapping_sub(self.head) as usize >= self.len() { self.head } else { *hand };
        *hand = position.wrapping_add(1);
        self.prefetch(position.wrapping_add(PREFETCH_DISTANCE));
        self.get(position)
    }

    /// Frees the segments of a queue that may not be used again soon.
    #[inline]
    pub(crate) fn shrink_if_empty(&mut self) {
        if self.is_empty() {
            *self = Self::new(self.id);
        }
    }

    /// Panics unless it has the bytes and the entries that it counts, and each knows its place.
    pub(crate) fn check(&self) {
        let places = self.iter().map(|entry| (entry.queue(), entry.position()));
        assert!(
            places.eq((0..self.len() as u32).map(|nth| (self.id, self.head.wrapping_add(nth))))
        );
        assert_eq!(
            self.bytes,
            self.iter().map(Header::charge).fold(0, u64::wrapping_add),
            "a queue's bytes"
        );
    }

    /// The entries, oldest first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Header> {
        let positions = (0..self.len() as u32).map(|offset| self.head.wrapping_add(offset));
        positions.filter_map(|position| Some(&**self.get(position)?))
    }

    #[inline(always)]
    fn put(&mut self, position: u32, node: Node) -> Option<Node> {
        node.set_queue(self.id);
        node.set_position(position);
        self.bytes = self.bytes.wrapping_add(node.charge());
        self.slot(position).replace(node)
    }

    #[inline(always)]
    fn slot(&mut self, position: u32) -> &mut Option<Node> {
        let segment = self.segments[self.index(position)].as_mut();
        &mut segment.expect("a position in the queue has a segment")[(position % SEGMENT) as usize]
    }

    #[inline(always)]
    fn index(&self, position: u32) -> usize {
        (position / SEGMENT) as usize & self.segments.len().wrapping_sub(1)
    }

    #[inline(always)]
    fn prefetch(&self, position: u32) {
        if let Some(node) = self.get(position) {
            node.prefetch();
        }
    }

    #[cold]
    fn add_segment(&mut self) {
        if self.segments_in_use() == self.segments.len() {
            self.resize_ring((2 * self.segments.len()).max(2));
        }
        let segment =
            self.spare.take().unwrap_or_else(|| Box::new([const { None }; SEGMENT as usize]));
        self.segments[self.index(self.tail)] = Some(segment);
    }

    #[cold]
    fn drop_segment(&mut self) {
        self.spare = self.segments[self.index(self.head.wrapping_sub(1))].take();
        if self.segments.len() > 4 * (self.segments_in_use() + 1) {
            self.resize_ring(self.segments.len() / 2);
        }
    }

    fn segments_in_use(&self) -> usize {
        (self.len() + (self.head % SEGMENT) as usize).div_ceil(SEGMENT as usize)
    }

    fn resize_ring(&mut self, len: usize) {
        let mut segments: Box<[Option<Segment>]> = (0..len).map(|_| None).collect();
        for nth in 0..self.segments_in_use() as u32 {
            let position = self.head.wrapping_add(nth * SEGMENT);
            segments[(position / SEGMENT) as usize % len] =
                self.segments[self.index(position)].take();
        }
        self.segments = segments;
    }
}
