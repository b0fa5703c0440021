//! The default policy: a window for newcomers, in front of a main space that must be earned.
//!
//! An entry's *worth* is `sqrt(hits) / (idle time × size)`. When the window overflows, its oldest
//! entry meets the weakest of a sample of the main space, and the one worth less is evicted.
//!
//! The newcomer is judged by its history *before* the read that loaded it. In a loop or a scan
//! that history is older than any resident's, so the residents stay, as under LIRS. The window
//! grows when keys come back soon after it let them go, and shrinks when the main space's do; at
//! its largest the policy is close to LRU.
//!
//! Time is counted in bytes admitted, so every constant is a fraction or multiple of the capacity.

use super::{GhostId, History, Order, Queue, Recollection, Space};
use crate::CleanerStats;
use crate::raw::{Header, Node, Touch};

pub(super) const GHOST_BYTES_PER_ENTRY: u64 = GHOSTS_PER_ENTRY as u64 * History::BYTES_PER_KEY;
const GHOSTS_PER_ENTRY: usize = 4;

const TICKS_PER_CAPACITY: u32 = 32;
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

pub(super) struct Adaptive {
    window: Queue,
    main: Queue,
    /// The main space's large entries. They hold many of its bytes, but a sample of all entries
    /// would rarely meet one.
    large: Queue,
    /// The weakest entry found so far, if it won its last contest. Later samples add to it.
    weakest: Queue,
    history: History,
    window_share: f32,
    admitted: Clock,
    /// What has been evicted from the window, and from the main space.
    evicted: [Clock; 2],
}

impl Adaptive {
    pub(super) fn new() -> Self {
        Self {
            window: Queue::new(WINDOW),
            main: Queue::new(MAIN),
            large: Queue::new(LARGE),
            weakest: Queue::new(WEAKEST),
            history: History::default(),
            window_share: FIRST_WINDOW,
            admitted: Clock::default(),
            evicted: [Clock::default(); 2],
        }
    }

    /// The square of the worth, which orders entries the same way.
    #[inline]
    fn worth(&self, header: &Header) -> f32 {
        let touch = header.touch();
        let idle = touch.idle(self.tick()) + IDLE_OFFSET;
        let cost = idle as f32 * header.charge().max(1).cast_signed() as f32;
        (f32::from(touch.hits) + 0.25) / cost / cost
    }

    /// Credits an entry that leaves the window with the read that loaded it, whose tick it marked.
    #[inline]
    fn graduate(&self, header: &Header) {
        let (now, touch) = (self.tick(), header.touch());
        let waited = u32::from((now as u8).wrapping_sub(header.mark()));
        let tick = now.wrapping_sub(waited.min(touch.idle(now)));
        header.set_touch(Touch { tick, hits: (touch.hits + 1).min(Touch::MOST_HITS) });
    }

    /// Puts an entry at the back of the main space.
    #[inline]
    fn settle(&mut self, node: Node) {
        let is_large = node.charge().saturating_mul(self.main.len() as u64)
            > self.main.bytes().saturating_mul(LARGE_SIZE);
        if is_large { self.large.push(node) } else { self.main.push(node) }
    }

    #[inline]
    fn take_weakest(&mut self) -> Option<(Node, f32)> {
        let samples = if self.weakest.is_empty() { SAMPLE_SIZE - 1 } else { 1 };
        let mut weakest =
            self.weakest.pop().or_else(|| self.main.pop()).or_else(|| self.large.pop())?;
        let mut least = self.worth(&weakest);
        let (ordinary, large) = (samples.min(self.main.len()), samples.min(self.large.len()));
        for sample in 0..ordinary + large {
            let Some(mut node) =
                (if sample < ordinary { self.main.pop() } else { self.large.pop() })
            else {
                break;
            };
            let worth = self.worth(&node);
            if worth < least {
                least = worth;
                std::mem::swap(&mut node, &mut weakest);
            }
            self.settle(node);
        }
        Some((weakest, least))
    }

    fn len(&self) -> usize {
        self.window.len() + self.main.len() + self.large.len()
    }

    fn window_bytes(&self, space: Space) -> u64 {
        (space.capacity as f32 * self.window_share) as u64
    }

    fn set_window_share(&mut self, share: f32) {
        self.window_share = share.clamp(SMALLEST_WINDOW, LARGEST_WINDOW);
    }

    fn most_ghosts(&self) -> usize {
        self.len() * GHOSTS_PER_ENTRY
    }
}

impl Order for Adaptive {
    #[inline]
    fn tick(&self) -> u32 {
        self.admitted.ticks as u32
    }

    fn expect(&self, id: GhostId) {
        self.history.prefetch(id);
    }

    fn recall(&mut self, id: GhostId, _: Space) -> Recollection {
        let note = self.history.take(id)?;
        let ghost = Ghost(note);
        if ghost.evicted_since(self.evicted[usize::from(ghost.was_in_main())]) < NEAR_MISS {
            // One hit's worth, whatever its size: an average entry's part of the capacity.
            let step = 1.0 / (self.len() + 1) as f32;
            self.set_window_share(
                self.window_share + if ghost.was_in_main() { -step } else { step },
            );
        }
        Some(note)
    }

    fn admit(&mut self, node: Node, recollection: Recollection, space: Space) {
        let now = self.tick();
        let unknown = Touch { tick: now.wrapping_sub(UNKNOWN_IDLE), hits: 0 };
        node.set_touch(recollection.map_or(unknown, |note| Ghost(note).touch(now)));
        node.set_mark(now as u8);
        let ticks = self.admitted.advance(node.charge(), space);
        if ticks > 0 {
            self.set_window_share(self.window_share * (1.0 - WINDOW_FADE * ticks as f32));
        }
        self.window.push(node);
        // While there is free space, the main space is there for the taking.
        for _ in 0..MOST_SPILLS {
            let overflows = self.window.len() > 1 && self.window.bytes() > self.window_bytes(space);
            let Some(node) = overflows.then(|| self.window.pop()).flatten() else { break };
            self.graduate(&node);
            self.settle(node);
        }
    }

    fn victim(&mut self, space: Space) -> Option<Node> {
        let Some((weakest, least)) = self.take_weakest() else {
            return self.window.pop().inspect(|node| self.graduate(node));
        };
        let overflows = self.window.bytes() + space.incoming > self.window_bytes(space);
        let Some(newcomer) = overflows.then(|| self.window.pop()).flatten() else {
            return Some(weakest);
        };
        let worth = self.worth(&newcomer);
        self.graduate(&newcomer);
        if worth > least {
            self.settle(newcomer);
            Some(weakest)
        } else {
            self.weakest.push(weakest);
            Some(newcomer)
        }
    }

    fn evicted(&mut self, header: &Header, id: GhostId, space: Space) {
        let was_in_main = header.place().0 != WINDOW;
        let clock = &mut self.evicted[usize::from(was_in_main)];
        clock.advance(header.charge(), space);
        let ghost = Ghost::new(header.touch(), was_in_main, *clock);
        self.history.remember(id, ghost.0, self.most_ghosts());
    }

    fn restore(&mut self, node: Node) {
        self.settle(node);
    }

    fn remove(&mut self, header: &Header) -> Option<Node> {
        match header.place().0 {
            WINDOW => self.window.remove(header),
            MAIN => self.main.remove(header),
            LARGE => self.large.remove(header),
            _ => self.weakest.remove(header),
        }
    }

    fn tidy(&mut self) {
        self.history.shrink_to(self.most_ghosts());
    }

    fn queues(&self) -> Vec<&Queue> {
        vec![&self.window, &self.main, &self.large, &self.weakest]
    }

    fn report(&self, stats: &mut CleanerStats) {
        stats.generations_started = self.admitted.ticks;
    }
}

/// Counts bytes in ticks.
#[derive(Clone, Copy, Default)]
struct Clock {
    ticks: u64,
    bytes: u64,
}

impl Clock {
    #[inline]
    fn advance(&mut self, bytes: u64, space: Space) -> u64 {
        let bytes_per_tick = (space.capacity / u64::from(TICKS_PER_CAPACITY)).max(1);
        self.bytes += bytes;
        if self.bytes < bytes_per_tick {
            return 0;
        }
        let ticks = (self.bytes / bytes_per_tick).min(TICKS_PER_CAPACITY.into());
        self.bytes %= bytes_per_tick;
        self.ticks += ticks;
        ticks
    }
}

/// From the top: 16 bits of the last read's tick, 11 of the eviction clock, 1 for where the entry
/// was, and 4 of hits.
#[derive(Clone, Copy)]
struct Ghost(u32);

impl Ghost {
    const CLOCK_MASK: u32 = (1 << 11) - 1;

    fn new(touch: Touch, was_in_main: bool, evicted: Clock) -> Self {
        let clock = evicted.ticks as u32 & Self::CLOCK_MASK;
        Self(touch.tick << 16 | clock << 5 | u32::from(was_in_main) << 4 | u32::from(touch.hits))
    }

    fn touch(self, now: u32) -> Touch {
        let idle = now.wrapping_sub(self.0 >> 16) & 0xffff;
        Touch { tick: now.wrapping_sub(idle), hits: self.0 as u8 & Touch::MOST_HITS }
    }

    fn was_in_main(self) -> bool {
        self.0 >> 4 & 1 == 1
    }

    fn evicted_since(self, evicted: Clock) -> u32 {
        (evicted.ticks as u32).wrapping_sub(self.0 >> 5) & Self::CLOCK_MASK
    }
}
