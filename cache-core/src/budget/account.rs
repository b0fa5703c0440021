//! Drawing on a budget for memory that is not a [`Cache`](crate::Cache).

use super::donor::SpaceRequest;
use super::limit::EnforceLimitsOnDrop;
use super::shard::Usage;
use super::writer::ShardGuard;
use super::{Layer, LayerState, shed};
use crate::policy::GhostId;
use crate::raw::{LocalHandle, MAX_CHARGE};
use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Weak};
use std::time::{Duration, Instant};

/// Memory that its owner manages, and gives back when a cleaner asks.
///
/// A cleaner asks its buckets for what its caches cannot supply, starting with the one whose
/// account was used least recently. A bucket that will not shed may outlast a lowered limit, as a
/// pinned entry does.
pub trait Bucket: Send + Sync {
    /// Frees at least `bytes` if it can, and reports that through [`Account::release`] before
    /// returning. It may use any cache or account of the budget, and a panic in it goes no further.
    ///
    /// It runs on the thread that needs the room, with none of the budget's locks held. If that
    /// thread is in a [`CriticalSection`](crate::CriticalSection), a helper thread runs it instead.
    /// While it runs, only buckets that [shed anywhere](Self::sheds_anywhere) make room for it.
    fn shed(&self, bytes: u64);

    /// Whether [`Self::shed`] may run on a thread that is in a critical section, which saves
    /// starting a helper. Say so only if it waits for nothing that such a thread can hold, and passes
    /// all callbacks and destructors to [`CriticalSection::defer`](crate::CriticalSection::defer).
    fn sheds_anywhere(&self) -> bool {
        false
    }
}

/// A [`Bucket`]'s charge on a budget. Dropping it gives everything back.
///
/// ```
/// use cache_core::{Account, Bucket, Cache, Cleaner};
/// use std::sync::{Arc, Mutex, Weak};
///
/// struct Scratch {
///     buffer: Mutex<Vec<u8>>,
///     account: Account,
/// }
///
/// impl Bucket for Scratch {
///     fn shed(&self, _bytes: u64) {
///         let buffer = std::mem::take(&mut *self.buffer.lock().unwrap());
///         self.account.release(buffer.len() as u64);
///     }
/// }
///
/// let layer = Cleaner::new(1 << 20).layer("work");
/// let scratch = Arc::new_cyclic(|this: &Weak<Scratch>| Scratch {
///     buffer: Mutex::default(),
///     account: Account::new(&layer, this.clone()),
/// });
/// assert!(scratch.account.reserve(900_000));
/// *scratch.buffer.lock().unwrap() = vec![0; 900_000];
///
/// Cache::<Vec<u8>>::new(&layer).insert(1, vec![0; 500_000], 500_000);
/// assert_eq!(scratch.account.bytes(), 0);
/// ```
pub struct Account {
    layer: Layer,
    number: usize,
    state: Arc<AccountState>,
}

pub(super) struct AccountState {
    pub(super) bucket: Weak<dyn Bucket>,
    pub(super) layer: Arc<LayerState>,
    /// Changes under the lock of some shard of its cleaner.
    bytes: AtomicU64,
    last_used_nanos: AtomicU64,
    /// A recorded miss since the last reservation would have been saved by more memory.
    is_ghost_hit: AtomicBool,
    /// It gave nothing when it was last asked.
    pub(super) has_refused: AtomicBool,
}

impl Account {
    /// Opens an empty account in a layer. [`Arc::new_cyclic`] gives the weak pointer when the bucket
    /// holds its own account.
    pub fn new(layer: &Layer, bucket: Weak<dyn Bucket>) -> Self {
        let state = Arc::new(AccountState {
            bucket,
            layer: Arc::clone(&layer.state),
            bytes: AtomicU64::new(0),
            last_used_nanos: AtomicU64::new(0),
            is_ghost_hit: AtomicBool::new(false),
            has_refused: AtomicBool::new(false),
        });
        let cleaner = layer.budget.state.cleaner_of(&layer.state);
        cleaner.buckets_added.fetch_add(1, Relaxed);
        let number = cleaner.accounts.lock().insert(Arc::clone(&state));
        cleaner.has_had_two_accounts.fetch_or(number > 0, Relaxed);
        Self { layer: layer.clone(), number, state }
    }

    /// Makes room for `bytes` and charges them; false if there is no room to be had.
    ///
    /// This may call [`Bucket::shed`] on any bucket, this one included, so hold no lock that `shed`
    /// takes. It may run listeners too.
    #[must_use]
    pub fn reserve(&self, bytes: u64) -> bool {
        let (thread, budget, layer) =
            (LocalHandle::current(), &*self.layer.budget.state, &*self.layer.state);
        self.touch();
        if bytes > budget.cleaner_of(layer).cap() {
            return false;
        }
        let is_ghost_hit = self.state.is_ghost_hit.swap(false, Relaxed);
        let bid = SpaceRequest { cleaner: layer.cleaner, bytes, is_ghost_hit };
        let mut unsettled = None;
        let mut writer = self.write(&thread);
        if !writer.draw_free_room(bytes) && !writer.evict_for(bid) {
            unsettled = Some(EnforceLimitsOnDrop::begin(budget, &thread, layer.cleaner));
            let Some(granted) = writer.claim_elsewhere(bid, layer) else { return false };
            writer = granted;
        }
        writer.state().credit -= bytes;
        writer.state().totals_of(layer.index).occupied += Usage::bytes(bytes);
        self.state.bytes.fetch_add(bytes, Relaxed);
        shed::note_release(&self.state, -i128::from(bytes));
        writer.finish();
        drop(unsettled);
        true
    }

    /// Charges memory that is in use already and cannot be given up, even if that passes the limit.
    /// Everything else gives way as far as it can, as it does when the limit is lowered.
    ///
    /// Like [`Self::reserve`], it may call [`Bucket::shed`] and run listeners.
    pub fn overdraw(&self, bytes: u64) {
        if self.reserve(bytes) {
            return;
        }
        let (thread, budget, layer) =
            (LocalHandle::current(), &*self.layer.budget.state, &*self.layer.state);
        budget.limit_changes.lock().may_accounts_exceed = true;
        let unsettled = EnforceLimitsOnDrop::begin(budget, &thread, layer.cleaner);
        let mut writer = self.write(&thread);
        // No memory is that large, and the sums must not overflow.
        let bytes = bytes.min(MAX_CHARGE.saturating_sub(budget.total.used()));
        writer.cleaner.levels.overdraw(bytes);
        writer.state().totals_of(layer.index).occupied += Usage::bytes(bytes);
        self.state.bytes.fetch_add(bytes, Relaxed);
        shed::note_release(&self.state, -i128::from(bytes));
        writer.unlock();
        budget.recall_credit(&thread, &budget.total);
        drop(unsettled);
    }

    /// Gives back `bytes`, or all that is charged if that is less. Safe to call under any lock.
    pub fn release(&self, bytes: u64) {
        let thread = LocalHandle::current();
        let mut writer = self.write(&thread);
        let before = self.state.bytes.update(Relaxed, Relaxed, |held| held.saturating_sub(bytes));
        let bytes = bytes.min(before);
        writer.state().totals_of(self.layer.state.index).released += Usage::bytes(bytes);
        writer.cleaner.levels.give_back(bytes);
        shed::note_release(&self.state, bytes.into());
        writer.unlock();
    }

    /// What is charged now.
    pub fn bytes(&self) -> u64 {
        self.state.bytes()
    }

    /// The layer that it reports to.
    pub fn layer(&self) -> &Layer {
        &self.layer
    }

    /// Counts a hit in the layer's metrics, and as a use of the account. It takes no lock.
    #[inline]
    pub fn record_hit(&self, bytes: u64) {
        self.touch();
        self.layer.state.counters.of(&LocalHandle::current()).count_hit(bytes);
    }

    /// Counts a miss. If the same `key_hash` was evicted lately, `cost` argues for a larger share.
    pub fn record_miss(&self, key_hash: u64, bytes: u64, cost: Duration) {
        let (thread, nanos) =
            (LocalHandle::current(), u64::try_from(cost.as_nanos()).unwrap_or(u64::MAX));
        self.touch();
        self.layer.state.counters.of(&thread).count_miss(bytes, nanos);
        let mut writer = self.write(&thread);
        if writer.note_load(self.ghost_id(key_hash), bytes, nanos) {
            self.state.is_ghost_hit.store(true, Relaxed);
        }
        writer.unlock();
    }

    /// Counts an item dropped for lack of room. The bytes are given back by [`Self::release`].
    pub fn record_eviction(&self, key_hash: u64, bytes: u64) {
        let thread = LocalHandle::current();
        let mut writer = self.write(&thread);
        let totals = writer.state().totals_of(self.layer.state.index);
        totals.evictions += 1;
        totals.items_released += 1;
        writer.note_eviction(self.ghost_id(key_hash), bytes);
        writer.unlock();
    }

    /// Notes a use. Uses that follow closely are skipped, to spare a busy account's cache line.
    #[inline]
    fn touch(&self) {
        const RESOLUTION_NANOS: u64 = 1000;
        static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
        let cleaner = self.layer.budget.state.cleaner_of(&self.layer.state);
        // A model checker needs every run of a schedule to be the same.
        if !cleaner.has_had_two_accounts.load(Relaxed) || cfg!(shuttle) {
            return;
        }
        let now = EPOCH.elapsed().as_nanos() as u64 + 2 * RESOLUTION_NANOS;
        if now > self.state.last_used() + RESOLUTION_NANOS {
            self.state.last_used_nanos.store(now, Relaxed);
        }
    }

    fn write<'a>(&'a self, thread: &'a LocalHandle) -> ShardGuard<'a> {
        self.layer.budget.state.write(thread, &self.layer.state)
    }

    fn ghost_id(&self, key_hash: u64) -> GhostId {
        GhostId::mix(key_hash ^ (self.number as u64).rotate_right(16))
    }
}

impl AccountState {
    pub(super) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub(super) fn last_used(&self) -> u64 {
        self.last_used_nanos.load(Relaxed)
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.release(u64::MAX);
        let cleaner = self.layer.budget.state.cleaner_of(&self.layer.state);
        cleaner.buckets_removed.fetch_add(1, Relaxed);
        cleaner.accounts.lock().remove(self.number);
    }
}

impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Account").field("layer", &self.layer).field("bytes", &self.bytes()).finish()
    }
}
