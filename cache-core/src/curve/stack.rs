//! The keys of a sample in the order of their last use, and the bytes that lie above each.

use crate::policy::GhostId;
use crate::raw::SampleRate;
use hashbrown::HashMap;
use std::num::NonZeroU32;

/// Loads of up to half a minute fit in 32 bits of these.
const TIME_UNIT_NANOS: u64 = 8;
const MIN_SLOTS: usize = 64;
const MAX_SLOTS: usize = 1 << 14;
/// The map has a bucket for each slot, and up to twice that while it is rid of deleted keys.
const BYTES_PER_SLOT: usize =
    size_of::<Option<Member>>() + size_of::<u64>() + 2 * (size_of::<(GhostId, u16)>() + 1);

const _: () = assert!(MAX_SLOTS * BYTES_PER_SLOT <= 1 << 20);

/// An entry as the curve knows it, and the way back to it.
#[derive(Clone, Copy)]
pub(crate) struct Key {
    pub(crate) id: GhostId,
    pub(crate) cache: u32,
    pub(crate) hash: u32,
    pub(crate) charge: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub(super) key: Key,
    pub(super) rate: SampleRate,
    /// Never zero, so that an empty slot takes no further room.
    load_time: NonZeroU32,
}

/// Each use takes the next slot, and leaves the key's earlier one empty. When the slots run out, the
/// members move up together.
#[derive(Default)]
pub(super) struct Stack {
    /// Oldest first. Its capacity is the number of slots.
    slots: Vec<Option<Member>>,
    slot_of: HashMap<GhostId, u16>,
    /// A Fenwick tree of the bytes that each slot stands for.
    tree: Vec<u64>,
    bytes: u64,
    /// The slots before this are empty.
    oldest: usize,
    /// The members from here on are not watched, and stand for so many bytes.
    first_unwatched: usize,
    unwatched_bytes: u64,
}

impl Member {
    pub(super) fn nanos(&self) -> u64 {
        u64::from(self.load_time.get() - 1) * TIME_UNIT_NANOS
    }

    /// The sums must not overflow, whatever sizes the user claims.
    fn bytes(&self) -> u64 {
        self.key
            .charge
            .saturating_mul(self.rate.weight().cast_unsigned())
            .min(u64::MAX / MAX_SLOTS as u64)
    }
}

impl Stack {
    /// How many keys a stack of that many bytes can hold.
    pub(super) fn keys_within(bytes: u64) -> usize {
        max_keys(slots_within(bytes))
    }

    pub(super) fn len(&self) -> usize {
        self.slot_of.len()
    }

    /// The memory that leaves it room to grow, up to `max_bytes`.
    pub(super) fn wanted_bytes(&self, max_bytes: u64) -> u64 {
        let needed = (2 * self.len()).next_power_of_two().max(MIN_SLOTS);
        let has_room = (needed..=2 * needed).contains(&self.tree.len());
        let slots = if has_room { self.tree.len() } else { needed };
        (slots.min(slots_within(max_bytes)) * BYTES_PER_SLOT) as u64
    }

    /// Takes a key out. Its distance is the bytes from the top of the stack to its own last.
    pub(super) fn remove(&mut self, id: GhostId) -> Option<(Member, u64)> {
        let slot = usize::from(self.slot_of.remove(&id)?);
        let member = self.slots[slot].take()?;
        // The key itself is one entry, and not the many that it stands for.
        let distance = (self.bytes - self.bytes_up_to(slot)).saturating_add(member.key.charge);
        self.add_to_tree(slot, member.bytes().wrapping_neg());
        if slot >= self.first_unwatched {
            self.unwatched_bytes -= member.bytes();
        }
        Some((member, distance))
    }

    /// Puts a key that is not in the stack on top. If that is full, the oldest leaves.
    pub(super) fn push(&mut self, key: Key, rate: SampleRate, load_nanos: u64) {
        if self.tree.is_empty() {
            return;
        }
        if self.len() >= max_keys(self.tree.len()) {
            self.pop_oldest();
        }
        if self.slots.len() == self.tree.len() {
            self.compact();
        }
        let units = u32::try_from(load_nanos / TIME_UNIT_NANOS).unwrap_or(u32::MAX);
        let member = Member { key, rate, load_time: NonZeroU32::MIN.saturating_add(units) };
        let slot = self.slots.len();
        self.slots.push(Some(member));
        self.slot_of.insert(key.id, slot as u16);
        self.add_to_tree(slot, member.bytes());
        self.unwatched_bytes += member.bytes();
    }

    /// Gives `watch` each key that has newly sunk `depth` bytes or more.
    pub(super) fn watch_below(&mut self, depth: u64, watch: impl Fn(&Key)) {
        while let Some(slot) = self.slots.get(self.first_unwatched) {
            if let Some(member) = slot {
                // With nothing above it, it is on top.
                if self.unwatched_bytes - member.bytes() < depth.max(1) {
                    return;
                }
                self.unwatched_bytes -= member.bytes();
                watch(&member.key);
            }
            self.first_unwatched += 1;
        }
    }

    /// Drops the oldest keys until it is no deeper than `depth`.
    pub(super) fn cut(&mut self, depth: u64) {
        while self.bytes > depth {
            self.pop_oldest();
        }
    }

    /// Keeps the keys that still have a rate. None comes to stand for fewer, since the keys that a denser
    /// sample adds are not watched until they are loaded.
    pub(super) fn thin(&mut self, rate_of: impl Fn(&Key) -> Option<SampleRate>) {
        for slot in &mut self.slots {
            *slot = slot.and_then(|it| Some(Member { rate: rate_of(&it.key)?.max(it.rate), ..it }));
        }
        self.compact();
    }

    pub(super) fn resize(&mut self, bytes: u64) {
        let slots = slots_within(bytes);
        if slots == self.tree.len() {
            return;
        }
        while self.len() > max_keys(slots) {
            self.pop_oldest();
        }
        self.tree = vec![0; slots];
        self.slot_of = HashMap::with_capacity(max_keys(slots));
        self.compact();
        self.slots.shrink_to(slots);
        self.slots.reserve_exact(slots - self.slots.len());
    }

    fn pop_oldest(&mut self) {
        while let Some(&slot) = self.slots.get(self.oldest) {
            self.oldest += 1;
            if let Some(member) = slot {
                self.remove(member.key.id);
                return;
            }
        }
    }

    fn compact(&mut self) {
        self.first_unwatched = self.slots[..self.first_unwatched].iter().flatten().count();
        self.slots.retain(Option::is_some);
        self.slot_of.clear();
        self.tree.fill(0);
        (self.oldest, self.bytes, self.unwatched_bytes) = (0, 0, 0);
        for (slot, member) in self.slots.iter().flatten().enumerate() {
            self.slot_of.insert(member.key.id, slot as u16);
            self.tree[slot] = member.bytes();
            self.bytes += member.bytes();
            if slot >= self.first_unwatched {
                self.unwatched_bytes += member.bytes();
            }
        }
        for slot in 0..self.tree.len() {
            let bytes = self.tree[slot];
            if let Some(parent) = self.tree.get_mut(slot | (slot + 1)) {
                *parent += bytes;
            }
        }
    }

    fn add_to_tree(&mut self, mut slot: usize, wrapping_change: u64) {
        self.bytes = self.bytes.wrapping_add(wrapping_change);
        while let Some(sum) = self.tree.get_mut(slot) {
            *sum = sum.wrapping_add(wrapping_change);
            slot |= slot + 1;
        }
    }

    /// With the slot's own.
    fn bytes_up_to(&self, slot: usize) -> u64 {
        let (mut end, mut sum) = (slot + 1, 0);
        while end > 0 {
            sum += self.tree[end - 1];
            end &= end - 1;
        }
        sum
    }
}

fn slots_within(bytes: u64) -> usize {
    let slots = (bytes / BYTES_PER_SLOT as u64).min(MAX_SLOTS as u64);
    slots.checked_ilog2().map_or(0, |bits| 1 << bits)
}

/// The rest of the slots space out the compactions.
fn max_keys(slots: usize) -> usize {
    slots * 3 / 4
}

#[test]
fn distances_agree_with_a_list() {
    let (mut stack, mut list, mut rng) =
        (Stack::default(), Vec::<Key>::new(), fastrand::Rng::with_seed(1));
    for step in 0..20_000 {
        if step % 5000 == 0 {
            stack.resize(if step % 10_000 == 0 { 20_000 } else { 100_000 });
        }
        let hash = rng.u32(..100);
        let key = Key { id: GhostId::new(1, hash), cache: 0, hash, charge: rng.u64(1..1000) };
        let expected = list.iter().position(|it| it.id == key.id).map(|at| {
            let distance = list[at..].iter().map(|it| it.charge).sum::<u64>();
            list.remove(at);
            distance
        });
        assert_eq!(stack.remove(key.id).map(|(_, distance)| distance), expected);
        stack.push(key, SampleRate::halved(0), 0);
        stack.watch_below(3000, |_| ());
        list.push(key);
    }
}
