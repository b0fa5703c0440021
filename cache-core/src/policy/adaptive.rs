//! The default policy: a window for newcomers, in front of a main space that must be earned.
//!
//! An entry's *worth* is `sqrt(hits) / (idle time × size)`, or the same without the size where the
//! aim is bytes. When the window overflows, its oldest entry meets the weakest of a sample of the
//! main space, and the one worth less is evicted.
//!
//! The newcomer is judged by its history *before* the read that loaded it. In a loop or a scan
//! that history is older than any resident's, so the residents stay, as under LIRS. The window
//! grows when keys come back soon after it let them go, and shrinks when the main space's do; at
//! its largest the policy is close to LRU.
//!
//! Time is counted in bytes admitted, so every constant is a fraction or multiple of the capacity.

use super::order::pop_in_proportion;
use super::{Context, GhostId, GhostNote, Order, Queue};
use crate::raw::{Header, Node, Touch};

pub(super) const GHOSTS_PER_ENTRY: usize = 4;
pub(super) const TICKS_PER_CAPACITY: u32 = 32;

/// Added to idle times, so that small differences in them do not outweigh frequency.
const IDLE_OFFSET: u32 = TICKS_PER_CAPACITY / 2;
/// The idle time assumed for a key with no history. It is far beyond the ghosts' reach, so that
/// the residents of a loop much larger than the cache still beat the keys that it has forgotten.
const UNKNOWN_IDLE: u32 = TICKS_PER_CAPACITY * 64;
/// A key that returns within this much eviction would have been saved by a small shift.
const NEAR_MISS: u32 = TICKS_PER_CAPACITY / 4;
const SAMPLE_SIZE: usize = 6;
/// An entry is large at this multiple of the mean of the others.
const LARGE_SIZE: u64 = 4;
/// Bounds the work of one admission when the window has just shrunk.
const MOST_SPILLS: usize = 4;

const FIRST_WINDOW: f32 = 0.1;
const SMALLEST_WINDOW: f32 = 0.01;
const LARGEST_WINDOW: f32 = 0.9;
/// With no evidence either way, as in a loop, the window fades by this much a tick.
const WINDOW_FADE: f32 = 1.0 / 512.0;

const WINDOW: u8 = 0;
const MAIN: u8 = 1;
const LARGE: u8 = 2;
const WEAKEST: u8 = 3;

/// What the policy makes the most of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Aim {
    Hits,
    Bytes,
}

pub(super) struct Adaptive {
    aim: Aim,
    window: Queue,
    main: Queue,
    /// The main space's large entries. They hold many of its bytes, but a sample of all entries
    /// would rarely meet one.
    large: Queue,
    /// The weakest entry found so far, if it won its last contest. Later samples add to it.
    weakest: Queue,
    window_share: f32,
    faded_at: u32,
    /// Bytes that have yet to be added to the cleaner's clocks.
    uncounted_admitted: u64,
    uncounted_evicted: [u64; 2],
    surrender_turn: u32,
}

impl Adaptive {
    pub(super) fn new(aim: Aim) -> Self {
        Self {
            aim,
            window: Queue::new(WINDOW),
            main: Queue::new(MAIN),
            large: Queue::new(LARGE),
            weakest: Queue::new(WEAKEST),
            window_share: FIRST_WINDOW,
            faded_at: 0,
            uncounted_admitted: 0,
            uncounted_evicted: [0; 2],
            surrender_turn: 0,
        }
    }

    /// The square of the worth, which orders entries the same way.
    #[inline]
    fn worth(&self, entry: &Header, now: u32) -> f32 {
        let touch = entry.touch();
        let size = if self.aim == Aim::Hits { entry.charge().max(1) } else { 1 };
        let cost = (touch.idle(now) + IDLE_OFFSET) as f32 * size.cast_signed() as f32;
        (f32::from(touch.hits) + 0.25) / (cost * cost)
    }

    /// Puts an entry at the back of the main space.
    #[inline]
    fn push_to_main(&mut self, node: Node) {
        let is_large = node.charge().saturating_mul(self.main.len() as u64)
            > self.main.bytes().saturating_mul(LARGE_SIZE);
        if is_large { self.large.push(node) } else { self.main.push(node) }
    }

    #[inline]
    fn take_weakest(&mut self, now: u32) -> Option<(Node, f32)> {
        let samples = if self.weakest.is_empty() { SAMPLE_SIZE - 1 } else { 1 };
        let mut weakest =
            self.weakest.pop().or_else(|| self.main.pop()).or_else(|| self.large.pop())?;
        let mut least = self.worth(&weakest, now);
        let (ordinary, large) = (samples.min(self.main.len()), samples.min(self.large.len()));
        for sample in 0..ordinary + large {
            let queue = if sample < ordinary { &mut self.main } else { &mut self.large };
            let Some(mut node) = queue.pop() else { break };
            let worth = self.worth(&node, now);
            if worth < least {
                least = worth;
                std::mem::swap(&mut node, &mut weakest);
            }
            self.push_to_main(node);
        }
        Some((weakest, least))
    }

    #[inline]
    fn window_bytes(&self, context: &Context<'_>) -> u64 {
        (context.shard_capacity as f32 * self.window_share) as u64
    }

    #[inline]
    fn set_window_share(&mut self, share: f32) {
        self.window_share = share.clamp(SMALLEST_WINDOW, LARGEST_WINDOW);
    }

    #[inline]
    fn fade_window(&mut self, now: u32) {
        if now != self.faded_at {
            let ticks = Touch { tick: self.faded_at, hits: 0 }.idle(now).min(TICKS_PER_CAPACITY);
            self.set_window_share(self.window_share * (1.0 - WINDOW_FADE * ticks as f32));
            self.faded_at = now;
        }
    }
}

/// Credits an entry that leaves the window with the read that loaded it, whose tick it marked.
#[inline]
fn graduate(entry: &Header, now: u32) {
    let touch = entry.touch();
    let waited = u32::from((now as u8).wrapping_sub(entry.mark()));
    let tick = now.wrapping_sub(waited.min(touch.idle(now)));
    entry.set_touch(Touch { tick, hits: (touch.hits + 1).min(Touch::MOST_HITS) });
}

impl Order for Adaptive {
    fn recall(&mut self, id: GhostId, context: &Context<'_>) -> Option<GhostNote> {
        let note = context.recall(id)?;
        let ghost = Ghost(note.0);
        let evicted = context.common.evicted[usize::from(ghost.was_in_main())].ticks();
        if ghost.evicted_since(evicted) < NEAR_MISS {
            // One hit's worth, whatever its size: an average entry's part of the capacity.
            let step = 1.0 / (self.window.len() + self.main.len() + self.large.len() + 1) as f32;
            let change = if ghost.was_in_main() { -step } else { step };
            self.set_window_share(self.window_share + change);
        }
        Some(note)
    }

    fn admit(&mut self, node: Node, ghost: Option<GhostNote>, context: &Context<'_>) {
        let now = context.common.tick();
        let unknown = Touch { tick: now.wrapping_sub(UNKNOWN_IDLE), hits: 0 };
        node.set_touch(ghost.map_or(unknown, |note| Ghost(note.0).touch(now)));
        node.set_mark(now as u8);
        context.count_admission(&mut self.uncounted_admitted, node.charge());
        let now = context.common.tick();
        self.fade_window(now);
        self.window.push(node);
        // While there is free space, the main space is there for the taking.
        for _ in 0..MOST_SPILLS {
            if self.window.len() <= 1 || self.window.bytes() <= self.window_bytes(context) {
                break;
            }
            let Some(node) = self.window.pop() else { break };
            graduate(&node, now);
            self.push_to_main(node);
        }
    }

    fn victim(&mut self, incoming: u64, context: &Context<'_>) -> Option<Node> {
        let now = context.common.tick();
        let Some((weakest, least)) = self.take_weakest(now) else {
            let newcomer = self.window.pop()?;
            graduate(&newcomer, now);
            return Some(newcomer);
        };
        if self.window.bytes().saturating_add(incoming) <= self.window_bytes(context) {
            return Some(weakest);
        }
        let Some(newcomer) = self.window.pop() else { return Some(weakest) };
        let worth = self.worth(&newcomer, now);
        graduate(&newcomer, now);
        if worth > least {
            self.push_to_main(newcomer);
            Some(weakest)
        } else {
            self.weakest.push(weakest);
            Some(newcomer)
        }
    }

    fn evicted(&mut self, entry: &Header, id: GhostId, context: &Context<'_>) {
        let was_in_main = entry.queue() != WINDOW;
        let clock = &context.common.evicted[usize::from(was_in_main)];
        let uncounted = &mut self.uncounted_evicted[usize::from(was_in_main)];
        clock.advance(uncounted, entry.charge(), context.pace());
        context.remember(id, GhostNote(Ghost::new(entry.touch(), was_in_main, clock.ticks()).0));
    }

    fn restore(&mut self, node: Node, _: &Context<'_>) {
        self.push_to_main(node);
    }

    fn surrender(&mut self) -> Option<Node> {
        let Self { window, main, large, weakest, surrender_turn, .. } = self;
        pop_in_proportion(&mut [window, main, large, weakest], surrender_turn)
    }

    fn adopt(&mut self, node: Node, _: &Context<'_>) {
        if node.queue() == WINDOW { self.window.push(node) } else { self.push_to_main(node) }
    }

    fn queue_of(&mut self, entry: &Header) -> &mut Queue {
        match entry.queue() {
            WINDOW => &mut self.window,
            MAIN => &mut self.main,
            LARGE => &mut self.large,
            _ => &mut self.weakest,
        }
    }

    fn queues(&self) -> Vec<&Queue> {
        vec![&self.window, &self.main, &self.large, &self.weakest]
    }
}

/// From the top: 16 bits of the last read's tick, 11 of the eviction clock, 1 for where the entry
/// was, and 4 of hits.
#[derive(Clone, Copy)]
struct Ghost(u32);

impl Ghost {
    const CLOCK_MASK: u32 = (1 << 11) - 1;

    fn new(touch: Touch, was_in_main: bool, evicted_ticks: u64) -> Self {
        let clock = evicted_ticks as u32 & Self::CLOCK_MASK;
        Self(touch.tick << 16 | clock << 5 | u32::from(was_in_main) << 4 | u32::from(touch.hits))
    }

    fn touch(self, now: u32) -> Touch {
        let idle = now.wrapping_sub(self.0 >> 16) & 0xffff;
        Touch { tick: now.wrapping_sub(idle), hits: self.0 as u8 & Touch::MOST_HITS }
    }

    fn was_in_main(self) -> bool {
        self.0 >> 4 & 1 == 1
    }

    fn evicted_since(self, evicted_ticks: u64) -> u32 {
        (evicted_ticks as u32).wrapping_sub(self.0 >> 5) & Self::CLOCK_MASK
    }
}
