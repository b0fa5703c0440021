//! The kinds of key, and streams of requests for them.

use cache_core::{Hashed, KeySpace, Lookup, Numbered};
use fastrand::Rng;
use std::hash::Hash;
use testkit::Zipf;

/// A key as the peers take it, and how to give the same key to our caches.
pub(super) trait Key: Hash + Eq + Clone + Send + Sync + 'static {
    type Space: KeySpace;
    /// How many of our caches the keys are spread over. A peer always has one.
    const CACHES: usize = 1;
    const HEAP_BYTES: usize = 0;

    /// Different numbers give different keys.
    fn from_number(number: u32) -> Self;
    fn to_lookup(&self) -> impl Lookup<Self::Space>;
    fn to_inserted(&self) -> <Self::Space as KeySpace>::Key;

    fn cache(&self) -> usize {
        0
    }
}

#[derive(Clone)]
pub(super) struct Request<K> {
    pub(super) key: K,
    /// Decides the key's value, and its place in the `vec` subject.
    pub(super) index: u32,
}

/// Returns `len` requests drawn from `keys`, of which the first is the most popular.
pub(super) fn zipf_stream<K: Key>(
    keys: &[Request<K>],
    exponent: f64,
    len: usize,
) -> Vec<Request<K>> {
    let zipf = Zipf::new(keys.len(), exponent);
    let mut rng = Rng::with_seed(3);
    (0..len).map(|_| keys[zipf.sample(&mut rng)].clone()).collect()
}

/// Spreads consecutive numbers over all of `u32`, one to one.
pub(super) fn scatter(number: u32) -> u32 {
    let mixed = number.wrapping_mul(0x2c1b_3c6d);
    (mixed ^ mixed >> 15).wrapping_mul(0x297a_2d39)
}

impl Key for u32 {
    type Space = Numbered;

    fn from_number(number: u32) -> Self {
        number
    }

    fn to_lookup(&self) -> impl Lookup<Numbered> {
        *self
    }

    fn to_inserted(&self) -> u32 {
        *self
    }
}

/// A block of one of many files, each of which has a cache of its own.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct FileBlock {
    file: u32,
    block: u32,
}

impl Key for FileBlock {
    type Space = Numbered;
    const CACHES: usize = 1000;

    fn from_number(number: u32) -> Self {
        Self { file: number % Self::CACHES as u32, block: number / Self::CACHES as u32 }
    }

    fn to_lookup(&self) -> impl Lookup<Numbered> {
        self.block
    }

    fn to_inserted(&self) -> u32 {
        self.block
    }

    fn cache(&self) -> usize {
        self.file as usize
    }
}

/// A key that goes into a `KeyedCache` as it is.
pub(super) trait HashedKey: Hash + Eq + Clone + Send + Sync + 'static {
    const HEAP_BYTES: usize = 0;

    fn new(number: u32) -> Self;
}

impl<K: HashedKey> Key for K {
    type Space = Hashed<K>;
    const HEAP_BYTES: usize = <K as HashedKey>::HEAP_BYTES;

    fn from_number(number: u32) -> Self {
        K::new(number)
    }

    fn to_lookup(&self) -> impl Lookup<Hashed<K>> {
        self
    }

    fn to_inserted(&self) -> K {
        self.clone()
    }
}

impl HashedKey for u64 {
    fn new(number: u32) -> Self {
        Self::from(number)
    }
}

/// A file's number, and the offset of a block in it.
pub(super) type Pair = (u64, u64);

impl HashedKey for Pair {
    fn new(number: u32) -> Self {
        (u64::from(number / 1000), u64::from(number % 1000) * 4096)
    }
}

impl HashedKey for String {
    const HEAP_BYTES: usize = 16;

    fn new(number: u32) -> Self {
        format!("users/{number:010}")
    }
}
