//! The one word that holds an entry's counts and its stage of life, and each step between stages.
//!
//! ```text
//! loading ──> ready ──> admitted
//!    └──────────┴──────────┴──> unlinked
//! ```
//!
//! A *loading* entry is a placeholder with no value. A *ready* one can be read, and its caller is
//! finding room for it. An *admitted* one is charged, and is in a queue of some shard.

use super::timer::Prefix;
use crate::util::sync::atomic::{AtomicU64, Ordering::*};

pub(in crate::raw) const REFERENCE: u64 = 1;
const REFERENCES: u64 = COLOUR - 1;
/// Its table's colour when it was linked. A sweep changes that, and so tells later entries apart.
const COLOUR: u64 = 1 << 29;
/// It is ready and cannot expire, so a hit need ask nothing more.
const READY_NO_EXPIRY: u64 = 1 << 30;
const PIN: u64 = 1 << 31;
const PINS: u64 = (1 << SHARD_SHIFT) - PIN;
/// The shard whose queue holds the entry, plus one. All ones mean that only handles hold it.
const SHARD_SHIFT: u32 = 51;
const SHARD: u64 = 0x7f << SHARD_SHIFT;
const READY: u64 = 1 << 58;
const ADMITTED: u64 = 1 << 59;
const UNLINKED: u64 = 1 << 60;
/// The caller who unlinked it has acted on its value, so an update that saw it must not.
const TAKEN: u64 = 1 << 61;
const HAS_WAITERS: u64 = 1 << 62;
/// Eviction met the entry pinned and set it aside; the last unpin must hand it back.
const PARKED: u64 = 1 << 63;

/// Far enough below the field's end that racing increments cannot overflow it.
const MAX_REFERENCES: u64 = 1 << 28;

/// The most shards that an entry can tell apart.
pub(crate) const MAX_SHARDS: usize = 64;

/// An entry's state at one moment.
#[derive(Clone, Copy)]
pub(crate) struct State(u64);

impl State {
    #[inline]
    pub(crate) fn is_ready(self) -> bool {
        self.0 & READY != 0
    }

    #[inline]
    pub(in crate::raw) fn is_ready_without_expiry(self) -> bool {
        self.0 & READY_NO_EXPIRY != 0
    }

    /// Whether it has ever been charged.
    #[inline]
    pub(crate) fn was_admitted(self) -> bool {
        self.0 & ADMITTED != 0
    }

    /// Whether it is charged now.
    #[inline]
    pub(crate) fn is_resident(self) -> bool {
        self.0 & (ADMITTED | UNLINKED) == ADMITTED
    }

    #[inline]
    pub(crate) fn is_unlinked(self) -> bool {
        self.0 & UNLINKED != 0
    }

    #[inline]
    pub(crate) fn is_taken(self) -> bool {
        self.0 & TAKEN != 0
    }

    #[inline]
    pub(in crate::raw) fn colour(self) -> bool {
        self.0 & COLOUR != 0
    }

    /// Whether it is linked, and has no value yet.
    #[inline]
    pub(crate) fn is_loading(self) -> bool {
        self.0 & (READY | UNLINKED) == 0
    }

    #[inline]
    pub(crate) fn has_waiters(self) -> bool {
        self.0 & HAS_WAITERS != 0
    }

    #[inline]
    pub(crate) fn is_pinned(self) -> bool {
        self.pins() > 0
    }

    #[inline]
    pub(crate) fn shard(self) -> Option<usize> {
        let shard = (((self.0 & SHARD) >> SHARD_SHIFT) as usize).wrapping_sub(1);
        (shard < MAX_SHARDS).then_some(shard)
    }

    #[inline]
    pub(in crate::raw) fn is_held(self) -> bool {
        self.0 & SHARD == SHARD
    }

    #[inline]
    pub(in crate::raw) fn is_parked(self) -> bool {
        self.0 & PARKED != 0
    }

    #[inline]
    pub(in crate::raw) fn pins(self) -> u64 {
        (self.0 & PINS) / PIN
    }

    #[inline]
    pub(in crate::raw) fn references(self) -> u64 {
        self.0 & REFERENCES
    }
}

/// The word itself. Each step returns the state before it.
pub(in crate::raw) struct AtomicState(AtomicU64);

impl AtomicState {
    #[inline]
    pub(in crate::raw) fn new(bits: u64) -> Self {
        Self(AtomicU64::new(bits))
    }

    #[inline]
    pub(in crate::raw) fn load(&self) -> State {
        State(self.0.load(Acquire))
    }

    #[inline]
    pub(in crate::raw) fn add_reference(&self) {
        // As in `Arc`: only leaked handles get here, and wrapping round would free a live entry.
        if self.0.fetch_add(REFERENCE, Relaxed) & MAX_REFERENCES != 0 {
            std::process::abort();
        }
    }

    #[inline]
    pub(in crate::raw) fn drop_reference(&self) -> State {
        State(self.0.fetch_sub(REFERENCE, AcqRel))
    }

    /// `None` if it is the last.
    pub(in crate::raw) fn drop_shared_reference(&self) -> Option<State> {
        self.step(|bits| (State(bits).references() > 1).then(|| bits - REFERENCE))
    }

    #[inline]
    pub(in crate::raw) fn mark_ready(&self, prefix: Prefix) -> State {
        State(self.0.fetch_add(ready(prefix), AcqRel))
    }

    pub(in crate::raw) fn mark_awaited(&self) -> State {
        State(self.0.fetch_or(HAS_WAITERS, AcqRel))
    }

    /// For an entry that is unlinked, and in no queue.
    pub(in crate::raw) fn mark_held(&self) {
        self.0.fetch_or(SHARD, AcqRel);
    }

    pub(in crate::raw) fn mark_taken(&self) {
        self.0.fetch_or(TAKEN, AcqRel);
    }

    /// For an entry that no other thread can see yet.
    #[inline]
    pub(in crate::raw) fn set_first_colour(&self, colour: bool) {
        if colour {
            self.0.store(self.0.load(Relaxed) | COLOUR, Relaxed);
        }
    }

    /// The caller holds the lock of the entry's bucket.
    pub(in crate::raw) fn flip_colour(&self) {
        self.0.fetch_xor(COLOUR, AcqRel);
    }

    /// Adds a queue's count to an entry that is ready, linked and not yet admitted.
    #[inline]
    pub(in crate::raw) fn admit(&self, shard: usize) -> Option<State> {
        let admitted = ADMITTED + REFERENCE + shard_bits(shard);
        self.step(|bits| (bits & (READY | ADMITTED | UNLINKED) == READY).then_some(bits + admitted))
    }

    #[inline]
    pub(in crate::raw) fn unlink(&self) -> State {
        self.always(|bits| bits | UNLINKED)
    }

    /// `None` if the entry has been admitted.
    pub(in crate::raw) fn unlink_unadmitted(&self) -> Option<State> {
        self.step(|bits| (!State(bits).was_admitted()).then_some(bits | UNLINKED))
    }

    /// Unlinks a linked entry and drops its queue's count, or parks it if it is pinned.
    #[inline]
    pub(in crate::raw) fn evict(&self) -> State {
        self.always(|bits| match State(bits).is_pinned() {
            true => bits | PARKED,
            false => ((bits | UNLINKED) & !SHARD) - REFERENCE,
        })
    }

    /// Drops a queue's count, unless it is the last.
    #[inline]
    pub(in crate::raw) fn dequeue(&self) -> State {
        self.always(|bits| (bits & !SHARD) - u64::from(State(bits).references() > 1))
    }

    pub(in crate::raw) fn move_to(&self, shard: usize) {
        self.always(|bits| bits & !SHARD | shard_bits(shard));
    }

    /// Takes a pin and a count on a linked entry.
    #[inline]
    pub(in crate::raw) fn pin(&self) -> Option<State> {
        self.step(|bits| {
            let is_open = bits & (UNLINKED | MAX_REFERENCES) == 0;
            (is_open && bits & PINS != PINS).then(|| bits + PIN + REFERENCE)
        })
    }

    /// Drops a pin, and its count too unless `keeps_count` says otherwise.
    #[inline]
    pub(in crate::raw) fn unpin(&self, keeps_count: impl Fn(State) -> bool) -> State {
        self.always(|bits| bits - PIN - if keeps_count(State(bits)) { 0 } else { REFERENCE })
    }

    /// Clears the parked mark of a linked entry that has no pins.
    pub(in crate::raw) fn unpark(&self) -> Option<State> {
        self.step(|bits| (bits & (PARKED | UNLINKED | PINS) == PARKED).then_some(bits & !PARKED))
    }

    #[inline]
    fn step(&self, next: impl FnMut(u64) -> Option<u64>) -> Option<State> {
        self.0.fetch_update(AcqRel, Acquire, next).ok().map(State)
    }

    #[inline]
    fn always(&self, next: impl Fn(u64) -> u64) -> State {
        let (Ok(before) | Err(before)) =
            self.0.fetch_update(AcqRel, Acquire, |bits| Some(next(bits)));
        State(before)
    }
}

/// The bits of a ready entry.
#[inline]
pub(in crate::raw) fn ready(prefix: Prefix) -> u64 {
    if prefix == Prefix::None { READY + READY_NO_EXPIRY } else { READY }
}

#[inline]
fn shard_bits(shard: usize) -> u64 {
    ((shard % MAX_SHARDS) as u64 + 1) << SHARD_SHIFT
}
