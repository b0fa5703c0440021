//! The default policy: a window for newcomers, in front of a main space that must be earned.
//!
//! An entry's *worth* is `hits / (idle time × size)`, or nearly the same without the size where the
//! aim is bytes. When the window overflows, its oldest entry meets the weakest of a sample of the
//! main space, and the one worth less is evicted.
//!
//! The newcomer is judged by its history *before* the read that loaded it. In a loop or a scan
//! that history is older than any resident's, so the residents stay, as under LIRS. The window
//! grows when keys come back soon after it let them go, and shrinks when the main space's do; at
//! its largest the policy is close to LRU.
//!
//! Time is counted in bytes admitted, so every constant is a fraction or multiple of the capacity.

mod ghost;
mod main_space;
mod tuning;

pub(super) use tuning::Aim;

use super::order::pop_in_proportion;
use super::{Context, GhostId, GhostNote, Order, Queue, Scale};
use crate::raw::{Header, NEWCOMERS, Node, Touch};
use ghost::Ghost;
use main_space::{MainSpace, Sample};

/// Four would gain a fifth of a point of hits, and one would lose a tenth.
pub(super) const GHOSTS_PER_ENTRY: f32 = 1.5;
/// A cache of large values has few entries, and so needs more for each.
pub(super) const GHOSTS_PER_ENTRY_FOR_BYTES: f32 = 4.0;
pub(super) const TICKS_PER_CAPACITY: u32 = 32;

/// Added to idle times, so that small differences in them do not outweigh frequency.
const IDLE_OFFSET: u32 = TICKS_PER_CAPACITY / 2;
/// The idle time assumed for a key with no history. It is far beyond the ghosts' reach, so that
/// the residents of a loop much larger than the cache still beat the keys that it has forgotten.
const UNKNOWN_IDLE: u32 = TICKS_PER_CAPACITY * 64;
/// A newcomer worth less than this part of the last weakest loses with no new sample taken, so many
/// times in a row.
const WALKOVER_WORTH: f32 = 0.5;
const MOST_WALKOVERS: u32 = 7;
/// Bounds the work of one admission when the window has just shrunk.
const MOST_SPILLS: usize = 4;
const SHORT_WINDOW: usize = 16;

const FIRST_WINDOW: f32 = 0.05;
const LARGEST_WINDOW: f32 = 0.9;

pub(crate) struct Adaptive {
    aim: Aim,
    scale: Scale,
    window: Queue,
    main: MainSpace,
    /// The weakest entry found so far, if it won its last contest. Later samples add to it.
    weakest: Option<Sample>,
    walkovers: u32,
    window_share: f32,
    window_bytes: u64,
    faded_at: u32,
    surrender_turn: u32,
}

impl Adaptive {
    pub(super) fn new(aim: Aim) -> Self {
        Self {
            aim,
            scale: Scale::new(),
            window: Queue::new(NEWCOMERS),
            main: MainSpace::new(aim == Aim::Hits),
            weakest: None,
            walkovers: 0,
            window_share: FIRST_WINDOW,
            window_bytes: 0,
            faded_at: 0,
            surrender_turn: 0,
        }
    }

    /// Takes the window's oldest entry, if it is plainly the one to go.
    #[inline(always)]
    fn walkover(&mut self, now: u32) -> Option<Node> {
        let weakest = self.weakest.filter(|_| self.walkovers < MOST_WALKOVERS)?;
        if worth(self.aim, self.window.oldest()?, now) > weakest.worth * WALKOVER_WORTH {
            return None;
        }
        self.walkovers += 1;
        self.pop_newcomer(now)
    }

    #[inline(never)]
    fn contest(&mut self, overflows: bool, now: u32) -> Option<Node> {
        let (aim, tuning, earlier) = (self.aim, self.aim.tuning(), self.weakest.take());
        let count = if earlier.is_some() { tuning.further_samples } else { tuning.first_samples };
        let Some(weakest) = self.main.find_weakest(earlier, count, |it| worth(aim, it, now)) else {
            return self.pop_newcomer(now);
        };
        let Some(newcomer) = self.window.oldest().filter(|_| overflows) else {
            return Some(self.main.remove(weakest));
        };
        let is_winner = worth(aim, newcomer, now) > weakest.worth;
        let newcomer = self.pop_newcomer(now)?;
        if is_winner {
            return Some(self.main.exchange(weakest, newcomer));
        }
        (self.weakest, self.walkovers) = (Some(weakest), 0);
        Some(newcomer)
    }

    /// Takes the window's oldest entry, and credits it with the read that loaded it.
    #[inline(always)]
    fn pop_newcomer(&mut self, now: u32) -> Option<Node> {
        let node = self.window.pop()?;
        let touch = node.touch();
        let waited = u32::from((now as u8).wrapping_sub(node.mark()));
        let tick = now.wrapping_sub(waited.min(touch.idle(now)));
        node.set_touch(Touch { tick, hits: (touch.hits + 1).min(Touch::MOST_HITS) });
        Some(node)
    }

    /// While there is free space, the main space is there for the taking.
    #[inline(never)]
    fn spill(&mut self, now: u32) {
        for _ in 0..MOST_SPILLS {
            if self.window.len() <= 1 || self.window.bytes() <= self.window_bytes {
                break;
            }
            let Some(node) = self.pop_newcomer(now) else { break };
            self.main.push(node);
        }
    }

    fn set_window_share(&mut self, share: f32) {
        self.window_share = share.clamp(self.aim.tuning().smallest_window, LARGEST_WINDOW);
        self.window_bytes = (self.scale.shard_capacity as f32 * self.window_share) as u64;
    }

    #[cold]
    fn fade_window(&mut self, now: u32) {
        let ticks = Touch { tick: self.faded_at, hits: 0 }.idle(now).min(TICKS_PER_CAPACITY);
        let fading = self.aim.tuning().window_fade * ticks as f32;
        self.set_window_share(self.window_share * (1.0 - fading));
        self.faded_at = now;
    }
}

#[inline]
fn worth(aim: Aim, entry: &Header, now: u32) -> f32 {
    let touch = entry.touch();
    let idle = (touch.idle(now) + IDLE_OFFSET) as f32;
    (f32::from(touch.hits) + 0.25) / (idle * aim.cost(entry.charge()))
}

impl Order for Adaptive {
    fn scale(&mut self) -> &mut Scale {
        &mut self.scale
    }

    fn rescaled(&mut self) {
        self.set_window_share(self.window_share);
    }

    #[inline(always)]
    fn recall(&mut self, id: GhostId, context: Context<'_>) -> Option<GhostNote> {
        let note = self.scale.recall(id, context)?;
        let ghost = Ghost(note.0);
        let evicted = context.common.evicted[usize::from(ghost.was_in_main())].ticks();
        if ghost.evicted_since(evicted) < self.aim.tuning().near_miss {
            // One hit's worth, whatever its size: an average entry's part of the capacity.
            let step = 1.0 / (self.window.len() + self.main.len() + 1) as f32;
            let change = if ghost.was_in_main() { -step } else { step };
            self.set_window_share(self.window_share + change);
        }
        Some(note)
    }

    #[inline(always)]
    fn admit(&mut self, node: Node, ghost: Option<GhostNote>, context: Context<'_>) {
        let now = context.common.tick();
        let unknown = Touch { tick: now.wrapping_sub(UNKNOWN_IDLE), hits: 0 };
        node.set_touch(ghost.map_or(unknown, |note| Ghost(note.0).touch(now)));
        node.set_mark(now as u8);
        self.scale.count_admission(node.charge(), context);
        self.window.push(node);
        let now = context.common.tick();
        if now != self.faded_at {
            self.fade_window(now);
        }
        if self.window.bytes() > self.window_bytes {
            self.spill(now);
        }
    }

    #[inline(always)]
    fn victim(&mut self, incoming: u64, context: Context<'_>) -> Option<Node> {
        let now = context.common.tick();
        let overflows = self.window.bytes().saturating_add(incoming) > self.window_bytes;
        if overflows && let Some(newcomer) = self.walkover(now) {
            return Some(newcomer);
        }
        self.contest(overflows, now)
    }

    #[inline(always)]
    fn distant_victim(&self) -> Option<&Node> {
        if self.window.len() > SHORT_WINDOW { self.window.oldest() } else { None }
    }

    #[inline(always)]
    fn evicted(&mut self, entry: &Header, id: GhostId, context: Context<'_>) {
        let was_in_main = entry.queue() != NEWCOMERS;
        let evicted = self.scale.count_eviction(was_in_main.into(), entry.charge(), context);
        let ghost = Ghost::new(entry.touch(), was_in_main, evicted);
        self.scale.remember(id, GhostNote(ghost.0), context);
    }

    fn restore(&mut self, node: Node, _: Context<'_>) {
        self.main.push(node);
    }

    fn surrender(&mut self) -> Option<Node> {
        let [ordinary, large] = &mut self.main.queues;
        pop_in_proportion(&mut [&mut self.window, ordinary, large], &mut self.surrender_turn)
    }

    fn adopt(&mut self, node: Node, _: Context<'_>) {
        if node.queue() == NEWCOMERS { self.window.push(node) } else { self.main.push(node) }
    }

    #[inline(always)]
    fn queue_of(&mut self, entry: &Header) -> &mut Queue {
        match entry.queue() {
            NEWCOMERS => &mut self.window,
            id => self.main.queue(id),
        }
    }

    fn queues(&self) -> Vec<&Queue> {
        std::iter::once(&self.window).chain(&self.main.queues).collect()
    }
}
