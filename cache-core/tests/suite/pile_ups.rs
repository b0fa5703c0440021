//! What has left a cache is freed soon, and is bounded meanwhile.

use crate::wait_for;
use cache_core::{Cache, Reader};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use testkit::within_a_minute;

#[test]
fn writers_wait_for_a_listener_that_is_far_behind() {
    within_a_minute(|| {
        for (size, max_waiting) in [(0, 70), (512 << 10, 8)] {
            let (permit, permits) = mpsc::channel::<()>();
            let (permits, witness) = (Mutex::new(permits), Arc::new(()));
            let cache = Cache::<Arc<()>>::with_limit(8 << 20)
                .with_listener(move |_, _, _| _ = permits.lock().unwrap().recv());
            let write = || (0..100).for_each(|_| drop(cache.insert(1, Arc::clone(&witness), size)));
            thread::scope(|scope| {
                (0..4).for_each(|_| drop(scope.spawn(write)));
                wait_for(cache.layer(), |stats| stats.entries_released >= 5);
                assert!(cache.layer().budget().stats().awaiting_reclaim_bytes >= 4 * size as u64);
                for heard in 0..399 {
                    // Long enough for writers that nothing holds back to finish.
                    thread::sleep(std::time::Duration::from_micros(500));
                    assert!(cache.layer().stats().entries_released <= heard + max_waiting);
                    permit.send(()).unwrap();
                }
                drop(permit);
            });
        }
    });
}

#[test]
fn a_small_cache_keeps_few_values_alive_within_a_loader() {
    for has_listener in [false, true] {
        let (witness, mut files) = (Arc::new(()), Cache::<Arc<()>>::with_entry_limit(10));
        if has_listener {
            files = files.with_listener(|_, _, _| ());
        }
        Cache::<()>::with_entry_limit(1).get(0, || {
            for key in 0..2000 {
                files.get(key, || (Arc::clone(&witness), 0));
                assert!(Arc::strong_count(&witness) < 150);
            }
            ((), 0)
        });
    }
}

#[test]
fn replaced_values_are_freed_while_their_cache_is_only_read() {
    type Read = fn(&Cache<Arc<()>>);
    let reads: [Read; 3] = [
        |cache| drop(cache.get_if_present(1)),
        |cache| drop(Reader::new().get(cache, 1, || unreachable!())),
        |cache| drop(cache.get_if_present(fastrand::u32(2..))),
    ];
    for read in reads {
        within_a_minute(move || {
            let (witness, cache) = (Arc::new(()), Cache::<Arc<()>>::with_limit(1 << 30));
            (0..30).for_each(|_| drop(cache.insert(1, Arc::clone(&witness), 0)));
            while Arc::strong_count(&witness) > 2 {
                read(&cache);
            }
        });
    }
}

#[test]
fn a_value_that_is_seldom_replaced_is_freed_at_once() {
    let (witness, cache) = (Arc::new(()), Cache::<Arc<()>>::with_limit(1 << 30));
    for _ in 0..3 {
        cache.insert(1, Arc::clone(&witness), 0);
        assert_eq!(Arc::strong_count(&witness), 2);
        thread::sleep(std::time::Duration::from_millis(50));
    }
}
