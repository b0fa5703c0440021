//! One trace through one cache: one thread, a cold start, and bookkeeping not charged.

use super::caches::{Foyer, Moka, Ours, QuickCache};
use super::{Request, Trace};
use crate::curve::{Curves, Unit};
use anyhow::Result;
use cache_core::{Budget, Policy};
use clap::ValueEnum;
use clap::builder::PossibleValue;
use std::collections::BTreeSet;
use std::sync::LazyLock;
use testkit::mixes::{self, ExactLru};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Subject {
    Ours(Policy),
    /// With the requests dealt in turn to as many shards as 64 busy cores would use.
    OursOn64Cores(Policy),
    QuickCache,
    Moka,
    Foyer,
    Lru,
    Optimal,
}

impl ValueEnum for Subject {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<Subject>> = LazyLock::new(|| {
            let others = [
                Subject::QuickCache,
                Subject::Moka,
                Subject::Foyer,
                Subject::Lru,
                Subject::Optimal,
            ];
            Policy::ALL.iter().copied().map(Subject::Ours).chain(others).collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::Ours(policy) => PossibleValue::new(policy.name()),
            Self::OursOn64Cores(_) => return None,
            Self::QuickCache => PossibleValue::new("quick_cache"),
            Self::Moka => PossibleValue::new("moka"),
            Self::Foyer => PossibleValue::new("foyer").alias("foyer-s3-fifo"),
            Self::Lru => PossibleValue::new("lru"),
            Self::Optimal => PossibleValue::new("optimal").alias("belady"),
        })
    }
}

impl Subject {
    pub(crate) fn name(self) -> String {
        if let Self::OursOn64Cores(policy) = self {
            return format!("{policy}, 64 cores");
        }
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// The hit ratio by requests and by bytes. `None` for the optimum of a trace with sizes.
    pub(crate) fn replay(self, trace: &Trace, capacity: u64) -> Result<Option<(f64, f64)>> {
        let entries = (u128::from(capacity) * trace.keys as u128 / u128::from(trace.footprint()))
            .clamp(1, trace.keys as u128) as usize;
        let Some(mut cache) = self.cache(capacity, entries)? else {
            return Ok((!trace.has_sizes()).then(|| belady(trace, capacity)));
        };
        Ok(Some(score(trace, |Request { key, size }| cache.load(key, size))))
    }

    /// An empty cache that is to hold about so many entries. `None` for the optimum.
    pub(crate) fn cache(
        self,
        capacity: u64,
        entries: usize,
    ) -> Result<Option<Box<dyn mixes::Subject>>> {
        let budget = |policy: Policy| Budget::builder(capacity).policy(policy);
        Ok(Some(match self {
            Self::Ours(policy) => Box::new(Ours::new(budget(policy))?),
            Self::OursOn64Cores(policy) => Box::new(Ours::new(budget(policy).simulate_cores(64))?),
            Self::QuickCache => Box::new(QuickCache::new(capacity, entries)?),
            Self::Moka => Box::new(Moka::new(capacity)),
            Self::Foyer => Box::new(Foyer::new(capacity)),
            Self::Lru => Box::new(ExactLru::new(capacity)),
            Self::Optimal => return Ok(None),
        }))
    }
}

/// Replays the trace once through the default policy, for an LRU's curve around that capacity.
pub(crate) fn estimate_curves(name: &str, trace: &Trace, capacity: u64) -> Result<Curves> {
    let mut cache = Ours::new(Budget::builder(capacity).whole_run_curves())?;
    for request in &trace.requests {
        mixes::Subject::load(&mut cache, request.key, request.size);
    }
    let unit = if trace.has_sizes() { Unit::Bytes } else { Unit::Keys };
    Ok(Curves::of_trace(name, &cache.stats(), unit))
}

fn score(trace: &Trace, mut is_hit: impl FnMut(Request) -> bool) -> (f64, f64) {
    let (mut hits, mut hit_bytes, mut bytes) = (0u64, 0u64, 0u64);
    for &request in &trace.requests {
        let hit = u64::from(is_hit(request));
        hits += hit;
        hit_bytes += hit * u64::from(request.size);
        bytes += u64::from(request.size);
    }
    (hits as f64 / trace.requests.len() as f64, hit_bytes as f64 / bytes as f64)
}

/// Keeps the keys that are wanted again soonest, which may leave out the one just loaded.
fn belady(trace: &Trace, capacity: u64) -> (f64, f64) {
    let mut upcoming = vec![None; trace.keys];
    let requests = trace.requests.iter().enumerate().rev();
    let mut next_uses: Vec<Option<usize>> =
        requests.map(|(now, request)| upcoming[request.key as usize].replace(now)).collect();
    let (mut awaited, mut now) = (BTreeSet::new(), 0);
    score(trace, |_| {
        let is_hit = awaited.remove(&now);
        now += 1;
        awaited.extend(next_uses.pop().flatten());
        if awaited.len() as u64 > capacity {
            awaited.pop_last();
        }
        is_hit
    })
}

#[test]
fn the_textbook_reference_string_gives_the_textbook_hits() {
    let trace = Trace::new(
        [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1]
            .map(|key| Request { key, size: 1 }),
    );
    let hits = |subject: Subject, capacity| {
        (subject.replay(&trace, capacity).unwrap().unwrap().0 * 20.0).round()
    };
    // The textbook's optimum must keep each key that it loads, and has one hit fewer.
    assert_eq!((hits(Subject::Lru, 3), hits(Subject::Optimal, 3)), (8.0, 12.0));
    for &subject in Subject::value_variants() {
        assert_eq!(hits(subject, 1000), 14.0, "{}", subject.name());
    }
}
