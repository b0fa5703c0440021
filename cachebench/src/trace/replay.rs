//! One trace through one cache: one thread, a cold start, and bookkeeping not charged.

use super::{Request, Trace};
use anyhow::{Context, Result};
use cache_core::{Budget, BudgetBuilder, Cache, Policy, Reader, Share};
use clap::ValueEnum;
use clap::builder::PossibleValue;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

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
        Ok(Some(match self {
            Self::Ours(policy) => ours(trace, Budget::builder(capacity).policy(policy))?,
            Self::OursOn64Cores(policy) => {
                ours(trace, Budget::builder(capacity).policy(policy).simulate_cores(64))?
            }
            Self::QuickCache => {
                // One shard, since several would each round a small capacity.
                let options = quick_cache::OptionsBuilder::new()
                    .shards(1)
                    .estimated_items_capacity(entries)
                    .weight_capacity(capacity)
                    .build()?;
                let lifecycle = quick_cache::sync::DefaultLifecycle::default();
                let cache = quick_cache::sync::Cache::with_options(
                    options,
                    BySize,
                    quick_cache::DefaultHashBuilder::default(),
                    lifecycle,
                );
                score(trace, |Request { key, size }| {
                    cache.get(&key).or_else(|| miss(|| cache.insert(key, size))).is_some()
                })
            }
            Self::Moka => {
                let cache = moka::sync::Cache::builder()
                    .max_capacity(capacity)
                    .weigher(|_, &size: &u32| size)
                    .build();
                let insert = |key: u32, size| {
                    cache.insert(key, size);
                    // Otherwise it holds more than its capacity.
                    cache.run_pending_tasks();
                };
                score(trace, |Request { key, size }| {
                    cache.get(&key).or_else(|| miss(|| insert(key, size))).is_some()
                })
            }
            Self::Foyer => {
                let builder = foyer_memory::CacheBuilder::new(capacity as usize).with_shards(1);
                let builder = builder.with_eviction_config(foyer_memory::S3FifoConfig::default());
                let cache: foyer_memory::Cache<u32, u32> =
                    builder.with_weighter(|_, &size: &u32| size as usize).build();
                score(trace, |Request { key, size }| {
                    cache.get(&key).or_else(|| miss(|| drop(cache.insert(key, size)))).is_some()
                })
            }
            Self::Lru => least_recently_used(trace, capacity),
            Self::Optimal if trace.has_sizes() => return Ok(None),
            Self::Optimal => belady(trace, capacity),
        }))
    }
}

#[derive(Clone)]
struct BySize;

impl quick_cache::Weighter<u32, u32> for BySize {
    fn weight(&self, _: &u32, size: &u32) -> u64 {
        u64::from(*size)
    }
}

fn miss<T>(insert: impl FnOnce()) -> Option<T> {
    insert();
    None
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

fn ours(trace: &Trace, builder: BudgetBuilder) -> Result<(f64, f64)> {
    let budget = builder.charge_bookkeeping(false).share(Share::new(["trace"])).build()?;
    let (cache, reader) =
        (Cache::<()>::new(&budget.layer("trace").context("no layer")?), Reader::new());
    Ok(score(trace, |request| {
        let mut is_hit = true;
        reader.get(&cache, request.key, || {
            is_hit = false;
            ((), request.size as usize)
        });
        is_hit
    }))
}

fn least_recently_used(trace: &Trace, capacity: u64) -> (f64, f64) {
    let mut last_use = vec![0u64; trace.keys];
    let mut by_last_use = BTreeMap::new();
    let (mut now, mut used) = (0, 0);
    score(trace, |request| {
        now += 1;
        let resident =
            by_last_use.remove(&std::mem::replace(&mut last_use[request.key as usize], now));
        let size = resident.unwrap_or(u64::from(request.size));
        if size <= capacity {
            by_last_use.insert(now, size);
            used += size - resident.unwrap_or(0);
        }
        while used > capacity {
            used -= by_last_use.pop_first().map_or(used, |(_, size)| size);
        }
        resident.is_some()
    })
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
