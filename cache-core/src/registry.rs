//! A budget's layers, and the way back from an entry to its cache.

use crate::Cause;
use crate::counters::LayerCounters;
use crate::curve::{Curve, Period};
use crate::listener::{Listener, QueuedNotification};
use crate::policy::GhostId;
use crate::quota::FetchTimer;
use crate::raw::{ErasedArc, Guard, HazardCell, LocalHandle, Retired, SharedTable, Unlinked};
use crate::stats::DiskSource;
use crate::util::SegmentedArray;
use crate::util::sync::Mutex;
use crate::util::sync::atomic::{AtomicBool, Ordering::SeqCst};
use hashbrown::HashMap;
use std::sync::atomic::{AtomicIsize, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// A cache as eviction sees it: everything but the types of its keys and values.
pub(crate) type CacheState = SharedTable<CacheMeta>;

/// What writes change comes last, a cache line away from the table's root, which hits read.
#[repr(C)]
pub(crate) struct CacheMeta {
    pub(crate) id: CacheId,
    pub(crate) layer: Arc<LayerState>,
    pub(crate) listener: HazardCell<Listener>,
    is_released: AtomicBool,
    /// Resident entries. One can be uncharged a moment before it is charged.
    len: AtomicIsize,
    /// Placeholders of async loads, of which there can be enough to fill a table.
    async_loads: AtomicIsize,
}

#[derive(Clone, Copy)]
pub(crate) struct CacheId {
    /// What its entries carry. It is reused once the cache is gone.
    pub(crate) number: u32,
    /// Never reused, so that a new cache inherits no ghosts.
    serial: u32,
}

#[derive(Default)]
pub(crate) struct Caches {
    caches: SegmentedArray<HazardCell<CacheState>>,
    numbers: Mutex<Numbers>,
}

#[derive(Default)]
struct Numbers {
    unused: Vec<u32>,
    next: u32,
    serials: u32,
}

pub(crate) struct LayerState {
    pub(crate) counters: LayerCounters,
    pub(crate) index: usize,
    pub(crate) cleaner: usize,
    pub(crate) name: String,
    pub(crate) tables_shrunk: AtomicU64,
    pub(crate) callback_panics: Arc<AtomicU64>,
    pub(crate) fetch_timer: FetchTimer,
    pub(crate) curve: Option<Box<Curve>>,
    /// Not a model checker's lock, since no model has a disk.
    pub(crate) disks: parking_lot::Mutex<Vec<std::sync::Weak<dyn DiskSource>>>,
}

/// As many are set as there are names.
#[derive(Default)]
pub(crate) struct Layers {
    layers: SegmentedArray<OnceLock<Arc<LayerState>>>,
    by_name: Mutex<HashMap<String, Arc<LayerState>>>,
}

impl Layers {
    /// In the order of their creation.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Arc<LayerState>> {
        self.layers.iter().map_while(OnceLock::get)
    }

    pub(crate) fn of_cleaner(&self, cleaner: usize) -> impl Iterator<Item = &Arc<LayerState>> {
        self.iter().filter(move |layer| layer.cleaner == cleaner)
    }

    pub(crate) fn named(&self, name: &str) -> Option<Arc<LayerState>> {
        self.by_name.lock().get(name).cloned()
    }

    /// The layer of that name, added to `cleaner` if there is none.
    pub(crate) fn add(
        &self,
        cleaner: usize,
        name: &str,
        curves: Option<Period>,
    ) -> Arc<LayerState> {
        let mut by_name = self.by_name.lock();
        if let Some(known) = by_name.get(name) {
            return Arc::clone(known);
        }
        let (counters, tables_shrunk, callback_panics, fetch_timer) = Default::default();
        let (index, name) = (by_name.len(), name.to_owned());
        let curve = curves.map(|period| Box::new(Curve::new(period)));
        let layer = LayerState {
            counters,
            index,
            cleaner,
            name,
            tables_shrunk,
            callback_panics,
            fetch_timer,
            curve,
            disks: Default::default(),
        };
        let layer = self.layers.get_or_default(index).get_or_init(|| Arc::new(layer));
        by_name.insert(layer.name.clone(), Arc::clone(layer));
        Arc::clone(layer)
    }
}

impl Caches {
    pub(crate) fn new_id(&self) -> CacheId {
        let mut numbers = self.numbers.lock();
        numbers.serials = numbers.serials.wrapping_add(1);
        let number = numbers.unused.pop().unwrap_or(numbers.next);
        numbers.next = numbers.next.max(number + 1);
        CacheId { number, serial: numbers.serials }
    }

    pub(crate) fn insert(&self, cache: &Arc<CacheState>) {
        let earlier = self.cell(cache.meta.id.number).replace(Some(Arc::clone(cache)));
        debug_assert!(earlier.is_none());
    }

    /// The cache must have no entries left.
    pub(crate) fn remove(&self, id: CacheId) -> Option<Retired> {
        let cache = self.cell(id.number).replace(None);
        self.numbers.lock().unused.push(id.number);
        cache
    }

    #[inline]
    pub(crate) fn get<'a>(
        &'a self,
        thread: &'a LocalHandle,
        number: u32,
    ) -> Option<Guard<'a, CacheState>> {
        self.cell(number).load(thread)
    }

    pub(crate) fn all(&self, thread: &LocalHandle) -> Vec<Arc<CacheState>> {
        self.caches.iter().filter_map(|cell| Some(cell.load(thread)?.to_arc())).collect()
    }

    #[inline]
    fn cell(&self, number: u32) -> &HazardCell<CacheState> {
        self.caches.get_or_default(number as usize)
    }
}

impl CacheMeta {
    pub(crate) fn new(id: CacheId, layer: Arc<LayerState>) -> Self {
        Self {
            id,
            layer,
            listener: HazardCell::default(),
            is_released: AtomicBool::new(false),
            len: AtomicIsize::new(0),
            async_loads: AtomicIsize::new(0),
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed).max(0).cast_unsigned()
    }

    /// The number of entries that its table is sized for.
    #[inline]
    pub(crate) fn occupancy(&self) -> usize {
        self.len() + self.async_loads.load(Relaxed).max(0).cast_unsigned()
    }

    #[inline]
    pub(crate) fn add_to_len(&self, change: isize) {
        self.len.fetch_add(change, Relaxed);
    }

    pub(crate) fn add_async_loads(&self, change: isize) {
        self.async_loads.fetch_add(change, Relaxed);
    }

    #[inline]
    pub(crate) fn is_released(&self) -> bool {
        self.is_released.load(SeqCst)
    }

    /// False if it had been released already.
    pub(crate) fn mark_released(&self) -> bool {
        !self.is_released.swap(true, SeqCst)
    }

    #[inline]
    pub(crate) fn ghost_id(&self, hash: u32) -> GhostId {
        GhostId::new(self.id.serial, hash)
    }

    /// Queues the listener's notification of an entry. The caller holds the lock of the entry's bucket.
    #[inline]
    pub(crate) fn queue_notification(
        &self,
        thread: &LocalHandle,
        entry: &Unlinked,
        cause: Cause,
    ) -> Option<QueuedNotification> {
        let listener = self.listener.load(thread)?;
        entry
            .before
            .is_ready()
            .then(|| listener.queue.post(listener.to_arc(), entry.share(), cause))
    }

    /// The same for a value that was never kept, if the listener hears of those.
    pub(crate) fn queue_rejection(
        &self,
        thread: &LocalHandle,
        entry: &ErasedArc,
        cause: Cause,
    ) -> Option<QueuedNotification> {
        let listener = self.listener.load(thread).filter(|listener| listener.reports_rejected)?;
        Some(listener.queue.post(listener.to_arc(), entry.clone(), cause))
    }
}
