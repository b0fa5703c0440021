//! What the handles of one budget share.

use super::Sharing;
use super::cleaner::{CleanerState, Sharding};
use super::level::{Limit, LimitChain};
use super::parts::Division;
use crate::Policy;
use crate::counters::LayerCounters;
use crate::expiry::SCHEDULE_BYTES_PER_ENTRY;
use crate::expiry::clock::Clock;
use crate::inflight::KeyLocks;
use crate::inflight::Waiters;
use crate::listener::Notifications;
use crate::policy::{GhostCache, QUEUE_BYTES_PER_ENTRY, SharedTick};
use crate::raw::{Prefix, TABLE_BYTES_PER_ENTRY, entry_size, membarrier};
use crate::registry::Registry;
use crate::util::SegmentedArray;
use crate::util::sync::Mutex;
use crate::util::sync::atomic::AtomicUsize;
use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

pub(crate) struct BudgetState {
    pub(super) division: Division,
    /// If not, charges may be in any unit, and are never compared with bytes.
    pub(super) charges_bytes: bool,
    pub(super) cleaners: Box<[CleanerState]>,
    /// The level of the limit itself. A lone cleaner's is the same one.
    pub(super) total: Arc<Limit>,
    pub(super) joint_levels: Vec<Arc<Limit>>,
    pub(super) limit_changes: Mutex<LimitChanges>,
    pub(super) activity: CachePadded<Activity>,
    layers: SegmentedArray<OnceLock<Arc<LayerState>>>,
    layer_count: Mutex<usize>,
    pub(crate) caches: Registry,
    pub(crate) waiters: Waiters,
    pub(crate) key_locks: KeyLocks,
    pub(crate) notifications: Arc<Notifications>,
    pub(crate) clock: Clock,
    /// Whether any of its caches has ever had an expiry.
    pub(super) has_timers: AtomicBool,
}

#[derive(Default)]
pub(super) struct LimitChanges {
    pub(super) under_way: usize,
    /// The limit has been lowered, or an account has overdrawn it.
    pub(super) may_accounts_exceed: bool,
}

/// Written off the usual path of a miss.
#[derive(Default)]
pub(super) struct Activity {
    /// Calls that may have left a limit exceeded, and will evict before they return.
    pub(super) unsettled_calls: AtomicUsize,
    /// Claims that hold room which is neither free nor resident.
    pub(super) grants: AtomicUsize,
    pub(super) loaded_since_fading: AtomicU64,
    /// The charge of evicted values that wait for their thread to leave a critical section.
    pub(super) deferred_bytes: Arc<AtomicU64>,
}

pub(crate) struct LayerState {
    pub(crate) counters: LayerCounters,
    pub(crate) index: usize,
    pub(super) cleaner: usize,
    pub(super) name: String,
    pub(super) tables_shrunk: AtomicU64,
    pub(crate) callback_panics: Arc<AtomicU64>,
}

impl BudgetState {
    /// A budget whose limit is zero.
    pub(super) fn new(
        division: Division,
        policies: &[Policy],
        charges_bytes: bool,
        sharding: Sharding,
        clock: Clock,
    ) -> Self {
        membarrier::register();
        let total = Arc::new(Limit::new((0..policies.len()).collect()));
        let joint_levels: Vec<Arc<Limit>> =
            division.joint_caps.iter().map(|joint| Arc::new(Limit::new(joint.members))).collect();
        let levels_of = |cleaner: usize| {
            let mut levels = Vec::new();
            if policies.len() > 1 || !joint_levels.is_empty() {
                levels.push(Arc::new(Limit::new([cleaner].into_iter().collect())));
            }
            levels.extend(joint_levels.iter().find(|it| it.members.contains(cleaner)).cloned());
            levels.push(Arc::clone(&total));
            LimitChain::new(levels)
        };
        let cleaners = (policies.iter().enumerate())
            .map(|(index, &policy)| CleanerState::new(index, policy, levels_of(index), sharding))
            .collect();
        Self {
            division,
            charges_bytes,
            cleaners,
            total,
            joint_levels,
            limit_changes: Mutex::default(),
            activity: CachePadded::default(),
            layers: SegmentedArray::default(),
            layer_count: Mutex::new(0),
            caches: Registry::default(),
            waiters: Waiters::default(),
            key_locks: KeyLocks::default(),
            notifications: Arc::default(),
            clock,
            has_timers: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(super) fn limit(&self) -> u64 {
        self.total.cap()
    }

    #[inline]
    pub(super) fn sharing(&self) -> Sharing {
        self.division.sharing
    }

    #[inline]
    pub(super) fn cleaner_of(&self, layer: &LayerState) -> &CleanerState {
        &self.cleaners[layer.cleaner]
    }

    pub(crate) fn tick_of(&self, layer: &LayerState) -> SharedTick {
        self.cleaner_of(layer).common.tick.clone()
    }

    /// In the order of their creation.
    pub(super) fn layers(&self) -> impl Iterator<Item = &Arc<LayerState>> {
        self.layers.iter().map_while(OnceLock::get)
    }

    pub(super) fn layers_of(&self, cleaner: usize) -> impl Iterator<Item = &Arc<LayerState>> {
        self.layers().filter(move |layer| layer.cleaner == cleaner)
    }

    /// The layer of that name, added to `cleaner` if there is none.
    pub(super) fn add_layer(&self, cleaner: usize, name: &str) -> Arc<LayerState> {
        let mut count = self.layer_count.lock();
        if let Some(known) = self.layers().find(|layer| layer.name == name) {
            return Arc::clone(known);
        }
        let layer = self.layers.get_or_default(*count).get_or_init(|| {
            Arc::new(LayerState {
                counters: LayerCounters::default(),
                index: *count,
                cleaner,
                name: name.to_owned(),
                tables_shrunk: AtomicU64::new(0),
                callback_panics: Arc::default(),
            })
        });
        *count += 1;
        Arc::clone(layer)
    }

    /// What an entry is charged on top of its value's heap: itself, and the worst case of
    /// each structure that grows with the number of entries.
    pub(crate) fn overhead<K, V>(&self, layer: &LayerState, prefix: Prefix) -> u64 {
        if !self.charges_bytes {
            return 0;
        }
        let mut ghosts = crate::policy::ghosts_per_entry(self.cleaner_of(layer).common.policy);
        if self.sharing() == Sharing::Auto {
            ghosts += super::demand::GHOSTS_PER_ENTRY as f32;
        }
        let schedule = if prefix == Prefix::None { 0 } else { SCHEDULE_BYTES_PER_ENTRY };
        let structures = TABLE_BYTES_PER_ENTRY + QUEUE_BYTES_PER_ENTRY + schedule;
        let history = (ghosts * GhostCache::BYTES_PER_KEY as f32).ceil() as u64;
        entry_size::<K, V>(prefix) + structures + history
    }
}
