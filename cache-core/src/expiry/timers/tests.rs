//! A schedule against a plain list of its entries.

use super::chunk::CHUNK_LEN;
use super::paged_vec::PAGE_LEN;
use super::schedule::{ExpiryStep, Schedule};
use crate::Numbered;
use crate::raw::{ErasedArc, NewEntry, Position, Prefix, Scheduled, Timer};
use std::sync::atomic::Ordering::SeqCst;

const TICKS: u64 = 12_000;

/// What happens in each tick, beside a write.
#[derive(Clone, Copy, Default)]
struct Case<'a> {
    lives: &'a [u64],
    /// The chance that some entry is removed.
    removal: f64,
    /// Reads, each of which gives some entry a new life.
    reads: usize,
    /// The chance that a read which adds to a life does not tell the schedule.
    untold: f64,
}

fn timer(entry: &ErasedArc) -> &Timer {
    entry.borrow().timer().unwrap()
}

/// Checks that each entry expires at its deadline, and returns the most that the heap held.
fn check(case: Case<'_>) -> usize {
    [1, 2, 8, 12].map(|seed| check_seed(case, seed)).into_iter().max().unwrap()
}

fn check_seed(case: Case<'_>, seed: u64) -> usize {
    let (mut schedule, mut rng) = (Schedule::default(), fastrand::Rng::with_seed(seed));
    let (mut entries, mut max_in_heap) = (Vec::<ErasedArc>::new(), 0);
    let mut now = 0;
    while now < TICKS || !entries.is_empty() {
        now += 1;
        let life = |rng: &mut fastrand::Rng| case.lives[rng.usize(..case.lives.len())];
        if now < TICKS {
            let new_entry = NewEntry::<Numbered, ()>::ready(0, Prefix::Timer, 0, (), (), 0);
            let entry = new_entry.into_typed().into_erased();
            // Longest first, so that each has a list. One that joins a far shorter life's list can
            // keep passing through the heap with it.
            let first_life = case.lives.iter().rev().take(4).nth(now as usize - 1);
            timer(&entry).start(now + first_life.copied().unwrap_or_else(|| life(&mut rng)));
            schedule.push(Scheduled::new(&entry).unwrap());
            entries.push(entry);
            for _ in 0..case.reads {
                let timer = timer(&entries[rng.usize(..entries.len())]);
                let to = now + life(&mut rng);
                if timer.deadline.swap(to, SeqCst) > to || rng.f64() >= case.untold {
                    schedule.update(timer.position().unwrap());
                }
            }
            if rng.f64() < case.removal {
                let entry = entries.swap_remove(rng.usize(..entries.len()));
                schedule.remove(timer(&entry).position().unwrap()).release();
            }
        }

        let due = entries.iter().filter(|entry| timer(entry).deadline() <= now);
        let mut due: Vec<usize> = due.map(|entry| entry.header().address()).collect();
        let mut expired = Vec::new();
        while schedule.earliest() <= now {
            if let ExpiryStep::Expired(entry) = schedule.expire_one(now) {
                expired.push(entry.header().address());
                entry.release();
            }
        }
        due.sort_unstable();
        expired.sort_unstable();
        assert_eq!(expired, due, "at {now}");
        entries.retain(|entry| !timer(entry).has_fired());

        let is_in_heap = |it: &&ErasedArc| matches!(timer(it).position(), Some(Position::Heap(_)));
        max_in_heap = max_in_heap.max(entries.iter().filter(is_in_heap).count());
    }
    assert_eq!(schedule.earliest(), u64::MAX);
    max_in_heap
}

#[test]
fn the_heap_holds_one_chunk_of_each_time_to_live() {
    for removal in [0.0, 0.3, 0.9] {
        assert!(check(Case { lives: &[4000], removal, ..Case::default() }) < CHUNK_LEN);
        let lives = &[1, 500, 3000, 9000];
        assert!(check(Case { lives, removal, ..Case::default() }) < 4 * CHUNK_LEN);
    }
}

#[test]
fn the_heap_holds_one_chunk_of_a_time_to_idle() {
    assert!(check(Case { lives: &[3000], removal: 0.3, reads: 2, untold: 0.0 }) < CHUNK_LEN);
}

#[test]
fn a_deadline_that_was_put_off_unseen_is_kept() {
    check(Case { lives: &[3000], removal: 0.3, reads: 2, untold: 0.5 });
}

#[test]
fn deadlines_in_any_order_come_due_in_order() {
    let lives = &Vec::from_iter(1..5000);
    assert!(check(Case { lives, removal: 0.3, reads: 1, untold: 0.5 }) > PAGE_LEN);
}
