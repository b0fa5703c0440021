//! A first-in, first-out queue of entries that also removes from the middle.
//!
//! Pointers in fixed segments cost half of what a doubly linked list does, and moving an entry
//! touches no neighbour. An entry knows its position. The oldest entry fills the place of one that
//! is removed, so there are no holes to squeeze out, and no step's work grows with the queue.

use crate::raw::{Header, Node};
use std::collections::VecDeque;

/// A pointer, and its part of the list of segments.
pub(crate) const QUEUE_BYTES_PER_ENTRY: u64 = 9;

const SEGMENT: usize = 32;
type Segment = Box<[Option<Node>; SEGMENT]>;

pub(crate) struct Queue {
    id: u8,
    segments: VecDeque<Segment>,
    spare: Option<Segment>,
    /// Positions wrap. `head % SEGMENT` is its offset in the first segment.
    head: u32,
    tail: u32,
    bytes: u64,
}

impl Queue {
    pub(crate) fn new(id: u8) -> Self {
        Self { id, segments: VecDeque::new(), spare: None, head: 0, tail: 0, bytes: 0 }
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

    #[inline]
    pub(crate) fn push(&mut self, node: Node) {
        let (segment, offset) = self.locate(self.tail);
        if segment == self.segments.len() {
            self.add_segment();
        }
        node.set_queue(self.id);
        node.set_position(self.tail);
        self.tail = self.tail.wrapping_add(1);
        self.bytes = self.bytes.wrapping_add(node.charge());
        self.segments[segment][offset] = Some(node);
    }

    /// Takes the oldest entry.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Node> {
        let node = self.segments.front_mut()?[self.head as usize % SEGMENT].take()?;
        self.head = self.head.wrapping_add(1);
        if (self.head as usize).is_multiple_of(SEGMENT) {
            self.drop_segment();
        }
        self.prefetch_ahead();
        self.bytes = self.bytes.wrapping_sub(node.charge());
        Some(node)
    }

    /// Takes an entry that is in this queue.
    pub(crate) fn remove(&mut self, entry: &Header) -> Node {
        let oldest = self.pop().expect("the entry is in this queue");
        if std::ptr::eq::<Header>(&*oldest, entry) { oldest } else { self.replace(entry, oldest) }
    }

    /// Puts `node` in the place of an entry that is in this queue, and returns that one.
    #[inline]
    pub(crate) fn replace(&mut self, entry: &Header, node: Node) -> Node {
        let (segment, offset) = self.locate(entry.position());
        node.set_queue(self.id);
        node.set_position(entry.position());
        self.bytes = self.bytes.wrapping_add(node.charge()).wrapping_sub(entry.charge());
        let old = self.segments[segment][offset].replace(node);
        old.filter(|old| std::ptr::eq::<Header>(&**old, entry)).expect("the entry is in this queue")
    }

    /// The entries, oldest first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Header> {
        self.segments.iter().flat_map(|segment| segment.iter().flatten()).map(|node| &**node)
    }

    #[cold]
    fn add_segment(&mut self) {
        let segment = self.spare.take().unwrap_or_else(|| Box::new([const { None }; SEGMENT]));
        self.segments.push_back(segment);
    }

    #[cold]
    fn drop_segment(&mut self) {
        self.spare = self.segments.pop_front();
        if self.segments.capacity() > 4 * (self.segments.len() + 2) {
            self.segments.shrink_to(2 * self.segments.len());
        }
    }

    /// Entries at the head are the least likely to be in the processor's caches.
    #[inline]
    fn prefetch_ahead(&self) {
        const DISTANCE: u32 = 8;
        let (segment, offset) = self.locate(self.head.wrapping_add(DISTANCE));
        if let Some(Some(node)) = self.segments.get(segment).map(|segment| &segment[offset]) {
            node.prefetch();
        }
    }

    #[inline]
    fn locate(&self, position: u32) -> (usize, usize) {
        let from_start = position.wrapping_sub(self.head & !(SEGMENT as u32 - 1)) as usize;
        (from_start / SEGMENT, from_start % SEGMENT)
    }
}
