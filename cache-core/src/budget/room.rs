//! Making room: which limit binds, and which cleaner gives way.

use super::demand::Demand;
use super::ledger::CleanerBooks;
use super::{Chores, Ledger, Sharing};
use crate::Cause;
use crate::policy::{GhostId, Recollection, Space};
use crate::raw::{MAX_CHARGE, Node};

/// Demand fades in this many steps per half-life.
const FADING_STEPS: u64 = 8;

/// A request for room. It outlives the lock, since a bucket has to shed with the lock released.
pub(crate) struct Claim {
    cleaner: usize,
    bytes: u64,
    may_evict: bool,
    /// A larger share would have saved this load, which entitles it to others' memory.
    justified: bool,
    recollection: Recollection,
    /// Cleaners with nothing more to give, as bits.
    exhausted: u64,
    /// Accounts already asked, by cleaner and number, with what they had released by then.
    asked: Vec<(usize, usize, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Room {
    Made,
    /// Do the chores, then ask again.
    AfterChores,
    /// More than the cleaner can ever hold. Nothing was evicted.
    Oversized,
    Refused,
}

impl Claim {
    pub(super) fn new(cleaner: usize, bytes: u64, justified: bool) -> Self {
        Self {
            cleaner,
            bytes,
            may_evict: true,
            justified,
            recollection: None,
            exhausted: 0,
            asked: Vec::new(),
        }
    }

    /// Asks for nothing but that the limits hold.
    pub(super) fn settlement(cleaner: usize) -> Self {
        Self::new(cleaner, 0, true)
    }
}

impl Ledger {
    #[inline]
    pub(crate) fn expect_claim(&self, layer: usize, id: GhostId) {
        self.cleaners[self.layers[layer].cleaner].order.expect(id);
    }

    /// Opens a claim for an entry that took `nanos` to load.
    #[inline]
    pub(crate) fn claim(&mut self, layer: usize, id: GhostId, bytes: u64, nanos: u64) -> Claim {
        let cleaner = self.layers[layer].cleaner;
        let justified = self.note_load(cleaner, id, bytes, nanos);
        let space = self.space(cleaner, bytes);
        let recollection = self.cleaners[cleaner].order.recall(id, space);
        Claim { recollection, ..Claim::new(cleaner, bytes, justified) }
    }

    /// Opens a claim on free space alone, which leaves no mark on any policy.
    pub(crate) fn claim_free_space(&self, layer: usize, bytes: u64) -> Claim {
        Claim { may_evict: false, ..Claim::new(self.layers[layer].cleaner, bytes, false) }
    }

    #[inline]
    pub(crate) fn make_room(&mut self, claim: &mut Claim, chores: &mut Chores) -> Room {
        if claim.bytes > self.cleaners[claim.cleaner].cap.min(MAX_CHARGE - 1) {
            return Room::Oversized;
        }
        // Space that another thread has cleared is not free until it has dropped its victims.
        let ceiling = self.limit.saturating_sub(self.backlog).max(self.used);
        while let Some((members, excess)) = self.binding_limit(claim.cleaner, claim.bytes) {
            let Some(donor) = self.choose_donor(claim, members, excess) else {
                return Room::Refused;
            };
            if self.evict_one(donor, claim, chores) {
                continue;
            }
            if self.ask_an_account(donor, excess, claim, chores) {
                return Room::AfterChores;
            }
            claim.exhausted |= 1 << donor;
        }
        while self.used + claim.bytes > ceiling
            && claim.may_evict
            && self.evict_one(claim.cleaner, claim, chores)
        {}
        Room::Made
    }

    /// Charges an entry for which room was made, and gives it to the policy.
    #[inline]
    pub(crate) fn admit(&mut self, layer: usize, node: Node, claim: &Claim) {
        let space = self.space(claim.cleaner, claim.bytes);
        self.charge(layer, claim.bytes, 1);
        let books = &mut self.cleaners[claim.cleaner];
        books.order.admit(node, claim.recollection, space);
        let tick = books.order.tick();
        if std::mem::replace(&mut books.tick, tick) != tick {
            let layers = self.layers.iter().filter(|layer| layer.cleaner == claim.cleaner);
            layers.for_each(|layer| layer.counters.set_tick(tick));
        }
    }

    /// Counts an entry that found no room. If it is wanted again, that argues for a larger share.
    pub(crate) fn turn_away(&mut self, layer: usize, id: GhostId, claim: &Claim, room: Room) {
        let stats = &mut self.layers[layer].stats;
        *if room == Room::Oversized { &mut stats.oversized } else { &mut stats.bypassed } += 1;
        if room == Room::Refused && claim.may_evict {
            self.note_eviction(claim.cleaner, id, claim.bytes);
        }
    }

    pub(super) fn is_over_a_limit(&self, cleaner: usize) -> bool {
        self.binding_limit(cleaner, 0).is_some()
    }

    /// The narrowest limit that `bytes` more would exceed: who shares it, and by how much.
    #[inline]
    fn binding_limit(&self, cleaner: usize, bytes: u64) -> Option<(u64, u64)> {
        let exceeded = |members: u64, used: u64, cap: u64| {
            let excess = used.saturating_add(bytes).saturating_sub(cap);
            (excess > 0).then_some((members, excess))
        };
        let books = &self.cleaners[cleaner];
        exceeded(1 << cleaner, books.used, books.cap)
            .or_else(|| {
                let joint =
                    self.joint_caps.iter().find(|joint| joint.members >> cleaner & 1 == 1)?;
                exceeded(
                    joint.members,
                    self.among(joint.members).map(|(_, c)| c.used).sum(),
                    joint.cap,
                )
            })
            .or_else(|| exceeded(u64::MAX, self.used, self.limit))
    }

    fn among(&self, members: u64) -> impl Iterator<Item = (usize, &CleanerBooks)> + Clone {
        self.cleaners.iter().enumerate().filter(move |(index, _)| members >> index & 1 == 1)
    }

    /// `None` if the excess cannot be cleared, so that nothing is evicted in vain.
    #[inline]
    fn choose_donor(&self, claim: &Claim, members: u64, excess: u64) -> Option<usize> {
        let own = &self.cleaners[claim.cleaner];
        let has_own = claim.exhausted >> claim.cleaner & 1 == 0;
        let own_spare = if has_own { own.used - own.parked.bytes() } else { 0 };
        let settling = claim.bytes == 0;
        if !claim.may_evict {
            return None;
        }
        if members == 1 << claim.cleaner {
            return (own_spare >= excess || settling && own_spare > 0).then_some(claim.cleaner);
        }

        let spare =
            |books: &CleanerBooks| books.used.saturating_sub(books.floor.max(books.parked.bytes()));
        let wanted = own.used + claim.bytes;
        let within_floor = wanted <= own.floor;
        let must_yield = |books: &CleanerBooks| {
            self.sharing != Sharing::Auto
                || settling
                || within_floor
                || books.demand.gain <= own.demand.gain
        };
        let others = self
            .among(members & !claim.exhausted & !(1 << claim.cleaner))
            .filter(|(_, books)| spare(books) > 0 && must_yield(books));
        if !settling
            && own_spare + others.clone().map(|(_, books)| spare(books)).sum::<u64>() < excess
        {
            return None;
        }
        let weakest = others.min_by(|(_, a), (_, b)| {
            self.strength(a, a.used).total_cmp(&self.strength(b, b.used)).then(b.used.cmp(&a.used))
        });
        let Some((other, books)) = weakest else { return (own_spare > 0).then_some(claim.cleaner) };
        let (mine, theirs) = (self.strength(own, wanted), self.strength(books, books.used));
        let outbids = match self.sharing {
            Sharing::Auto if mine == theirs => books.used > wanted,
            Sharing::Auto => mine > theirs && claim.justified,
            _ => mine > theirs,
        };
        Some(if outbids || within_floor || own_spare == 0 { other } else { claim.cleaner })
    }

    /// How strong a cleaner's case is for holding `used` bytes.
    fn strength(&self, books: &CleanerBooks, used: u64) -> f64 {
        match self.sharing {
            Sharing::Auto => books.demand.gain,
            _ => books.demand.load / used.max(1) as f64,
        }
    }

    /// Evicts or parks one entry. False if the policy has none.
    #[inline]
    fn evict_one(&mut self, cleaner: usize, claim: &Claim, chores: &mut Chores) -> bool {
        let space = self.space(cleaner, if cleaner == claim.cleaner { claim.bytes } else { 0 });
        let Some(node) = self.cleaners[cleaner].order.victim(space) else { return false };
        if node.condemn() {
            let id = self.ghost_id(node.home(), node.hash());
            self.cleaners[cleaner].order.evicted(&node, id, space);
            self.note_eviction(cleaner, id, node.charge());
            self.discard(node, Cause::Capacity, chores);
        } else {
            // Out of the policy's sight until unpinned, so no eviction meets it twice.
            self.cleaners[cleaner].parked.push(node);
        }
        true
    }

    /// Has the largest account shed, leaving out those that were asked and gave nothing.
    fn ask_an_account(
        &self,
        cleaner: usize,
        bytes: u64,
        claim: &mut Claim,
        chores: &mut Chores,
    ) -> bool {
        let willing = self.cleaners[cleaner].accounts.iter().filter(|(number, account)| {
            let refused = |&(c, n, released): &(usize, usize, u64)| {
                (c, n) == (cleaner, *number) && account.released == released
            };
            account.bytes > 0 && !claim.asked.iter().any(refused)
        });
        let Some((number, account)) = willing.max_by_key(|(_, account)| account.bytes) else {
            return false;
        };
        claim.asked.push((cleaner, number, account.released));
        chores.shed(account.bucket.clone(), bytes.min(account.bytes));
        true
    }

    #[inline]
    fn space(&self, cleaner: usize, incoming: u64) -> Space {
        let books = &self.cleaners[cleaner];
        let within_reach = books.used.saturating_add(self.limit.saturating_sub(self.used));
        Space { capacity: within_reach.max(books.floor).min(books.cap), incoming }
    }

    /// Says whether the load justifies taking memory from others.
    #[inline]
    pub(super) fn note_load(
        &mut self,
        cleaner: usize,
        id: GhostId,
        bytes: u64,
        nanos: u64,
    ) -> bool {
        if self.sharing == Sharing::Fixed {
            return false;
        }
        self.loaded_since_fading += bytes.min(self.limit);
        if self.loaded_since_fading > self.limit / FADING_STEPS {
            let factor = 0.5f64.powf(self.loaded_since_fading as f64 / self.limit.max(1) as f64);
            self.cleaners.iter_mut().for_each(|books| books.demand.fade(factor));
            self.loaded_since_fading = 0;
        }
        let demand = &mut self.cleaners[cleaner].demand;
        demand.load += bytes as f64;
        demand.loaded(id, bytes, nanos, self.limit)
    }

    #[inline]
    pub(super) fn note_eviction(&mut self, cleaner: usize, id: GhostId, bytes: u64) {
        if self.sharing == Sharing::Auto {
            let most_ghosts = self.most_demand_ghosts(cleaner);
            self.cleaners[cleaner].demand.evicted(id, bytes, self.limit, most_ghosts);
        }
    }

    pub(super) fn most_demand_ghosts(&self, cleaner: usize) -> usize {
        self.cleaners[cleaner].entries * Demand::OWN_GHOSTS_PER_ENTRY
            + self.entries * Demand::COMMON_GHOSTS_PER_ENTRY / self.cleaners.len()
    }
}
