//! One series in the compact form that it has until it is handed out.

use crate::runs::{ALL_OFFSETS, Runs};
use crate::{Run, Series};
use foldhash::fast::RandomState;
use smallvec::SmallVec;
use std::hash::{BuildHasher, Hasher};

pub(crate) struct Entry<P> {
    /// The bucket's name and then the key. Usually inline, which saves each insert a cache miss.
    name: SmallVec<[u8; 32]>,
    bucket_len: usize,
    /// Its table's age when it was last written.
    pub(crate) written_at: u64,
    /// How many series its table had been given before it.
    pub(crate) serial: u64,
    pub(crate) runs: Runs<P>,
}

/// A bucket's name and a key in it, with their hash.
#[derive(Clone, Copy)]
pub(crate) struct Name<'a> {
    pub(crate) bucket: &'a [u8],
    pub(crate) key: &'a [u8],
    pub(crate) hash: u64,
}

impl<P: Copy> Entry<P> {
    pub(crate) fn new(bucket: &[u8], key: &[u8], runs: Runs<P>) -> Self {
        let mut name = SmallVec::with_capacity(bucket.len() + key.len());
        name.extend_from_slice(bucket);
        name.extend_from_slice(key);
        Self { name, bucket_len: bucket.len(), written_at: 0, serial: 0, runs }
    }

    #[inline]
    pub(crate) fn bucket(&self) -> &[u8] {
        &self.name[..self.bucket_len]
    }

    #[inline]
    pub(crate) fn key(&self) -> &[u8] {
        &self.name[self.bucket_len..]
    }

    pub(crate) fn name(&self, hasher: &RandomState) -> Name<'_> {
        Name::new(hasher, self.bucket(), self.key())
    }

    #[inline]
    pub(crate) fn is(&self, name: Name<'_>) -> bool {
        self.name.split_at(self.bucket_len) == (name.bucket, name.key)
    }

    /// Itself included, since it is always boxed.
    pub(crate) fn heap_bytes(&self) -> usize {
        let name_bytes = if self.name.spilled() { self.name.capacity() } else { 0 };
        size_of::<Self>() + name_bytes + self.runs.heap_bytes()
    }

    /// The least that a series of that name takes with these points.
    pub(crate) fn bytes_for(name: Name<'_>, points: &[P]) -> usize {
        size_of::<Self>() + name.bucket.len() + name.key.len() + size_of_val(points)
    }

    /// Writes another's points over its own.
    pub(crate) fn overwrite_with(&mut self, newer: &Self) {
        for Run { offset, points } in newer.runs.to_runs(ALL_OFFSETS) {
            self.runs.write(offset, &points);
        }
    }

    pub(crate) fn to_series(&self) -> Series<P> {
        let runs = self.runs.to_runs(ALL_OFFSETS);
        Series { bucket: self.bucket().to_vec(), key: self.key().to_vec(), runs }
    }

    pub(crate) fn into_series(self) -> Series<P> {
        let (bucket, key) = (self.bucket().to_vec(), self.key().to_vec());
        Series { bucket, key, runs: self.runs.into_runs() }
    }
}

impl<'a> Name<'a> {
    #[inline]
    pub(crate) fn new(hasher: &RandomState, bucket: &'a [u8], key: &'a [u8]) -> Self {
        let mut state = hasher.build_hasher();
        state.write(bucket);
        state.write(key);
        Self { bucket, key, hash: state.finish() }
    }
}
