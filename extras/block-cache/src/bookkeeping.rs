//! An estimate of what the system's allocator holds for the cache.
//!
//! Entries and the records of free space come from that allocator. When many small blocks give way to
//! fewer large ones, it keeps their memory, and cannot return a page on which one entry is left. So the
//! peaks count, until so few entries are left that most pages must be free.

use crate::memory::{Buffer, footprint, page_size, trim_allocator};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// So much is neither charged nor trimmed.
const SLACK_BYTES: u64 = 1 << 20;

/// What the allocator adds to an entry, which a cache does not charge.
const HEADER_BYTES: usize = 16;
/// Evicting at random leaves up to one free span for every four blocks. Their records are paid for in
/// advance, since evicting for them later would only make more.
const PREPAID_RECORD_BYTES: usize = 32;

/// A buffer with the size that a cache is to charge for it.
#[inline]
pub(crate) fn with_size(buffer: Buffer) -> (Buffer, usize) {
    let size = footprint(buffer.len()) + HEADER_BYTES + PREPAID_RECORD_BYTES;
    (buffer, size)
}

pub(crate) struct Bookkeeping {
    /// What a cache takes for each block, and charges while it has the block.
    entry_bytes: u64,
    peak_entry_bytes: AtomicU64,
    peak_record_bytes: AtomicU64,
}

impl Bookkeeping {
    pub(crate) fn new(entry_bytes: u64) -> Self {
        Self { entry_bytes, peak_entry_bytes: 0.into(), peak_record_bytes: 0.into() }
    }

    /// What is held beyond the charges of the present `entries`. It trims the allocator when that is due.
    pub(crate) fn uncharged_bytes(&self, entries: u64, record_bytes: u64) -> u64 {
        let entry_bytes = entries * self.entry_bytes;
        let mut peak_entry_bytes = raise(&self.peak_entry_bytes, entry_bytes);
        let mut peak_record_bytes = raise(&self.peak_record_bytes, record_bytes);
        let pinned_bytes = entry_bytes.max(entries * page_size() as u64);
        if peak_entry_bytes > 2 * pinned_bytes + SLACK_BYTES {
            peak_entry_bytes = pinned_bytes;
            lower(&self.peak_entry_bytes, pinned_bytes);
        }
        // Records do not stay scattered, since their trees merge nodes as they shrink.
        if peak_record_bytes > 4 * record_bytes + 2 * SLACK_BYTES {
            peak_record_bytes = record_bytes;
            lower(&self.peak_record_bytes, record_bytes);
        }
        let prepaid_bytes = entries * PREPAID_RECORD_BYTES as u64;
        let unpaid_bytes = peak_record_bytes.saturating_sub(prepaid_bytes);
        (peak_entry_bytes - entry_bytes + unpaid_bytes).saturating_sub(SLACK_BYTES)
    }
}

/// Writes only if it has to, since every miss comes here.
fn raise(peak: &AtomicU64, now: u64) -> u64 {
    let before = peak.load(Relaxed);
    if now > before {
        peak.fetch_max(now, Relaxed);
    }
    before.max(now)
}

/// Trims the allocator, unless another thread has just lowered the peak and does so.
fn lower(peak: &AtomicU64, to: u64) {
    let before = peak.swap(to, Relaxed);
    if before > to + SLACK_BYTES {
        trim_allocator();
    }
}
