//! Drawing on a budget for memory that is not a [`Cache`](crate::Cache).

use super::{Claim, Layer, Room};
use crate::policy::GhostId;
use crate::raw::Thread;
use std::sync::Weak;
use std::time::Duration;

/// Memory that its owner manages, and gives back when a cleaner asks.
///
/// A cleaner evicts from its caches first, and asks its buckets for what is still missing.
pub trait Bucket: Send + Sync {
    /// Frees at least `bytes` if it can, and reports that through [`Account::release`] before
    /// returning. It runs on whichever thread needs the room, with none of the budget's locks held.
    fn shed(&self, bytes: u64);
}

/// A [`Bucket`]'s charge on a budget. Dropping it gives everything back.
#[derive(Debug)]
pub struct Account {
    layer: Layer,
    number: usize,
}

pub(super) struct AccountBooks {
    pub(super) bucket: Weak<dyn Bucket>,
    pub(super) layer: usize,
    pub(super) bytes: u64,
    pub(super) released: u64,
    /// A recorded miss since the last reservation would have been saved by more memory.
    justified: bool,
}

impl Account {
    /// Opens an empty account in a layer. [`Arc::new_cyclic`](std::sync::Arc::new_cyclic) gives the
    /// weak pointer when the bucket holds its own account.
    pub fn new(layer: &Layer, bucket: Weak<dyn Bucket>) -> Self {
        let mut ledger = layer.lock();
        let cleaner = ledger.cleaner_of(layer.index);
        cleaner.stats.buckets_added += 1;
        let books =
            AccountBooks { bucket, layer: layer.index, bytes: 0, released: 0, justified: false };
        Self { layer: layer.clone(), number: cleaner.accounts.insert(books) }
    }

    /// Makes room for `bytes` and charges them; false if there is no room to be had.
    ///
    /// This may call [`Bucket::shed`] on any bucket, this one included, so hold no lock that
    /// `shed` takes.
    #[must_use]
    pub fn reserve(&self, bytes: u64) -> bool {
        let layer = self.layer.index;
        let mut claim = None;
        loop {
            let room = self.layer.edit(|ledger, chores| {
                let claim = claim.get_or_insert_with(|| {
                    let account = &mut ledger.cleaner_of(layer).accounts[self.number];
                    let justified = std::mem::take(&mut account.justified);
                    Claim::new(ledger.layers[layer].cleaner, bytes, justified)
                });
                let room = ledger.make_room(claim, chores);
                if room == Room::Made {
                    ledger.cleaner_of(layer).accounts[self.number].bytes += bytes;
                    ledger.charge(layer, bytes, 0);
                }
                room
            });
            if room != Room::AfterChores {
                return room == Room::Made;
            }
        }
    }

    /// Gives back `bytes`, or all that is charged if that is less. Safe to call under any lock.
    pub fn release(&self, bytes: u64) {
        let mut ledger = self.layer.lock();
        let account = &mut ledger.cleaner_of(self.layer.index).accounts[self.number];
        let bytes = bytes.min(account.bytes);
        account.bytes -= bytes;
        account.released = account.released.wrapping_add(bytes);
        ledger.credit(self.layer.index, bytes, 0);
    }

    /// What is charged now.
    pub fn bytes(&self) -> u64 {
        self.layer.lock().cleaner_of(self.layer.index).accounts[self.number].bytes
    }

    /// The layer that it reports to.
    pub fn layer(&self) -> &Layer {
        &self.layer
    }

    /// Counts a hit in the layer's metrics, without a lock.
    #[inline]
    pub fn record_hit(&self, bytes: u64) {
        self.layer.counters.of(&Thread::current()).hit(bytes);
    }

    /// Counts a miss. If the same `key_hash` was evicted lately, `cost` argues for a larger share.
    pub fn record_miss(&self, key_hash: u64, bytes: u64, cost: Duration) {
        let nanos = u64::try_from(cost.as_nanos()).unwrap_or(u64::MAX);
        let mut ledger = self.layer.lock();
        let books = &mut ledger.layers[self.layer.index];
        books.stats.count_miss(bytes, nanos);
        let cleaner = books.cleaner;
        let justified = ledger.note_load(cleaner, self.ghost_id(key_hash), bytes, nanos);
        ledger.cleaners[cleaner].accounts[self.number].justified |= justified;
    }

    /// Counts an item dropped for lack of room. The bytes are given back by [`Self::release`].
    pub fn record_eviction(&self, key_hash: u64, bytes: u64) {
        let mut ledger = self.layer.lock();
        let books = &mut ledger.layers[self.layer.index];
        books.stats.evictions += 1;
        books.stats.entries_released += 1;
        let cleaner = books.cleaner;
        ledger.note_eviction(cleaner, self.ghost_id(key_hash), bytes);
    }

    fn ghost_id(&self, key_hash: u64) -> GhostId {
        GhostId::mix(key_hash ^ (self.number as u64).rotate_right(16))
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        let mut ledger = self.layer.lock();
        let cleaner = ledger.cleaner_of(self.layer.index);
        cleaner.stats.buckets_removed += 1;
        let bytes = cleaner.accounts.remove(self.number).bytes;
        ledger.credit(self.layer.index, bytes, 0);
    }
}
