//! One cap and what is reserved under it: a cleaner's, a joint cap's, or the whole budget's.

use super::CleanerSet;
use super::reduction::LimitReduction;
use crate::util::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use crossbeam_utils::CachePadded;
use std::sync::Arc;

/// A cleaner is bound by its own limit, and may be by a joint cap's and the budget's.
pub(crate) const MAX_LIMITS: usize = 3;

/// `used` changes only under the lock of some shard that the limit binds.
#[derive(Default)]
pub(crate) struct Limit {
    /// What is resident, what shards hold as credit, and what reservations hold.
    used: CachePadded<AtomicU64>,
    cap: AtomicU64,
    reduction: LimitReduction,
    /// Some shard may hold credit that it reserved ahead of need.
    has_prefetched_credit: AtomicBool,
    pub(crate) members: CleanerSet,
    /// How many reservations hold room. They are counted on the budget's limit alone.
    pub(crate) reservations: CachePadded<AtomicUsize>,
}

/// The limits that bind one cleaner, narrowest first.
pub(crate) struct LimitChain {
    own: Arc<Limit>,
    wider: Vec<Arc<Limit>>,
}

impl Limit {
    pub(crate) fn new(members: CleanerSet) -> Arc<Self> {
        Arc::new(Self { members, ..Self::default() })
    }

    #[inline]
    pub(crate) fn used(&self) -> u64 {
        self.used.load(SeqCst)
    }

    #[inline]
    pub(crate) fn cap(&self) -> u64 {
        self.cap.load(SeqCst)
    }

    #[inline]
    pub(crate) fn free(&self) -> u64 {
        self.cap().saturating_sub(self.used())
    }

    #[inline]
    pub(crate) fn overage(&self) -> u64 {
        self.used().saturating_sub(self.cap())
    }

    pub(crate) fn set_cap(&self, cap: u64) {
        self.reduction.prepare(cap);
        self.cap.store(cap, SeqCst);
    }

    /// Whether some call to `set_limit` is still evicting down to the cap.
    #[inline]
    pub(crate) fn is_being_lowered(&self) -> bool {
        self.former_cap() > self.cap()
    }

    #[inline]
    pub(crate) fn former_cap(&self) -> u64 {
        self.reduction.former_cap()
    }

    pub(crate) fn interim_cap(&self) -> u64 {
        self.reduction.interim_cap(self.cap())
    }

    pub(crate) fn tighten(&self) {
        if self.is_being_lowered() {
            self.reduction.tighten(self.cap(), self.used());
        }
    }

    pub(crate) fn end_lowering(&self) {
        self.reduction.end(self.cap());
    }

    #[inline]
    pub(crate) fn has_prefetched_credit(&self) -> bool {
        self.has_prefetched_credit.load(SeqCst)
    }

    pub(crate) fn set_has_prefetched_credit(&self, has_some: bool) {
        if self.has_prefetched_credit() != has_some {
            self.has_prefetched_credit.store(has_some, SeqCst);
        }
    }

    /// Reserves all of `bytes` or nothing.
    #[inline]
    fn try_reserve(&self, bytes: u64) -> bool {
        let cap = self.cap();
        let raised = |used: u64| used.checked_add(bytes).filter(|&sum| sum <= cap);
        self.used.fetch_update(SeqCst, SeqCst, raised).is_ok()
    }

    /// Reserves as much of `bytes` as fits under `cap`, and returns how much that was.
    pub(crate) fn reserve_up_to(&self, bytes: u64, cap: u64) -> u64 {
        let fitting = |used: u64| bytes.min(cap.saturating_sub(used));
        let raised = |used: u64| (fitting(used) > 0).then(|| used + fitting(used));
        self.used.fetch_update(SeqCst, SeqCst, raised).map_or(0, fitting)
    }

    #[inline]
    pub(crate) fn release(&self, bytes: u64) {
        if bytes > 0 {
            let before = self.used.fetch_sub(bytes, SeqCst);
            debug_assert!(bytes <= before, "more was released than was reserved");
        }
    }
}

impl LimitChain {
    /// `limits` is not empty.
    pub(crate) fn new(mut limits: Vec<Arc<Limit>>) -> Self {
        debug_assert!(limits.len() <= MAX_LIMITS);
        Self { own: limits.remove(0), wider: limits }
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Limit> + Clone {
        std::iter::once(&self.own).chain(&self.wider).map(|limit| &**limit)
    }

    pub(crate) fn position(&self, limit: &Limit) -> Option<usize> {
        self.iter().position(|own| std::ptr::eq(own, limit))
    }

    /// The cleaner's own.
    #[inline]
    pub(crate) fn narrowest(&self) -> &Limit {
        &self.own
    }

    /// The budget's.
    #[inline]
    pub(crate) fn widest(&self) -> &Limit {
        self.wider.last().unwrap_or(&self.own)
    }

    /// What can be reserved on all of them. `None` if one is exceeded, and no one is seeing to that.
    #[inline]
    pub(crate) fn free(&self) -> Option<u64> {
        let free = |limit: &Limit| match limit.cap().checked_sub(limit.used()) {
            None if limit.is_being_lowered() => Some(0),
            free => free,
        };
        self.wider.iter().try_fold(free(&self.own)?, |least, limit| Some(least.min(free(limit)?)))
    }

    /// The widest limit that lacks `bytes`, and may get them back from shards' credit.
    #[inline]
    pub(crate) fn short_by_credit(&self, bytes: u64) -> Option<&Limit> {
        let is_short = |limit: &&Arc<Limit>| limit.has_prefetched_credit() && limit.free() < bytes;
        let limit = self.wider.iter().rfind(is_short).or(Some(&self.own).filter(is_short))?;
        Some(limit)
    }

    /// Reserves `bytes` on every limit, or on none.
    pub(crate) fn try_reserve(&self, bytes: u64) -> bool {
        for (done, limit) in self.iter().enumerate() {
            let is_reserved = limit.try_reserve(bytes);
            if !is_reserved {
                self.iter().take(done).for_each(|limit| limit.release(bytes));
                return false;
            }
        }
        true
    }

    /// Reserves `bytes` on every limit, whatever its cap.
    pub(crate) fn overdraw(&self, bytes: u64) {
        for limit in self.iter() {
            limit.used.fetch_add(bytes, SeqCst);
        }
    }

    pub(crate) fn release(&self, bytes: u64) {
        self.iter().for_each(|limit| limit.release(bytes));
    }
}
