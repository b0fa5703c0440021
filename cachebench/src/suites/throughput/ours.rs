//! Our caches as subjects: through owned handles, and through a `Reader`.

use super::access::{Access, Calls, Subject, Tally};
use super::keys::{Key, Request};
use super::values::Value;
use cache_core::{Cache, Cleaner, Reader};

pub(super) const READS_PER_READER: usize = 64;

pub(super) struct Owned<K: Key, V: Value> {
    caches: Vec<Cache<V, K::Space>>,
}

impl<K: Key, V: Value> Owned<K, V> {
    const SIZE: usize = K::HEAP_BYTES + V::HEAP_BYTES;

    /// The limit is what `room` entries are charged, with their bookkeeping.
    pub(super) fn new(room: usize) -> Self {
        let layer = Cleaner::new(0).layer("values");
        let caches: Vec<Cache<V, K::Space>> = (0..K::CACHES).map(|_| Cache::new(&layer)).collect();
        let entry_bytes = caches[0].entry_overhead() + Self::SIZE as u64;
        layer.budget().set_limit(room as u64 * entry_bytes);
        Self { caches }
    }

    #[inline]
    fn load(request: &Request<K>, misses: &mut u64) -> (V, usize) {
        *misses += 1;
        (V::load(request.index), Self::SIZE)
    }
}

impl<K: Key, V: Value> Calls<K> for Owned<K, V> {
    #[inline]
    fn look_up(&self, Request { key, .. }: &Request<K>) -> Option<u8> {
        let value = self.caches[key.cache()].get_if_present(key.to_lookup())?;
        Some(value.first_byte())
    }

    #[inline]
    fn store(&self, Request { key, index }: &Request<K>) -> u8 {
        self.caches[key.cache()].insert(key.to_inserted(), V::load(*index), Self::SIZE).first_byte()
    }

    #[inline]
    fn load_through(&self, request: &Request<K>, misses: &mut u64) -> u8 {
        let cache = &self.caches[request.key.cache()];
        cache.get(request.key.to_lookup(), || Self::load(request, misses)).first_byte()
    }
}

/// Makes a new `Reader` every [`READS_PER_READER`] reads.
pub(super) struct Borrowed<K: Key, V: Value>(pub(super) Owned<K, V>);

impl<K: Key, V: Value> Subject<K> for Borrowed<K, V> {
    fn serve(&self, access: Access, requests: &[Request<K>]) -> Tally {
        assert!(access == Access::LoadThrough, "a Reader can only load through");
        let mut misses = 0;
        let mut checksum = 0;
        for batch in requests.chunks(READS_PER_READER) {
            let reader = Reader::new();
            for request in batch {
                let cache = &self.0.caches[request.key.cache()];
                let load = || Owned::<K, V>::load(request, &mut misses);
                checksum +=
                    u64::from(reader.get(cache, request.key.to_lookup(), load).first_byte());
            }
        }
        Tally { writes: 0, misses, checksum }
    }
}

#[test]
fn the_limit_holds_as_many_entries_as_a_peer_has_room_for() {
    fn check<K: Key, V: Value>() {
        let ours = Owned::<K, V>::new(1000);
        for index in 0..3000 {
            ours.store(&Request { key: K::from_number(index), index });
        }
        let len = ours.caches[0].len();
        assert!((950..=1000).contains(&len), "{len} entries");
    }
    check::<u32, super::values::Small>();
    check::<String, super::values::Small>();
    check::<super::keys::Pair, super::values::Block<4096>>();
}
