//! Loads, reads and evictions.

use cache_core::{Cache, Cleaner, Policy, Reader};
use shuttle::thread;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

/// Counts its drops outside itself, so that a reader can tell if it was freed too early.
struct Tracked(u32, Arc<Books>);

#[derive(Default)]
struct Books {
    loads: [AtomicU32; 8],
    drops: [AtomicU32; 8],
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.1.drops[self.0 as usize].fetch_add(1, SeqCst);
    }
}

struct World {
    cache: Cache<Tracked>,
    books: Arc<Books>,
}

impl World {
    fn load(&self, id: u32) -> (Tracked, usize) {
        self.books.loads[id as usize].fetch_add(1, SeqCst);
        thread::yield_now();
        (Tracked(id, Arc::clone(&self.books)), 0)
    }

    /// The keys are far apart, so that they share chains.
    fn read(&self, id: u32) {
        let reader = Reader::new();
        let value = reader.get(&self.cache, id << 16, || self.load(id));
        thread::yield_now();
        assert!(
            self.books.drops[id as usize].load(SeqCst) < self.loads(id),
            "freed while borrowed"
        );
        assert_eq!(value.0, id);
    }

    fn loads(&self, id: u32) -> u32 {
        self.books.loads[id as usize].load(SeqCst)
    }
}

type Action = fn(&World);

/// Runs `threads` together after `before`, in a cache of `room` entries.
fn check(room: u64, before: Action, threads: &'static [Action], after: Action) {
    for &policy in Policy::ALL {
        let scenario = move || {
            let cleaner = Cleaner::with_policy(0, policy);
            let world = Arc::new(World {
                cache: Cache::new(&cleaner.layer("model")),
                books: Arc::default(),
            });
            cleaner.budget().set_limit(room * world.cache.entry_overhead());
            before(&world);
            let spawn = |&action: &Action| {
                let world = Arc::clone(&world);
                thread::spawn(move || action(&world))
            };
            threads
                .iter()
                .map(spawn)
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|thread| thread.join().unwrap());
            after(&world);
            cleaner.budget().validate();
            let books = Arc::clone(&world.books);
            drop(world);
            assert!(
                books
                    .loads
                    .iter()
                    .zip(&books.drops)
                    .all(|(loads, drops)| loads.load(SeqCst) == drops.load(SeqCst))
            );
        };
        shuttle::check_random(scenario, 2000);
        shuttle::check_pct(scenario, 2000, 4);
    }
}

#[test]
fn each_key_loads_once_while_the_table_grows() {
    let threads: &[Action] = &[
        |w| (0..4).for_each(|id| w.read(id)),
        |w| (0..4).rev().for_each(|id| w.read(id)),
        |w| w.read(2),
    ];
    check(8, |_| (), threads, |w| assert!((0..4).all(|id| w.loads(id) == 1)));
}

#[test]
fn load_against_evict() {
    let threads: &[Action] = &[
        |w| [0, 1, 0].into_iter().for_each(|id| w.read(id)),
        |w| [2, 0, 3].into_iter().for_each(|id| w.read(id)),
    ];
    check(
        2,
        |w| w.read(0),
        threads,
        |w| assert_eq!((w.cache.len(), w.cache.layer().stats().touches()), (2, 7)),
    );
}

#[test]
fn load_against_release() {
    let threads: &[Action] = &[|w| w.read(0), |w| w.read(1), |w| w.read(1), |w| w.cache.release()];
    check(8, |w| w.read(0), threads, |w| assert_eq!(w.cache.layer().stats().resident_bytes, 0));
}

#[test]
fn an_insert_is_never_overwritten_by_an_older_load() {
    let threads: &[Action] =
        &[|w| drop(w.cache.get(0, || w.load(0))), |w| drop(w.cache.insert(0, w.load(1).0, 0))];
    check(8, |_| (), threads, |w| assert_eq!(w.cache.peek(0).unwrap().0, 1));
}

#[test]
fn a_failing_loader_with_waiters() {
    let threads: &[Action] = &[
        |w| {
            drop(w.cache.try_get(0, || {
                thread::yield_now();
                Err(())
            }))
        },
        |w| w.read(0),
        |w| w.read(0),
    ];
    check(
        8,
        |_| (),
        threads,
        |w| assert_eq!((w.loads(0), w.cache.layer().stats().touches()), (1, 3)),
    );
}

#[test]
fn reclamation_waits_for_readers() {
    let threads: &[Action] =
        &[|w| (0..3).for_each(|id| w.read(id)), |w| w.read(2), |w| w.cache.clear()];
    check(
        8,
        |w| (0..3).for_each(|id| w.read(id)),
        threads,
        |w| {
            w.cache.layer().budget().maintain();
            assert_eq!(w.cache.layer().budget().stats().awaiting_reclaim_bytes, 0);
        },
    );
}

#[test]
fn pin_against_evict() {
    let pin: Action = |w| {
        if let Some(_pinned) = w.cache.pin(0) {
            thread::yield_now();
            assert!(w.cache.peek(0).is_some(), "evicted while pinned");
        }
    };
    let threads = Vec::leak(vec![pin, pin, |w| (1..3).for_each(|id| w.read(id))]);
    check(
        1,
        |w| w.read(0),
        threads,
        |w| {
            w.read(3);
            assert!(w.cache.peek(3 << 16).is_some(), "an entry stayed parked");
        },
    );
}
