//! Telling a layer what its loads cost, and what its curve needs to know.

use super::Cache;
use crate::budget::curves::LayerContext;
use crate::curve::{Key, Use};
use crate::raw::{Header, LocalHandle};
use crate::{KeyHasher, KeySpace, Layer};

/// One in so many of the look-ups that find nothing is timed, up to the insert of its key.
const LOOK_UPS_PER_TIMING: u64 = 64;

/// A look-up that finds nothing is noted if its thread's count of misses has none of these bits.
pub(super) fn absent_mask(layer: &Layer) -> u64 {
    if layer.state.curve.is_some() {
        0
    } else if layer.budget.state.weighs_costs() {
        LOOK_UPS_PER_TIMING - 1
    } else {
        u64::MAX
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    #[cold]
    #[inline(never)]
    pub(super) fn estimate_from_absent(&self, hash: u32, misses_before: u64) {
        if misses_before.is_multiple_of(LOOK_UPS_PER_TIMING) && self.budget().weighs_costs() {
            let (id, now) = (self.meta().ghost_id(hash), self.budget().clock.now());
            self.layer.state.fetch_timer.note_absent(id, now);
        }
        self.add_absent_to_curve(hash);
    }

    pub(super) fn add_absent_to_curve(&self, hash: u32) {
        let Some(curve) = &self.layer.state.curve else { return };
        curve.note_absent(self.meta().ghost_id(hash), &self.context(&LocalHandle::current()));
    }

    /// What the value of an absent key that is being inserted took to fetch, if that is known.
    #[inline]
    pub(super) fn fetch_nanos(&self, hash: u32) -> Option<u64> {
        if self.absent_mask == u64::MAX {
            return None;
        }
        let now = || self.budget().clock.now();
        self.layer.state.fetch_timer.note_insert(self.meta().ghost_id(hash), now)
    }

    #[inline(always)]
    pub(super) fn add_to_curve(&self, thread: &LocalHandle, entry: &Header, what: Use) {
        if self.layer.state.curve.is_some() {
            self.add_to_present_curve(thread, entry, what);
        }
    }

    #[inline(never)]
    fn add_to_present_curve(&self, thread: &LocalHandle, entry: &Header, what: Use) {
        let Some(curve) = &self.layer.state.curve else { return };
        let (context, hash) = (self.context(thread), entry.hash());
        // A review may have to make room, which a hit must not.
        let is_review_due = !matches!(what, Use::Hit) && curve.take_review();
        if is_review_due {
            context.review(curve);
        }
        let key = Key {
            id: self.meta().ghost_id(hash),
            cache: entry.cache(),
            hash,
            charge: entry.charge(),
        };
        curve.note_use(key, what, &context);
    }

    fn context<'a>(&'a self, thread: &'a LocalHandle) -> LayerContext<'a> {
        LayerContext { budget: self.budget(), thread, layer: &self.layer.state }
    }
}
