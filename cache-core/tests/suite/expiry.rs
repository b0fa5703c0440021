use crate::{Heard, wait_for};
use cache_core::{
    Budget, Cache, Cause, Event, Expiry, KeyedCache, ManualClock, Policy, Reader, Share, Update,
};
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// A budget that counts only the sizes that it is given.
fn budget(limit: u64, policy: Policy) -> (Budget, ManualClock) {
    let clock = ManualClock::new();
    let builder = Budget::builder(limit).charge_bookkeeping(false).policy(policy).clock(&clock);
    (builder.share(Share::new(["a", "b"])).build().unwrap(), clock)
}

fn expiring(limit: u64, expiry: Expiry<u32, u32>) -> (Cache<u32>, ManualClock) {
    let (budget, clock) = budget(limit, Policy::default());
    (Cache::new(&budget.layer("a").unwrap()).with_expiry(expiry), clock)
}

#[test]
fn no_call_returns_an_expired_value() {
    type Read = fn(&Cache<u32>) -> bool;
    let reads: [Read; 12] = [
        |cache| cache.get_if_present(1).is_some(),
        |cache| cache.peek(1).is_some(),
        |cache| cache.contains_key(1),
        |cache| cache.pin(1).is_some(),
        |cache| cache.remove(1).is_some(),
        |cache| cache.remove_when(1, |_| true).is_some(),
        |cache| cache.remove_if(|_, _| true) == 1,
        |cache| cache.iter().count() == 1,
        |cache| cache.update(1, |_| Update::Keep).is_some(),
        |cache| *cache.get(1, || (0, 1)) == 10,
        |cache| *Reader::new().get(cache, 1, || (0, 1)) == 10,
        |cache| Reader::new().get_if_present(cache, 1).is_some(),
    ];
    for (index, read) in reads.into_iter().enumerate() {
        for (age, is_live) in [(seconds(60) - Duration::from_nanos(1), true), (seconds(60), false)]
        {
            let (cache, clock) = expiring(100, Expiry::new().after_write(seconds(60)));
            cache.insert(1, 10, 1);
            clock.advance(age);
            assert_eq!(read(&cache), is_live, "read {index} at {age:?}");
            cache.layer().budget().validate();
        }
    }
}

#[test]
fn reads_put_off_idleness_and_never_the_time_to_live() {
    let (budget, clock) = budget(100, Policy::default());
    let expiry = Expiry::new().after_read(seconds(10)).after_write(seconds(25));
    let cache = KeyedCache::<String, u32>::new(&budget.layer("a").unwrap()).with_expiry(expiry);
    cache.insert("read".to_owned(), 1, 1);
    cache.insert("peeked".to_owned(), 2, 1);
    let after_nine_seconds = || {
        clock.advance(seconds(9));
        (cache.get_if_present("read").is_some(), cache.peek("peeked").is_some())
    };
    assert_eq!(
        [(); 3].map(|()| after_nine_seconds()),
        [(true, true), (true, false), (false, false)]
    );
}

#[test]
fn an_idle_entry_is_removed_though_an_older_one_is_still_read() {
    let (cache, clock) = expiring(100, Expiry::new().after_read(seconds(10)));
    (0..3).for_each(|key| drop(cache.insert(key, key, 1)));
    let after_six_seconds = || {
        clock.advance(seconds(6));
        cache.remove_expired(usize::MAX);
        (cache.len(), cache.get_if_present(0).is_some())
    };
    assert_eq!([(); 3].map(|()| after_six_seconds()), [(3, true), (1, true), (1, true)]);
    clock.advance(seconds(4));
    assert_eq!(after_six_seconds(), (0, false));
}

#[test]
fn a_lifetime_is_told_of_each_event_and_can_be_shortened() {
    let events = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&events);
    let expiry = Expiry::new().per_event(move |_, _, event| {
        log.lock().unwrap().push(event);
        match event {
            Event::Replaced { time_left, .. } => time_left,
            Event::Read { .. } => Some(seconds(1)),
            _ => Some(seconds(100)),
        }
    });
    let (cache, clock) = expiring(100, expiry);
    cache.insert(1, 10, 1);
    clock.advance(seconds(30));
    cache.insert(1, 11, 1);
    clock.advance(seconds(5));
    cache.get_if_present(1).unwrap();
    clock.advance(seconds(1));
    cache.layer().budget().maintain();

    assert_eq!(cache.len(), 0);
    let [at_write, at_read] = [70, 65].map(|left| Some(seconds(left)));
    let replaced = Event::Replaced { time_left: at_write, expires_in: at_write };
    let read = Event::Read { time_left: at_read, expires_in: at_read, age: seconds(5) };
    assert_eq!(*events.lock().unwrap(), [Event::Created, replaced, read]);
}

#[test]
fn a_lifetime_that_equals_the_time_to_idle_is_still_a_new_one() {
    let by_value = |_: &u32, &lasts: &u32, event: Event| match event {
        Event::Read { time_left, .. } => time_left,
        _ => Some(seconds(lasts.into())),
    };
    let (cache, clock) = expiring(100, Expiry::new().after_read(seconds(60)).per_event(by_value));
    cache.insert(1, 3600, 1);
    cache.insert(1, 60, 1);
    let after_twenty_seconds = || {
        clock.advance(seconds(20));
        cache.get_if_present(1).is_some()
    };
    assert_eq!([(); 3].map(|()| after_twenty_seconds()), [true, true, false]);
}

#[test]
fn one_caller_reloads_an_expired_value() {
    let (cache, clock) = expiring(100, Expiry::new().after_write(seconds(1)));
    cache.insert(1, 10, 1);
    clock.advance(seconds(1));
    let load = || {
        wait_for(cache.layer(), |stats| stats.waits == 7);
        (11, 1)
    };
    thread::scope(|scope| {
        (0..8).for_each(|_| drop(scope.spawn(|| assert_eq!(*cache.get(1, load), 11))))
    });
    let stats = cache.layer().stats();
    assert_eq!((stats.misses, stats.expirations), (1, 1));
}

#[test]
fn those_who_wait_share_a_value_that_expires_at_once() {
    let (cache, _clock) = expiring(100, Expiry::new().after_write(Duration::ZERO));
    let load = || {
        wait_for(cache.layer(), |stats| stats.waits >= 7);
        (11, 1)
    };
    thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(|| cache.get(1, load)))));
    assert_eq!((cache.layer().stats().misses, cache.peek(1)), (1, None));
}

#[test]
fn an_update_outlasts_the_expiry_of_what_it_saw_but_not_its_removal() {
    type Meanwhile = fn(&Cache<u32>, &ManualClock);
    let cases: [(Meanwhile, bool); 4] = [
        (|_, _| (), true),
        (|cache, _| drop(cache.remove(1)), false),
        (|cache, clock| (clock.advance(seconds(1)), cache.remove_expired(1)).1, true),
        (|cache, clock| (clock.advance(seconds(1)), drop(cache.try_get(1, || Err(())))).1, true),
    ];
    for (index, (meanwhile, is_stored)) in cases.into_iter().enumerate() {
        let (cache, clock) = expiring(100, Expiry::new().after_write(seconds(1)));
        cache.insert(1, 10, 1);
        cache.update(1, |_| {
            meanwhile(&cache, &clock);
            clock.advance(seconds(1));
            Update::Replace(11, 1)
        });
        assert_eq!(cache.contains_key(1), is_stored, "case {index}");
    }
}

#[test]
fn a_load_waits_for_an_update_whose_value_has_expired() {
    let (cache, clock) = expiring(100, Expiry::new().after_write(seconds(1)));
    for (decision, read) in [(Update::Replace(11, 1), 11), (Update::Keep, 12)] {
        cache.insert(1, 10, 1);
        let waits = cache.layer().stats().waits;
        thread::scope(|scope| {
            cache.update(1, |_| {
                clock.advance(seconds(1));
                cache.remove_expired(1);
                scope.spawn(|| assert_eq!(*cache.get(1, || (12, 1)), read));
                wait_for(cache.layer(), |stats| stats.waits > waits);
                decision
            });
        });
    }
    assert_eq!(cache.layer().stats().expirations, 2);
    cache.layer().budget().validate();
}

#[test]
fn a_write_after_the_expiry_of_what_an_update_saw_still_comes_after_it() {
    type Write = fn(&Cache<u32>);
    let writes: [Write; 2] = [|cache| assert_eq!(cache.remove(1), None), Cache::clear];
    for write in writes {
        let (cache, clock) = expiring(100, Expiry::new().after_write(seconds(1)));
        cache.insert(1, 10, 1);
        cache.update(1, |_| {
            clock.advance(seconds(1));
            write(&cache);
            Update::Replace(11, 1)
        });
        assert_eq!((cache.len(), cache.layer().stats().expirations), (0, 1));
    }
}

#[test]
fn expired_entries_make_room_for_any_cache_before_a_live_one_is_evicted() {
    for &policy in Policy::ALL {
        let (budget, clock) = budget(3000, policy);
        let by_value = Expiry::new().per_entry(|_, &lasts| Some(seconds(u64::from(lasts))));
        let mixed = Cache::<u32>::new(&budget.layer("a").unwrap()).with_expiry(by_value);
        let plain = Cache::<u32>::new(&budget.layer("b").unwrap());
        for key in 0..3000 {
            mixed.insert(key, if key % 3 == 0 { 1000 } else { 1 }, 1);
        }
        // The policy would choose the others.
        (0..3000).filter(|key| key % 3 != 0).for_each(|key| drop(mixed.get_if_present(key)));
        clock.advance(seconds(1));

        plain.insert(0, 0, 1000);
        (1..=1000).for_each(|key| drop(plain.insert(key, 0, 1)));

        assert_eq!(
            (mixed.iter().count(), mixed.len(), plain.len()),
            (1000, 1000, 1001),
            "{policy:?}"
        );
        assert_eq!((mixed.layer().stats().expirations, mixed.layer().stats().evictions), (2000, 0));
        budget.validate();
    }
}

#[test]
fn a_cleaner_at_its_own_cap_still_takes_anothers_expired_entries_first() {
    let clock = ManualClock::new();
    let builder = Budget::builder(1000).charge_bookkeeping(false).clock(&clock);
    let budget = builder.share(Share::new(["a"])).share(Share::new(["b"])).build().unwrap();
    let plain = Cache::<u32>::new(&budget.layer("a").unwrap());
    let brief = Cache::<u32>::new(&budget.layer("b").unwrap())
        .with_expiry(Expiry::new().after_write(seconds(1)));
    (0..22).for_each(|key| drop(brief.insert(key, 0, 10)));
    (0..78).for_each(|key| drop(plain.insert(key, 0, 10)));
    clock.advance(seconds(1));

    plain.insert(100, 0, 260);
    assert_eq!((plain.layer().stats().evictions, brief.len()), (4, 0));
}

/// Fills a cache, reads all but its last entry a moment later, and writes once that one alone has
/// expired. Returns the evictions after each write.
fn evictions_behind_renewed_entries(len: u32) -> Vec<u64> {
    let (cache, clock) = expiring(len.into(), Expiry::new().after_read(seconds(1000)));
    for key in 0..len {
        clock.advance(Duration::from_nanos(1));
        cache.insert(key, 0, 1);
    }
    clock.advance(Duration::from_millis(10));
    (0..len - 1).for_each(|key| assert!(cache.get_if_present(key).is_some()));
    clock.advance(seconds(1000) - Duration::from_millis(10));
    let mut evictions = Vec::new();
    while cache.layer().stats().expirations == 0 {
        cache.insert(len + evictions.len() as u32, 0, 1);
        evictions.push(cache.layer().stats().evictions);
    }
    evictions
}

#[test]
fn a_write_looks_behind_many_renewed_entries_but_not_all_there_are() {
    assert_eq!(evictions_behind_renewed_entries(30_000), [0]);
    assert_eq!(evictions_behind_renewed_entries(100_000), [1, 2, 2]);
}

#[test]
fn a_lowered_limit_takes_expired_entries_first() {
    let (cache, clock) =
        expiring(1000, Expiry::new().per_entry(|key, _| (key % 2 == 0).then_some(seconds(1))));
    (0..1000).for_each(|key| drop(cache.insert(key, 0, 1)));
    clock.advance(seconds(1));
    cache.layer().budget().set_limit(500);
    assert_eq!((cache.len(), cache.iter().count()), (500, 500));
}

#[test]
fn a_write_removes_a_few_expired_entries_however_many_there_are() {
    let (cache, clock) = expiring(u64::MAX, Expiry::new().after_write(seconds(1)));
    (0..50_000).for_each(|key| drop(cache.insert(key, 0, 1)));
    clock.advance(seconds(1));
    cache.insert(50_000, 0, 1);
    assert!((2..=16).contains(&cache.layer().stats().expirations));
    (50_001..75_000).for_each(|key| drop(cache.insert(key, 0, 1)));
    assert_eq!(cache.len(), 25_000);
}

#[test]
fn a_listener_hears_of_expiry_whoever_finds_it() {
    let heard = Heard::default();
    let (cache, clock) = expiring(100, Expiry::new().after_write(seconds(1)));
    let cache = cache.with_listener(heard.listener());
    let finders: [fn(&Cache<u32>); 5] = [
        |cache| drop(cache.insert(1, 11, 1)),
        |cache| drop(cache.get(1, || (11, 1))),
        |cache| drop(cache.remove(1)),
        |cache| cache.clear(),
        |cache| cache.remove_expired(1),
    ];
    for find in finders {
        cache.insert(1, 10, 1);
        heard.take();
        clock.advance(seconds(1));
        find(&cache);
        assert_eq!(heard.take(), [(1, 10, Cause::Expired)]);
    }
}

#[test]
fn a_panic_in_a_lifetime_reaches_its_caller_and_changes_nothing() {
    let expiry = Expiry::new().per_entry(|_, &value: &u32| Some(seconds(100 / u64::from(value))));
    let (cache, _clock) = expiring(100, expiry);
    cache.insert(1, 10, 1);
    assert!(catch_unwind(AssertUnwindSafe(|| cache.insert(1, 0, 1))).is_err());
    assert!(catch_unwind(AssertUnwindSafe(|| cache.get(2, || (0, 1)))).is_err());
    assert_eq!((*cache.get(1, || (0, 1)), *cache.get(2, || (20, 1))), (10, 20));
    cache.layer().budget().validate();
}

#[test]
fn only_a_cache_that_expires_is_charged_for_timers() {
    let overhead = |expiry: Option<Expiry<u32, u64>>| {
        let cache = Cache::<u64>::with_limit(1 << 20);
        expiry.into_iter().fold(cache, Cache::with_expiry).entry_overhead()
    };
    let written = overhead(Some(Expiry::new().after_write(seconds(1))));
    assert!(overhead(None) < written);
    let idle = || Expiry::new().after_read(seconds(1));
    assert_eq!(written, overhead(Some(idle())));
    assert!(written < overhead(Some(idle().after_write(seconds(2)))));
}

#[test]
fn random_operations_agree_with_a_map_of_deadlines() {
    const IDLE: u64 = 40;
    for seed in 0..20 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let expiry = Expiry::new().after_read(seconds(IDLE));
        let (cache, clock) =
            expiring(u64::MAX, expiry.per_entry(|_, &lasts| Some(seconds(u64::from(lasts)))));
        // Each key's own deadline, and the one for idleness.
        let (mut model, mut now) = (HashMap::<u32, (u64, u64)>::new(), 0);
        for _ in 0..5000 {
            let key = rng.u32(..300);
            match rng.u32(..100) {
                0..40 => {
                    let lasts = rng.u32(1..200);
                    cache.insert(key, lasts, 1);
                    model.insert(key, (now + u64::from(lasts), now + IDLE));
                }
                40..85 => {
                    let expected = model.get_mut(&key).map(|(_, idle)| *idle = now + IDLE);
                    assert_eq!(
                        cache.get_if_present(key).is_some(),
                        expected.is_some(),
                        "seed {seed}"
                    );
                }
                85..90 => assert_eq!(cache.remove(key).is_some(), model.remove(&key).is_some()),
                90..99 => {
                    now += 1;
                    clock.advance(seconds(1));
                    model.retain(|_, &mut (own, idle)| own.min(idle) > now);
                }
                _ => {
                    cache.layer().budget().maintain();
                    assert_eq!(cache.len(), model.len(), "seed {seed}");
                }
            }
        }
        cache.layer().budget().validate();
    }
}
