//! Two yardsticks that are not libraries: a map behind a mutex, and a bare array.

use super::access::Calls;
use super::keys::{Key, Request};
use super::values::Value;
use parking_lot::Mutex;

const GENERATIONS: usize = 20;

/// seq-db's design: each cache is a map behind a mutex, whose oldest generation is dropped when it
/// is full. Values are loaded outside the lock.
pub(super) struct LockedMaps<K, V> {
    maps: Vec<Mutex<Map<K, V>>>,
    room_per_map: usize,
}

struct Map<K, V> {
    entries: hashbrown::HashMap<K, Entry<V>>,
    loads: usize,
    newest: usize,
    oldest: usize,
}

struct Entry<V> {
    value: V,
    generation: usize,
}

impl<K: Key, V: Value> LockedMaps<K, V> {
    pub(super) fn new(room: usize) -> Self {
        let empty = || Map { entries: hashbrown::HashMap::new(), loads: 0, newest: 0, oldest: 0 };
        let maps = (0..K::CACHES).map(|_| Mutex::new(empty())).collect();
        Self { maps, room_per_map: room / K::CACHES }
    }
}

impl<K: Key, V: Value> Calls<K> for LockedMaps<K, V> {
    #[inline]
    fn look_up(&self, request: &Request<K>) -> Option<u8> {
        let mut map = self.maps[request.key.cache()].lock();
        let newest = map.newest;
        let entry = map.entries.get_mut(&request.key)?;
        entry.generation = newest;
        let value = entry.value.clone();
        drop(map);
        Some(value.first_byte())
    }

    fn store(&self, request: &Request<K>) -> u8 {
        let key = request.key.clone();
        let value = V::load(request.index);
        let byte = value.first_byte();
        let mut map = self.maps[key.cache()].lock();
        let entry = Entry { value, generation: map.newest };
        let replaced = map.entries.insert(key, entry);
        if replaced.is_none() {
            map.loads += 1;
            map.newest = map.loads * GENERATIONS / self.room_per_map;
        }
        while map.entries.len() > self.room_per_map {
            map.oldest += 1;
            let oldest = map.oldest;
            map.entries.retain(|_, entry| entry.generation >= oldest);
        }
        drop(map);
        byte
    }
}

/// Holds every value from the start, so it suits only the cases in which every read hits.
pub(super) struct Array<V>(Vec<V>);

impl<V: Value> Array<V> {
    pub(super) fn new(keys: u32) -> Self {
        Self((0..keys).map(V::load).collect())
    }
}

impl<K, V: Value> Calls<K> for Array<V> {
    #[inline]
    fn look_up(&self, request: &Request<K>) -> Option<u8> {
        Some(self.0[request.index as usize].first_byte())
    }

    fn store(&self, _: &Request<K>) -> u8 {
        unreachable!("the array takes part only where nothing is stored")
    }
}
