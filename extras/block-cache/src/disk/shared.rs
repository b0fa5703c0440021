//! The parts of an open tier that both its callers and its writer use.

use super::backoff::Backoff;
use super::counters::{Counter, Counters, is_damage};
use super::format::Key;
use super::index::{Index, KeyHash, Value};
use super::journal::Journal;
use super::limits::{Limits, Options};
use super::storage::{Storage, Wait};
use super::write_queue::{Origin, Pending, WriteQueue};
use crate::charge::ChargedPool;
use crate::memory::Buffer;
use std::io::ErrorKind;
use std::sync::Arc;

/// An executor is not held up for the copy and the checksum of a larger block.
const MAX_INLINE_BYTES: u64 = 256 << 10;

/// Each part guards itself. Locks are taken in the order writer, shard of the index, and then journal or queue.
pub(super) struct Shared {
    pub(super) options: Options,
    /// The folder, for messages.
    pub(super) label: String,
    pub(super) storage: Arc<dyn Storage>,
    pub(super) pool: Arc<ChargedPool>,
    pub(super) index: Index,
    pub(super) journal: Arc<Journal>,
    pub(super) queue: WriteQueue,
    pub(super) counters: Arc<Counters>,
    pub(super) read_backoff: Backoff,
    /// What can be added with nothing evicted.
    pub(super) free_bytes: Counter,
    /// About what the blocks of cleared files take.
    pub(super) cleared_bytes: Counter,
}

/// One look-up on the disk.
#[derive(Clone, Copy)]
pub(super) struct Lookup {
    pub(super) key: Key,
    /// `None` for any length.
    pub(super) len: Option<usize>,
    pub(super) access: Access,
}

/// How a block is being read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Normal,
    /// It makes no block look popular, and displaces none.
    Scan,
}

impl Shared {
    pub(super) fn limits(&self) -> Limits {
        Limits::new(self.options.limit_bytes, self.pool.layer().max_bytes())
    }

    pub(super) fn entries(&self) -> u64 {
        self.counters.entries.get()
    }

    pub(super) fn names(&self) -> usize {
        self.journal.read(|manifest| manifest.bindings().len())
    }

    /// Whether a block can be written with nothing evicted.
    pub(super) fn has_free_space_for(&self, len: usize) -> bool {
        self.queue.held_bytes() + len as u64 <= self.free_bytes.get()
    }

    /// A block counts once, although a close offers it again.
    pub(super) fn count_skipped(&self, pending: &Pending) {
        if pending.origin() != Origin::Close {
            self.counters.skipped.add(1);
        }
    }

    #[inline]
    pub(super) fn read(&self, lookup: Lookup) -> Option<Buffer> {
        let hash = self.index.hash(lookup.key);
        let value = self.find(lookup, hash)?;
        self.read_value(lookup, hash, value)
    }

    /// Counts a miss if there is no value of that length.
    #[inline]
    pub(super) fn find(&self, lookup: Lookup, hash: KeyHash) -> Option<Value> {
        let is_normal = lookup.access == Access::Normal;
        match self.index.find(lookup.key, hash, is_normal) {
            Some(value) if lookup.len.is_none_or(|len| len as u64 == value.len()) => {
                return Some(value);
            }
            Some(other) if is_normal => _ = self.index.discard(hash, &other),
            _ => {}
        }
        self.counters.count_miss(hash);
        None
    }

    /// Any failure is a miss.
    #[inline]
    pub(super) fn read_value(
        &self,
        lookup: Lookup,
        hash: KeyHash,
        mut value: Value,
    ) -> Option<Buffer> {
        while !self.read_backoff.is_paused(&*self.storage) {
            let error = match self.copy_out(hash, &value, Wait::Allowed) {
                Ok(block) => return Some(block),
                Err(error) if error.kind() == ErrorKind::OutOfMemory => break,
                Err(error) => error,
            };
            let is_current = self.index.discard(hash, &value);
            if is_current {
                self.count_failure(&error);
                break;
            }
            // Its segment was deleted meanwhile, and it may have been copied to another.
            value = self.find(lookup, hash)?;
        }
        self.counters.count_miss(hash);
        None
    }

    /// Succeeds if the block is small and in the system's cache. Failures are left to [`Self::read_value`].
    pub(super) fn read_value_now(&self, hash: KeyHash, value: &Value) -> Option<Buffer> {
        if value.len() > MAX_INLINE_BYTES {
            return None;
        }
        self.copy_out(hash, value, Wait::Never).ok()
    }

    #[inline]
    fn copy_out(&self, hash: KeyHash, value: &Value, wait: Wait) -> std::io::Result<Buffer> {
        let block = match value {
            Value::Pending(pending) => {
                let mut block = self.pool.allocate(pending.bytes().len())?;
                block.bytes_mut().copy_from_slice(pending.bytes());
                block
            }
            Value::Stored(segment, record) => {
                let block = segment.read(record, &self.pool, wait)?;
                self.read_backoff.reset();
                block
            }
        };
        self.counters.count_hit(hash, block.len());
        Ok(block)
    }

    #[cold]
    fn count_failure(&self, error: &std::io::Error) {
        self.counters.count_failure(error);
        if !is_damage(error) {
            tracing::warn!(folder = self.label, %error, "the disk tier cannot read a block");
            self.read_backoff.fail(&*self.storage);
        }
    }
}
