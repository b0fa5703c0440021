//! A table as its cache sees it, with the types of its keys and values.

use super::array::Array;
use super::bucket::Bucket;
use super::position::{BucketNo, HashPosition};
use super::untyped::{RawTable, ScanCursor};
use crate::key::sealed::Space;
use crate::raw::entry::header::Header;
use crate::raw::entry::layout::{EntryVTable, key_of};
use crate::raw::entry::refs::{
    EntryArc, ErasedArc, Invariant, NewEntry, Placeholder, Protected, ValueArc,
};
use crate::raw::entry::state::State;
use crate::raw::garbage::{Retired, Unlinked};
use crate::raw::hazard::fencing::HazardClass;
use crate::raw::hazard::record::LocalHandle;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// The only way to put entries in a table, which is why they all have the same types.
pub(crate) struct Table<S, V, M> {
    shared: Arc<SharedTable<M>>,
    types: Invariant<(S, V)>,
}

/// A table and its owner's `M`, in the one allocation that eviction can reach.
#[repr(C)]
pub(crate) struct SharedTable<M> {
    pub(crate) table: RawTable,
    pub(crate) meta: M,
}

/// What an insert may take the place of.
#[derive(Clone, Copy)]
pub(crate) enum Overwrite<'a> {
    /// Or nothing at all.
    Anything,
    /// The entry that an update saw, which is then marked as taken.
    Only(&'a Header),
}

/// The result of a look at the first likely slot.
pub(crate) enum Probe<'a, V> {
    /// An entry that cannot expire.
    Found(Protected<'a, V>),
    Absent,
    /// Only a full search can tell.
    Unknown,
}

impl<S: Space, V: Send + Sync + 'static, M> Table<S, V, M> {
    pub(crate) fn new(meta: M) -> Self {
        let shared = Arc::new(SharedTable { table: RawTable::new::<S, V>(), meta });
        Self { shared, types: PhantomData }
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Arc<SharedTable<M>> {
        &self.shared
    }

    /// Settles most look-ups, in few enough instructions for the processor to overlap several.
    #[inline(always)]
    pub(crate) fn probe<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
    ) -> Probe<'a, V> {
        self.probe_by_tag(thread, hash, is_key, State::is_ready_without_expiry)
    }

    /// Like [`Self::probe`], but also finds an entry that has a timer, which may have run out.
    #[inline(always)]
    pub(crate) fn probe_timed<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
    ) -> Probe<'a, V> {
        self.probe_by_tag(thread, hash, is_key, State::is_ready)
    }

    #[inline(always)]
    fn probe_by_tag<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
        is_usable: impl FnOnce(State) -> bool,
    ) -> Probe<'a, V> {
        let choose = |bucket: &Bucket, position: HashPosition| {
            let control = bucket.control();
            control.matching(position.tag()).next().ok_or_else(|| {
                let is_elsewhere = control.is_moved() || control.may_overflow(position.tag());
                if is_elsewhere { Probe::Unknown } else { Probe::Absent }
            })
        };
        self.probe_slot(thread, hash, is_key, is_usable, choose)
    }

    /// Like [`Self::probe`], but quicker still, since it takes the key to be in its home slot.
    #[inline(always)]
    pub(crate) fn probe_home<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
    ) -> Probe<'a, V> {
        let home = |_: &Bucket, position: HashPosition| Ok(position.home_slot());
        self.probe_slot(thread, hash, is_key, State::is_ready_without_expiry, home)
    }

    #[inline(always)]
    fn probe_slot<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
        is_usable: impl FnOnce(State) -> bool,
        choose: impl FnOnce(&Bucket, HashPosition) -> Result<usize, Probe<'a, V>>,
    ) -> Probe<'a, V> {
        // SAFETY: `is_key` runs after the first is dropped, and the second protects the entry.
        let Some((array_hazard, hazard)) = (unsafe { thread.quick_hazards() }) else {
            return Probe::Unknown;
        };
        let root = array_hazard
            .try_protect_quickly(thread.fencing(HazardClass::Array), &self.shared.table.root);
        let Some(array) = root.map(Array) else { return Probe::Unknown };
        let position = HashPosition::of(hash);
        // SAFETY: the hazard protects the array, and all of a root is initialised.
        let bucket = unsafe { array.bucket(position.bucket()) };
        let slot = match choose(bucket, position) {
            Ok(slot) => slot,
            Err(probe) => return probe,
        };
        let entry =
            hazard.try_protect_quickly(thread.fencing(HazardClass::Entry), &bucket.slots[slot]);
        let Some(entry) = entry else { return Probe::Unknown };
        drop(array_hazard);
        // SAFETY: the hazard protects the entry, and it is from our table.
        if unsafe { is_usable(entry.as_ref().state()) && Self::has_key(entry, hash, &is_key) } {
            let vtable = EntryVTable::of::<S, V>();
            return Probe::Found(Protected { entry, vtable, hazard, value: PhantomData });
        }
        Probe::Unknown
    }

    /// The key's entry, if it has a value. Takes no lock.
    pub(crate) fn find<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
    ) -> Option<Protected<'a, V>> {
        let hazard = thread.borrow_hazard();
        // SAFETY: `search` protects each entry that it asks about, and the one that it returns.
        let entry = unsafe {
            let is_wanted = |entry| Self::has_key(entry, hash, &is_key);
            let entry = self.shared.table.search(thread, &hazard, hash, is_wanted)?;
            entry.as_ref().state().is_ready().then_some(entry)?
        };
        Some(Protected { entry, vtable: EntryVTable::of::<S, V>(), hazard, value: PhantomData })
    }

    /// Links a loading entry if its key is absent, and otherwise returns the key's entry.
    ///
    /// # Panics
    /// If the entry has a value.
    #[inline(always)]
    pub(crate) fn reserve(
        &self,
        thread: &LocalHandle,
        new_entry: NewEntry<S, V>,
    ) -> Result<Placeholder<S, V>, EntryArc<S, V>> {
        let hash = new_entry.hash();
        assert!(!new_entry.is_ready());
        // Locals are dropped before arguments, so an unused key outlives the lock.
        let mut bucket = self.shared.table.lock(thread, hash);
        // SAFETY: the entries of a locked bucket are allocated, and have our types.
        unsafe {
            let is_wanted = |entry| Self::has_key(entry, hash, &|key| key == new_entry.key());
            if let Some(place) = bucket.find(hash, is_wanted) {
                return Err(Self::count(place.entry));
            }
            let (linked, own) = new_entry.into_counts();
            own.header().state.set_first_colour(self.colour());
            bucket.put(hash, linked);
            Ok(Placeholder(own))
        }
    }

    /// Links a ready entry in place of its key's present one. `on_unlink` sees that before the key can change again.
    ///
    /// # Panics
    /// If the entry has no value.
    #[inline]
    pub(crate) fn insert(
        &self,
        thread: &LocalHandle,
        new_entry: NewEntry<S, V>,
        overwrite: Overwrite<'_>,
        on_unlink: impl FnOnce(&Unlinked),
    ) -> Result<(ValueArc<V>, Option<Unlinked>), ValueArc<V>> {
        let hash = new_entry.hash();
        assert!(new_entry.is_ready());
        let mut bucket = self.shared.table.lock(thread, hash);
        // SAFETY: as in `reserve`.
        unsafe {
            let place =
                bucket.find(hash, |at| Self::has_key(at, hash, &|key| key == new_entry.key()));
            let colour = match overwrite {
                Overwrite::Anything => self.colour(),
                // What an update makes of an entry is no newer than that.
                Overwrite::Only(seen)
                    if place.is_some_and(|it| std::ptr::eq(it.entry.as_ptr(), seen)) =>
                {
                    seen.mark_taken();
                    seen.state().colour()
                }
                Overwrite::Only(_) => return Err(ValueArc(new_entry.into_typed().0, PhantomData)),
            };
            let (linked, own) = new_entry.into_counts();
            own.header().state.set_first_colour(colour);
            let own = ValueArc(own.0, PhantomData);
            let Some(place) = place else {
                bucket.put(hash, linked);
                return Ok((own, None));
            };
            let old = bucket.replace(place, linked);
            on_unlink(&old);
            Ok((own, Some(old)))
        }
    }

    /// Unlinks a key's entry, in any state, unless it `is_spared`. Returns a count on it too.
    pub(crate) fn remove(
        &self,
        thread: &LocalHandle,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
        is_spared: impl FnOnce(&Header) -> bool,
        retired: &mut Vec<Retired>,
        on_unlink: impl FnOnce(&Unlinked),
    ) -> Option<(EntryArc<S, V>, Unlinked)> {
        let mut bucket = self.shared.table.lock(thread, hash);
        // SAFETY: as in `reserve`.
        let place = bucket.find(hash, |entry| unsafe { Self::has_key(entry, hash, &is_key) })?;
        // SAFETY: a linked entry is allocated.
        if is_spared(unsafe { place.entry.as_ref() }) {
            return None;
        }
        let old = bucket.remove(place, false, retired)?;
        on_unlink(&old);
        Some((EntryArc(ErasedArc::clone(&old.erased), PhantomData), old))
    }

    /// Adds a count on each entry of the cursor's bucket to `entries`, and moves the cursor on. A
    /// whole pass meets every entry that stays linked throughout, once.
    pub(crate) fn scan(
        &self,
        thread: &LocalHandle,
        cursor: &mut ScanCursor,
        entries: &mut Vec<EntryArc<S, V>>,
    ) {
        self.scan_where(thread, cursor, entries, |_| true);
    }

    /// `is_wanted` runs under the bucket's lock.
    pub(super) fn scan_where(
        &self,
        thread: &LocalHandle,
        cursor: &mut ScanCursor,
        entries: &mut Vec<EntryArc<S, V>>,
        is_wanted: impl Fn(&Header) -> bool,
    ) {
        let Ok(rank) = u32::try_from(cursor.0) else { return };
        let table = &self.shared.table;
        if rank == 0 && table.is_unwritten() {
            *cursor = ScanCursor::END;
            return;
        }
        let (bucket, array) = table.lock_anywhere(thread, BucketNo::of_rank(rank));
        for entry in bucket.entries() {
            // SAFETY: as in `reserve`.
            let header = unsafe { entry.as_ref() };
            // After a halving, the bucket begins before the cursor.
            if HashPosition::of(header.hash()).bucket().rank() >= rank && is_wanted(header) {
                // SAFETY: its bucket is locked.
                entries.push(unsafe { Self::count(entry) });
            }
        }
        *cursor = ScanCursor(array.end_of_bucket(rank));
    }

    /// The caller holds the lock of a bucket, so a sweep that it misses has yet to come there.
    #[inline]
    fn colour(&self) -> bool {
        self.shared.table.colour.load(Relaxed)
    }

    /// # Safety
    /// `entry` is from our table, and stays allocated during the call.
    #[inline]
    unsafe fn has_key(
        entry: NonNull<Header>,
        hash: u32,
        is_key: &impl Fn(&S::Stored) -> bool,
    ) -> bool {
        // SAFETY: the caller's promise.
        unsafe { entry.as_ref().hash() == hash && is_key(key_of::<S::Stored, V>(entry)) }
    }

    /// # Safety
    /// `entry` is linked in a bucket of our table that the caller has locked.
    unsafe fn count(entry: NonNull<Header>) -> EntryArc<S, V> {
        // SAFETY: a linked entry has the table's count.
        EntryArc(unsafe { ErasedArc::acquire(entry, EntryVTable::of::<S, V>()) }, PhantomData)
    }
}
