//! Raising a pool's own limit while guards need the room, and lowering it again.

use crate::settings::WhenAllPinned;
use cache_core::{CriticalSection, Layer};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) struct Growth {
    when_all_pinned: WhenAllPinned,
    read_layer: Layer,
    write_layer: Layer,
    grown: Mutex<Option<Grown>>,
    steps: AtomicU64,
}

#[derive(Clone, Copy)]
struct Grown {
    from: Sizes,
    /// Any other limit has been set by the user since, and stands.
    to_limit: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    limit: u64,
    pub(crate) read_bytes: u64,
    pub(crate) write_bytes: u64,
}

impl Growth {
    pub(crate) fn new(
        when_all_pinned: WhenAllPinned,
        read_layer: &Layer,
        write_layer: &Layer,
    ) -> Self {
        Self {
            when_all_pinned,
            read_layer: read_layer.clone(),
            write_layer: write_layer.clone(),
            grown: Mutex::default(),
            steps: AtomicU64::new(0),
        }
    }

    pub(crate) fn steps(&self) -> u64 {
        self.steps.load(Relaxed)
    }

    /// Takes one step if the pool may grow, and `is_needed` at its present sizes.
    pub(crate) fn grow_if(&self, is_needed: impl FnOnce(Sizes) -> bool) -> bool {
        let WhenAllPinned::GrowBy(step) = self.when_all_pinned else { return false };
        let _section = CriticalSection::enter();
        let mut grown = self.grown.lock();
        let present = Sizes {
            limit: self.read_layer.budget().limit(),
            read_bytes: self.read_layer.max_bytes(),
            write_bytes: self.write_layer.max_bytes(),
        };
        if present.limit == u64::MAX || !is_needed(present) {
            return false;
        }
        let from = match *grown {
            Some(Grown { from, to_limit }) if to_limit == present.limit => from,
            _ => present,
        };
        let limit = present.limit.saturating_add(step);
        *grown = Some(Grown { from, to_limit: limit });
        self.read_layer.budget().set_limit(limit);
        self.steps.fetch_add(1, Relaxed);
        tracing::warn!(limit, "guards hold every page, so the pool grows");
        true
    }

    /// Goes back to the sizes before growing, if the guards fit in those.
    pub(crate) fn shrink_back_if(&self, guards_fit: impl FnOnce(Sizes) -> bool) {
        let _section = CriticalSection::enter();
        let mut grown = self.grown.lock();
        let Some(Grown { from, to_limit }) = *grown else { return };
        let (guards_fit, budget) = (guards_fit(from), self.read_layer.budget());
        if budget.limit() != to_limit {
            *grown = None;
        } else if guards_fit {
            *grown = None;
            budget.set_limit(from.limit);
        }
    }
}
