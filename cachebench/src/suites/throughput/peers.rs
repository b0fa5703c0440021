//! Other libraries' caches, each through the fastest call that it has for the job.

use super::access::Calls;
use super::keys::{Key, Request};
use super::values::Value;
use foldhash::fast::RandomState;
use std::convert::Infallible;

/// Loads a value and hands it to `insert`.
#[inline]
fn load_into<K: Key, V: Value, R>(request: &Request<K>, insert: impl FnOnce(K, V) -> R) -> u8 {
    let value = V::load(request.index);
    let byte = value.first_byte();
    insert(request.key.clone(), value);
    byte
}

/// quick_cache and moka spell these two calls alike.
macro_rules! get_and_insert {
    () => {
        #[inline]
        fn look_up(&self, request: &Request<K>) -> Option<u8> {
            Some(self.get(&request.key)?.first_byte())
        }

        #[inline]
        fn store(&self, request: &Request<K>) -> u8 {
            load_into(request, |key, value| self.insert(key, value))
        }
    };
}

impl<K: Key, V: Value> Calls<K> for quick_cache::sync::Cache<K, V> {
    get_and_insert!();

    #[inline]
    fn load_through(&self, request: &Request<K>, misses: &mut u64) -> u8 {
        let Ok(value) = self.get_or_insert_with(&request.key, || {
            *misses += 1;
            Ok::<V, Infallible>(V::load(request.index))
        });
        value.first_byte()
    }
}

/// Its default hasher is SipHash, which would slow it down.
pub(super) fn moka<K: Key, V: Value>(room: usize) -> moka::sync::Cache<K, V, RandomState> {
    moka::sync::Cache::builder().max_capacity(room as u64).build_with_hasher(RandomState::default())
}

impl<K: Key, V: Value> Calls<K> for moka::sync::Cache<K, V, RandomState> {
    get_and_insert!();

    #[inline]
    fn load_through(&self, request: &Request<K>, misses: &mut u64) -> u8 {
        let load = || {
            *misses += 1;
            V::load(request.index)
        };
        self.get_with_by_ref(&request.key, load).first_byte()
    }
}

pub(super) fn foyer<K: Key, V: Value>(room: usize) -> foyer_memory::Cache<K, V> {
    foyer_memory::CacheBuilder::new(room)
        .with_eviction_config(foyer_memory::S3FifoConfig::default())
        .build()
}

impl<K: Key, V: Value> Calls<K> for foyer_memory::Cache<K, V> {
    #[inline]
    fn look_up(&self, request: &Request<K>) -> Option<u8> {
        Some(self.get(&request.key)?.value().first_byte())
    }

    #[inline]
    fn store(&self, request: &Request<K>) -> u8 {
        self.insert(request.key.clone(), V::load(request.index)).value().first_byte()
    }
}

impl<K: Key, V: Value> Calls<K> for tinyufo::TinyUfo<K, V> {
    #[inline]
    fn store(&self, request: &Request<K>) -> u8 {
        load_into(request, |key, value| self.put(key, value, 1))
    }

    #[inline]
    fn look_up(&self, request: &Request<K>) -> Option<u8> {
        Some(self.get(&request.key)?.first_byte())
    }
}
