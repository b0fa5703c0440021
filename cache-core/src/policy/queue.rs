//! A first-in, first-out queue of entries that also removes from the middle.
//!
//! Pointers in fixed segments cost half of what a doubly linked list does, and moving an entry
//! touches no neighbour. An entry knows its position; removal leaves a hole.

use crate::raw::{Header, Node};
use std::collections::VecDeque;

/// The most that a queue costs per entry: holes are squeezed out at one per two entries.
pub(crate) const QUEUE_BYTES_PER_ENTRY: u64 = 12;

const SEGMENT: usize = 32;
type Segment = Box<[Option<Node>; SEGMENT]>;

pub(crate) struct Queue {
    id: u8,
    segments: VecDeque<Segment>,
    spare: Option<Segment>,
    /// Positions wrap. `head % SEGMENT` is its offset in the first segment.
    head: u32,
    tail: u32,
    len: usize,
    bytes: u64,
}

impl Queue {
    pub(crate) fn new(id: u8) -> Self {
        Self { id, segments: VecDeque::new(), spare: None, head: 0, tail: 0, len: 0, bytes: 0 }
    }

    pub(crate) fn id(&self) -> u8 {
        self.id
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    #[inline]
    pub(crate) fn push(&mut self, node: Node) {
        let (segment, offset) = self.locate(self.tail);
        if segment == self.segments.len() {
            let fresh = self.spare.take().unwrap_or_else(|| Box::new([const { None }; SEGMENT]));
            self.segments.push_back(fresh);
        }
        node.set_place(self.id, self.tail);
        self.tail = self.tail.wrapping_add(1);
        self.len += 1;
        self.bytes += node.charge();
        self.segments[segment][offset] = Some(node);
    }

    /// Takes the oldest entry.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Node> {
        while self.head != self.tail {
            let node = self.segments[0][self.head as usize % SEGMENT].take();
            self.head = self.head.wrapping_add(1);
            if (self.head as usize).is_multiple_of(SEGMENT) {
                self.spare = self.segments.pop_front();
                if self.segments.capacity() > 4 * (self.segments.len() + 2) {
                    self.segments.shrink_to(2 * self.segments.len());
                }
            }
            if let Some(node) = node {
                self.prefetch_ahead();
                return Some(self.departed(node));
            }
        }
        None
    }

    pub(crate) fn remove(&mut self, header: &Header) -> Option<Node> {
        let (segment, offset) = self.locate(header.place().1);
        let slot = &mut self.segments.get_mut(segment)?[offset];
        let node = slot.take_if(|node| std::ptr::eq::<Header>(&**node, header))?;
        let node = self.departed(node);
        let holes = self.tail.wrapping_sub(self.head) as usize - self.len;
        if holes > self.len / 2 + SEGMENT {
            let mut sparse = std::mem::replace(self, Self::new(self.id));
            std::iter::from_fn(|| sparse.pop()).for_each(|node| self.push(node));
        }
        Some(node)
    }

    /// The entries, oldest first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Header> {
        self.segments.iter().flat_map(|segment| segment.iter().flatten()).map(|node| &**node)
    }

    /// Entries at the head are the least likely to be in the processor's caches.
    #[inline]
    fn prefetch_ahead(&self) {
        const DISTANCE: u32 = 8;
        let (segment, offset) = self.locate(self.head.wrapping_add(DISTANCE));
        if let Some(node) = self.segments.get(segment).and_then(|segment| segment[offset].as_ref())
        {
            node.prefetch();
        }
    }

    #[inline]
    fn departed(&mut self, node: Node) -> Node {
        self.len -= 1;
        self.bytes -= node.charge();
        node
    }

    #[inline]
    fn locate(&self, position: u32) -> (usize, usize) {
        let from_start = position.wrapping_sub(self.head & !(SEGMENT as u32 - 1)) as usize;
        (from_start / SEGMENT, from_start % SEGMENT)
    }
}
