//! What the handles of one budget share, and the way into a shard and out of it.

use super::account::Accounts;
use super::after_unlock;
use super::disposer::Disposer;
use super::set_limit::LimitChanges;
use crate::counters::StripedSum;
use crate::curve::Period;
use crate::expiry::clock::Clock;
use crate::expiry::{SCHEDULE_BYTES_PER_ENTRY, Timers};
use crate::inflight::{Flights, KeyLocks};
use crate::listener::QueuedNotification;
use crate::policy::{GhostCache, PolicyShared, QUEUE_BYTES_PER_ENTRY, ghosts_per_entry};
use crate::quota::{CleanerSet, Demand, Division, Limit, LimitChain, Quota};
use crate::raw::{
    ErasedArc, HeldBytes, LocalHandle, MAX_CHARGE, Prefix, TABLE_BYTES_PER_ENTRY, entry_size,
    membarrier,
};
use crate::registry::{CacheState, Caches, LayerState, Layers};
use crate::shard::{CleanerShared, Cleanup, ShardGuard, ShardSet, Sharding};
use crate::{Policy, Sharing};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

pub(crate) struct BudgetState {
    pub(super) division: Division,
    pub(super) cleaners: Box<[CleanerState]>,
    /// A lone cleaner's limit is the same one.
    pub(super) total: Arc<Limit>,
    pub(super) joint_limits: Vec<Arc<Limit>>,
    pub(super) limit_changes: LimitChanges,
    pub(super) layers: Layers,
    pub(crate) caches: Arc<Caches>,
    pub(crate) flights: Flights,
    pub(crate) key_locks: KeyLocks,
    pub(crate) disposer: Disposer,
    pub(super) held_bytes: HeldBytes,
    pub(crate) clock: Clock,
    /// `None` unless its layers estimate their curves.
    pub(super) curves: Option<Period>,
    has_timers: AtomicBool,
}

pub(super) struct CleanerState {
    pub(super) shared: CleanerShared,
    pub(super) accounts: Accounts,
    pub(super) buckets_added: AtomicU64,
    pub(super) buckets_removed: AtomicU64,
    pub(super) created: SystemTime,
    /// When its garbage was last freed without waiting for a full batch.
    pub(super) reclaimed_at: AtomicU64,
    /// A cleaner with a budget of its own has none until it has a layer.
    pub(super) name: OnceLock<String>,
}

impl AsRef<Quota> for CleanerState {
    fn as_ref(&self) -> &Quota {
        &self.shared.quota
    }
}

impl BudgetState {
    /// A budget whose limit is zero.
    pub(super) fn new(
        division: Division,
        policies: &[Policy],
        charges_bytes: bool,
        sharding: Sharding,
        clock: Clock,
        curves: Option<Period>,
    ) -> Self {
        membarrier::register();
        let (total, caches) = (Limit::new((0..policies.len()).collect()), Arc::<Caches>::default());
        let joint_limits: Vec<Arc<Limit>> =
            division.joint_caps.iter().map(|joint| Limit::new(joint.members)).collect();
        let mut cleaners = Vec::new();
        for (index, demand) in Demand::for_cleaners(policies.len(), charges_bytes).enumerate() {
            let mut limits = Vec::new();
            if policies.len() > 1 || !joint_limits.is_empty() {
                limits.push(Limit::new([index].into_iter().collect()));
            }
            limits.extend(joint_limits.iter().find(|it| it.members.contains(index)).cloned());
            limits.push(Arc::clone(&total));
            let shared = CleanerShared {
                quota: Quota::new(index, division.sharing, LimitChain::new(limits), demand),
                policy: PolicyShared::new(policies[index]),
                shards: ShardSet::new(policies[index], sharding),
                timers: OnceLock::new(),
                caches: Arc::clone(&caches),
                charges_bytes,
                pinned_bytes: StripedSum::default(),
            };
            cleaners.push(CleanerState {
                shared,
                accounts: Accounts::default(),
                buckets_added: 0.into(),
                buckets_removed: 0.into(),
                created: SystemTime::now(),
                reclaimed_at: 0.into(),
                name: OnceLock::new(),
            });
        }
        Self {
            division,
            cleaners: cleaners.into(),
            total,
            joint_limits,
            limit_changes: LimitChanges::default(),
            layers: Layers::default(),
            caches,
            flights: Flights::default(),
            key_locks: KeyLocks::default(),
            disposer: Disposer::default(),
            held_bytes: HeldBytes::default(),
            clock,
            curves,
            has_timers: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn limit(&self) -> u64 {
        self.total.cap()
    }

    pub(super) fn limits(&self) -> impl Iterator<Item = &Limit> {
        let own = self.cleaners.iter().map(|cleaner| cleaner.shared.quota.limits.narrowest());
        own.chain(self.joint_limits.iter().chain([&self.total]).map(|limit| &**limit))
    }

    #[inline]
    pub(crate) fn cleaner(&self, index: usize) -> &CleanerShared {
        &self.cleaners[index].shared
    }

    /// Locks the calling thread's shard of a layer's cleaner.
    #[inline(always)]
    pub(super) fn lock<'a>(
        &'a self,
        thread: &'a LocalHandle,
        layer: &LayerState,
    ) -> ShardGuard<'a> {
        let mut shard = ShardGuard::lock(self.cleaner(layer.cleaner), thread, &layer.counters);
        self.refresh_if_due(&mut shard);
        shard
    }

    /// Readies a shard that has just been locked for changes to one cache.
    #[inline(always)]
    pub(super) fn prepare<'a>(&self, shard: &mut ShardGuard<'a>, cache: &'a CacheState) {
        shard.set_cache(cache);
        self.refresh_if_due(shard);
        shard.collect_remote_removals();
    }

    /// Locks a shard that may be another thread's.
    pub(super) fn lock_remote<'a>(
        &self,
        thread: &'a LocalHandle,
        cleaner: &'a CleanerShared,
        shard: usize,
    ) -> ShardGuard<'a> {
        self.catch_up(ShardGuard::lock_remote(cleaner, thread, shard))
    }

    /// Brings a shard that may have been idle up to date.
    pub(super) fn catch_up<'a>(&self, mut shard: ShardGuard<'a>) -> ShardGuard<'a> {
        shard.refresh_limits();
        shard.collect_remote_removals();
        shard
    }

    /// Unlocks a shard, and then frees what it has let go of and tells listeners.
    #[inline(always)]
    pub(super) fn unlock(&self, shard: ShardGuard<'_>, cleanup: Cleanup) {
        let work = shard.unlock(cleanup);
        if !matches!(cleanup, Cleanup::Nothing) {
            after_unlock::run(self, work);
        }
    }

    #[inline(always)]
    fn refresh_if_due(&self, shard: &mut ShardGuard<'_>) {
        let is_due = shard.count_write();
        if is_due {
            shard.refresh_limits();
        }
    }

    /// Zero if the cache is gone.
    fn len_of(&self, cache: u32) -> usize {
        self.caches.get(&LocalHandle::current(), cache).map_or(0, |cache| cache.meta.len())
    }

    /// Tells a listener, now or when this thread may.
    pub(crate) fn deliver(&self, notification: QueuedNotification) {
        self.disposer.deliver(notification, |cache| self.len_of(cache));
    }

    /// Drops a count on an entry, and runs its destructor as a callback if that was the last.
    #[inline(always)]
    pub(crate) fn free(&self, entry: ErasedArc) {
        self.disposer.free(entry, |cache| self.len_of(cache));
    }

    /// The layer of that name, added to `cleaner` if there is none.
    pub(super) fn add_layer(&self, cleaner: usize, name: &str) -> Arc<LayerState> {
        self.cleaners[cleaner].name.get_or_init(|| name.to_owned());
        self.layers.add(cleaner, name, self.curves)
    }

    /// Whether anything depends on what a value costs to load.
    pub(crate) fn weighs_costs(&self) -> bool {
        self.division.sharing == Sharing::Auto || self.curves.is_some()
    }

    pub(crate) fn add_cache(&self, cache: &Arc<CacheState>) {
        self.cleaners[cache.meta.layer.cleaner].buckets_added.fetch_add(1, Relaxed);
        self.caches.insert(cache);
    }

    /// From now on the cache keeps nothing new.
    pub(crate) fn release_cache(&self, cache: &CacheState) {
        let is_first = cache.meta.mark_released();
        self.cleaners[cache.meta.layer.cleaner].buckets_removed.fetch_add(is_first.into(), Relaxed);
    }

    /// The timers of a layer's cleaner, which has none until one of its caches has an expiry.
    pub(crate) fn timers(&self, layer: &LayerState) -> &Timers {
        let cleaner = self.cleaner(layer.cleaner);
        cleaner.timers.get_or_init(|| {
            self.has_timers.store(true, Relaxed);
            Timers::new(cleaner.shards.max_shards())
        })
    }

    #[inline]
    pub(super) fn has_timers(&self) -> bool {
        self.has_timers.load(Relaxed)
    }

    /// One of these cleaners that should be asked for its expired entries.
    pub(super) fn with_expired(&self, cleaners: CleanerSet, now: u64) -> Option<usize> {
        cleaners.iter().find(|&cleaner| self.cleaner(cleaner).may_have_expired(now))
    }

    /// Whether an entry of that charge is more than its cleaner can ever hold.
    #[inline]
    pub(crate) fn is_oversized(&self, layer: &LayerState, charge: u64) -> bool {
        charge > self.cleaner(layer.cleaner).quota.cap().min(MAX_CHARGE - 1)
    }

    /// What an entry is charged on top of its value's heap: itself, and the worst case of
    /// each structure that grows with the number of entries.
    pub(crate) fn overhead<K, V>(&self, layer: &LayerState, prefix: Prefix) -> u64 {
        let cleaner = self.cleaner(layer.cleaner);
        if !cleaner.charges_bytes {
            return 0;
        }
        let ghosts = ghosts_per_entry(cleaner.policy.kind);
        let schedule = if prefix == Prefix::None { 0 } else { SCHEDULE_BYTES_PER_ENTRY };
        let structures = TABLE_BYTES_PER_ENTRY + QUEUE_BYTES_PER_ENTRY + schedule;
        let ghost_bytes = (ghosts * GhostCache::BYTES_PER_KEY as f32).ceil() as u64;
        entry_size::<K, V>(prefix) + structures + ghost_bytes
    }
}
