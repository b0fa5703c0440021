//! The tier's metrics.

use super::index::KeyHash;
use cache_core::DiskStats;
use cache_core::internal::DiskSource;
use crossbeam_utils::CachePadded;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const STRIPES: usize = 16;

#[derive(Default)]
pub(super) struct Counters {
    reads: [CachePadded<Reads>; STRIPES],
    pub(super) writes: Counter,
    pub(super) written_bytes: Counter,
    pub(super) skipped: Counter,
    pub(super) evictions: Counter,
    pub(super) damaged: Counter,
    pub(super) errors: Counter,
    pub(super) entries: Counter,
    pub(super) used_bytes: Counter,
    pub(super) limit_bytes: Counter,
    /// With the manifest and the ghosts.
    pub(super) index_bytes: Counter,
    pub(super) buffer_bytes: Counter,
}

#[derive(Default)]
struct Reads {
    hits: Counter,
    hit_bytes: Counter,
    misses: Counter,
}

#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(super) fn add(&self, count: u64) {
        self.0.fetch_add(count, Relaxed);
    }

    pub(super) fn subtract(&self, count: u64) {
        self.0.fetch_sub(count, Relaxed);
    }

    /// Follows a part of the sum, which has gone from `before` to `after`.
    #[inline]
    pub(super) fn shift(&self, before: usize, after: usize) {
        if after != before {
            self.add((after as u64).wrapping_sub(before as u64));
        }
    }

    pub(super) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub(super) fn take(&self) -> u64 {
        self.0.swap(0, Relaxed)
    }

    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl Counters {
    /// Counts a failed read as damage, or as an error of the system.
    pub(super) fn count_failure(&self, error: &io::Error) {
        if is_damage(error) { self.damaged.add(1) } else { self.errors.add(1) }
    }

    #[inline]
    pub(super) fn count_hit(&self, hash: KeyHash, bytes: usize) {
        let reads = &self.reads[hash.bits() as usize % STRIPES];
        reads.hits.add(1);
        reads.hit_bytes.add(bytes as u64);
    }

    pub(super) fn count_miss(&self, hash: KeyHash) {
        self.reads[hash.bits() as usize % STRIPES].misses.add(1);
    }
}

pub(super) fn is_damage(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof | ErrorKind::NotFound)
}

impl DiskSource for Counters {
    fn add_to(&self, stats: &mut DiskStats) {
        for reads in &self.reads {
            stats.hits += reads.hits.get();
            stats.hit_bytes += reads.hit_bytes.get();
            stats.misses += reads.misses.get();
        }
        stats.writes += self.writes.get();
        stats.written_bytes += self.written_bytes.get();
        stats.skipped += self.skipped.get();
        stats.evictions += self.evictions.get();
        stats.damaged += self.damaged.get();
        stats.errors += self.errors.get();
        stats.entries += self.entries.get();
        stats.used_bytes += self.used_bytes.get();
        stats.limit_bytes = stats.limit_bytes.saturating_add(self.limit_bytes.get());
        stats.memory_bytes += self.index_bytes.get() + self.buffer_bytes.get();
    }
}
