//! Which records threads have taken. Those of threads that have ended cost a scan one bit each.

use super::record::Record;
use crate::util::sync::UNDER_LOOM;
use crate::util::sync::atomic::{AtomicPtr, AtomicU64, Ordering::*};
use std::ptr;

/// Each one multiplies the orders that loom has to try.
const GROUP_LEN: usize = if UNDER_LOOM { 4 } else { 64 };

/// Groups and records are never freed.
pub(super) struct Group {
    /// A bit for each record.
    taken: AtomicU64,
    /// Each is null until its first thread has made it.
    records: [AtomicPtr<Record>; GROUP_LEN],
    next: AtomicPtr<Group>,
}

crate::util::sync::lazy_static! {
    static FIRST: Group = Group::new();
}

/// Takes the free record with the lowest index, since low indexes have the quickest counters.
pub(super) fn take() -> &'static Record {
    let (mut group, mut first_index): (&'static Group, usize) = (&FIRST, 0);
    loop {
        let set_lowest_free = |taken: u64| {
            let is_full = taken.trailing_ones() as usize == GROUP_LEN;
            (!is_full).then(|| taken | (taken + 1))
        };
        if let Ok(taken) = group.taken.fetch_update(AcqRel, Acquire, set_lowest_free) {
            let offset = taken.trailing_ones() as usize;
            return get_or_leak(&group.records[offset], || {
                Record::new(group, first_index + offset)
            });
        }
        group = get_or_leak(&group.next, Group::new);
        first_index += GROUP_LEN;
    }
}

pub(super) fn taken() -> impl Iterator<Item = &'static Record> {
    groups().flat_map(|group| {
        set_bits(group.taken.load(Acquire)).filter_map(|offset| get(&group.records[offset]))
    })
}

pub(super) fn count_taken() -> usize {
    groups().map(|group| group.taken.load(Relaxed).count_ones() as usize).sum()
}

impl Group {
    pub(super) fn give_back(&self, index: usize) {
        self.taken.fetch_and(!(1 << (index % GROUP_LEN)), Release);
    }

    fn new() -> Self {
        Self {
            taken: AtomicU64::new(0),
            records: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            next: AtomicPtr::new(ptr::null_mut()),
        }
    }
}

fn groups() -> impl Iterator<Item = &'static Group> {
    std::iter::successors(Some::<&'static Group>(&FIRST), |group| get(&group.next))
}

fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

fn get<T: 'static>(link: &AtomicPtr<T>) -> Option<&'static T> {
    // SAFETY: a link is set only by `get_or_leak`, to something that is whole and never freed.
    unsafe { link.load(Acquire).as_ref() }
}

/// A thread that loses a race to set the link leaks what it made.
fn get_or_leak<T: 'static>(link: &AtomicPtr<T>, make: impl FnOnce() -> T) -> &'static T {
    if let Some(present) = get(link) {
        return present;
    }
    let _ = link.compare_exchange(ptr::null_mut(), Box::leak(Box::new(make())), AcqRel, Acquire);
    get(link).expect("it has just been set")
}

#[cfg(all(test, not(any(shuttle, cache_loom))))]
#[test]
fn a_scan_meets_no_record_that_has_been_given_back() {
    let records: Vec<&Record> = (0..1000).map(|_| take()).collect();
    assert!(taken().count() >= 1000);
    records.into_iter().for_each(Record::give_back);
    // The other tests' threads have some.
    assert!(taken().count() < 500 && count_taken() < 500);
}
