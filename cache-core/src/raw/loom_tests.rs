//! The table and the hazard pointers under loom, which models weak memory: `cargo xtask ci model`.
//!
//! A value is one of loom's cells, and its destructor writes to it. So loom reports any read that
//! is not ordered after the value was made and before it is dropped.

use super::hazard::fencing::HazardClass;
use super::{
    Garbage, HazardCell, Loader, LocalHandle, NewEntry, Overwrite, PinnedEntry, Prefix, Probe,
    Resize, Table, Unlinked,
};
use crate::Numbered;
use crate::raw::Eviction;
use loom::cell::UnsafeCell;
use std::sync::Arc;

struct Value(UnsafeCell<u32>);

// SAFETY: loom checks each access.
unsafe impl Sync for Value {}

impl Value {
    fn new(number: u32) -> Self {
        Self(UnsafeCell::new(number))
    }

    fn get(&self) -> u32 {
        // SAFETY: loom checks the access.
        let number = self.0.with(|number| unsafe { *number });
        assert_ne!(number, u32::MAX, "read after it was dropped");
        number
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        // SAFETY: loom checks the access.
        self.0.with_mut(|number| unsafe { *number = u32::MAX });
    }
}

struct World(Table<Numbered, Value, ()>);

impl World {
    fn insert(&self, key: u32, number: u32) {
        let new_entry = NewEntry::ready(0, Prefix::None, key, (), Value::new(number), 0);
        let (_, old) = self
            .0
            .insert(&LocalHandle::current(), new_entry, Overwrite::Anything, |_| ())
            .ok()
            .unwrap();
        reclaim(old, Vec::new());
    }

    fn remove(&self, key: u32) {
        let mut retired = Vec::new();
        let old =
            self.0.remove(&LocalHandle::current(), key, |()| true, |_| false, &mut retired, |_| ());
        reclaim(old.map(|(_, unlinked)| unlinked), retired);
    }

    fn read(&self, key: u32) -> Option<u32> {
        let thread = LocalHandle::current();
        let entry = match self.0.probe(&thread, key, |()| true) {
            Probe::Found(entry) => entry,
            Probe::Absent => return None,
            Probe::Unknown => self.0.find(&thread, key, |()| true)?,
        };
        Some(entry.value().get())
    }

    fn resize_for(&self, entries: usize) {
        let mut retired = Vec::new();
        while self.0.shared().table.resize_step(entries, u64::MAX, &mut retired) == Resize::UnderWay
        {
        }
        reclaim(None, retired);
    }
}

/// Frees at once whatever no hazard names. The rest leaks, which is safe.
fn reclaim(entry: Option<Unlinked>, retired: Vec<super::Retired>) {
    let mut garbage = Garbage::default();
    entry.into_iter().for_each(|entry| garbage.retire_entry(entry));
    retired.into_iter().for_each(|structure| garbage.retire(structure));
    drop(garbage.scan());
    while garbage.pop_reclaimable().is_some() {}
    std::mem::forget(garbage);
}

/// Runs two threads against a table that holds the keys below `keys`, each with itself as value.
fn check(keys: u32, first: fn(&World), second: fn(&World)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(2);
    model.max_branches = 100_000;
    model.check(move || {
        let world = Arc::new(World(Table::new(())));
        // Registers this thread's hazards before the race.
        let _thread = LocalHandle::current();
        (0..keys).for_each(|key| world.insert(key, key));
        let theirs = Arc::clone(&world);
        let other = loom::thread::spawn(move || second(&theirs));
        first(&world);
        other.join().unwrap();
    });
}

#[test]
fn a_read_against_a_removal() {
    check(1, |w| w.remove(0), |w| assert!(matches!(w.read(0), None | Some(0))));
}

#[test]
fn a_read_against_an_overwrite_always_finds_a_value() {
    check(1, |w| w.insert(0, 7), |w| assert!(matches!(w.read(0), Some(0 | 7))));
}

#[test]
fn a_read_that_has_stopped_fencing_against_a_removal() {
    let read = |w: &World| {
        LocalHandle::current().fencing(HazardClass::Array).stop();
        LocalHandle::current().fencing(HazardClass::Entry).stop();
        assert!(matches!(w.read(0), None | Some(0)));
        assert!(matches!(w.read(0), None | Some(0)));
    };
    check(1, |w| w.remove(0), read);
}

#[test]
fn a_read_in_an_overflow_chain_against_its_removal() {
    check(7, |w| w.remove(6), |w| assert!(matches!(w.read(6), None | Some(6))));
}

#[test]
fn a_read_against_a_move_from_the_chain_always_finds_its_value() {
    check(7, |w| w.remove(0), |w| assert_eq!(w.read(6), Some(6)));
}

#[test]
fn a_read_of_a_home_slot_against_a_resize_and_a_removal() {
    let resize_and_remove = |w: &World| {
        w.resize_for(7);
        w.remove(1);
    };
    let read_home = |w: &World| {
        if let Probe::Found(entry) = w.0.probe_home(&LocalHandle::current(), 1, |()| true) {
            assert_eq!(entry.value().get(), 1);
        }
    };
    check(2, resize_and_remove, read_home);
}

#[test]
fn a_read_against_a_resize_always_finds_its_value() {
    check(2, |w| w.resize_for(7), |w| assert_eq!(w.read(1), Some(1)));
}

#[test]
fn a_read_against_a_resize_and_a_removal() {
    let resize_and_remove = |w: &World| {
        w.resize_for(7);
        w.remove(1);
    };
    check(2, resize_and_remove, |w| assert!(matches!(w.read(1), None | Some(1))));
}

#[test]
fn a_write_against_a_resize_is_not_lost() {
    let write_and_read = |w: &World| {
        w.insert(5, 5);
        assert_eq!(w.read(5), Some(5));
    };
    check(1, |w| w.resize_for(7), write_and_read);
}

#[test]
fn a_read_against_a_load() {
    let load = |w: &World| {
        let new_entry = NewEntry::loading(0, Prefix::None, 1, (), Loader::Blocking(0));
        let Ok(placeholder) = w.0.reserve(&LocalHandle::current(), new_entry) else {
            unreachable!()
        };
        placeholder.fill(Value::new(1), 0);
    };
    check(1, load, |w| assert!(matches!(w.read(1), None | Some(1))));
}

#[test]
fn a_pin_against_an_eviction() {
    let evict = |w: &World| {
        let thread = LocalHandle::current();
        let entry = w.0.find(&thread, 0, |()| true).unwrap().to_owned();
        let (node, _) = super::Node::admit(entry.as_erased(), 0).unwrap();
        drop(entry);
        let eviction = w.0.shared().table.lock(&thread, 0).evict(node, &mut Vec::new());
        if let Eviction::Evicted(entry) = eviction {
            reclaim(Some(entry), Vec::new());
        }
    };
    let pin = |w: &World| {
        let thread = LocalHandle::current();
        let Some(pin) = w.0.find(&thread, 0, |()| true).and_then(PinnedEntry::of_protected) else {
            return;
        };
        assert_eq!((pin.entry.value().get(), w.read(0)), (0, Some(0)));
        pin.unpin();
    };
    check(1, evict, pin);
}

#[test]
fn a_cell_is_read_against_its_replacement() {
    check_cell(|_| ());
}

#[test]
fn a_cell_is_read_with_no_fence_against_its_replacement() {
    check_cell(|thread| _ = thread.fencing(HazardClass::Array).stop());
}

fn check_cell(prepare_reader: fn(&LocalHandle)) {
    loom::model(move || {
        let cell = Arc::new(HazardCell::default());
        assert!(cell.replace(Some(Arc::new(Value::new(1)))).is_none());
        let theirs = Arc::clone(&cell);
        let reader = loom::thread::spawn(move || {
            let thread = LocalHandle::current();
            prepare_reader(&thread);
            theirs.load(&thread).map(|it| it.get())
        });
        reclaim(None, cell.replace(Some(Arc::new(Value::new(2)))).into_iter().collect());
        assert!(matches!(reader.join().unwrap(), Some(1 | 2)));
    });
}
