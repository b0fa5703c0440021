//! The series of a cache, in hash buckets, each series in one of three generations.
//!
//! A series records the age at which it was last written, and its generation follows from that. So
//! an insert looks in one table rather than three, and ageing moves no series.

use crate::runs::Runs;
use crate::{GenerationStats, OffsetOverflow, Run, Series};
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smallvec::SmallVec;
use std::hash::{BuildHasher, Hasher};

pub(crate) const GENERATIONS: usize = 3;

/// A bucket's name and a key in it, with their hash.
#[derive(Clone, Copy)]
pub(crate) struct Name<'a> {
    pub(crate) bucket: &'a [u8],
    pub(crate) key: &'a [u8],
    pub(crate) hash: u64,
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

pub(crate) struct Table<P> {
    hash_buckets: Box<[HashBucket<P>]>,
    pub(crate) hasher: RandomState,
    age: u64,
    /// Inserts between automatic ageings, and how many there have been. Zero is never.
    pub(crate) age_every: u64,
    inserts: u64,
    last_written: usize,
    counts: [usize; GENERATIONS],
    /// All but the array of hash buckets.
    bytes: usize,
}

struct HashBucket<P> {
    /// Boxed, so that the tables stay small enough for the processor's caches, and keys that
    /// arrive in the same order each time are visited in the order of their allocation.
    entries: HashTable<Box<Entry<P>>>,
    counts: [u32; GENERATIONS],
}

struct Entry<P> {
    /// The bucket's name and then the key. Usually inline, which saves each insert a cache miss.
    name: SmallVec<[u8; 32]>,
    bucket_len: usize,
    written_at: u64,
    runs: Runs<P>,
}

impl<P: Copy> Entry<P> {
    #[inline]
    fn name(&self) -> (&[u8], &[u8]) {
        self.name.split_at(self.bucket_len)
    }

    #[inline]
    fn is(&self, name: Name<'_>) -> bool {
        self.name() == (name.bucket, name.key)
    }

    fn hash(&self, hasher: &RandomState) -> u64 {
        Name::new(hasher, self.name().0, self.name().1).hash
    }

    #[inline]
    fn generation(&self, age: u64) -> usize {
        (age - self.written_at).min(GENERATIONS as u64 - 1) as usize
    }

    fn heap_bytes(&self) -> usize {
        size_of::<Self>()
            + self.runs.heap_bytes()
            + if self.name.spilled() { self.name.capacity() } else { 0 }
    }
}

impl<P: bytemuck::Pod> Table<P> {
    pub(crate) fn new(hash_buckets: usize, hasher: RandomState) -> Self {
        const {
            assert!(
                size_of::<P>() > 0 && size_of::<P>().is_multiple_of(8),
                "a point is a multiple of 8 bytes"
            )
        };
        let empty = |_| HashBucket { entries: HashTable::new(), counts: [0; _] };
        let hash_buckets = (0..hash_buckets.max(1)).map(empty).collect();
        Self {
            hash_buckets,
            hasher,
            age: 0,
            age_every: 0,
            inserts: 0,
            last_written: 0,
            counts: [0; _],
            bytes: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.counts.iter().sum()
    }

    /// The heap that evicting everything would free.
    #[inline]
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes as u64
    }

    pub(crate) fn fixed_bytes(&self) -> u64 {
        size_of_val(&*self.hash_buckets) as u64
    }

    /// Says whether the series is new.
    #[inline]
    pub(crate) fn insert(
        &mut self,
        name: Name<'_>,
        offset: u64,
        points: &[P],
    ) -> Result<bool, OffsetOverflow> {
        offset
            .checked_add(points.len() as u64)
            .ok_or(OffsetOverflow { offset, points: points.len() })?;
        if points.is_empty() {
            return Ok(false);
        }
        self.last_written = self.index_of(name);
        let bucket = &mut self.hash_buckets[self.last_written];
        let found = bucket.entries.find_mut(name.hash, |entry| entry.is(name));
        let is_new = found.is_none();
        if let Some(entry) = found {
            if entry.written_at != self.age {
                let generation = entry.generation(self.age);
                entry.written_at = self.age;
                bucket.counts[generation] -= 1;
                bucket.counts[0] += 1;
                self.counts[generation] -= 1;
                self.counts[0] += 1;
            }
            let before = entry.runs.heap_bytes();
            entry.runs.write(offset, points);
            self.bytes = self.bytes - before + entry.runs.heap_bytes();
        } else {
            self.add(name, Runs::new(offset, points));
        }
        self.inserts += 1;
        if self.inserts == self.age_every {
            self.age();
        }
        Ok(is_new)
    }

    fn add(&mut self, name: Name<'_>, runs: Runs<P>) {
        let mut joined = SmallVec::with_capacity(name.bucket.len() + name.key.len());
        joined.extend_from_slice(name.bucket);
        joined.extend_from_slice(name.key);
        let entry =
            Entry { name: joined, bucket_len: name.bucket.len(), written_at: self.age, runs };
        let bucket = &mut self.hash_buckets[self.last_written];
        self.bytes = self.bytes + entry.heap_bytes() - bucket.entries.allocation_size();
        bucket.entries.insert_unique(name.hash, Box::new(entry), |entry| entry.hash(&self.hasher));
        self.bytes += bucket.entries.allocation_size();
        bucket.counts[0] += 1;
        self.counts[0] += 1;
    }

    pub(crate) fn age(&mut self) {
        self.age += 1;
        self.inserts = 0;
        let [first, second, third] = self.counts;
        self.counts = [0, first, second + third];
        for HashBucket { counts, .. } in &mut self.hash_buckets {
            *counts = [0, counts[0], counts[1] + counts[2]];
        }
    }

    pub(crate) fn get(&self, name: Name<'_>) -> Option<Vec<Run<P>>> {
        let entry = self.hash_buckets[self.index_of(name)]
            .entries
            .find(name.hash, |entry| entry.is(name))?;
        Some(entry.runs.clone().into_runs())
    }

    pub(crate) fn take(&mut self, name: Name<'_>) -> Option<Series<P>> {
        self.remove(self.index_of(name), name.hash, |entry| entry.is(name))
    }

    /// Takes the next series to be evicted.
    pub(crate) fn pop(&mut self) -> Option<Series<P>> {
        (0..GENERATIONS).rev().find_map(|generation| self.pop_from(generation))
    }

    /// The largest series of the first hash bucket after the one last written that has any.
    pub(crate) fn pop_from(&mut self, generation: usize) -> Option<Series<P>> {
        let count = if self.counts[generation] == 0 { 0 } else { self.hash_buckets.len() };
        let mut in_turn = (1..=count).map(|step| (self.last_written + step) % count);
        let index = in_turn.find(|&index| self.hash_buckets[index].counts[generation] > 0)?;
        let candidates = self.hash_buckets[index]
            .entries
            .iter()
            .filter(|entry| entry.generation(self.age) == generation);
        let largest = candidates.max_by_key(|entry| entry.heap_bytes())?;
        let (hash, address) = (largest.hash(&self.hasher), std::ptr::from_ref(&**largest));
        self.remove(index, hash, |entry| std::ptr::eq(entry, address))
    }

    /// Takes the series of every bucket whose name passes.
    pub(crate) fn take_buckets(&mut self, is_wanted: impl Fn(&[u8]) -> bool) -> Vec<Series<P>> {
        let mut taken = Vec::new();
        for index in 0..self.hash_buckets.len() {
            let entries: Vec<_> = self.hash_buckets[index]
                .entries
                .extract_if(|entry| is_wanted(entry.name().0))
                .collect();
            taken.extend(entries.into_iter().map(|entry| self.hand_out(index, *entry)));
        }
        taken
    }

    pub(crate) fn add_stats_to(&self, stats: &mut [GenerationStats; GENERATIONS]) {
        for entry in self.hash_buckets.iter().flat_map(|bucket| &bucket.entries) {
            let stats = &mut stats[entry.generation(self.age)];
            stats.series += 1;
            stats.points += entry.runs.point_count() as u64;
            stats.bytes += entry.heap_bytes() as u64;
        }
    }

    fn remove(
        &mut self,
        index: usize,
        hash: u64,
        is_it: impl Fn(&Entry<P>) -> bool,
    ) -> Option<Series<P>> {
        let (entry, _) =
            self.hash_buckets[index].entries.find_entry(hash, |entry| is_it(entry)).ok()?.remove();
        Some(self.hand_out(index, *entry))
    }

    /// Settles the books for an entry that has left its hash bucket.
    fn hand_out(&mut self, index: usize, entry: Entry<P>) -> Series<P> {
        let HashBucket { entries, counts } = &mut self.hash_buckets[index];
        counts[entry.generation(self.age)] -= 1;
        self.counts[entry.generation(self.age)] -= 1;
        self.bytes -= entry.heap_bytes() + entries.allocation_size();
        if entries.len() * 8 * size_of::<Box<Entry<P>>>() < entries.allocation_size() {
            entries.shrink_to_fit(|entry| entry.hash(&self.hasher));
        }
        self.bytes += entries.allocation_size();
        let (bucket, key) = entry.name();
        Series { bucket: bucket.to_vec(), key: key.to_vec(), runs: entry.runs.into_runs() }
    }

    /// From bits that hashbrown does not use: it takes the lowest and the top seven.
    #[inline]
    fn index_of(&self, name: Name<'_>) -> usize {
        ((u64::from((name.hash >> 16) as u32) * self.hash_buckets.len() as u64) >> 32) as usize
    }
}

/// Enough hash buckets that choosing a victim looks at few series.
pub(crate) fn hash_buckets_for(limit_bytes: u64) -> usize {
    (limit_bytes / (32 << 10)).clamp(1, 1024) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eviction_starts_after_the_bucket_just_written_and_takes_its_largest() {
        let hasher = RandomState::default();
        let mut table = Table::<u64>::new(4, hasher.clone());
        let mut keys = (0u32..).map(u32::to_le_bytes);
        let mut write = |table: &mut Table<u64>, hash_bucket: usize, points: usize| {
            let key = keys
                .find(|key| table.index_of(Name::new(&hasher, b"", key)) == hash_bucket)
                .unwrap();
            table.insert(Name::new(&hasher, b"", &key), 0, &vec![0; points]).unwrap();
        };
        write(&mut table, 1, 1);
        table.age();
        write(&mut table, 0, 2);
        table.age();
        for (hash_bucket, points) in [(0, 30), (3, 10), (3, 20), (2, 5), (1, 99)] {
            write(&mut table, hash_bucket, points);
        }
        let order: Vec<usize> =
            std::iter::from_fn(|| table.pop()).map(|series| series.runs[0].points.len()).collect();
        assert_eq!(order, [1, 2, 5, 20, 10, 30, 99]);
        assert_eq!(table.bytes(), 0);
    }
}
