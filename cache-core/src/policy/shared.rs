//! What all the shards of a cleaner have in common, so that they rank entries alike.

use super::adaptive::Ghost;
use super::dispatch::aim_of;
use super::safety_net::{Admitted, Answer, LookUps, Origin, SafetyNet};
use super::{ByteClock, GhostCache, GhostId, PolicyCapacity, SharedTick};
use crate::Policy;
use crate::raw::{Header, LocalHandle};

pub(crate) struct PolicyShared {
    pub(crate) kind: Policy,
    pub(crate) ghosts: GhostCache,
    pub(crate) admitted: ByteClock,
    /// What has been evicted from the queue for newcomers, and from the rest.
    pub(super) evicted: [ByteClock; 2],
    /// The tick of `admitted`.
    pub(crate) tick: SharedTick,
    /// Only the adaptive policies use it.
    pub(crate) safety_net: SafetyNet,
}

impl PolicyShared {
    pub(crate) fn new(policy: Policy) -> Self {
        Self {
            kind: policy,
            ghosts: GhostCache::default(),
            admitted: ByteClock::default(),
            evicted: Default::default(),
            tick: SharedTick::default(),
            safety_net: SafetyNet::new(),
        }
    }

    #[inline]
    pub(crate) fn tick(&self) -> u32 {
        self.tick.get()
    }

    #[cold]
    pub(super) fn publish_tick(&self) {
        self.tick.set(self.admitted.ticks());
        if let Some(aim) = aim_of(self.kind) {
            self.safety_net.tick(aim, self.tick());
        }
    }

    /// Notes an entry that has taken the place of another in its queue.
    #[inline]
    pub(crate) fn note_overwrite(&self, entry: &Header, id: GhostId, capacity: &PolicyCapacity) {
        if aim_of(self.kind).is_some() {
            let (origin, now) = (Origin::Neutral, self.tick());
            let admitted = Admitted { entry, id, origin, last_used: None, now };
            self.safety_net.note_admission(admitted, capacity.cleaner);
        }
    }

    /// Notes an entry that has left for any cause but eviction.
    #[inline]
    pub(crate) fn note_removal(&self, entry: &Header) {
        self.safety_net.note_removal(entry, self.tick());
    }

    /// Counts a look-up that [`LookUps::note_absent`] has chosen as a probe.
    pub(crate) fn probe(&self, thread: &LocalHandle, id: GhostId, hash: u32, entries: usize) {
        LookUps::probe(hash, entries, |probe| {
            if aim_of(self.kind).is_none() {
                return false;
            }
            self.safety_net.await_refill(id);
            let has_ghost = self.count_look_ups(thread, id, probe.weight.into());
            has_ghost || self.safety_net.has_seen_refills(self.tick())
        });
    }

    /// Why this thread is inserting a key that is absent.
    #[inline]
    pub(crate) fn origin_of_insert(&self, thread: &LocalHandle, id: GhostId, hash: u32) -> Origin {
        match LookUps::note_insert(hash) {
            Answer::Unrelated => Origin::Insert,
            Answer::Answers => Origin::Miss,
            Answer::AnswersProbe(probe) => {
                self.count_look_ups(thread, id, -i64::from(probe.weight));
                Origin::Miss
            }
        }
    }

    /// Says whether the key has a ghost.
    fn count_look_ups(&self, thread: &LocalHandle, id: GhostId, weight: i64) -> bool {
        if aim_of(self.kind).is_none() {
            return false;
        }
        let Some(ghost) = self.ghosts.get(thread, id).map(Ghost) else { return false };
        let now = self.tick();
        self.safety_net.count_look_ups(weight, ghost.charge(), ghost.stamp(now).tick, now);
        true
    }
}
