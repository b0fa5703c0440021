//! The default policy: a window for newcomers, in front of a main space that must be earned.
//!
//! An entry's *score* is `hits / (idle time × size)`, or nearly the same without the size where the
//! aim is bytes. When the window overflows, its oldest entry meets the weakest of a sample of the
//! main space, and the one with the lower score is evicted.
//!
//! The newcomer is judged by its history *before* the read that loaded it. In a loop or a scan
//! that history is older than any resident's, so the residents stay, as under LIRS. The window
//! grows when keys come back soon after it let them go, and shrinks when the main space's do.
//!
//! The [safety net](super::safety_net) can spare a victim that was used lately. That waits in the
//! [`Fallback`] until it has been idle long enough, or returns to the main space if it is used. When
//! all victims are spared, all entries end up there, and the policy is an LRU.
//!
//! Time is counted in bytes admitted, so every constant is a fraction or multiple of the capacity.

pub(super) mod busy;
mod fallback;
mod ghost;
mod main_space;
mod tuning;

pub(super) use ghost::Ghost;
pub(super) use tuning::Aim;

use super::pop_in_proportion;
use super::safety_net::Admitted;
use super::{
    Arrival, EvictionPolicy, GhostEntry, GhostId, PolicyCapacity, PolicyContext, Queue, Sizes,
};
use crate::raw::{AccessStamp, Header, Node, ticks_between};
use fallback::{Fallback, Oldest};
use main_space::{MainSpace, Sample};

const WINDOW_QUEUE: u8 = u8::MAX - 1;

pub(super) const GHOSTS_PER_ENTRY: f32 = 1.5;
/// A cache of large values has few entries, and so needs more for each.
pub(super) const GHOSTS_PER_ENTRY_FOR_BYTES: f32 = 4.0;
pub(super) const TICKS_PER_CAPACITY: u32 = 32;

/// Added to idle times, so that small differences in them do not outweigh frequency.
const IDLE_OFFSET: u32 = TICKS_PER_CAPACITY / 2;
/// The idle time assumed for a key with no history. It is far beyond the ghosts' reach, so that
/// the residents of a loop much larger than the cache still beat the keys that it has forgotten.
const UNKNOWN_IDLE: u32 = TICKS_PER_CAPACITY * 64;
/// A newcomer whose score is under this part of the last weakest's loses with no new sample taken, so many
/// times in a row.
const FAST_REJECT_SCORE: f32 = 0.5;
const MAX_FAST_REJECTS: u32 = 7;
/// Bounds the work of one admission when the window has just shrunk.
const MAX_SPILLS: usize = 4;
/// Bounds the work of one eviction when the safety net has just begun to spare victims.
const MAX_SPARED_VICTIMS: usize = 256;
const SHORT_WINDOW: usize = 16;

const FIRST_WINDOW: f32 = 0.01;
const MAX_WINDOW: f32 = 0.9;

pub(crate) struct Adaptive {
    aim: Aim,
    capacity: PolicyCapacity,
    /// The mark of an entry here is how long its key had been idle when it was admitted.
    window: Queue,
    main: MainSpace,
    /// The mark of an entry here is 1 if it came from the main space.
    fallback: Fallback,
    /// The weakest entry found so far, if it outscored the last newcomer. Later samples add to it.
    weakest: Option<Sample>,
    fast_rejects: u32,
    window_share: f32,
    window_bytes: u64,
    faded_at: u32,
    migration_turn: u32,
}

impl Adaptive {
    pub(super) fn new(aim: Aim) -> Self {
        Self {
            aim,
            capacity: PolicyCapacity::new(),
            window: Queue::new(WINDOW_QUEUE),
            main: MainSpace::new(aim == Aim::Hits),
            fallback: Fallback::default(),
            weakest: None,
            fast_rejects: 0,
            window_share: FIRST_WINDOW,
            window_bytes: 0,
            faded_at: 0,
            migration_turn: 0,
        }
    }

    /// The entry with the lowest score, of the window and the main space.
    #[inline(always)]
    fn pop_weakest(&mut self, incoming: u64, now: u32) -> Option<Node> {
        let overflows = self.window.bytes().saturating_add(incoming) > self.window_bytes;
        let rejected = if overflows { self.fast_reject(now) } else { None };
        rejected.or_else(|| self.evict_by_sampling(overflows, now))
    }

    /// Like [`Self::pop_weakest`], among those idle for `min_idle`. Failing those, the least recent.
    #[inline(never)]
    fn pop_idle(&mut self, incoming: u64, min_idle: u32, now: u32) -> Option<Node> {
        for _ in 0..MAX_SPARED_VICTIMS {
            let oldest = match self.fallback.pop(min_idle, now) {
                Some(oldest) => oldest,
                None => match self.pop_weakest(incoming, now) {
                    Some(node) if node.stamp().idle(now) >= min_idle => return Some(node),
                    Some(node) => {
                        self.spare(node, now);
                        continue;
                    }
                    None => self.fallback.pop(0, now)?,
                },
            };
            match oldest {
                Oldest { node, was_used: false } => return Some(node),
                Oldest { node, was_used: true } => self.main.push(node),
            }
        }
        let oldest = self.fallback.pop(0, now).map(|oldest| oldest.node);
        oldest.or_else(|| self.pop_weakest(incoming, now))
    }

    fn spare(&mut self, node: Node, now: u32) {
        node.set_mark((node.queue() != WINDOW_QUEUE).into());
        self.fallback.push(node, now);
    }

    /// Takes the window's oldest entry, if it is plainly the one to go.
    #[inline(always)]
    fn fast_reject(&mut self, now: u32) -> Option<Node> {
        let max_score = self.weakest?.score * FAST_REJECT_SCORE;
        if self.fast_rejects == MAX_FAST_REJECTS
            || newcomer_score(self.aim, self.window.oldest()?, now) > max_score
        {
            return None;
        }
        self.fast_rejects += 1;
        self.pop_newcomer()
    }

    #[inline(never)]
    fn evict_by_sampling(&mut self, overflows: bool, now: u32) -> Option<Node> {
        if self.main.len() == 0 {
            return self.pop_newcomer();
        }
        let (aim, tuning, earlier) = (self.aim, self.aim.tuning(), self.weakest.take());
        let count = if earlier.is_some() { tuning.further_samples } else { tuning.first_samples };
        let weakest = self.main.find_weakest(earlier, count, |it| resident_score(aim, it, now))?;
        let (true, Some(newcomer)) = (overflows, self.window.oldest()) else {
            return Some(self.main.remove(weakest));
        };
        let is_winner = newcomer_score(aim, newcomer, now) > weakest.score;
        let newcomer = self.pop_newcomer()?;
        if is_winner {
            return Some(self.main.exchange(weakest, newcomer));
        }
        (self.weakest, self.fast_rejects) = (Some(weakest), 0);
        Some(newcomer)
    }

    /// Takes the window's oldest entry, and credits it with the read that loaded it.
    #[inline(always)]
    fn pop_newcomer(&mut self) -> Option<Node> {
        let node = self.window.pop()?;
        let AccessStamp { tick, hits } = node.stamp();
        node.set_stamp(AccessStamp { tick, hits: (hits + 1).min(AccessStamp::MAX_HITS) });
        Some(node)
    }

    /// While there is free space, the main space is there for the taking.
    #[inline(never)]
    fn spill(&mut self) {
        for _ in 0..MAX_SPILLS {
            if self.window.len() <= 1 || self.window.bytes() <= self.window_bytes {
                break;
            }
            let Some(node) = self.pop_newcomer() else { break };
            self.main.push(node);
        }
    }

    fn len(&self) -> usize {
        self.window.len() + self.main.len() + self.fallback.len()
    }

    fn set_window_share(&mut self, share: f32) {
        self.window_share = share.clamp(self.aim.tuning().min_window, MAX_WINDOW);
        self.window_bytes = (self.capacity.shard as f32 * self.window_share) as u64;
    }

    #[cold]
    fn fade_window(&mut self, now: u32) {
        let ticks = ticks_between(self.faded_at, now).min(TICKS_PER_CAPACITY);
        let fading = self.aim.tuning().window_fade * ticks as f32;
        self.set_window_share(self.window_share * (1.0 - fading));
        self.faded_at = now;
    }
}

#[inline]
fn score(aim: Aim, entry: &Header, idle: u32) -> f32 {
    let hits = f32::from(entry.stamp().hits) + 0.25;
    hits / ((idle + IDLE_OFFSET) as f32 * aim.cost(entry.charge()))
}

#[inline]
fn resident_score(aim: Aim, entry: &Header, now: u32) -> f32 {
    if busy::is_busy(entry, now) { f32::MAX } else { score(aim, entry, entry.stamp().idle(now)) }
}

/// Leaves out the read that loaded it.
#[inline]
fn newcomer_score(aim: Aim, entry: &Header, now: u32) -> f32 {
    let idle_before = match entry.mark() {
        _ if !entry.is_unread() => 0,
        u8::MAX => UNKNOWN_IDLE,
        ticks => ticks.into(),
    };
    score(aim, entry, idle_before + entry.stamp().idle(now))
}

impl EvictionPolicy for Adaptive {
    fn capacity(&mut self) -> &mut PolicyCapacity {
        &mut self.capacity
    }

    fn resize(&mut self, sizes: Sizes, context: PolicyContext<'_>) {
        self.capacity.set(sizes, context);
        self.set_window_share(self.window_share);
    }

    #[inline(always)]
    fn take_ghost(&mut self, id: GhostId, context: PolicyContext<'_>) -> Option<GhostEntry> {
        let note = self.capacity.take_ghost(id, context)?;
        let ghost = Ghost(note.0);
        let evicted = context.shared.evicted[usize::from(ghost.was_in_main())].ticks();
        if ghost.evicted_since(evicted) < self.aim.tuning().near_miss {
            // One hit's worth, whatever its size: an average entry's part of the capacity.
            let step = 1.0 / (self.len() + 1) as f32;
            let change = if ghost.was_in_main() { -step } else { step };
            self.set_window_share(self.window_share + change);
        }
        Some(note)
    }

    #[inline(always)]
    fn admit(&mut self, node: Node, arrival: Arrival, context: PolicyContext<'_>) {
        // First, so that a large entry is later than all that were used before it came.
        self.capacity.count_admission(node.charge(), context);
        let now = context.shared.tick();
        let before = arrival.ghost.map(|note| Ghost(note.0).stamp(now));
        let idle_before = before.and_then(|stamp| u8::try_from(now.wrapping_sub(stamp.tick)).ok());
        node.set_mark(idle_before.unwrap_or(u8::MAX));
        node.set_first_stamp(AccessStamp { tick: now, hits: before.map_or(0, |stamp| stamp.hits) });

        let (Arrival { id, origin, .. }, last_used) = (arrival, before.map(|stamp| stamp.tick));
        let admitted = Admitted { entry: &node, id, origin, last_used, now };
        context.shared.safety_net.note_admission(admitted, self.capacity.cleaner);
        self.window.push(node);
        if now != self.faded_at {
            self.fade_window(now);
        }
        if self.window.bytes() > self.window_bytes {
            self.spill();
        }
    }

    #[inline(always)]
    fn victim(&mut self, incoming: u64, context: PolicyContext<'_>) -> Option<Node> {
        let (now, min_idle) = (context.shared.tick(), context.shared.safety_net.min_idle());
        if min_idle == 0 && self.fallback.len() == 0 {
            return self.pop_weakest(incoming, now);
        }
        self.pop_idle(incoming, min_idle, now)
    }

    #[inline(always)]
    fn distant_victim(&self) -> Option<&Node> {
        if self.window.len() > SHORT_WINDOW { self.window.oldest() } else { None }
    }

    #[inline(always)]
    fn evicted(&mut self, entry: &Header, id: GhostId, context: PolicyContext<'_>) {
        let was_in_main = match entry.queue() {
            WINDOW_QUEUE => false,
            id if Fallback::has_queue(id) => entry.mark() == 1,
            _ => true,
        };
        let evicted = self.capacity.count_eviction(was_in_main.into(), entry.charge(), context);
        let ghost = Ghost::new(entry, was_in_main, evicted);
        self.capacity.insert_ghost(id, GhostEntry(ghost.0), context);
    }

    fn restore(&mut self, node: Node, _: PolicyContext<'_>) {
        self.main.push(node);
    }

    fn migrate_out(&mut self, context: PolicyContext<'_>) -> Option<Node> {
        let len = self.len();
        let [ordinary, large] = &mut self.main.queues;
        let queues = &mut [&mut self.window, ordinary, large];
        pop_in_proportion(queues, len, &mut self.migration_turn)
            .or_else(|| Some(self.fallback.pop(0, context.shared.tick())?.node))
    }

    fn migrate_in(&mut self, node: Node, context: PolicyContext<'_>) {
        match node.queue() {
            WINDOW_QUEUE => self.window.push(node),
            id if Fallback::has_queue(id) => self.fallback.push(node, context.shared.tick()),
            _ => self.main.push(node),
        }
    }

    #[inline(always)]
    fn queue_of(&mut self, entry: &Header) -> &mut Queue {
        match entry.queue() {
            WINDOW_QUEUE => &mut self.window,
            id if Fallback::has_queue(id) => self.fallback.queue_of(entry),
            id => self.main.queue(id),
        }
    }

    fn remove(&mut self, entry: &Header) -> Node {
        if Fallback::has_queue(entry.queue()) {
            return self.fallback.remove(entry);
        }
        self.queue_of(entry).remove(entry.position())
    }

    fn queues(&self) -> Vec<&Queue> {
        let others = self.main.queues.iter().chain(self.fallback.queues());
        std::iter::once(&self.window).chain(others).collect()
    }
}
