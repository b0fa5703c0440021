//! How much a cleaner would gain from more memory.
//!
//! It remembers a sample of its evictions. When one is loaded again, the bytes evicted
//! meanwhile are its *distance*: the further memory that would have kept it. The *gain* is the most time
//! that any amount of further memory would have saved, for each of its bytes.
//!
//! A cleaner whose keys all fit has no gain, however dear they are, and finds that out only after it has lost
//! them. So memory has a *price*, which is what its owner's victims have lately cost to bring back. The taker
//! pays that from a part of the time that it has lost itself, and so a wrong guess adds only that part.

use super::Quota;
use crate::Sharing;
use crate::policy::{GhostCache, GhostId, GhostView, Sample};
use crate::raw::LocalHandle;
use crate::util::AtomicFloat;
use crossbeam_utils::CachePadded;
use std::f64::consts::SQRT_2;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A limit's worth of keys has about so many in the sample, as far as their ghosts are cheap.
const MIN_SAMPLED_KEYS: u64 = 256;
const MAX_SAMPLED_KEYS: u64 = 2048;
/// Enough to reach several times the limit. They are not charged, so they take under 1% of it.
const GHOSTS_PER_SAMPLED_KEY: u64 = 4;
const LIMIT_BYTES_PER_GHOST: u64 = 1024;

/// Distances are remembered in this many bits' worth of the limit.
const DISTANCE_BITS: u32 = 16;
/// Distances are counted in steps of half an octave, from this part of the limit to eight times the limit.
/// Shorter steps would have so few keys that chance decided.
const MIN_DISTANCE: f64 = 1.0 / 32.0;
const DISTANCE_STEPS: usize = 17;
/// The part of a cleaner's avoidable time in loaders that it may spend on others' memory.
const FUNDS_PER_NANO: f64 = 0.25;
/// A price halves while this part of the limit is evicted and does not come back.
const PRICE_HALF_LIFE: f64 = 1.0 / 8.0;
/// It rises so many times faster than that for bytes that do.
const PRICE_RISE: f64 = 4.0;
/// The price of a cleaner that has no hits halves in so many steps of fading.
const IDLE_PRICE_HALF_LIFE: f64 = 2.0;
/// That of one which hits, and has not missed what was taken from it.
const UNHARMED_PRICE_HALF_LIFE: f64 = 32.0;
/// Demand fades by half while the budget loads so many times its limit.
const HALF_LIFE: f64 = 2.0;
/// It fades in this many steps for each limit.
const FADING_STEPS: u64 = 8;
/// A shard adds what it has measured when it has loaded or evicted this part of the limit.
const BATCH_DIVISOR: u64 = 1024;

pub(crate) struct Demand {
    all: Arc<AllMeasures>,
    cleaner: usize,
    /// For each evicted key of the sample, the value of `evicted_bytes` as it left.
    pub(crate) ghosts: GhostCache,
}

/// Those of all a budget's cleaners. They fade together.
struct AllMeasures {
    by_cleaner: Box<[CachePadded<Measures>]>,
    loaded_since_fading: CachePadded<AtomicU64>,
    fading_steps: AtomicU64,
    /// The loads whose cost is known, and the sum of their costs.
    known_loads: AtomicFloat,
    known_nanos: AtomicFloat,
    charges_bytes: bool,
}

#[derive(Default)]
struct Measures {
    load: AtomicFloat,
    gain: AtomicFloat,
    evicted_bytes: AtomicU64,
    /// Nanoseconds for a byte. It does not fade with the rest.
    price: AtomicFloat,
    /// The step of fading at which its hits and misses were last counted, and their numbers.
    counted_at: AtomicU64,
    counted_hits: AtomicU64,
    counted_misses: AtomicU64,
    /// Nanoseconds. Below zero they are a debt, which does not fade.
    funds: AtomicFloat,
    /// The time of the loads at each step of distance.
    nanos_by_distance: [AtomicFloat; DISTANCE_STEPS],
}

/// What one shard has yet to add to its cleaner's measures.
#[derive(Default)]
pub(crate) struct ShardDemand {
    ghosts: GhostView,
    /// `None` unless the sharing is `auto`.
    sample: Option<Sample>,
    loaded_bytes: u64,
    evicted_bytes: u64,
    evictions: u32,
    known_loads: u64,
    known_nanos: u64,
    /// A key of the sample that comes back speaks for others, so that many bytes count as coming back.
    returning_bytes: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) id: GhostId,
    pub(crate) bytes: u64,
    /// If it is not known, the budget's usual cost is assumed.
    pub(crate) nanos: Option<u64>,
}

impl Demand {
    /// One for each cleaner of a budget.
    pub(crate) fn for_cleaners(cleaners: usize, charges_bytes: bool) -> impl Iterator<Item = Self> {
        let all = Arc::new(AllMeasures {
            by_cleaner: (0..cleaners).map(|_| CachePadded::default()).collect(),
            loaded_since_fading: CachePadded::default(),
            fading_steps: AtomicU64::new(0),
            known_loads: AtomicFloat::default(),
            known_nanos: AtomicFloat::default(),
            charges_bytes,
        });
        let of = move |cleaner| Self { all: Arc::clone(&all), cleaner, ghosts: Default::default() };
        (0..cleaners).map(of)
    }

    /// Bytes loaded lately.
    #[inline]
    pub(super) fn load(&self) -> f64 {
        self.measures().load.get()
    }

    /// Nanoseconds of loading that one more byte would have saved lately.
    #[inline]
    pub(super) fn gain(&self) -> f64 {
        self.measures().gain.get()
    }

    #[inline]
    pub(super) fn has_funds(&self) -> bool {
        self.measures().funds.get() >= 0.0
    }

    /// Discounts the price while the cleaner does not miss, and faster while it does not hit either.
    pub(crate) fn discount_if_unused(&self, count_hits_and_misses: impl FnOnce() -> (u64, u64)) {
        let (measures, now) = (self.measures(), self.all.fading_steps.load(Relaxed));
        let steps = now.saturating_sub(measures.counted_at.fetch_max(now, Relaxed)) as f64;
        if steps == 0.0 {
            return;
        }
        let (hits, misses) = count_hits_and_misses();
        let hits_before = measures.counted_hits.swap(hits, Relaxed);
        let misses_before = measures.counted_misses.swap(misses, Relaxed);
        let halvings = match (hits == hits_before, misses == misses_before) {
            (true, _) => steps / IDLE_PRICE_HALF_LIFE,
            (false, true) => (steps / UNHARMED_PRICE_HALF_LIFE).min(1.0),
            (false, false) => return,
        };
        measures.price.update(|price| price * (-halvings).exp2());
    }

    pub(crate) fn pay_for(&self, bytes: u64, of: &Self) {
        let nanos = bytes as f64 * of.measures().price.get();
        self.measures().funds.update(|funds| funds - nanos);
    }

    /// Moves the price towards what so many bytes have cost to load.
    fn raise_price(&self, bytes: f64, nanos: f64, limit: u64) {
        let part = (PRICE_RISE * bytes / (PRICE_HALF_LIFE * limit as f64)).min(1.0);
        self.measures().price.update(|price| price + part * (nanos / bytes.max(1.0) - price));
    }

    pub(crate) fn max_ghosts(&self, limit: u64) -> usize {
        (self.sampled_keys(limit) * GHOSTS_PER_SAMPLED_KEY) as usize
    }

    fn sampled_keys(&self, limit: u64) -> u64 {
        if !self.all.charges_bytes {
            return limit.clamp(MIN_SAMPLED_KEYS, MAX_SAMPLED_KEYS);
        }
        let ghosts = limit / LIMIT_BYTES_PER_GHOST / self.all.by_cleaner.len() as u64;
        (ghosts / GHOSTS_PER_SAMPLED_KEY).clamp(MIN_SAMPLED_KEYS, MAX_SAMPLED_KEYS)
    }

    #[inline]
    fn measures(&self) -> &Measures {
        &self.all.by_cleaner[self.cleaner]
    }

    /// False if the distance is out of reach.
    fn add_return(&self, distance: u64, nanos: f64, limit: u64) -> bool {
        let first = (limit as f64 * MIN_DISTANCE).max(1.0);
        let steps = || std::iter::successors(Some(first), |step| Some(step * SQRT_2));
        let Measures { nanos_by_distance, gain, .. } = self.measures();
        let own = nanos_by_distance.iter().zip(steps()).find(|&(_, step)| distance as f64 <= step);
        let Some((at_distance, _)) = own else { return false };
        at_distance.update(|sum| sum + nanos);

        let (mut saved_nanos, mut best) = (0.0, 0.0f64);
        for (nanos, step) in nanos_by_distance.iter().zip(steps()) {
            saved_nanos += nanos.get();
            best = best.max(saved_nanos / step);
        }
        gain.set(best);
        true
    }
}

impl AllMeasures {
    fn usual_nanos(&self) -> f64 {
        self.known_nanos.get() / self.known_loads.get().max(f64::MIN_POSITIVE)
    }

    fn fade(&self, loaded_bytes: u64, limit: u64) {
        let (loaded_bytes, since_fading) = (loaded_bytes.min(limit), &self.loaded_since_fading);
        let sum = since_fading.fetch_add(loaded_bytes, Relaxed).saturating_add(loaded_bytes);
        if sum <= limit / FADING_STEPS {
            return;
        }
        self.fading_steps.fetch_add(1, Relaxed);
        let factor =
            0.5f64.powf(since_fading.swap(0, Relaxed) as f64 / (HALF_LIFE * limit.max(1) as f64));
        let of_cleaners = self
            .by_cleaner
            .iter()
            .flat_map(|it| it.nanos_by_distance.iter().chain([&it.load, &it.gain]));
        for measure in of_cleaners.chain([&self.known_loads, &self.known_nanos]) {
            measure.update(|value| value * factor);
        }
        for measures in &self.by_cleaner {
            measures.funds.update(|funds| funds.min(funds * factor));
        }
    }
}

impl ShardDemand {
    pub(crate) fn refresh(&mut self, quota: &Quota, thread: &LocalHandle) {
        let (limit, demand) = (quota.limits.widest().cap(), &quota.demand);
        if quota.sharing == Sharing::Auto {
            self.sample = Some(Sample::new(demand.sampled_keys(limit), limit));
            demand.ghosts.review(thread, &mut self.ghosts, demand.max_ghosts(limit));
        }
    }

    /// Says whether a larger share would have avoided the load, or one like it.
    pub(crate) fn record_load(&mut self, quota: &Quota, thread: &LocalHandle, load: Load) -> bool {
        let (limit, demand) = (quota.limits.widest().cap(), &quota.demand);
        if let Some(sample) = self.sample {
            self.record_return(quota, thread, load, sample);
        }
        if let Some(nanos) = load.nanos {
            self.known_loads += 1;
            self.known_nanos = self.known_nanos.saturating_add(nanos);
        }
        self.loaded_bytes = self.loaded_bytes.saturating_add(load.bytes);
        if self.loaded_bytes >= limit / BATCH_DIVISOR {
            demand.all.fade(self.loaded_bytes, limit);
            demand.measures().load.update(|load| load + self.loaded_bytes as f64);
            demand.all.known_loads.update(|loads| loads + self.known_loads as f64);
            demand.all.known_nanos.update(|nanos| nanos + self.known_nanos as f64);
            (self.loaded_bytes, self.known_loads, self.known_nanos) = (0, 0, 0);
        }
        let is_returning = self.returning_bytes > 0;
        self.returning_bytes = self.returning_bytes.saturating_sub(load.bytes);
        is_returning
    }

    #[inline(never)]
    fn record_return(&mut self, quota: &Quota, thread: &LocalHandle, load: Load, sample: Sample) {
        let (limit, demand) = (quota.limits.widest().cap(), &quota.demand);
        let nanos = || load.nanos.map_or_else(|| demand.all.usual_nanos(), |it| it as f64).max(1.0);
        let Some(left_at) = demand.ghosts.take(thread, &self.ghosts, load.id) else {
            // Until something has been evicted, all is taken to be needed again.
            if self.position(demand, limit) == 0 && sample.rate(load.id, load.bytes).is_some() {
                let weight = sample.rate_of_size(load.bytes).weight() as f64;
                demand.raise_price(weight * load.bytes as f64, weight * nanos(), limit);
            }
            return;
        };
        let weight = sample.rate_of_size(load.bytes).weight();
        let (bytes, nanos) =
            (load.bytes.saturating_mul(weight.cast_unsigned()), nanos() * weight as f64);
        // Another shard's view of the position can be a little ahead.
        let units = self.position(demand, limit).wrapping_sub(left_at).cast_signed().max(0);
        let evicted_since = u64::from(units.cast_unsigned()).saturating_mul(1 << unit_bits(limit));
        let is_in_reach = demand.add_return(evicted_since.max(load.bytes), nanos, limit);
        if is_in_reach {
            demand.raise_price(bytes as f64, nanos, limit);
            demand.measures().funds.update(|funds| funds + FUNDS_PER_NANO * nanos);
            self.returning_bytes = self.returning_bytes.saturating_add(bytes);
        }
    }

    pub(crate) fn record_eviction(
        &mut self,
        quota: &Quota,
        thread: &LocalHandle,
        id: GhostId,
        bytes: u64,
    ) {
        let (limit, demand) = (quota.limits.widest().cap(), &quota.demand);
        // The lot is drawn afresh each time. A loop that nearly fits misses the same few keys for ever.
        self.evictions = self.evictions.wrapping_add(1);
        let lot = GhostId::mix(u64::from(self.evictions) << 32 | u64::from(id.bits()));
        if self.sample.is_some_and(|sample| sample.rate(lot, bytes).is_some()) {
            demand.ghosts.insert_ghost(thread, &self.ghosts, id, self.position(demand, limit));
        }
        self.evicted_bytes = self.evicted_bytes.saturating_add(bytes);
        if self.evicted_bytes >= limit / BATCH_DIVISOR {
            let bytes = std::mem::take(&mut self.evicted_bytes);
            demand.measures().evicted_bytes.fetch_add(bytes, Relaxed);
            let factor = (-(bytes as f64) / (PRICE_HALF_LIFE * limit.max(1) as f64)).exp2();
            demand.measures().price.update(|price| price * factor);
        }
    }

    /// How much the cleaner has evicted so far.
    fn position(&self, demand: &Demand, limit: u64) -> u32 {
        let bytes = demand.measures().evicted_bytes.load(Relaxed).wrapping_add(self.evicted_bytes);
        (bytes >> unit_bits(limit)) as u32
    }
}

fn unit_bits(limit: u64) -> u32 {
    limit.max(1).ilog2().saturating_sub(DISTANCE_BITS)
}
