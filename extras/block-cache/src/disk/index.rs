//! What the tier has for each key, and who may change that.
//!
//! A key has at most one value: a block that waits to be written, or a record. A record leaves only after
//! the journal knows that it is not to be believed, and under the same lock.

use super::counters::{Counter, Counters};
use super::format::{Key, Position, Record, record_bytes};
use super::journal::{Closed, Journal};
use super::manifest::Event;
use super::segment::{Segment, Source};
use super::table::{Entry, HASH_BITS, Location, MAX_HITS, Table, TableBuilder};
use super::write_queue::Pending;
use crossbeam_utils::CachePadded;
use hashbrown::HashMap;
use parking_lot::{Mutex, RwLock};
use std::sync::Arc;
use twox_hash::XxHash3_64;

const SHARDS: usize = 64;
const SLOTS: usize = 1 << u8::BITS;
/// What an empty index takes, with the spare room of its tables.
pub(super) const FIXED_BYTES: u64 = (SHARDS * 640 + SLOTS * 16) as u64;

pub(super) struct Index {
    seed: u64,
    shards: Box<[CachePadded<Mutex<Shard>>]>,
    /// A slot is emptied only when no entry has it.
    segments: Box<[RwLock<Option<Arc<Segment>>>]>,
    table_bytes: Counter,
    journal: Arc<Journal>,
    counters: Arc<Counters>,
}

#[derive(Default)]
struct Shard {
    table: Table,
    pending: HashMap<KeyHash, Arc<Pending>>,
    claims: HashMap<KeyHash, Claims>,
    is_closed: bool,
}

/// The loads and writes of one key that are under way.
#[derive(Default)]
struct Claims {
    holders: usize,
    writers: usize,
    /// It goes up as each write begins.
    version: u64,
}

/// Two keys with the same hash displace each other, and the checksum tells them apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct KeyHash(u64);

/// The right to store a value, which is lost if any other write of the key overlaps it.
pub(super) struct Ticket {
    hash: KeyHash,
    is_write: bool,
    /// `None` if a write was under way already.
    version: Option<u64>,
}

pub(super) enum Value {
    Pending(Arc<Pending>),
    Stored(Arc<Segment>, Record),
}

/// The entries of a folder that is being read.
pub(super) struct TablesBuilder {
    seed: u64,
    builders: Vec<TableBuilder>,
}

/// What an index starts with.
pub(super) struct Tables {
    seed: u64,
    tables: Vec<Table>,
}

impl KeyHash {
    #[inline]
    fn new(seed: u64, key: Key) -> Self {
        let bytes = [key.file.0, key.offset].map(u64::to_le_bytes);
        let hash = XxHash3_64::oneshot_with_seed(seed, bytes.as_flattened());
        Self((hash % ((SHARDS as u64) << HASH_BITS)).max(SHARDS as u64))
    }

    pub(super) fn bits(self) -> u64 {
        self.0
    }

    fn shard(self) -> usize {
        self.0 as usize % SHARDS
    }

    fn in_table(self) -> u64 {
        self.0 / SHARDS as u64
    }
}

impl TablesBuilder {
    pub(super) fn new(seed: u64, entries: usize) -> Self {
        let builders = (0..SHARDS).map(|_| TableBuilder::with_capacity(entries / SHARDS));
        Self { seed, builders: builders.collect() }
    }

    #[inline]
    pub(super) fn push(&mut self, key: Key, entry: Entry) {
        let hash = KeyHash::new(self.seed, key);
        self.builders[hash.shard()].push(hash.in_table(), entry);
    }

    /// Also returns the records that are left out, since another has their hash.
    pub(super) fn build(self) -> (Tables, Vec<Location>) {
        let mut left_out = Vec::new();
        let tables = self.builders.into_iter().map(|it| it.build(&mut left_out)).collect();
        (Tables { seed: self.seed, tables }, left_out)
    }
}

impl Index {
    pub(super) fn new(tables: Tables, journal: Arc<Journal>, counters: Arc<Counters>) -> Self {
        let table_bytes = Counter::default();
        let shard = |table: Table| {
            counters.entries.shift(0, table.len());
            table_bytes.shift(0, table.memory_bytes());
            CachePadded::new(Mutex::new(Shard { table, ..Shard::default() }))
        };
        let shards = tables.tables.into_iter().map(shard).collect();
        let segments = (0..SLOTS).map(|_| RwLock::default()).collect();
        Self { seed: tables.seed, shards, segments, table_bytes, journal, counters }
    }

    #[inline]
    pub(super) fn hash(&self, key: Key) -> KeyHash {
        KeyHash::new(self.seed, key)
    }

    pub(super) fn memory_bytes(&self) -> u64 {
        FIXED_BYTES + self.table_bytes.get()
    }

    /// A use counts towards keeping the block.
    #[inline]
    pub(super) fn find(&self, key: Key, hash: KeyHash, is_use: bool) -> Option<Value> {
        let mut shard = self.shards[hash.shard()].lock();
        let Some(Entry { location, hits }) = shard.table.get(hash.in_table()) else {
            let pending = shard.pending.get(&hash).filter(|pending| pending.key() == key)?;
            return Some(Value::Pending(Arc::clone(pending)));
        };
        if is_use && hits < MAX_HITS {
            shard.table.insert(hash.in_table(), Entry { location, hits: hits + 1 });
        }
        let segment = self.segments[usize::from(location.slot)].read().clone()?;
        Some(Value::Stored(segment, Record { key, position: location.position, len: location.len }))
    }

    /// Removes this very value. False if the key no longer has it.
    pub(super) fn discard(&self, hash: KeyHash, value: &Value) -> bool {
        self.change(hash.shard(), |shard| {
            let is_current = self.is_current(shard, hash, value);
            if is_current {
                // The caller holds the block, so it is not freed under the lock.
                self.invalidate(shard, hash);
            }
            is_current
        })
    }

    pub(super) fn has(&self, hash: KeyHash, value: &Value) -> bool {
        self.is_current(&self.shards[hash.shard()].lock(), hash, value)
    }

    pub(super) fn begin_load(&self, hash: KeyHash) -> Ticket {
        self.shards[hash.shard()].lock().claim(hash, false)
    }

    /// Removes the key's value, and voids every other ticket for it.
    pub(super) fn begin_write(&self, hash: KeyHash) -> Result<Ticket, Closed> {
        let (ticket, _old_block) = self.change(hash.shard(), |shard| {
            if shard.is_closed {
                return Err(Closed);
            }
            Ok((shard.claim(hash, true), self.invalidate(shard, hash)))
        })?;
        Ok(ticket)
    }

    /// Makes a block the key's value, if the ticket is good, the key has none, and `enqueue` takes it.
    /// False only if `enqueue` has refused.
    pub(super) fn store(
        &self,
        ticket: &Ticket,
        pending: &Arc<Pending>,
        enqueue: impl FnOnce() -> bool,
    ) -> bool {
        let hash = ticket.hash;
        let mut shard = self.shards[hash.shard()].lock();
        let is_good = shard.claims.get(&hash).is_some_and(|it| Some(it.version) == ticket.version);
        let has_value =
            shard.table.get(hash.in_table()).is_some() || shard.pending.contains_key(&hash);
        if !is_good || has_value || shard.is_closed {
            return true;
        }
        let is_queued = enqueue();
        if is_queued {
            shard.pending.insert(hash, Arc::clone(pending));
        }
        is_queued
    }

    pub(super) fn end(&self, ticket: &Ticket) {
        let mut shard = self.shards[ticket.hash.shard()].lock();
        let Some(claims) = shard.claims.get_mut(&ticket.hash) else { return };
        claims.holders -= 1;
        claims.writers -= usize::from(ticket.is_write);
        if claims.holders == 0 {
            remove_and_shrink(&mut shard.claims, ticket.hash);
        }
    }

    /// Puts a new record in place of the value that it was written from. If the key no longer has that
    /// value, the record is dead.
    pub(super) fn publish(&self, hash: KeyHash, old: &Value, new: Entry) {
        self.change(hash.shard(), |shard| {
            self.with_segment(new.location, |it| it.live_bytes.add(record_bytes(new.location.len)));
            if !self.is_current(shard, hash, old) {
                return self.record_dead(new.location);
            }
            remove_and_shrink(&mut shard.pending, hash);
            shard.table.insert(hash.in_table(), new);
        });
    }

    /// The hits of the record at that place, if it is its key's value.
    pub(super) fn hits(&self, hash: KeyHash, location: Location) -> Option<u8> {
        let entry = self.shards[hash.shard()].lock().table.get(hash.in_table())?;
        (entry.location == location).then_some(entry.hits)
    }

    pub(super) fn set_hits(&self, hash: KeyHash, entry: Entry) {
        let table = &mut self.shards[hash.shard()].lock().table;
        if table.get(hash.in_table()).is_some_and(|old| old.location == entry.location) {
            table.insert(hash.in_table(), entry);
        }
    }

    /// Removes a record that the journal disowns already, by its segment or by its file.
    pub(super) fn forget(&self, hash: KeyHash, location: Location) -> bool {
        self.change(hash.shard(), |shard| {
            let is_current =
                shard.table.get(hash.in_table()).is_some_and(|it| it.location == location);
            if is_current {
                shard.table.remove(hash.in_table());
                self.with_segment(location, |it| {
                    it.live_bytes.subtract(record_bytes(location.len))
                });
            }
            is_current
        })
    }

    /// Like [`Self::forget`], for all records of a segment. It needs no keys, and visits every entry.
    pub(super) fn forget_segment(&self, slot: u8) {
        for shard in 0..SHARDS {
            self.change(shard, |shard| shard.table.retain(|entry| entry.location.slot != slot));
        }
    }

    pub(super) fn set_segment(&self, slot: u8, segment: Option<Arc<Segment>>) {
        let _old = std::mem::replace(&mut *self.segments[usize::from(slot)].write(), segment);
    }

    /// The records that have been read since they were written, by slot and in order.
    pub(super) fn popular(&self) -> Vec<Vec<Position>> {
        let mut popular = vec![Vec::new(); SLOTS];
        for shard in &self.shards {
            for Entry { location, .. } in shard.lock().table.entries().filter(|it| it.hits > 0) {
                popular[usize::from(location.slot)].push(location.position);
            }
        }
        popular.iter_mut().for_each(|positions| positions.sort_unstable());
        popular
    }

    /// Empties it for good. Every write that began before has reached the journal.
    pub(super) fn close(&self) {
        for shard in 0..SHARDS {
            let closed = Shard { is_closed: true, ..Shard::default() };
            let _blocks = self.change(shard, |shard| {
                let old = std::mem::replace(shard, closed);
                shard.claims = old.claims;
                old.pending
            });
        }
        (0..=u8::MAX).for_each(|slot| self.set_segment(slot, None));
    }

    fn is_current(&self, shard: &Shard, hash: KeyHash, value: &Value) -> bool {
        match value {
            Value::Pending(pending) => {
                shard.pending.get(&hash).is_some_and(|it| Arc::ptr_eq(it, pending))
            }
            Value::Stored(segment, record) => {
                let location = shard.table.get(hash.in_table()).map(|entry| entry.location);
                let in_slot = self.segments[usize::from(segment.slot())].read();
                location == Some(segment.locate(record))
                    && in_slot.as_ref().is_some_and(|it| Arc::ptr_eq(it, segment))
            }
        }
    }

    fn invalidate(&self, shard: &mut Shard, hash: KeyHash) -> Option<Arc<Pending>> {
        if let Some(entry) = shard.table.remove(hash.in_table()) {
            self.record_dead(entry.location);
        }
        remove_and_shrink(&mut shard.pending, hash)
    }

    fn record_dead(&self, location: Location) {
        self.with_segment(location, |segment| {
            segment.live_bytes.subtract(record_bytes(location.len));
            self.journal.record(&[Event::Dead(segment.id(), &[location.position])]);
        });
    }

    fn with_segment(&self, location: Location, act: impl FnOnce(&Segment)) {
        let segment = self.segments[usize::from(location.slot)].read();
        act(segment.as_ref().expect("a slot outlasts its entries"));
    }

    /// The only way to add or remove entries, so that the sums follow.
    fn change<T>(&self, shard: usize, change: impl FnOnce(&mut Shard) -> T) -> T {
        let mut shard = self.shards[shard].lock();
        let (len, bytes) = (shard.table.len(), shard.table.memory_bytes());
        let result = change(&mut shard);
        self.counters.entries.shift(len, shard.table.len());
        self.table_bytes.shift(bytes, shard.table.memory_bytes());
        result
    }
}

impl Shard {
    fn claim(&mut self, hash: KeyHash, is_write: bool) -> Ticket {
        let claims = self.claims.entry(hash).or_default();
        let is_contested = claims.writers > 0;
        claims.holders += 1;
        claims.writers += usize::from(is_write);
        claims.version += u64::from(is_write);
        Ticket { hash, is_write, version: (!is_contested).then_some(claims.version) }
    }
}

impl Value {
    pub(super) fn source(&self) -> Source<'_> {
        match self {
            Self::Pending(pending) => Source::Memory(pending.key(), pending.bytes()),
            Self::Stored(segment, record) => Source::Disk(segment, *record),
        }
    }

    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Pending(pending) => pending.bytes().len() as u64,
            Self::Stored(_, record) => record.len,
        }
    }
}

/// A map gives back what a burst has made it take.
fn remove_and_shrink<V>(map: &mut HashMap<KeyHash, V>, hash: KeyHash) -> Option<V> {
    let removed = map.remove(&hash);
    if map.is_empty() && map.capacity() > 7 {
        map.shrink_to_fit();
    }
    removed
}
