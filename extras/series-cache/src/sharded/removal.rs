//! Handing series to a caller, so that no older point reaches the sink after the caller has stored them.

use super::shards::{SHARDS, Shards, shard_of};
use crate::Series;
use crate::entry::{Entry, Name};
use crate::outbox::{QueueGuard, QueuedSeries, Round};
use crate::runs::{ALL_OFFSETS, Runs};
use crate::table::Table;
use bytemuck::Pod;
use cache_core::CriticalSection;
use hashbrown::{HashTable, hash_table};

/// Which series a caller asks for.
#[derive(Clone, Copy)]
pub(super) enum Selection<'a> {
    Key(Name<'a>),
    Bucket(&'a [u8]),
    All,
    /// Whichever series that generation would evict next.
    OneOf {
        generation: usize,
    },
}

impl<P: Pod + Send> Shards<P> {
    pub(super) fn take(&self, name: Name<'_>) -> Option<Series<P>> {
        self.catch_up();
        self.remove(shard_of(name.hash), Selection::Key(name)).pop()
    }

    pub(super) fn pop(&self) -> Option<Series<P>> {
        self.catch_up();
        let buffered = self.in_eviction_order().find_map(|(generation, shard)| {
            self.remove(shard, Selection::OneOf { generation }).pop()
        });
        buffered.or_else(|| self.pop_queued())
    }

    pub(super) fn remove_everywhere(&self, selection: Selection<'_>) -> Vec<Series<P>> {
        self.catch_up();
        (0..SHARDS).flat_map(|shard| self.remove(shard, selection)).collect()
    }

    /// Gives the sink what is queued, if this thread may run it.
    fn catch_up(&self) {
        if !CriticalSection::is_active() {
            self.outbox.run(Round::WRITER);
        }
    }

    fn pop_queued(&self) -> Option<Series<P>> {
        loop {
            let (bucket, key) = {
                let queue = self.outbox.lock_queue()?;
                let oldest = &queue.oldest()?.entry;
                (oldest.bucket().to_vec(), oldest.key().to_vec())
            };
            let name = self.name(&bucket, &key);
            let series = self.remove(shard_of(name.hash), Selection::Key(name)).pop();
            if series.is_some() {
                return series;
            }
        }
    }

    /// Takes series from the table and the outbox in one step, so that the table's are the newer.
    fn remove(&self, number: usize, selection: Selection<'_>) -> Vec<Series<P>> {
        let is_wanted =
            |it: &QueuedSeries<P>| shard_of(it.hash) == number && selection.may_cover(&it.entry);
        let (mut shard, queue) = loop {
            let shard = self.lock(number);
            match self.outbox.lock_queue() {
                Some(queue) if queue.in_sink().is_some_and(is_wanted) && queue.can_wait() => {
                    drop(shard);
                    queue.wait();
                }
                queue => break (shard, queue),
            }
        };
        let mut removed = selection.remove_from(&mut shard.table);
        if let Some(mut queue) = queue {
            let older = match (selection, removed.first()) {
                (Selection::Key(name), _) => queue.take_key(name),
                (Selection::OneOf { .. }, Some(entry)) => queue.take_key(entry.name(&self.hasher)),
                (Selection::OneOf { .. }, None) => Vec::new(),
                (Selection::Bucket(_) | Selection::All, _) => queue.take_if(is_wanted),
            };
            if !older.is_empty() {
                removed = self.merge(older.into_iter().map(|it| it.entry).chain(removed));
            }
            self.correct_delivery(&mut queue, &removed);
        }
        self.refund(&mut shard, 0);
        drop(shard);
        removed.into_iter().map(|entry| entry.into_series()).collect()
    }

    /// One series for each key. At an offset that several have, the last of them wins.
    fn merge(&self, entries: impl Iterator<Item = Box<Entry<P>>>) -> Vec<Box<Entry<P>>> {
        let mut merged: HashTable<Box<Entry<P>>> = HashTable::new();
        for entry in entries {
            let name = entry.name(&self.hasher);
            match merged.entry(name.hash, |it| it.is(name), |it| it.name(&self.hasher).hash) {
                hash_table::Entry::Occupied(older) => older.into_mut().overwrite_with(&entry),
                hash_table::Entry::Vacant(place) => drop(place.insert(entry)),
            }
        }
        merged.into_iter().collect()
    }

    /// A series in the sink cannot be taken back, so the sink is told next what has replaced it.
    fn correct_delivery(&self, queue: &mut QueueGuard<'_, P>, removed: &[Box<Entry<P>>]) {
        let Some(QueuedSeries { entry: stale, .. }) = queue.in_sink() else { return };
        let name = stale.name(&self.hasher);
        let Some(newer) = removed.iter().find(|entry| entry.is(name)) else { return };
        let mut overlap = Vec::new();
        for run in stale.runs.to_runs(ALL_OFFSETS) {
            overlap.extend(newer.runs.to_runs(run.offset..run.end()));
        }
        if !overlap.is_empty() {
            let entry = Box::new(Entry::new(name.bucket, name.key, Runs::from_runs(overlap)));
            queue.push(QueuedSeries { entry, hash: name.hash, charged_bytes: 0 });
        }
    }
}

impl Selection<'_> {
    /// Whether it can include this series' key, as far as is known before removing anything.
    fn may_cover<P: Pod>(self, entry: &Entry<P>) -> bool {
        match self {
            Self::Key(name) => entry.is(name),
            Self::Bucket(bucket) => bucket == entry.bucket(),
            Self::All | Self::OneOf { .. } => true,
        }
    }

    fn remove_from<P: Pod>(self, table: &mut Table<P>) -> Vec<Box<Entry<P>>> {
        match self {
            Self::Key(name) => Vec::from_iter(table.take(name)),
            Self::Bucket(bucket) => table.take_buckets(|name| name == bucket),
            Self::All => table.take_buckets(|_| true),
            Self::OneOf { generation } => Vec::from_iter(table.pop_from(generation)),
        }
    }
}
