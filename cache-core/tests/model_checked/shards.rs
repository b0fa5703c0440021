//! Shards, claims, notices and limits.

use cache_core::{Account, Bucket, Budget, Cache, Share, Sharing};
use shuttle::thread;
use std::sync::{Arc, Mutex, Weak};

const LIMIT: u64 = 4;

/// Two caches in two cleaners, each with several shards, and an account beside the second.
struct World {
    budget: Budget,
    first: Cache<Arc<u32>>,
    second: Cache<Arc<u32>>,
    buffer: Arc<Buffer>,
    heard: Arc<Mutex<Vec<u32>>>,
    values: Mutex<Vec<Weak<u32>>>,
}

struct Buffer(Account);

impl Bucket for Buffer {
    fn shed(&self, bytes: u64) {
        self.0.release(bytes);
    }
}

impl World {
    fn new() -> Self {
        // Not `Auto`, whose choices depend on how long loads take.
        let builder = Budget::builder(LIMIT).sharing(Sharing::Balanced).charge_bookkeeping(false);
        let builder = builder.simulate_cores(1).share(Share::new(["a"])).share(Share::new(["b"]));
        let budget = builder.build().unwrap();
        let [a, b] = ["a", "b"].map(|name| budget.layer(name).unwrap());
        let heard = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&heard);
        let first = Cache::<Arc<u32>>::new(&a).with_listener(move |_, value, _| {
            thread::yield_now();
            log.lock().unwrap().push(**value);
        });
        let buffer = Arc::new_cyclic(|this: &Weak<Buffer>| Buffer(Account::new(&b, this.clone())));
        Self { budget, first, second: Cache::new(&b), buffer, heard, values: Mutex::default() }
    }

    fn put(&self, cache: &Cache<Arc<u32>>, key: u32, value: u32, size: usize) {
        let value = Arc::new(value);
        self.values.lock().unwrap().push(Arc::downgrade(&value));
        cache.insert(key, value, size);
    }

    fn fill(&self) {
        (0..LIMIT as u32).for_each(|key| self.put(&self.first, key, key, 1));
    }
}

type Action = fn(&World);

/// Runs `threads` together in a full budget.
fn check(threads: &'static [Action], after: Action) {
    let scenario = move || {
        let world = Arc::new(World::new());
        world.fill();
        let spawn = |&action: &Action| {
            let world = Arc::clone(&world);
            thread::spawn(move || action(&world))
        };
        let handles: Vec<_> = threads.iter().map(spawn).collect();
        handles.into_iter().for_each(|handle| handle.join().unwrap());
        world.budget.validate();
        after(&world);
        let World { first, second, values, .. } = Arc::into_inner(world).unwrap();
        drop((first, second));
        assert!(values.lock().unwrap().iter().all(|value| value.strong_count() == 0));
    };
    shuttle::check_random(scenario, 2000);
    shuttle::check_pct(scenario, 2000, 4);
}

#[test]
fn overwrites_against_eviction_from_other_shards() {
    let threads: &[Action] = &[
        |w| (0..3).for_each(|key| w.put(&w.first, key, 10 + key, 1)),
        |w| (4..7).for_each(|key| w.put(&w.first, key, key, 1)),
        |w| w.budget.validate(),
    ];
    check(threads, |w| assert_eq!(w.heard.lock().unwrap().len() + w.first.len(), 10));
}

#[test]
fn claims_across_cleaners_keep_the_limit() {
    let threads: &[Action] = &[
        |w| w.put(&w.second, 0, 0, 3),
        |w| w.put(&w.first, 9, 9, 3),
        |w| _ = w.buffer.0.reserve(2),
        |w| assert!(w.budget.stats().resident_bytes <= LIMIT),
    ];
    check(threads, |w| assert!((2..=LIMIT).contains(&w.budget.stats().resident_bytes)));
}

#[test]
fn a_lowered_limit_holds_once_every_call_has_returned() {
    let threads: &[Action] = &[
        |w| w.budget.set_limit(1),
        |w| (5..7).for_each(|key| w.put(&w.second, key, key, 1)),
        |w| drop(w.first.pin(0)),
    ];
    check(threads, |w| assert!(w.budget.stats().resident_bytes <= 1));
}

#[test]
fn clear_against_overwrite_and_eviction() {
    let threads: &[Action] =
        &[|w| w.first.clear(), |w| w.put(&w.first, 1, 11, 1), |w| w.put(&w.second, 0, 0, 2)];
    check(threads, |w| assert!(w.first.len() <= 1 && w.first.peek(1).is_none_or(|it| **it == 11)));
}

#[test]
fn the_notices_of_a_key_come_in_order() {
    let remove_the_second: Action = |w| _ = w.first.remove_if(|_, value| **value == 100);
    let threads = Vec::leak(vec![|w: &World| w.put(&w.first, 0, 100, 1), remove_the_second]);
    check(threads, |w| {
        let heard = w.heard.lock().unwrap();
        assert!(*heard == [0] || *heard == [0, 100], "{heard:?}");
    });
}
