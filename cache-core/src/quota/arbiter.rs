//! Which cleaner gives way when a limit that several share is full.

use super::{CleanerSet, Quota};
use crate::Sharing;

/// A cleaner's request for more room.
#[derive(Clone, Copy)]
pub(crate) struct SpaceRequest {
    pub(crate) cleaner: usize,
    pub(crate) bytes: u64,
    pub(crate) standing: Standing,
}

/// What entitles a request to other cleaners' memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Standing {
    Ordinary,
    /// A larger share would have saved this load.
    DemandHit,
    /// It has to be met, so everyone gives way down to their floor.
    Required,
    /// It asks for nothing but that the limits hold, so even what was required gives way.
    Enforcing,
}

impl Standing {
    #[inline]
    pub(crate) fn of_load(is_demand_hit: bool) -> Self {
        if is_demand_hit { Self::DemandHit } else { Self::Ordinary }
    }
}

/// Judges one request at one moment.
pub(crate) struct Arbiter<'a, C> {
    pub(crate) cleaners: &'a [C],
    pub(crate) request: SpaceRequest,
    /// What has been reserved for the request already.
    pub(crate) held: u64,
}

impl<C: AsRef<Quota>> Arbiter<'_, C> {
    /// Whether the requester is the one to give way, given that it can.
    pub(crate) fn should_evict_locally(&self) -> bool {
        let missing = self.request.bytes.saturating_sub(self.held);
        let full = self.own().limits.iter().find(|limit| limit.free() < missing);
        full.is_none_or(|it| {
            self.victim_cleaner(it.members, |_| true) == Some(self.request.cleaner)
        })
    }

    /// The most that the request may take from a cleaner.
    #[inline]
    pub(crate) fn spare(&self, cleaner: usize) -> u64 {
        let (own, other) = (self.own(), self.cleaners[cleaner].as_ref());
        let standing = self.request.standing;
        let required = if standing == Standing::Enforcing { 0 } else { other.required_bytes() };
        let kept = other.parked_bytes().saturating_add(required);
        if cleaner == own.index {
            return own.used().saturating_sub(self.held).saturating_sub(kept);
        }
        let must_yield = own.sharing != Sharing::Auto
            || standing >= Standing::Required
            || self.is_within_floor()
            || other.demand.gain() <= own.demand.gain();
        if must_yield { other.used().saturating_sub(other.floor().max(kept)) } else { 0 }
    }

    /// Chooses among the `members` of a full limit that `can_give`.
    #[inline]
    pub(crate) fn victim_cleaner(
        &self,
        members: CleanerSet,
        can_give: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        let is_candidate = |cleaner: usize| self.spare(cleaner) > 0 && can_give(cleaner);
        let own = is_candidate(self.request.cleaner).then_some(self.request.cleaner);
        let others = members.iter().filter(|&it| it != self.request.cleaner && is_candidate(it));
        let weakest = others.map(|other| self.cleaners[other].as_ref()).min_by(|a, b| {
            priority(a, a.used()).total_cmp(&priority(b, b.used())).then(b.used().cmp(&a.used()))
        });
        match weakest {
            Some(other) if own.is_none() || self.is_within_floor() || self.outranks(other) => {
                Some(other.index)
            }
            _ => own,
        }
    }

    fn outranks(&self, other: &Quota) -> bool {
        let (mine, theirs) = (priority(self.own(), self.wanted()), priority(other, other.used()));
        match other.sharing {
            Sharing::Auto if mine == theirs => other.used() > self.wanted(),
            Sharing::Auto if self.request.standing >= Standing::Required => mine > theirs,
            Sharing::Auto => {
                mine > theirs
                    && self.request.standing == Standing::DemandHit
                    && self.own().demand.has_funds()
            }
            _ => mine > theirs,
        }
    }

    fn is_within_floor(&self) -> bool {
        self.wanted() <= self.own().floor()
    }

    /// What the requester would hold if it got its way.
    fn wanted(&self) -> u64 {
        self.own().used().saturating_sub(self.held).saturating_add(self.request.bytes)
    }

    fn own(&self) -> &Quota {
        self.cleaners[self.request.cleaner].as_ref()
    }
}

/// How strong a cleaner's case is for holding `used` bytes.
fn priority(cleaner: &Quota, used: u64) -> f64 {
    match cleaner.sharing {
        Sharing::Auto => cleaner.demand.gain(),
        _ => cleaner.demand.load() / used.max(1) as f64,
    }
}
