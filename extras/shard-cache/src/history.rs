//! When each name was last written, remembered for as long as a reader may have missed it.
//!
//! Each finished write is one version. A reader notes the version *before* it opens its snapshot of
//! the store. If a name has been written since, the reader cannot know whether its snapshot has that
//! write, so it neither uses nor leaves a shared workspace of that name.
//!
//! Writes are kept in two generations. The older is dropped once the readers that began in it have
//! ended, so the history stays small however many names come and go.

use foldhash::HashMap;
use foldhash::fast::RandomState;
use std::hash::BuildHasher;
use std::sync::Arc;

/// A generation lasts for at least this many writes, to spread the cost of starting one.
const MIN_WRITES: u64 = 64;
/// Bounds what a reader that never ends can hold on to. Such a reader then shares no new workspaces.
const MAX_NAMES: usize = 100_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(u64);

#[derive(Default)]
pub(crate) struct History {
    version: Version,
    newer: Generation,
    older: Generation,
    hasher: RandomState,
}

#[derive(Default)]
struct Generation {
    /// The last version before its own.
    began: Version,
    /// By the hash of the name. A collision only makes a name look newer than it is.
    writes: HashMap<u64, Version>,
    readers: Arc<()>,
}

/// The version at which a reader began. The writes after it are remembered while this lives.
#[derive(Debug)]
pub(crate) struct SnapshotVersion {
    pub(crate) version: Version,
    _generation: Arc<()>,
}

impl History {
    pub(crate) fn snapshot_version(&self) -> SnapshotVersion {
        SnapshotVersion { version: self.version, _generation: Arc::clone(&self.newer.readers) }
    }

    /// The version of the name's last write, or a later one if that has been forgotten.
    pub(crate) fn last_write(&self, name: &str) -> Version {
        let hash = self.hasher.hash_one(name);
        let known = self.newer.writes.get(&hash).or_else(|| self.older.writes.get(&hash));
        known.copied().unwrap_or(self.older.began)
    }

    pub(crate) fn record_write(&mut self, name: &str) -> Version {
        let is_due = self.version.0 - self.newer.began.0 >= MIN_WRITES;
        let is_older_needed = Arc::strong_count(&self.older.readers) > 1;
        if is_due && !is_older_needed || self.newer.writes.len() >= MAX_NAMES {
            let next = Generation { began: self.version, ..Generation::default() };
            self.older = std::mem::replace(&mut self.newer, next);
        }
        self.version.0 += 1;
        self.newer.writes.insert(self.hasher.hash_one(name), self.version);
        self.version
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write_others(history: &mut History, count: usize) -> usize {
        for n in 0..count {
            history.record_write(&n.to_string());
        }
        history.newer.writes.len() + history.older.writes.len()
    }

    #[test]
    fn little_is_remembered_without_readers() {
        assert!(write_others(&mut History::default(), 10_000) <= 2 * MIN_WRITES as usize);
    }

    #[test]
    fn a_reader_that_never_ends_holds_a_bounded_history_and_misses_no_write() {
        let mut history = History::default();
        let reader = history.snapshot_version();
        history.record_write("written");
        write_others(&mut history, MAX_NAMES);
        assert!(history.last_write("untouched") <= reader.version);
        assert!(write_others(&mut history, 3 * MAX_NAMES) <= 2 * MAX_NAMES);
        assert!(history.last_write("written") > reader.version);
    }
}
