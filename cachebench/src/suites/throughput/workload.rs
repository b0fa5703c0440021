//! What a case asks of a cache, whatever the types of its keys and values.

use super::access::Access;
use super::keys::{self, Key, Request};
use fastrand::Rng;

#[derive(Clone, Copy)]
pub(super) struct Workload {
    pub(super) access: Access,
    pub(super) keys: u32,
    /// How many entries fit.
    pub(super) room: usize,
    pub(super) zipf_exponent: f64,
    /// Whether the keys lie all over their range, and not side by side.
    pub(super) is_sparse: bool,
}

impl Workload {
    pub(super) fn evicts(&self) -> bool {
        self.room < self.keys as usize
    }

    /// A tenth of the keys in a tenth of the room, for a quick run.
    pub(super) fn reduced(&self) -> Self {
        Self { keys: self.keys.div_ceil(10), room: self.room / 10, ..*self }
    }

    /// The keys that a cache with room for them all is filled with. Their order differs from their
    /// popularity, so that no subject gets its hot values side by side.
    pub(super) fn residents<K: Key>(&self) -> Vec<Request<K>> {
        self.shuffled_keys(0, 1)
    }

    /// The requests that are timed. Bare look-ups ask for keys that were never stored.
    pub(super) fn stream<K: Key>(&self, len: usize) -> Vec<Request<K>> {
        let first = if self.access == Access::LookUp { self.keys } else { 0 };
        keys::zipf_stream(&self.shuffled_keys(first, 2), self.zipf_exponent, len)
    }

    fn shuffled_keys<K: Key>(&self, first: u32, seed: u64) -> Vec<Request<K>> {
        let request = |index: u32| {
            let number = if self.is_sparse { keys::scatter(index) } else { index };
            Request { key: K::from_number(number), index }
        };
        let mut requests: Vec<Request<K>> = (first..first + self.keys).map(request).collect();
        Rng::with_seed(seed).shuffle(&mut requests);
        requests
    }
}
