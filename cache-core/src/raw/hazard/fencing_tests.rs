//! Races a reader that has stopped fencing against a scan, on the real processor and kernel. loom
//! cannot model the system call.

use super::fencing::HazardClass;
use super::record::{HazardSet, LocalHandle};
use crate::raw::membarrier;
use crate::util::sync::Backoff;
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*};

const ROUNDS: usize = 20_000;
/// Never read through.
const TARGET: usize = 0x1000;
/// Enough stores to lines that the other core owns to keep a hazard in the store buffer for a while.
const SLOW_STORES: usize = 32;

#[derive(Default)]
struct Race {
    link: AtomicPtr<u8>,
    arrivals: AtomicUsize,
    lines: [crossbeam_utils::CachePadded<AtomicUsize>; SLOW_STORES],
}

impl Race {
    /// Waits for the other thread to arrive as often as this one has.
    fn meet(&self) {
        let both = (self.arrivals.fetch_add(1, AcqRel) + 1).next_multiple_of(2);
        let mut backoff = Backoff::default();
        while self.arrivals.load(Acquire) < both {
            backoff.wait();
        }
    }

    fn write_lines(&self) {
        self.lines.iter().for_each(|line| line.store(1, Relaxed));
    }

    /// Says of each round whether the reader took the target to be protected.
    fn read(&self) -> Vec<bool> {
        let thread = LocalHandle::current();
        let fencing = thread.fencing(HazardClass::Entry);
        let mut unfenced_rounds = 0;
        let round = |round: usize| {
            unfenced_rounds += usize::from(fencing.stop());
            let hazard = thread.hazard();
            self.meet();
            self.write_lines();
            let is_protected = hazard.try_protect(fencing, &self.link).is_some();
            if round == 0 {
                self.meet();
            }
            self.meet();
            is_protected
        };
        let protected = (0..ROUNDS).map(round).collect();
        // Another test's scan can end a probation now and then.
        assert_eq!(unfenced_rounds > ROUNDS / 2, membarrier::is_available());
        protected
    }

    /// Says of each round whether the scan found the target.
    fn scan(&self) -> Vec<bool> {
        let mut hazards = HazardSet::default();
        let round = |round: usize| {
            self.write_lines();
            self.link.store(ptr::without_provenance_mut(TARGET), Release);
            self.meet();
            // The first round is a control. The target stays linked, so only a scan that comes
            // after the reader has to find it.
            if round == 0 {
                self.meet();
            } else {
                self.link.store(ptr::null_mut(), Release);
            }
            hazards.collect(HazardClass::Entry);
            self.meet();
            hazards.contains(TARGET)
        };
        (0..ROUNDS).map(round).collect()
    }
}

#[test]
fn a_scan_finds_every_hazard_that_a_reader_relies_on() {
    let race = Race::default();
    let (protected, found) = std::thread::scope(|scope| {
        let reader = scope.spawn(|| race.read());
        let found = race.scan();
        (reader.join().unwrap(), found)
    });
    let is_missed = |&round: &usize| protected[round] && !found[round];
    assert_eq!(Vec::from_iter((0..ROUNDS).filter(is_missed)), [0; 0]);
    assert!(protected[0]);
}
