//! Updates, expiry and shared errors.

use cache_core::{Budget, Cache, Cause, Expiry, Handle, ManualClock, Share, Update};
use shuttle::thread;
use std::sync::{Arc, Mutex};
use std::time::Duration;

const LIFETIME: Duration = Duration::from_secs(10);

struct World {
    cache: Cache<u32>,
    clock: ManualClock,
    heard: Arc<Mutex<Vec<(u32, Cause)>>>,
}

impl World {
    fn increment(&self) {
        self.cache.update(0, |count| {
            thread::yield_now();
            Update::Replace(count.map_or(1, |count| *count + 1), 1)
        });
    }

    fn value(&self) -> Option<u32> {
        self.cache.peek(0).as_deref().copied()
    }
}

type Action = fn(&World);

/// Runs `threads` together after `before`, in a cache of two entries that expire when idle.
fn check(before: Action, threads: &'static [Action], after: Action) {
    let scenario = move || {
        let (clock, heard) = (ManualClock::new(), Arc::<Mutex<Vec<_>>>::default());
        let builder = Budget::builder(2).charge_bookkeeping(false).clock(&clock);
        let budget = builder.share(Share::new(["model"])).build().unwrap();
        let log = Arc::clone(&heard);
        let cache = Cache::new(&budget.layer("model").unwrap())
            .with_expiry(Expiry::new().after_read(LIFETIME))
            .with_listener_of_all(move |_, &value, cause| log.lock().unwrap().push((value, cause)));
        let world = World { cache, clock, heard };
        before(&world);
        thread::scope(|scope| {
            for action in threads {
                scope.spawn(|| action(&world));
            }
        });
        after(&world);
        budget.validate();
    };
    shuttle::check_random(scenario, 3000);
    shuttle::check_pct(scenario, 3000, 4);
}

#[test]
fn updates_lose_no_count() {
    check(|_| (), &[World::increment as Action; 3], |w| assert_eq!(w.value(), Some(3)));
}

#[test]
fn an_update_comes_wholly_before_or_after_an_insert() {
    let threads: &[Action] = &[World::increment, |w| drop(w.cache.insert(0, 10, 1))];
    for before in [(|_| ()) as Action, World::increment] {
        check(before, threads, |w| assert!(matches!(w.value(), Some(10 | 11))));
    }
}

#[test]
fn an_update_that_a_removal_overtakes_says_so_and_shows_its_value_to_no_one() {
    let scenario = || {
        let cache = Cache::<u32>::with_limit(1 << 20);
        let value = |handle: Option<Handle<u32>>| handle.as_deref().copied();
        let [left, taken, read, shared] = thread::scope(|scope| {
            let calls = [
                scope.spawn(|| value(cache.update(0, |_| Update::Replace(1, 0)))),
                scope.spawn(|| value(cache.remove(0))),
                scope.spawn(|| value(cache.get_if_present(0))),
                scope.spawn(|| value(cache.try_get(0, || Err(())).ok())),
            ];
            calls.map(|call| call.join().unwrap())
        });
        assert_eq!(left, taken.or(value(cache.peek(0))));
        assert!(left.is_some() || (read, shared) == (None, None));
    };
    shuttle::check_random(scenario, 3000);
    shuttle::check_pct(scenario, 3000, 4);
}

#[test]
fn an_expired_value_is_reloaded_and_reported_once() {
    let expire: Action = |w| {
        w.cache.insert(0, 1, 1);
        w.clock.advance(LIFETIME);
    };
    const READ: Action = |w| assert_eq!(*w.cache.get(0, || (2, 1)), 2);
    check(expire, &[READ, READ, |w| w.cache.remove_expired(1)], |w| {
        assert_eq!(*w.heard.lock().unwrap(), [(1, Cause::Expired)]);
        assert_eq!(w.cache.layer().stats().misses, 1);
    });
}

#[test]
fn a_timer_outlasts_a_race_of_renewal_replacement_and_eviction() {
    let threads: &[Action] = &[
        |w| {
            w.clock.advance(LIFETIME / 2);
            w.cache.get_if_present(0);
        },
        |w| drop(w.cache.insert(0, 2, 1)),
        |w| (1..3).for_each(|key| drop(w.cache.insert(key, key + 2, 1))),
    ];
    check(World::increment, threads, |w| {
        w.clock.advance(LIFETIME);
        w.cache.remove_expired(usize::MAX);
        let mut values: Vec<u32> =
            w.heard.lock().unwrap().iter().map(|(value, _)| *value).collect();
        values.sort_unstable();
        assert_eq!((w.cache.len(), values), (0, vec![1, 2, 3, 4]));
    });
}

#[test]
fn no_waiter_misses_the_end_of_a_load_that_shares_its_error() {
    const FAIL: Action = |w| {
        let load = || {
            thread::yield_now();
            Err("down")
        };
        assert_eq!(*w.cache.try_get_shared(0, load).unwrap_err(), "down");
    };
    check(|_| (), &[FAIL; 3], |w| assert_eq!(w.cache.layer().stats().touches(), 3));
}
