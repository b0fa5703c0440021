//! One limit and what is drawn against it: a cleaner's, a joint cap's, or the whole budget's.

use crate::util::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use crossbeam_utils::CachePadded;
use std::sync::Arc;

/// A cleaner is bound by its own level, and may be by a joint cap's and the budget's.
pub(super) const MAX_LEVELS: usize = 3;

/// Each change to `used` is made under the lock of some shard that draws on the level.
pub(super) struct Limit {
    /// What is resident, what shards hold as credit, and what claims have gathered.
    used: CachePadded<AtomicU64>,
    cap: AtomicU64,
    /// While the cap is being lowered, the cap before. Otherwise the same as the cap.
    former_cap: AtomicU64,
    /// Falls from the former cap to the new one as the lowering goes on.
    interim_cap: AtomicU64,
    /// Some shard may hold credit that it drew while there was plenty of room.
    has_loans: AtomicBool,
    pub(super) members: CleanerSet,
}

/// The levels that bind one cleaner, narrowest first.
pub(super) struct LimitChain {
    own: Arc<Limit>,
    wider: Vec<Arc<Limit>>,
}

/// Cleaners, by their index in the budget.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct CleanerSet(u64);

impl Limit {
    pub(super) fn new(members: CleanerSet) -> Self {
        let zero = || AtomicU64::new(0);
        Self {
            used: zero().into(),
            cap: zero(),
            former_cap: zero(),
            interim_cap: zero(),
            has_loans: AtomicBool::new(false),
            members,
        }
    }

    #[inline]
    pub(super) fn used(&self) -> u64 {
        self.used.load(SeqCst)
    }

    #[inline]
    pub(super) fn cap(&self) -> u64 {
        self.cap.load(SeqCst)
    }

    #[inline]
    pub(super) fn free(&self) -> u64 {
        self.cap().saturating_sub(self.used())
    }

    #[inline]
    pub(super) fn overage(&self) -> u64 {
        self.used().saturating_sub(self.cap())
    }

    pub(super) fn former_cap(&self) -> u64 {
        self.former_cap.load(SeqCst)
    }

    /// Whether some call to `set_limit` is still evicting down to the cap.
    pub(super) fn is_being_lowered(&self) -> bool {
        self.former_cap() > self.cap()
    }

    pub(super) fn set_cap(&self, cap: u64) {
        self.former_cap.fetch_max(cap, SeqCst);
        self.interim_cap.fetch_max(cap, SeqCst);
        self.cap.store(cap, SeqCst);
    }

    pub(super) fn end_lowering(&self) {
        self.former_cap.store(self.cap(), SeqCst);
        self.interim_cap.store(self.cap(), SeqCst);
    }

    pub(super) fn interim_cap(&self) -> u64 {
        self.interim_cap.load(SeqCst).max(self.cap())
    }

    /// Takes back half the room under the interim cap, so that writers cannot refill all that a
    /// lowering frees.
    pub(super) fn tighten(&self) {
        if self.is_being_lowered() {
            self.interim_cap.fetch_min(self.interim_cap().midpoint(self.used()), SeqCst);
        }
    }

    #[inline]
    pub(super) fn has_loans(&self) -> bool {
        self.has_loans.load(SeqCst)
    }

    pub(super) fn set_has_loans(&self, has_loans: bool) {
        if self.has_loans() != has_loans {
            self.has_loans.store(has_loans, SeqCst);
        }
    }

    /// Draws all of `bytes` or nothing.
    #[inline]
    fn try_draw(&self, bytes: u64) -> bool {
        let cap = self.cap();
        let drawn = |used: u64| used.checked_add(bytes).filter(|&sum| sum <= cap);
        self.used.fetch_update(SeqCst, SeqCst, drawn).is_ok()
    }

    /// Draws as much of `bytes` as fits under `cap`, and returns how much that was.
    pub(super) fn draw_up_to(&self, bytes: u64, cap: u64) -> u64 {
        let fitting = |used: u64| bytes.min(cap.saturating_sub(used));
        let drawn = |used: u64| (fitting(used) > 0).then(|| used + fitting(used));
        self.used.fetch_update(SeqCst, SeqCst, drawn).map_or(0, fitting)
    }

    #[inline]
    pub(super) fn give_back(&self, bytes: u64) {
        if bytes > 0 {
            self.used.fetch_sub(bytes, SeqCst);
        }
    }
}

impl LimitChain {
    /// `levels` is not empty.
    pub(super) fn new(mut levels: Vec<Arc<Limit>>) -> Self {
        Self { own: levels.remove(0), wider: levels }
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &Limit> + Clone {
        std::iter::once(&self.own).chain(&self.wider).map(|level| &**level)
    }

    /// The cleaner's own.
    #[inline]
    pub(super) fn narrowest(&self) -> &Limit {
        &self.own
    }

    /// What can be drawn on all of them. `None` if one is exceeded, and no one is seeing to that.
    #[inline]
    pub(super) fn free(&self) -> Option<u64> {
        let free = |level: &Limit| match level.cap().checked_sub(level.used()) {
            None if level.is_being_lowered() => Some(0),
            free => free,
        };
        self.wider.iter().try_fold(free(&self.own)?, |least, level| Some(least.min(free(level)?)))
    }

    /// The widest level that lacks `bytes`, and may have them out on loan.
    #[inline]
    pub(super) fn lent_out(&self, bytes: u64) -> Option<&Limit> {
        let is_lent_out = |level: &&Arc<Limit>| level.has_loans() && level.free() < bytes;
        let level = self.wider.iter().rfind(is_lent_out).or(Some(&self.own).filter(is_lent_out))?;
        Some(level)
    }

    /// Draws `bytes` on every level, or on none.
    pub(super) fn try_draw(&self, bytes: u64) -> bool {
        let drawn = self.iter().take_while(|level| level.try_draw(bytes)).count();
        if drawn <= self.wider.len() {
            self.iter().take(drawn).for_each(|level| level.give_back(bytes));
        }
        drawn > self.wider.len()
    }

    /// Draws `bytes` on every level, whatever its cap.
    pub(super) fn overdraw(&self, bytes: u64) {
        for level in self.iter() {
            level.used.fetch_add(bytes, SeqCst);
        }
    }

    pub(super) fn give_back(&self, bytes: u64) {
        self.iter().for_each(|level| level.give_back(bytes));
    }
}

impl CleanerSet {
    pub(super) const CAPACITY: usize = u64::BITS as usize;

    pub(super) fn insert(&mut self, cleaner: usize) {
        self.0 |= 1 << cleaner;
    }

    #[inline]
    pub(super) fn contains(self, cleaner: usize) -> bool {
        self.0 >> cleaner & 1 == 1
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub(super) fn iter(self) -> impl Iterator<Item = usize> + Clone {
        let end = (u64::BITS - self.0.leading_zeros()) as usize;
        (0..end).filter(move |&cleaner| self.contains(cleaner))
    }
}

impl FromIterator<usize> for CleanerSet {
    fn from_iter<I: IntoIterator<Item = usize>>(cleaners: I) -> Self {
        Self(cleaners.into_iter().fold(0, |bits, cleaner| bits | 1 << cleaner))
    }
}
