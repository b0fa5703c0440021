//! Timers that arrive in the order of their deadlines, as those with one time to live do. Adding and
//! removing one takes constant work.

use super::slots::Slots;
use crate::clock::NEVER;
use crate::raw::{Position, Scheduled, Timer};

/// So many different times to live are sure of a list.
const LISTS: usize = 4;
pub(super) const BYTES_PER_ENTRY: usize = Slots::<Slot>::MOST_BYTES_PER_SLOT;

/// Circular lists, linked through one array.
pub(super) struct TimerLists {
    heads: [Head; LISTS],
    slots: Slots<Slot>,
}

struct Head {
    links: Links,
    /// The first timer's deadline.
    earliest: u64,
    /// No earlier than the last timer's.
    latest: u64,
}

struct Slot {
    links: Links,
    entry: Scheduled,
}

#[derive(Clone, Copy)]
struct Links {
    previous: Link,
    next: Link,
}

/// Counts the heads, and then the slots.
#[derive(Clone, Copy)]
struct Link(u32);

impl TimerLists {
    pub(super) fn earliest(&self) -> u64 {
        self.heads.iter().fold(NEVER, |earliest, head| earliest.min(head.earliest))
    }

    pub(super) fn first(&self) -> Option<&Timer> {
        let head = self.heads.iter().min_by_key(|head| head.earliest)?;
        Some(self.slots[head.links.next.slot()?].entry.timer())
    }

    /// Gives the entry back if every list has a later one. No read may move its deadline.
    pub(super) fn push(&mut self, entry: Scheduled) -> Result<(), Scheduled> {
        let deadline = entry.timer().deadline();
        // The closest fit leaves the other lists for shorter lives.
        let fitting = (0..LISTS).filter(|&list| self.heads[list].latest <= deadline);
        let Some(list) = fitting.max_by_key(|&list| self.heads[list].latest) else {
            return Err(entry);
        };
        let head = &mut self.heads[list];
        head.earliest = head.earliest.min(deadline);
        head.latest = deadline;
        let links = Links { previous: head.links.previous, next: Link::to_head(list) };
        let slot = self.slots.push(Slot { links, entry });
        self.link(slot);
        Ok(())
    }

    pub(super) fn remove(&mut self, slot: usize) -> Scheduled {
        let Links { previous, next } = self.slots[slot].links;
        self.links(previous).next = next;
        self.links(next).previous = previous;
        if let Some(list) = previous.head() {
            match next.slot() {
                Some(next) => self.heads[list].earliest = self.slots[next].entry.timer().deadline(),
                None => self.heads[list] = Head::empty(list),
            }
        }
        let removed = self.slots.swap_remove(slot).entry;
        if slot < self.slots.len() {
            self.link(slot);
        }
        removed
    }

    /// Tells a slot's neighbours and its timer where it is.
    fn link(&mut self, slot: usize) {
        let Links { previous, next } = self.slots[slot].links;
        self.links(previous).next = Link::to_slot(slot);
        self.links(next).previous = Link::to_slot(slot);
        self.slots[slot].entry.timer().set_position(Some(Position::List(slot)));
    }

    fn links(&mut self, link: Link) -> &mut Links {
        match link.slot() {
            Some(slot) => &mut self.slots[slot].links,
            None => &mut self.heads[link.0 as usize].links,
        }
    }
}

impl Default for TimerLists {
    fn default() -> Self {
        Self { heads: std::array::from_fn(Head::empty), slots: Slots::default() }
    }
}

impl Head {
    fn empty(list: usize) -> Self {
        let itself = Link::to_head(list);
        Self { links: Links { previous: itself, next: itself }, earliest: NEVER, latest: 0 }
    }
}

impl Link {
    fn to_head(list: usize) -> Self {
        Self(list as u32)
    }

    fn to_slot(slot: usize) -> Self {
        Self((LISTS + slot) as u32)
    }

    fn head(self) -> Option<usize> {
        Some(self.0 as usize).filter(|&list| list < LISTS)
    }

    fn slot(self) -> Option<usize> {
        (self.0 as usize).checked_sub(LISTS)
    }
}
