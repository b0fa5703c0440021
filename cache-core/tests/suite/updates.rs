use crate::{Heard, poll, wait_for};
use cache_core::{Cache, Cause, Handle, KeyedCache, Update};
use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, Weak};
use std::task::Poll;
use std::thread;
use std::time::Duration;
use testkit::history::{block_on, dawdle_async};

fn increment(count: Option<Handle<u32>>) -> Update<u32> {
    Update::Replace(count.map_or(1, |count| *count + 1), 0)
}

#[test]
fn an_update_keeps_replaces_or_removes() {
    let heard = Heard::default();
    let cache = Cache::<u32>::with_limit(1 << 20).with_listener(heard.listener());
    let steps = [
        (Update::Keep, None),
        (Update::Remove, None),
        (Update::Replace(1, 0), Some(1)),
        (Update::Keep, Some(1)),
        (Update::Replace(2, 0), Some(2)),
        (Update::Remove, None),
    ];
    for (update, left) in steps {
        assert_eq!(cache.update(7, |_| update).as_deref().copied(), left);
        assert_eq!(cache.peek(7).as_deref().copied(), left);
    }
    assert_eq!(heard.take(), [(7, 1, Cause::Replaced), (7, 2, Cause::Removed)]);
    let stats = cache.layer().stats();
    assert_eq!((stats.hits, stats.misses, stats.errors, stats.pinned_bytes), (3, 3, 0, 0));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn blocking_and_async_updates_lose_no_count() {
    const KEY: &&str = &"/";
    let cache = Arc::new(KeyedCache::<&'static str, u32>::with_entry_limit(10));
    let mut callers = tokio::task::JoinSet::new();
    for _ in 0..4 {
        let (blocking, cache) = (Arc::clone(&cache), Arc::clone(&cache));
        callers
            .spawn_blocking(move || (0..500).for_each(|_| drop(blocking.update(KEY, increment))));
        callers.spawn(async move {
            for _ in 0..500 {
                let decide = |count| async {
                    tokio::task::yield_now().await;
                    increment(count)
                };
                cache.update_async(KEY, decide).await;
            }
        });
    }
    callers.join_all().await;
    assert_eq!(*cache.peek(KEY).unwrap(), 4000);
}

#[test]
fn a_write_during_an_update_comes_after_it() {
    type Write = fn(&Cache<u32>);
    let writes: [(Write, Option<u32>); 2] =
        [(|cache| drop(cache.insert(7, 50, 0)), Some(50)), (|cache| drop(cache.remove(7)), None)];
    for (write, left) in writes {
        for is_present in [false, true] {
            let cache = Cache::<u32>::with_limit(1 << 20);
            is_present.then(|| cache.insert(7, 1, 0));
            cache.update(7, |count| {
                write(&cache);
                increment(count)
            });
            assert_eq!(cache.peek(7).as_deref().copied(), left);
            cache.layer().budget().validate();
        }
    }
}

#[test]
fn a_value_does_not_escape_a_sweep_by_being_updated() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    cache.insert(7, 1, 0);
    let removed = cache.remove_if(|_, &count| {
        if count < 3 {
            cache.update(7, increment);
        }
        true
    });
    assert_eq!((removed, cache.len()), (1, 0));
}

#[test]
fn eviction_does_not_undo_an_update() {
    let cache = Cache::<u32>::with_entry_limit(4);
    cache.insert(7, 1, 0);
    cache.update(7, |count| {
        (100..200).for_each(|key| drop(cache.insert(key, 0, 0)));
        increment(count)
    });
    assert_eq!(*cache.peek(7).unwrap(), 2);
}

#[test]
fn an_update_waits_for_a_load() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    thread::scope(|scope| {
        cache.get(7, || {
            scope.spawn(|| cache.update(7, increment));
            wait_for(cache.layer(), |stats| stats.waits == 1);
            (10, 0)
        });
    });
    assert_eq!(*cache.peek(7).unwrap(), 11);
}

#[test]
fn a_panic_or_a_cancellation_passes_the_turn_on() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    for expected in [1, 2] {
        let nested =
            || cache.update(7, |_| Update::Replace(*cache.update(7, increment).unwrap(), 0));
        assert!(catch_unwind(AssertUnwindSafe(nested)).is_err());
        let mut cancelled = Box::pin(cache.update_async(7, |_| pending()));
        let mut next = Box::pin(cache.update_async(7, async |count| increment(count)));
        assert!(poll(&mut cancelled).is_pending() && poll(&mut next).is_pending());
        drop(cancelled);
        assert_eq!(poll(&mut next).map(|left| *left.unwrap()), Poll::Ready(expected));
    }
    cache.layer().budget().validate();
}

#[test]
fn those_who_remove_a_stale_value_share_one_reload() {
    let (cache, all_saw_it) = (Cache::<bool>::with_limit(1 << 20), Barrier::new(8));
    cache.insert(1, false, 0);
    let reload = || {
        wait_for(cache.layer(), |stats| stats.waits == 7);
        (true, 0)
    };
    let read = || {
        all_saw_it.wait();
        cache.remove_when(1, |is_fresh| !is_fresh);
        assert!(*cache.get(1, reload));
    };
    thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(read))));
    assert_eq!(cache.layer().stats().misses, 1);
}

#[test]
fn an_update_whose_value_is_taken_says_that_it_changed_nothing() {
    for decision in [Update::Replace(2, 0), Update::Remove] {
        let cache = Cache::<u32>::with_limit(1 << 20);
        cache.insert(7, 1, 0);
        let left = cache.update(7, |_| {
            assert_eq!(*cache.remove(7).unwrap(), 1);
            decision
        });
        assert_eq!((*left.unwrap(), cache.len()), (1, 0));
    }
}

#[test]
fn a_listener_waits_for_an_update_however_long_that_takes() {
    let counts = Arc::new(Cache::<u32>::with_limit(1 << 20));
    let theirs = Arc::clone(&counts);
    let logins = Cache::<()>::new(counts.layer()).with_listener(move |&key, _, _| {
        // A read must not undo the update of an absent key.
        theirs.get(key, || (100, 0));
        theirs.update(key, increment);
    });
    for expected in [2, 4] {
        logins.insert(7, (), 0);
        thread::scope(|scope| {
            block_on(counts.update_async(7, async |count| {
                // That it has once polled a future is no reason to give up.
                scope.spawn(|| (block_on(counts.get_async(0, async { (0, 0) })), logins.remove(7)));
                // Longer than a callback waits for a load.
                thread::sleep(Duration::from_millis(400));
                increment(count)
            }));
        });
        assert_eq!(*counts.peek(7).unwrap(), expected);
    }
}

#[test]
fn an_update_that_a_listener_on_its_own_thread_has_to_pass_says_so() {
    for seen in [None, Some(10)] {
        let counts = Arc::new(Cache::<u32>::with_limit(1 << 20));
        let theirs = Arc::clone(&counts);
        let logins = Cache::<()>::new(counts.layer())
            .with_listener(move |&key, _, _| drop(theirs.update(key, increment)));
        logins.insert(7, (), 0);
        seen.inspect(|&seen| drop(counts.insert(7, seen, 0)));
        let mut suspended = Box::pin(counts.update_async(7, async |_| {
            dawdle_async().await;
            Update::Replace(50, 0)
        }));
        assert!(poll(&mut suspended).is_pending());
        logins.remove(7);
        assert_eq!(block_on(suspended).as_deref().copied(), seen);
        assert_eq!(*counts.peek(7).unwrap(), seen.unwrap_or(0) + 1);
    }
}

#[test]
fn an_async_update_within_an_update_of_its_key_panics() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    cache.insert(7, 1, 0);
    let inner = async |_| increment(cache.update_async(7, async |count| increment(count)).await);
    assert!(catch_unwind(AssertUnwindSafe(|| block_on(cache.update_async(7, inner)))).is_err());
    assert_eq!(*cache.update(7, increment).unwrap(), 2);
}

#[test]
fn a_sweep_leaves_what_is_inserted_after_it_has_begun() {
    type Sweep = fn(&Cache<u32>);
    let sweeps: [Sweep; 3] = [
        Cache::clear,
        |cache| _ = cache.remove_if(|_, _| true),
        |cache| _ = cache.retain(|_, _| false),
    ];
    for sweep in sweeps {
        let cache = Arc::new_cyclic(|this: &Weak<Cache<u32>>| {
            let this = this.clone();
            Cache::with_limit(1 << 20).with_listener(move |&key, _, _| {
                if let Some(cache) = this.upgrade().filter(|_| key < 1000) {
                    cache.insert(key + 1000, 0, 0);
                }
            })
        });
        (0..500).for_each(|key| drop(cache.insert(key, 0, 0)));
        sweep(&cache);
        assert!(cache.len() == 500 && (1000..1500).all(|key| cache.contains_key(key)));
        sweep(&cache);
        assert!(cache.is_empty());
    }
}

#[test]
fn an_update_of_an_absent_key_that_a_removal_undoes_says_so() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    let left = cache.update(7, |count| (assert_eq!(cache.remove(7), None), increment(count)).1);
    assert_eq!((left, cache.len()), (None, 0));
}

#[test]
fn a_sweep_that_keeps_everything_leaves_another_its_moment() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    (0..500).for_each(|key| drop(cache.insert(key, 0, 0)));
    assert!(
        catch_unwind(AssertUnwindSafe(|| cache.retain(|_, _| panic!("in a predicate")))).is_err()
    );
    let removed = cache.remove_if(|&key, _| {
        cache.insert(key + 1000, 0, 0);
        cache.retain(|_, _| true) == 0
    });
    assert_eq!((removed, cache.len()), (500, 500));
}

#[test]
fn a_rejected_value_goes_however_often_it_is_updated() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    cache.insert(7, 1, 0);
    assert_eq!((cache.remove_if(|_, _| cache.update(7, increment).is_some()), cache.len()), (1, 0));
}
