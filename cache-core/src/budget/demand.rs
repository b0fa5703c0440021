//! How much a cleaner would gain from more memory.

use crate::policy::{GhostId, History};

/// Distances are remembered in this many bits' worth of the limit.
const DISTANCE_BITS: u32 = 16;
/// Shorter distances count as this part of the limit, so that no single ghost decides.
const NEAREST: u64 = 256;

/// Both measures fade by half whenever the budget has loaded its limit's worth.
#[derive(Default)]
pub(super) struct Demand {
    /// Bytes loaded lately.
    pub(super) load: f64,
    /// Nanoseconds of loading that one more byte would have saved lately.
    pub(super) gain: f64,
    /// For each evicted key, the value of `evicted_bytes` as it left.
    ghosts: History,
    evicted_bytes: u64,
}

impl Demand {
    pub(super) const OWN_GHOSTS_PER_ENTRY: usize = 2;
    /// Divided among all cleaners, so that one with few entries can still make its case.
    pub(super) const COMMON_GHOSTS_PER_ENTRY: usize = 4;
    pub(super) const BYTES_PER_ENTRY: u64 = (Self::OWN_GHOSTS_PER_ENTRY
        + Self::COMMON_GHOSTS_PER_ENTRY) as u64
        * History::BYTES_PER_KEY;

    pub(super) fn evicted(&mut self, id: GhostId, bytes: u64, limit: u64, most_ghosts: usize) {
        self.ghosts.remember(id, (self.evicted_bytes >> unit_bits(limit)) as u32, most_ghosts);
        self.evicted_bytes = self.evicted_bytes.wrapping_add(bytes);
    }

    /// Notes a load, and says whether a larger share would have avoided it. The bytes evicted
    /// since the key left are what it would have taken, so its cost is spread over those.
    pub(super) fn loaded(&mut self, id: GhostId, bytes: u64, nanos: u64, limit: u64) -> bool {
        let Some(left_at) = self.ghosts.take(id) else { return false };
        let now = (self.evicted_bytes >> unit_bits(limit)) as u32;
        let distance = u64::from(now.wrapping_sub(left_at)).saturating_mul(1 << unit_bits(limit));
        let within_reach = distance <= limit;
        if within_reach {
            self.gain += nanos.max(1) as f64
                / distance.saturating_add(bytes).max(limit / NEAREST).max(1) as f64;
        }
        within_reach
    }

    pub(super) fn fade(&mut self, factor: f64) {
        self.load *= factor;
        self.gain *= factor;
    }

    pub(super) fn shrink_to(&mut self, most_ghosts: usize) {
        self.ghosts.shrink_to(most_ghosts);
    }
}

fn unit_bits(limit: u64) -> u32 {
    limit.max(1).ilog2().saturating_sub(DISTANCE_BITS)
}
