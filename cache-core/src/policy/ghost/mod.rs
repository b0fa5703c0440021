//! A cleaner's memory of evicted keys, kept in proportion to its number of entries.
//!
//! All shards share it, since a key may come back on another thread. A small one is one table.
//! A large one is split into parts, which are resized one at a time with no shard locked.

mod table;

pub(crate) use table::GhostId;

use crate::raw::{Garbage, HazardCell, LocalHandle};
use crate::util::sync::Mutex;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};
use std::sync::{Arc, OnceLock};
use table::{GhostTable, TableHint, WAYS};

/// Small caches of large values still need to remember some keys.
const MIN_SETS: usize = 16;
/// A single table of this size is rebuilt in a few tenths of a millisecond.
const MAX_UNSPLIT_SETS: usize = 8192;
const PARTS: usize = 1024;

#[derive(Default)]
struct Cell {
    table: HazardCell<GhostTable>,
    hint: TableHint,
}

/// Allocates nothing before the first eviction.
#[derive(Default)]
pub(crate) struct GhostCache {
    whole: Cell,
    parts: OnceLock<Box<[Cell; PARTS]>>,
    is_split: AtomicBool,
    /// How many sets all its tables have together, as of the end of the last resize.
    sets: AtomicUsize,
    wants_resize: AtomicBool,
    resizer: Mutex<Resizer>,
}

/// A shard's own reference to a ghost cache that is not split, which spares it a hazard for each use.
/// The table may have been replaced since, and a few ghosts are then lost.
#[derive(Default)]
pub(crate) struct GhostView(Option<Arc<GhostTable>>);

#[derive(Default)]
struct Resizer {
    garbage: Garbage,
    next_part: usize,
}

impl GhostCache {
    pub(crate) const BYTES_PER_KEY: u64 = 8;

    /// The `max_keys` under which its tables never have room for fewer than `keys`.
    pub(super) fn room_for(keys: usize) -> usize {
        keys + keys / 4
    }

    /// Brings a view up to date, and notes whether the ghost cache is the right size for `max_keys`.
    pub(crate) fn review(&self, thread: &LocalHandle, view: &mut GhostView, max_keys: usize) {
        let whole = self.whole.table.load(thread);
        if view.0.as_deref().map(ptr::from_ref) != whole.as_deref().map(ptr::from_ref) {
            view.0 = whole.map(|whole| whole.to_arc());
        }
        let sets = self.sets.load(Relaxed);
        let unit = if self.is_split.load(Relaxed) { PARTS } else { 1 };
        if sets > 0 && !fits(sets / unit, max_sets(max_keys) / unit) {
            self.wants_resize.store(true, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn insert_ghost(
        &self,
        thread: &LocalHandle,
        view: &GhostView,
        id: GhostId,
        note: u32,
    ) {
        match &view.0 {
            Some(table) => table.push(id, note),
            None => self.insert_without_view(thread, id, note),
        }
    }

    /// Looks up a key's note, and forgets the key.
    #[inline]
    pub(crate) fn take(&self, thread: &LocalHandle, view: &GhostView, id: GhostId) -> Option<u32> {
        match &view.0 {
            Some(table) => table.take(id),
            None => self.take_without_view(thread, id),
        }
    }

    /// Looks up a key's note, and leaves it there.
    pub(super) fn get(&self, thread: &LocalHandle, id: GhostId) -> Option<u32> {
        self.cell(id).table.load(thread)?.get(id)
    }

    #[inline]
    pub(crate) fn prefetch(&self, id: GhostId) {
        self.cell(id).hint.prefetch(id);
    }

    /// Whether [`Self::resize_step`] has work to do.
    #[inline]
    pub(crate) fn wants_resize(&self) -> bool {
        self.wants_resize.load(Relaxed)
    }

    /// Rebuilds at most one table, and says whether it did.
    #[cold]
    pub(crate) fn resize_step(
        &self,
        thread: &LocalHandle,
        max_keys: usize,
        may_grow: bool,
    ) -> bool {
        let Some(mut resizer) = self.resizer.try_lock() else { return false };
        let max_sets = max_sets(max_keys);
        let is_split = self.is_split.load(Relaxed);
        let has_rebuilt = if is_split && max_sets < MAX_UNSPLIT_SETS / 2 {
            self.join(thread, &mut resizer, max_sets)
        } else if is_split {
            self.resize_a_part(thread, &mut resizer, max_sets / PARTS, may_grow)
        } else if max_sets > MAX_UNSPLIT_SETS {
            may_grow && self.split(thread, &mut resizer)
        } else {
            resizer.resize(thread, &self.whole, max_sets, may_grow)
        };
        if !has_rebuilt {
            let cells =
                self.parts.get().into_iter().flat_map(|parts| parts.iter()).chain([&self.whole]);
            let sets = cells.filter_map(|cell| Some(cell.table.load(thread)?.sets())).sum();
            self.sets.store(sets, Relaxed);
        }
        if resizer.garbage.structures() > 0 {
            drop(resizer.garbage.scan());
        }
        let has_more = has_rebuilt && may_grow || resizer.garbage.structures() > 0;
        self.wants_resize.store(has_more, Relaxed);
        has_rebuilt
    }

    #[inline]
    fn cell(&self, id: GhostId) -> &Cell {
        match self.parts.get() {
            Some(parts) if self.is_split.load(Relaxed) => &parts[id.low_bits() % PARTS],
            _ => &self.whole,
        }
    }

    #[inline(never)]
    fn insert_without_view(&self, thread: &LocalHandle, id: GhostId, note: u32) {
        if !self.is_split.load(Relaxed) && self.whole.table.load(thread).is_none() {
            self.resize_step(thread, 0, true);
        }
        if let Some(table) = self.cell(id).table.load(thread) {
            table.push(id, note);
        }
    }

    #[inline(never)]
    fn take_without_view(&self, thread: &LocalHandle, id: GhostId) -> Option<u32> {
        self.cell(id).table.load(thread)?.take(id)
    }

    fn resize_a_part(
        &self,
        thread: &LocalHandle,
        resizer: &mut Resizer,
        max_sets: usize,
        may_grow: bool,
    ) -> bool {
        let Some(parts) = self.parts.get() else { return false };
        (0..PARTS).any(|_| {
            resizer.next_part = (resizer.next_part + 1) % PARTS;
            resizer.resize(thread, &parts[resizer.next_part], max_sets, may_grow)
        })
    }

    fn split(&self, thread: &LocalHandle, resizer: &mut Resizer) -> bool {
        let parts = self.parts.get_or_init(|| Box::new(std::array::from_fn(|_| Cell::default())));
        let tables: Vec<GhostTable> =
            (0..PARTS).map(|_| GhostTable::new(MAX_UNSPLIT_SETS / PARTS)).collect();
        for (id, note) in self.whole.table.load(thread).iter().flat_map(|whole| whole.iter()) {
            tables[id.low_bits() % PARTS].push(id, note);
        }
        for (part, table) in parts.iter().zip(tables) {
            resizer.replace(part, Some(table));
        }
        self.is_split.store(true, Relaxed);
        resizer.replace(&self.whole, None);
        true
    }

    /// Keeps the ghosts of small parts alone, which bounds the work.
    fn join(&self, thread: &LocalHandle, resizer: &mut Resizer, max_sets: usize) -> bool {
        let whole = GhostTable::new(with_slack(max_sets));
        for part in self.parts.get().into_iter().flat_map(|parts| parts.iter()) {
            let table =
                part.table.load(thread).filter(|table| table.sets() * PARTS <= MAX_UNSPLIT_SETS);
            for (id, note) in table.iter().flat_map(|table| table.iter()) {
                whole.push(id, note);
            }
            resizer.replace(part, None);
        }
        resizer.replace(&self.whole, Some(whole));
        self.is_split.store(false, Relaxed);
        true
    }
}

impl Resizer {
    fn resize(
        &mut self,
        thread: &LocalHandle,
        cell: &Cell,
        max_sets: usize,
        may_grow: bool,
    ) -> bool {
        let old = cell.table.load(thread);
        let is_too_large = old.as_ref().is_some_and(|old| old.sets() > max_sets);
        if old.as_ref().is_some_and(|old| fits(old.sets(), max_sets)) || !(may_grow || is_too_large)
        {
            return false;
        }
        let new = GhostTable::new(with_slack(max_sets));
        for (id, note) in old.iter().flat_map(|old| old.iter()) {
            new.push(id, note);
        }
        self.replace(cell, Some(new));
        true
    }

    fn replace(&mut self, cell: &Cell, table: Option<GhostTable>) {
        if let Some(table) = &table {
            cell.hint.set(table);
        }
        if let Some(old) = cell.table.replace(table.map(Arc::new)) {
            self.garbage.retire(old);
        }
    }
}

#[inline]
fn max_sets(max_keys: usize) -> usize {
    (max_keys / WAYS).max(MIN_SETS)
}

#[inline]
fn fits(sets: usize, max_sets: usize) -> bool {
    (max_sets * 4 / 5..=max_sets).contains(&sets)
}

/// Leaves room for the number of entries to wander either way.
fn with_slack(max_sets: usize) -> usize {
    max_sets * 9 / 10
}
