//! A budget's metrics for [prometheus-client](https://docs.rs/prometheus-client).

use crate::{Budget, CleanerStats, CurvePoint, DiskStats, LayerStats};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::{MetricType, counter::ConstCounter, gauge::ConstGauge};
use prometheus_client::registry::Registry;
use std::fmt;

pub use prometheus_client;

/// Adds a budget's metrics to a registry, each name starting with `prefix`. They are read at each
/// scrape. Give each budget of one registry a prefix of its own.
///
/// ```
/// use cache_core::prometheus::prometheus_client::{encoding::text::encode, registry::Registry};
///
/// let cleaner = cache_core::Cleaner::new(1 << 20);
/// let mut registry = Registry::default();
/// cache_core::prometheus::register(&mut registry, "blocks_", cleaner.budget())?;
///
/// let mut scrape = String::new();
/// encode(&mut scrape, &registry)?;
/// assert!(scrape.contains("blocks_"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// If `prefix` starts with a digit, or has anything but ASCII letters, digits and `_`.
pub fn register(
    registry: &mut Registry,
    prefix: &str,
    budget: &Budget,
) -> Result<(), crate::ConfigError> {
    let is_name = prefix.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        && !prefix.starts_with(|c: char| c.is_ascii_digit());
    if !is_name {
        let problem =
            format!("{prefix:?} is not ASCII letters, digits and `_`, with no digit first");
        return Err(crate::ConfigError::new("metric prefix", problem));
    }
    registry.register_collector(Box::new(BudgetCollector {
        prefix: prefix.to_owned(),
        budget: budget.clone(),
    }));
    Ok(())
}

#[derive(Debug)]
struct BudgetCollector {
    prefix: String,
    budget: Budget,
}

/// A name, its help, and how to read it. The encoder adds `_total` to a counter's name.
struct Metric<S>(&'static str, &'static str, Reading<S>);

enum Reading<S> {
    Count(fn(&S) -> u64),
    CountSeconds(fn(&S) -> u64),
    Level(fn(&S) -> u64),
    LevelSeconds(fn(&S) -> u64),
}

use Reading::{Count, CountSeconds, Level, LevelSeconds};

const PER_LAYER: &[Metric<LayerStats>] = &[
    Metric("hits", "Reads that found their value.", Count(|s| s.hits)),
    Metric("miss", "Reads that did not find their value.", Count(|s| s.misses)),
    Metric("panics", "Loaders that panicked.", Count(|s| s.panics)),
    Metric("load_errors", "Loaders that returned an error.", Count(|s| s.errors)),
    Metric("lock_waits", "Writes that found their shard locked.", Count(|s| s.lock_waits)),
    Metric("waits", "Reads that waited for another's load.", Count(|s| s.waits)),
    Metric("reattempts", "Waits in which the load failed.", Count(|s| s.reattempts)),
    Metric("hits_size_bytes", "Bytes of the values found.", Count(|s| s.hit_bytes)),
    Metric("miss_size_bytes", "Bytes of the values loaded.", Count(|s| s.miss_bytes)),
    Metric("size_released_bytes", "Bytes given back.", Count(|s| s.released_bytes)),
    Metric("entries_released", "Entries that have left.", Count(|s| s.entries_released)),
    Metric("expirations", "Entries whose time was up.", Count(|s| s.expirations)),
    Metric("maps_recreated", "Tables rebuilt smaller.", Count(|s| s.tables_shrunk)),
    Metric("miss_latency_seconds", "Time spent in loaders.", CountSeconds(|s| s.miss_nanos)),
    Metric("oversized", "Values too large to keep.", Count(|s| s.oversized)),
    Metric("bypassed", "Values for which no room could be made.", Count(|s| s.bypassed)),
    Metric("resident_bytes", "Bytes charged now.", Level(|s| s.resident_bytes)),
    Metric("pinned_bytes", "Bytes pinned now.", Level(|s| s.pinned_bytes)),
    Metric("loads_in_flight", "Loaders running now.", Level(|s| s.loads_in_flight)),
    Metric("callback_panics", "Listeners and buckets that panicked.", Count(|s| s.callback_panics)),
];

const PER_DISK: &[Metric<DiskStats>] = &[
    Metric("disk_hits", "Reads that the disk answered.", Count(|s| s.hits)),
    Metric("disk_hits_size_bytes", "Bytes of the blocks found on disk.", Count(|s| s.hit_bytes)),
    Metric("disk_miss", "Reads that the disk missed.", Count(|s| s.misses)),
    Metric("disk_writes", "New blocks written.", Count(|s| s.writes)),
    Metric("disk_written_bytes", "Bytes written.", Count(|s| s.written_bytes)),
    Metric("disk_skipped", "Blocks not written.", Count(|s| s.skipped)),
    Metric("disk_evictions", "Blocks that have left the disk for room.", Count(|s| s.evictions)),
    Metric("disk_damaged", "Damaged blocks and files.", Count(|s| s.damaged)),
    Metric("disk_errors", "Reads and writes that failed.", Count(|s| s.errors)),
    Metric("disk_entries", "Blocks on disk now.", Level(|s| s.entries)),
    Metric("disk_used_bytes", "Bytes on disk now.", Level(|s| s.used_bytes)),
    Metric("disk_limit_bytes", "The limit on bytes on disk.", Level(|s| s.limit_bytes)),
    Metric("disk_memory_bytes", "Memory of indexes and write buffers.", Level(|s| s.memory_bytes)),
];

const PER_CLEANER: &[Metric<CleanerStats>] = &[
    Metric(
        "oldest_timestamp_seconds",
        "When the oldest generation began.",
        LevelSeconds(|s| s.oldest_unix_nanos),
    ),
    Metric("add_buckets", "Caches opened.", Count(|s| s.buckets_added)),
    Metric("del_buckets", "Caches released.", Count(|s| s.buckets_removed)),
    Metric("clean_generations", "Generations emptied.", Count(|s| s.generations_cleaned)),
    Metric("change_generations", "Generations started.", Count(|s| s.generations_started)),
    Metric("limit_bytes", "The cleaner's present part of the budget.", Level(|s| s.limit_bytes)),
];

/// A name, its help, and how to read it from a point of a curve.
struct Estimate(&'static str, &'static str, fn(&CurvePoint) -> f64);

const ESTIMATES: &[Estimate] = &[
    Estimate("estimated_miss_ratio", "What an LRU of that many times the size would miss.", |it| {
        it.miss_ratio
    }),
    Estimate("estimated_load_time_seconds", "Its time in loaders, for each read.", |it| {
        it.load_nanos_per_read / 1e9
    }),
];

impl Collector for BudgetCollector {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let stats = self.budget.stats();
        for metric in PER_LAYER {
            self.family(
                &mut encoder,
                metric,
                "layer",
                stats.layers.iter().map(|s| (s.name.as_str(), s)),
            )?;
        }
        let disks = stats.layers.iter().filter_map(|s| Some((s.name.as_str(), s.disk.as_ref()?)));
        if disks.clone().next().is_some() {
            for metric in PER_DISK {
                self.family(&mut encoder, metric, "layer", disks.clone())?;
            }
        }
        // A cleaner takes the name of its first layer, and a label must not change.
        let cleaners = if stats.layers.is_empty() { &[] } else { &stats.cleaners[..] };
        for metric in PER_CLEANER {
            self.family(
                &mut encoder,
                metric,
                "cleaner",
                cleaners.iter().map(|s| (s.name.as_str(), s)),
            )?;
        }
        for (name, help, bytes) in [
            (
                "awaiting_reclaim_bytes",
                "Bytes that have left, and wait to be freed or for a listener.",
                stats.awaiting_reclaim_bytes,
            ),
            ("held_bytes", "Bytes that have left, and that handles keep alive.", stats.held_bytes),
        ] {
            let name = format!("{}{name}", self.prefix);
            let gauge = encoder.encode_descriptor(&name, help, None, MetricType::Gauge)?;
            ConstGauge::new(bytes as f64).encode(gauge)?;
        }
        if stats.curve.is_empty() {
            return Ok(());
        }
        for estimate in ESTIMATES {
            let of_layers = stats.layers.iter().map(|it| (Some(it.name.as_str()), &it.curve[..]));
            self.curves(&mut encoder, "", estimate, of_layers)?;
            self.curves(&mut encoder, "budget_", estimate, [(None, &stats.curve[..])].into_iter())?;
        }
        Ok(())
    }
}

impl BudgetCollector {
    /// Each curve comes with its layer's name, if it is a layer's. Only whole octaves are given.
    fn curves<'s>(
        &self,
        encoder: &mut DescriptorEncoder<'_>,
        scope: &str,
        &Estimate(name, help, read): &Estimate,
        curves: impl Iterator<Item = (Option<&'s str>, &'s [CurvePoint])>,
    ) -> fmt::Result {
        let name = format!("{}{scope}{name}", self.prefix);
        let mut family = encoder.encode_descriptor(&name, help, None, MetricType::Gauge)?;
        for (layer, curve) in curves {
            for point in curve.iter().step_by(2) {
                let factor = point.factor.to_string();
                let layer = layer.map(|layer| ("layer", layer));
                let labels: Vec<(&str, &str)> =
                    layer.into_iter().chain([("factor", &*factor)]).collect();
                ConstGauge::new(read(point)).encode(family.encode_family(&labels)?)?;
            }
        }
        Ok(())
    }

    fn family<'s, S: 's>(
        &self,
        encoder: &mut DescriptorEncoder<'_>,
        Metric(name, help, reading): &Metric<S>,
        label: &str,
        members: impl Iterator<Item = (&'s str, &'s S)>,
    ) -> fmt::Result {
        let name = format!("{}{name}", self.prefix);
        let kind = if matches!(reading, Count(_) | CountSeconds(_)) {
            MetricType::Counter
        } else {
            MetricType::Gauge
        };
        let mut family = encoder.encode_descriptor(&name, help, None, kind)?;
        for (member, stats) in members {
            let labels = [(label, member)];
            let sample = family.encode_family(&labels)?;
            match reading {
                Count(read) => ConstCounter::new(read(stats)).encode(sample)?,
                CountSeconds(nanos) => {
                    ConstCounter::new(nanos(stats) as f64 / 1e9).encode(sample)?
                }
                Level(read) => ConstGauge::new(read(stats) as f64).encode(sample)?,
                LevelSeconds(nanos) => ConstGauge::new(nanos(stats) as f64 / 1e9).encode(sample)?,
            }
        }
        Ok(())
    }
}
