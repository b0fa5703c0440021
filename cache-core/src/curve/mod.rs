//! A layer's miss-ratio curve: what an LRU of each size would have missed.
//!
//! This is SHARDS (Waldspurger, Park, Garthwaite and Ahmad, 2015). The keys of a [`Sample`] are kept in the
//! order of their last use. The bytes that they stand for, above a key that is used again, are the smallest LRU
//! that would have held it. The misses at a size are divided by the exact number of reads, so one hot key
//! that chances to be in the sample, or out of it, does not skew the curve.
//!
//! Hits near the top of the stack miss at no size of interest, and are most of all hits. So an entry is
//! only *watched* for its next hit once it has sunk some way, and other hits cost nothing.

mod histogram;
mod stack;
mod sum;

pub(crate) use stack::Key;
pub(crate) use sum::{Group, sum};

use crate::CurvePoint;
use crate::policy::{GhostId, Sample};
use crate::raw::SampleRate;
use crate::util::sync::Mutex;
use histogram::Histogram;
use stack::Stack;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64, Ordering::Relaxed};

/// The layer's own size has about so many keys in the sample. A small layer can afford fewer.
const MIN_KEYS_PER_SIZE: u64 = 64;
const MAX_KEYS_PER_SIZE: u64 = 768;
/// The stack may take this part of its layer.
const MEMORY_DIVISOR: u64 = 16;
const MIN_MEMORY_BYTES: u64 = 24 << 10;
/// The stack reaches a little beyond the last point of the curve.
const DEPTH_PER_SIZE: u64 = 9;
/// A key is watched once this part of the layer's size is above it.
const WATCH_DIVISOR: u64 = 64;
/// The layer's size is looked up after so many uses at most.
const MAX_USES_PER_REVIEW: u32 = 512;
/// The curve is at half its weight after so many uses of the sample.
const HALF_LIFE_USES: f64 = 16_384.0;
/// The same before a pause, so that the curve which stands during it is of the latest traffic.
const SHORT_HALF_LIFE_USES: f64 = 1024.0;
/// In a budget's curve, a layer counts by its reads of about the last minute.
const HALF_LIFE_NANOS: f64 = 60e9;
/// A watched hit costs as much as a dozen others, and in a small layer all keys are sampled. So watching
/// pauses when this allowance is used up, until hits and misses have earned it again.
const MAX_ALLOWANCE: u64 = 16_384;
const READS_PER_WATCHED_HIT: u64 = 512;
const WATCHED_HITS_PER_MISS: u64 = 8;

/// The traffic that curves describe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Period {
    Recent,
    WholeRun,
}

pub(crate) struct Curve {
    /// A copy of the estimator's, so that most keys are passed over without its lock.
    sample: AtomicU16,
    is_review_due: AtomicBool,
    /// What the budget has been charged for it. It changes under a shard's lock.
    pub(crate) charged_bytes: AtomicU64,
    estimator: Mutex<Estimator>,
}

struct Estimator {
    period: Period,
    sample: Sample,
    stack: Stack,
    histogram: Histogram,
    /// The layer's, as of the last review.
    size: u64,
    uses_since_review: u32,
    /// The layer's reads and the time, as of the last count.
    counted: (u64, u64),
    uses_since_count: u32,
    recent_reads: f64,
    /// What a miss is taken to cost where that is not known.
    usual_nanos: u64,
    allowance: u64,
    is_paused: bool,
}

/// A use of an entry, and what it shows.
#[derive(Clone, Copy)]
pub(crate) enum Use {
    Hit,
    /// It was loaded, in so many nanoseconds.
    Load(u64),
    /// It was written, and may be known to take so long to fetch. Any look-up before has been counted.
    Write(Option<u64>),
}

/// What a curve needs of its layer.
pub(crate) trait Context {
    /// How many reads the layer has had, and the time.
    fn reads_and_time(&self) -> (u64, u64);
    fn watch(&self, key: &Key);
}

/// A layer's size at one moment, without its curve.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub(crate) bytes: u64,
    pub(crate) entries: u64,
    /// If not, `bytes` may be in any unit.
    pub(crate) is_heap: bool,
}

impl Curve {
    pub(crate) fn new(period: Period) -> Self {
        let sample = Sample::new(1, 0).with_max_halvings(0);
        let estimator = Estimator {
            period,
            sample,
            stack: Stack::default(),
            histogram: Histogram::default(),
            size: 0,
            uses_since_review: 0,
            counted: (0, 0),
            uses_since_count: 0,
            recent_reads: 0.0,
            usual_nanos: 0,
            allowance: MAX_ALLOWANCE,
            is_paused: false,
        };
        Self {
            sample: AtomicU16::new(sample.to_bits()),
            is_review_due: AtomicBool::new(true),
            charged_bytes: AtomicU64::new(0),
            estimator: Mutex::new(estimator),
        }
    }

    #[inline]
    pub(crate) fn note_use(&self, key: Key, what: Use, context: &impl Context) {
        if let Some(rate) = self.sample().rate(key.id, key.charge) {
            let mut estimator = self.estimator.lock();
            estimator.note_use(key, rate, what, context);
            if estimator.wants_review() {
                self.is_review_due.store(true, Relaxed);
            }
        }
    }

    /// Notes a read that found nothing and loaded nothing.
    #[inline]
    pub(crate) fn note_absent(&self, id: GhostId, context: &impl Context) {
        if let Some(rate) = self.sample().least_rate(id) {
            self.estimator.lock().note_absent(id, rate, context);
        }
    }

    /// Notes an entry that a cache of any size would have lost.
    pub(crate) fn note_removal(&self, id: GhostId, charge: u64) {
        if self.sample().rate(id, charge).is_some() {
            self.estimator.lock().stack.remove(id);
        }
    }

    /// Says so to one caller, who should then [review](Self::review) it.
    #[inline]
    pub(crate) fn take_review(&self) -> bool {
        self.is_review_due.load(Relaxed) && self.is_review_due.swap(false, Relaxed)
    }

    /// Fits the sample to the layer, and returns the memory that the stack should have.
    pub(crate) fn review(&self, size: Size) -> u64 {
        let mut estimator = self.estimator.lock();
        let bytes = estimator.review(size);
        self.sample.store(estimator.sample.to_bits(), Relaxed);
        bytes
    }

    /// Has the stack take no more than `bytes`.
    pub(crate) fn set_memory(&self, bytes: u64) {
        self.estimator.lock().stack.resize(bytes);
    }

    /// The curve around a size, and the weight of the layer's recent reads.
    pub(crate) fn snapshot(&self, bytes: u64, context: &impl Context) -> (Vec<CurvePoint>, f64) {
        let mut estimator = self.estimator.lock();
        estimator.count_reads(context);
        (estimator.histogram.points(bytes), estimator.recent_reads)
    }

    #[inline]
    fn sample(&self) -> Sample {
        Sample::from_bits(self.sample.load(Relaxed))
    }
}

impl Estimator {
    fn note_use(&mut self, key: Key, rate: SampleRate, what: Use, context: &impl Context) {
        let earlier = self.stack.remove(key.id);
        let distance = earlier.map(|(_, distance)| distance);
        match what {
            Use::Hit => {
                let (rate, nanos) =
                    earlier.map_or((rate, self.usual_nanos), |(it, _)| (it.rate, it.nanos()));
                self.count(distance, rate, nanos);
                self.spend_allowance(context);
                self.stack.push(key, rate, nanos);
            }
            Use::Load(nanos) => {
                self.usual_nanos = self.usual_nanos.midpoint(nanos);
                self.count_miss(distance, rate, nanos);
                self.stack.push(key, rate, nanos);
            }
            Use::Write(nanos) => {
                let nanos = nanos.unwrap_or(self.usual_nanos);
                self.usual_nanos = self.usual_nanos.midpoint(nanos);
                self.stack.push(key, rate, nanos);
            }
        }
        self.after_use(context);
    }

    fn note_absent(&mut self, id: GhostId, rate: SampleRate, context: &impl Context) {
        let earlier = self.stack.remove(id);
        let nanos = earlier.map_or(self.usual_nanos, |(member, _)| member.nanos());
        self.count_miss(earlier.map(|(_, distance)| distance), rate, nanos);
        if let Some((member, _)) = earlier {
            self.stack.push(member.key, member.rate, member.nanos());
        }
        self.after_use(context);
    }

    fn count(&mut self, distance: Option<u64>, rate: SampleRate, nanos: u64) {
        if !self.is_paused {
            self.histogram.add(distance, rate.weight() as f64, nanos as f64);
            self.uses_since_count += 1;
        }
    }

    fn count_miss(&mut self, distance: Option<u64>, rate: SampleRate, nanos: u64) {
        self.count(distance, rate, nanos);
        if distance.is_some() {
            self.histogram.add_reload();
        }
        self.earn_allowance(WATCHED_HITS_PER_MISS);
    }

    fn after_use(&mut self, context: &impl Context) {
        self.uses_since_review = self.uses_since_review.saturating_add(1);
        if self.uses_since_count >= MAX_USES_PER_REVIEW
            || self.allowance >= MAX_ALLOWANCE && self.is_paused
        {
            self.count_reads(context);
        }
        self.watch(context);
    }

    fn watch(&mut self, context: &impl Context) {
        if !self.is_paused {
            self.stack.watch_below(self.size / WATCH_DIVISOR, |key| context.watch(key));
        }
    }

    fn spend_allowance(&mut self, context: &impl Context) {
        if self.period == Period::WholeRun || self.is_paused {
            return;
        }
        self.allowance = self.allowance.saturating_sub(1);
        if self.allowance == 0 {
            self.count_reads(context);
            self.is_paused = true;
        }
    }

    fn earn_allowance(&mut self, hits: u64) {
        self.allowance = self.allowance.saturating_add(hits).min(MAX_ALLOWANCE);
    }

    /// Adds the reads since the last count, fades what came before, and ends a pause if it may.
    fn count_reads(&mut self, context: &impl Context) {
        let (total, now) = context.reads_and_time();
        let (total_before, then) = std::mem::replace(&mut self.counted, (total, now));
        let (reads, uses) =
            (total.saturating_sub(total_before), std::mem::take(&mut self.uses_since_count));
        if !self.is_paused {
            self.histogram.add_reads(reads as f64);
        }
        if self.period == Period::WholeRun {
            self.recent_reads += reads as f64;
            return;
        }
        let is_running_out = self.allowance < MAX_ALLOWANCE / 8 * 7;
        let half_life = if is_running_out { SHORT_HALF_LIFE_USES } else { HALF_LIFE_USES };
        self.histogram.fade(0.5f64.powf(f64::from(uses) / half_life));
        let fading = 0.5f64.powf(now.saturating_sub(then) as f64 / HALF_LIFE_NANOS);
        self.recent_reads = self.recent_reads * fading + reads as f64;
        self.earn_allowance(reads / READS_PER_WATCHED_HIT);
        if self.is_paused && self.allowance >= MAX_ALLOWANCE {
            self.is_paused = false;
            self.watch(context);
        }
    }

    /// A layer that is filling is looked at often, since its size soon doubles.
    fn wants_review(&self) -> bool {
        self.uses_since_review >= (self.stack.len() as u32 / 16).clamp(1, MAX_USES_PER_REVIEW)
    }

    fn review(&mut self, size: Size) -> u64 {
        let max_bytes = if size.is_heap {
            (size.bytes / MEMORY_DIVISOR).max(MIN_MEMORY_BYTES)
        } else {
            u64::MAX
        };
        let max_keys = Stack::keys_within(max_bytes) as u64;
        let keys = (max_keys / DEPTH_PER_SIZE).clamp(MIN_KEYS_PER_SIZE, MAX_KEYS_PER_SIZE);
        let halvings = (size.entries / keys).checked_ilog2().unwrap_or(0);
        let mut sample =
            self.sample.approach(Sample::new(keys, size.bytes).with_max_halvings(halvings as u8));

        (self.size, self.uses_since_review) = (size.bytes, 0);
        self.stack.cut(size.bytes.saturating_mul(DEPTH_PER_SIZE));
        if self.stack.len() as u64 * 8 > max_keys * 7 {
            sample = sample.sparser();
        }
        if sample != self.sample {
            self.sample = sample;
            self.stack.thin(|key| sample.rate(key.id, key.charge));
        }
        if size.entries == 0 && size.is_heap { 0 } else { self.stack.wanted_bytes(max_bytes) }
    }
}
