//! The sizes that follow from the limits on disk and on memory.

use super::index;
use super::segment::PAGE_BYTES;
use super::write_queue::Sizes;

pub(super) const MIN_LIMIT_BYTES: u64 = 256 << 10;
/// Each is an open file. It leaves slots for those that an eviction adds.
pub(super) const MAX_SEGMENTS: usize = 192;
/// The most that an entry takes in the index, with its ghost.
pub(super) const ENTRY_BYTES: u64 = 24;

/// A full disk has so many segments, unless they would be too small.
const SEGMENTS: u64 = 128;
const FEWEST_SEGMENTS: u64 = 16;
const SMALL_SEGMENT_BYTES: u64 = 1 << 20;
/// Every record must begin where a position can point.
const MAX_SEGMENT_BYTES: u64 = 48 << 30;
const MAX_WRITE_BYTES: u64 = 1 << 20;

/// What the user has chosen.
#[derive(Clone, Copy, Debug)]
pub(super) struct Options {
    pub(super) limit_bytes: u64,
    pub(super) daily_bytes: u64,
    pub(super) is_direct: bool,
}

/// At one moment, since the limit on memory may change.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) disk_bytes: u64,
    memory_bytes: u64,
}

impl Limits {
    /// `memory_bytes` is the most that the cache's layer can hold.
    pub(super) fn new(disk_bytes: u64, memory_bytes: u64) -> Self {
        Self { disk_bytes, memory_bytes }
    }

    /// A segment takes no more batches once it has so much.
    pub(super) fn segment_bytes(self) -> u64 {
        let least = SMALL_SEGMENT_BYTES.min(self.disk_bytes / FEWEST_SEGMENTS);
        (self.disk_bytes / SEGMENTS).clamp(least, MAX_SEGMENT_BYTES)
    }

    /// Or so many records, since memory may run out before the disk does.
    pub(super) fn segment_records(self) -> u64 {
        (self.index_bytes() / ENTRY_BYTES / (SEGMENTS / 2)).max(1)
    }

    /// What the entries and the manifest may take. The tier as a whole leaves half of the memory to blocks.
    pub(super) fn index_bytes(self) -> u64 {
        (self.memory_bytes / 2).saturating_sub(self.buffer_bytes() + index::FIXED_BYTES)
    }

    fn buffer_bytes(self) -> u64 {
        self.queue_bytes() + self.write_bytes()
    }

    /// The size of one write, in whole pages.
    pub(super) fn write_bytes(self) -> u64 {
        (self.queue_bytes() / 4).clamp(PAGE_BYTES, MAX_WRITE_BYTES) / PAGE_BYTES * PAGE_BYTES
    }

    pub(super) fn queue_sizes(self) -> Sizes {
        let batch_bytes = self.write_bytes().min(self.segment_bytes() / 2);
        Sizes { capacity_bytes: self.queue_bytes(), batch_bytes, write_bytes: self.write_bytes() }
    }

    fn queue_bytes(self) -> u64 {
        (self.memory_bytes / 32).clamp((self.memory_bytes / 8).min(4 << 20), 32 << 20)
    }
}
