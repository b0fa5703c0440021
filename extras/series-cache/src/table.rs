//! The series of a cache, in hash buckets, each series in one of three generations.
//!
//! A series records the age at which it was last written, and its generation follows from that. So
//! an insert looks in one table rather than three, and ageing moves no series.
//!
//! The number of hash buckets follows the number of series by linear hashing, one split or merge at
//! a time. So choosing a victim looks at few series, and no call rehashes them all.

use crate::entry::{Entry, Name};
use crate::generation_counts::{GENERATIONS, GenerationCounts};
use crate::runs::Runs;
use crate::{GenerationStats, OffsetOverflow, Series};
use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// Bounds on the average number of series in a hash bucket.
const MAX_LOAD: usize = 64;
const MIN_LOAD: usize = 16;
/// Fewer victims than this fit the processor's caches, in whatever order they are freed.
const LARGE_BATCH: usize = 512;

pub(crate) struct Table<P> {
    hash_buckets: Vec<HashBucket<P>>,
    min_hash_buckets: usize,
    /// Up to this many, there is about one hash bucket for each series.
    sparse_hash_buckets: usize,
    /// Has the bits of the highest index of a hash bucket, and all below.
    mask: usize,
    generation_counts: GenerationCounts,
    pub(crate) hasher: RandomState,
    age: u64,
    /// Inserts between automatic ageings, and how many there have been. Zero is never.
    pub(crate) age_every: u64,
    inserts: u64,
    next_serial: u64,
    last_written: usize,
    /// For each generation, the hash bucket of its last victim since the last write.
    last_evicted: [Option<usize>; GENERATIONS],
    /// All the heap, and the part of it that an empty table has.
    bytes: usize,
    fixed_bytes: usize,
}

/// Boxed, so that the tables stay small enough for the processor's caches, and keys that arrive in
/// the same order each time are visited in the order of their allocation.
type HashBucket<P> = HashTable<Box<Entry<P>>>;

/// A walk over the series that a table had at one moment. The table may change between its steps.
pub(crate) struct Scan {
    serials_below: u64,
    /// The next hash, counting with the bits reversed. In that order a hash bucket covers one range,
    /// so no split or merge moves a series from ahead of the cursor to behind it.
    cursor: Option<u32>,
}

impl<P: bytemuck::Pod> Table<P> {
    pub(crate) fn new(min_hash_buckets: usize, hasher: RandomState) -> Self {
        const {
            assert!(
                size_of::<P>() > 0 && size_of::<P>().is_multiple_of(8),
                "a point is a multiple of 8 bytes"
            )
        };
        let mut table = Self {
            hash_buckets: Vec::with_capacity(min_hash_buckets),
            min_hash_buckets,
            sparse_hash_buckets: min_hash_buckets,
            mask: min_hash_buckets.next_power_of_two() - 1,
            generation_counts: GenerationCounts::new(min_hash_buckets),
            hasher,
            age: 0,
            age_every: 0,
            inserts: 0,
            next_serial: 0,
            last_written: 0,
            last_evicted: [None; _],
            bytes: 0,
            fixed_bytes: 0,
        };
        table.hash_buckets.resize_with(min_hash_buckets, HashTable::new);
        table.fixed_bytes = table.directory_bytes();
        table.bytes = table.fixed_bytes;
        table
    }

    /// A table that has one hash bucket while it is empty, and reaches `hash_buckets` with its first
    /// few series. So the others count in [`Self::bytes`].
    pub(crate) fn growing_to(hash_buckets: usize, hasher: RandomState) -> Self {
        Self { sparse_hash_buckets: hash_buckets, ..Self::new(1, hasher) }
    }

    pub(crate) fn len(&self) -> usize {
        self.generation_counts.total()
    }

    /// The heap that evicting everything would free.
    #[inline]
    pub(crate) fn bytes(&self) -> u64 {
        (self.bytes - self.fixed_bytes) as u64
    }

    #[inline]
    pub(crate) fn fixed_bytes(&self) -> u64 {
        self.fixed_bytes as u64
    }

    /// Says whether the series is new.
    #[inline]
    pub(crate) fn insert(
        &mut self,
        name: Name<'_>,
        offset: u64,
        points: &[P],
    ) -> Result<bool, OffsetOverflow> {
        OffsetOverflow::check(offset, points.len())?;
        if points.is_empty() {
            return Ok(false);
        }
        let index = self.index_of(name);
        (self.last_written, self.last_evicted) = (index, [None; _]);
        let found = self.hash_buckets[index].find_mut(name.hash, |entry| entry.is(name));
        let is_new = found.is_none();
        if let Some(entry) = found {
            if entry.written_at != self.age {
                self.generation_counts.remove(index, generation_of(entry, self.age));
                self.generation_counts.add(index, 0);
                entry.written_at = self.age;
            }
            if !entry.runs.write_in_step(offset, points) {
                self.bytes -= entry.runs.heap_bytes();
                entry.runs.write(offset, points);
                self.bytes += entry.runs.heap_bytes();
            }
        } else {
            self.add(name, offset, points);
        }
        self.inserts += 1;
        if self.inserts == self.age_every {
            self.age();
        }
        Ok(is_new)
    }

    #[inline(never)]
    fn add(&mut self, name: Name<'_>, offset: u64, points: &[P]) {
        let runs = Runs::with_capacity(points.len());
        let mut entry = Box::new(Entry::new(name.bucket, name.key, runs));
        entry.runs.write(offset, points);
        (entry.written_at, entry.serial) = (self.age, self.next_serial);
        self.next_serial += 1;
        self.bytes += entry.heap_bytes();
        self.link(name.hash, entry);
        self.rebalance();
    }

    pub(crate) fn age(&mut self) {
        self.age += 1;
        self.inserts = 0;
        self.last_evicted = [None; _];
        self.generation_counts.age();
    }

    pub(crate) fn get(&self, name: Name<'_>) -> Option<&Entry<P>> {
        Some(self.hash_buckets[self.index_of(name)].find(name.hash, |entry| entry.is(name))?)
    }

    pub(crate) fn take(&mut self, name: Name<'_>) -> Option<Box<Entry<P>>> {
        self.remove(self.index_of(name), name.hash, |entry| entry.is(name))
    }

    /// Takes the next series to be evicted.
    pub(crate) fn pop(&mut self) -> Option<Series<P>> {
        let entry = (0..GENERATIONS).rev().find_map(|generation| self.pop_from(generation))?;
        Some(entry.into_series())
    }

    /// Takes victims from a generation until [`Self::bytes`] is within `limit`, or it has no more.
    ///
    /// A large batch is returned in the order in which it was added, which is roughly that of its
    /// addresses. Freeing it in hash order would miss the processor's caches several times a series.
    pub(crate) fn evict_from(&mut self, generation: usize, limit: u64) -> Vec<Box<Entry<P>>> {
        let mut victims = Vec::new();
        while self.bytes() > limit
            && let Some(entry) = self.pop_from(generation)
        {
            victims.push((entry.serial, entry));
        }
        if victims.len() >= LARGE_BATCH {
            victims.sort_unstable_by_key(|&(serial, _)| serial);
        }
        victims.into_iter().map(|(_, entry)| entry).collect()
    }

    /// The largest series of the first hash bucket after the one last written that has any.
    pub(crate) fn pop_from(&mut self, generation: usize) -> Option<Box<Entry<P>>> {
        let start = self.last_evicted[generation].unwrap_or(self.last_written + 1);
        let index = self.generation_counts.next_with(generation, start)?;
        self.last_evicted[generation] = Some(index);
        let largest = self.hash_buckets[index]
            .iter()
            .filter(|entry| generation_of(entry, self.age) == generation)
            .max_by_key(|entry| entry.heap_bytes())?;
        let (hash, serial) = (largest.name(&self.hasher).hash, largest.serial);
        self.remove(index, hash, |entry| entry.serial == serial)
    }

    /// Takes the series of every bucket whose name passes.
    pub(crate) fn take_buckets(&mut self, is_wanted: impl Fn(&[u8]) -> bool) -> Vec<Box<Entry<P>>> {
        let mut taken = Vec::new();
        for index in 0..self.hash_buckets.len() {
            taken.extend(self.extract(index, |entry| is_wanted(entry.bucket())));
        }
        self.rebalance();
        taken
    }

    pub(crate) fn scan(&self) -> Scan {
        Scan { serials_below: self.next_serial, cursor: Some(0) }
    }

    /// Takes a scan's series from one hash bucket, until they come to `most_bytes`. `None` at its end.
    pub(crate) fn take_next(
        &mut self,
        scan: &mut Scan,
        most_bytes: usize,
    ) -> Option<Vec<Box<Entry<P>>>> {
        let cursor = scan.cursor?;
        let (index, mut bytes) = (self.index_of_bits(cursor), 0);
        let taken = self.extract(index, |entry| {
            let is_taken = entry.serial < scan.serials_below && bytes < most_bytes;
            if is_taken {
                bytes += entry.heap_bytes();
            }
            is_taken
        });
        if bytes < most_bytes {
            let last_here = (cursor | !self.mask_of(index)).reverse_bits();
            scan.cursor = last_here.checked_add(1).map(u32::reverse_bits);
        }
        self.rebalance();
        Some(taken)
    }

    pub(crate) fn add_stats_to(&self, stats: &mut [GenerationStats; GENERATIONS]) {
        for entry in self.hash_buckets.iter().flatten() {
            let stats = &mut stats[generation_of(entry, self.age)];
            stats.series += 1;
            stats.points += entry.runs.point_count() as u64;
            stats.bytes += entry.heap_bytes() as u64;
        }
    }

    fn link(&mut self, hash: u64, entry: Box<Entry<P>>) {
        let index = self.index_of_hash(hash);
        self.generation_counts.add(index, generation_of(&entry, self.age));
        let entries = &mut self.hash_buckets[index];
        self.bytes -= entries.allocation_size();
        entries.insert_unique(hash, entry, |entry| entry.name(&self.hasher).hash);
        self.bytes += entries.allocation_size();
    }

    fn remove(
        &mut self,
        index: usize,
        hash: u64,
        is_it: impl Fn(&Entry<P>) -> bool,
    ) -> Option<Box<Entry<P>>> {
        let found = self.hash_buckets[index].find_entry(hash, |entry| is_it(entry)).ok()?;
        let (entry, _) = found.remove();
        self.count_out(index, std::slice::from_ref(&entry));
        self.rebalance();
        Some(entry)
    }

    fn extract(
        &mut self,
        index: usize,
        mut is_wanted: impl FnMut(&Entry<P>) -> bool,
    ) -> Vec<Box<Entry<P>>> {
        let taken: Vec<_> = self.hash_buckets[index].extract_if(|it| is_wanted(it)).collect();
        self.count_out(index, &taken);
        taken
    }

    /// Settles the books for entries that have left a hash bucket.
    fn count_out(&mut self, index: usize, taken: &[Box<Entry<P>>]) {
        for entry in taken {
            self.generation_counts.remove(index, generation_of(entry, self.age));
            self.bytes -= entry.heap_bytes();
        }
        let entries = &mut self.hash_buckets[index];
        if entries.len() * 8 * size_of::<Box<Entry<P>>>() < entries.allocation_size() {
            self.bytes -= entries.allocation_size();
            entries.shrink_to_fit(|entry| entry.name(&self.hasher).hash);
            self.bytes += entries.allocation_size();
        }
    }
}

/// Linear hashing.
impl<P: bytemuck::Pod> Table<P> {
    /// Splits or merges hash buckets until their load is within bounds.
    fn rebalance(&mut self) {
        loop {
            let count = self.hash_buckets.len();
            let most = if count < self.sparse_hash_buckets { count } else { count * MAX_LOAD };
            let fewest =
                if count <= self.sparse_hash_buckets { count / 2 } else { count * MIN_LOAD };
            if self.len() > most {
                self.rehash(count - (1 << count.ilog2()), count + 1);
            } else if self.len() < fewest && count > self.min_hash_buckets {
                self.rehash(count - 1, count - 1);
            } else {
                return;
            }
        }
    }

    /// Changes the number of hash buckets by one, which moves only the series at `index`.
    fn rehash(&mut self, index: usize, count: usize) {
        let entries = std::mem::take(&mut self.hash_buckets[index]);
        for entry in &entries {
            self.generation_counts.remove(index, generation_of(entry, self.age));
        }
        self.bytes -= entries.allocation_size() + self.directory_bytes();
        self.hash_buckets.resize_with(count, HashTable::new);
        self.mask = count.next_power_of_two() - 1;
        self.generation_counts.resize(count);
        if count == self.min_hash_buckets || count * 4 <= self.hash_buckets.capacity() {
            self.hash_buckets.shrink_to_fit();
            self.generation_counts.shrink_to_fit();
        }
        self.bytes += self.directory_bytes();
        if index < count && entries.len() > 2 * MIN_LOAD {
            // A split. Growing both halves from nothing would leave holes for later entries to fill.
            // With few entries a half may get none, and its room would never be given back.
            for half in [index, count - 1] {
                self.hash_buckets[half] = HashTable::with_capacity(entries.len() / 2);
                self.bytes += self.hash_buckets[half].allocation_size();
            }
        }
        for entry in entries {
            self.link(entry.name(&self.hasher).hash, entry);
        }
    }

    fn directory_bytes(&self) -> usize {
        self.hash_buckets.capacity() * size_of::<HashBucket<P>>()
            + self.generation_counts.heap_bytes()
    }

    #[inline]
    fn index_of(&self, name: Name<'_>) -> usize {
        self.index_of_hash(name.hash)
    }

    /// From bits that hashbrown does not use: it takes the lowest and the top seven.
    #[inline]
    fn index_of_hash(&self, hash: u64) -> usize {
        self.index_of_bits((hash >> 16) as u32)
    }

    #[inline]
    fn index_of_bits(&self, bits: u32) -> usize {
        let (count, mask) = (self.hash_buckets.len(), self.mask);
        let index = bits as usize & mask;
        // Either is as likely as the other, so a branch would be mispredicted.
        std::hint::select_unpredictable(index < count, index, index & (mask >> 1))
    }

    /// The bits that all series of a hash bucket have in common.
    fn mask_of(&self, index: usize) -> u32 {
        let count = self.hash_buckets.len();
        let (mask, half) = (count.next_power_of_two() - 1, count.next_power_of_two() / 2);
        let is_split = index | half < count;
        (if is_split { mask } else { mask >> 1 }) as u32
    }
}

#[inline]
fn generation_of<P>(entry: &Entry<P>, age: u64) -> usize {
    (age - entry.written_at).min(GENERATIONS as u64 - 1) as usize
}

/// Enough to start with that eviction can pass over the series just written, if the limit pays for them.
pub(crate) fn hash_buckets_for(limit_bytes: u64) -> usize {
    (limit_bytes / (32 << 10)).clamp(1, 16) as usize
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

    #[test]
    fn a_scan_misses_nothing_while_hash_buckets_split_and_merge() {
        for seed in 0..20 {
            let (hasher, mut rng) = (RandomState::default(), fastrand::Rng::with_seed(seed));
            let mut table = Table::<u64>::new(3, hasher.clone());
            let write = |table: &mut Table<u64>, bucket: &[u8], count: u32| {
                for key in (0..count).map(u32::to_le_bytes) {
                    table.insert(Name::new(&hasher, bucket, &key), 0, &[0]).unwrap();
                }
            };
            let count = rng.u32(..1_000);
            write(&mut table, b"before", count);
            let (mut scan, mut taken) = (table.scan(), Vec::new());
            while let Some(batch) = table.take_next(&mut scan, 2_000) {
                taken.extend(batch);
                match rng.u32(..8) {
                    0 => write(&mut table, b"after", rng.u32(..3_000)),
                    1 => drop(table.take_buckets(|bucket| bucket == b"after")),
                    _ => {}
                }
            }
            assert!(taken.iter().all(|entry| entry.bucket() == b"before"));
            assert_eq!(taken.len(), count as usize, "seed {seed}");
        }
    }
}
