//! Flushing and reading while other threads write and the sink works.

use crate::common::{Store, disk, points_of};
use series_cache::WriteError;
use series_cache::cache_core::CriticalSection;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};
use testkit::within_a_minute;

#[test]
fn a_flush_stores_all_that_came_before_it_and_nothing_out_of_order() {
    const KEYS: u64 = 1500;
    for limit in [64 << 10, 64 << 20] {
        within_a_minute(move || {
            let (store, mut rng) = (Store::default(), fastrand::Rng::with_seed(limit));
            let cache = store.behind(limit, move |_| disk(rng.u32(..5_000) == 0));
            let (written, is_done) = ([0; 2].map(AtomicU64::new), AtomicBool::new(false));
            let key_of = |writer: usize, value: u64| format!("{writer}-{}", value % KEYS);
            let write = |writer: usize| {
                for value in (0..).take_while(|_| !is_done.load(SeqCst)) {
                    cache.try_insert("", key_of(writer, value), 0, &[value]).unwrap();
                    written[writer].store(value + 1, SeqCst);
                }
            };
            let checkpoint = || {
                let before = [0, 1].map(|writer| written[writer].load(SeqCst));
                let is_flushed = cache.flush().is_ok();
                for (writer, count) in before.into_iter().enumerate() {
                    for value in count.saturating_sub(KEYS)..count {
                        let key = key_of(writer, value).into_bytes();
                        let buffered = if is_flushed { None } else { cache.get("", &key) };
                        let stored = store.points().get(&(key, 0)).copied();
                        assert!(buffered.map(|runs| runs[0].points[0]).or(stored) >= Some(value));
                    }
                }
            };
            thread::scope(|scope| {
                (0..2).for_each(|writer| drop(scope.spawn(move || write(writer))));
                while written[0].load(SeqCst) < KEYS {
                    thread::yield_now();
                }
                let flushers = [0; 2].map(|_| scope.spawn(|| (0..15).for_each(|_| checkpoint())));
                let outcomes = flushers.map(|flusher| flusher.join());
                is_done.store(true, SeqCst);
                assert!(outcomes.iter().all(Result::is_ok));
            });
        });
    }
}

#[test]
fn a_point_is_readable_while_it_is_queued_and_while_it_is_in_the_sink() {
    within_a_minute(|| {
        let ((entered, has_entered), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
        let cache = Store::default().behind(10_000, move |_| {
            entered.send(()).unwrap();
            disk(resumed.recv().is_ok())
        });
        thread::scope(|scope| {
            scope.spawn(|| cache.try_insert("", "key", 0, &[1; 2_000]).unwrap());
            has_entered.recv().unwrap();
            let section = CriticalSection::enter();
            cache.try_insert("", "key", 1_999, &[2; 2_000]).unwrap();
            cache.try_insert("", "key", 2_001, &[3]).unwrap();
            let seen: Vec<_> = points_of(&cache.get_range("", "key", 1_998..=2_002)).collect();
            let flushed = cache.flush();
            drop((resume, section));
            assert_eq!(seen, [(1_998, 1), (1_999, 2), (2_000, 2), (2_001, 3), (2_002, 2)]);
            assert!(matches!(flushed, Err(WriteError::InCriticalSection)));
        });
        cache.flush().unwrap();
        assert_eq!(cache.get("", "key"), None);
    });
}

#[test]
fn a_flush_holds_little_outside_the_budget() {
    const SERIES_BYTES: u64 = 80_000;
    let budget = Arc::new(std::sync::OnceLock::<series_cache::cache_core::Budget>::new());
    let (seen, mut left) = (Arc::clone(&budget), 200);
    let cache = Store::default().behind(64 << 20, move |_| {
        let charged = seen.get().unwrap().stats().resident_bytes;
        assert!(charged + 400_000 >= left * SERIES_BYTES);
        left -= 1;
        Ok(())
    });
    budget.set(cache.layer().budget().clone()).unwrap();
    for key in 0..200u8 {
        cache.try_insert("", [key], 0, &[0; SERIES_BYTES as usize / 8]).unwrap();
    }
    cache.flush().unwrap();
}

#[test]
fn a_hot_series_is_flushed_by_age_even_after_a_failure() {
    const AGE: Duration = Duration::from_millis(40);
    within_a_minute(|| {
        let (store, (offered, offers), mut calls) = (Store::default(), mpsc::channel(), 0..);
        let cache = store.behind(1 << 20, move |_| {
            offered.send(Instant::now()).unwrap();
            disk(calls.next() < Some(2))
        });
        let (cache, start) = (cache.flush_after(AGE).unwrap(), Instant::now());
        let mut count = 0;
        while store.points().is_empty() {
            cache.try_insert("", "hot", count, &[0]).unwrap();
            count += 1;
            thread::sleep(Duration::from_millis(1));
        }
        assert!(offers.recv().unwrap() - start >= AGE);
        drop(cache);
        assert_eq!(store.points().len() as u64, count);
        offers.try_iter().for_each(drop);
        assert_eq!(offers.try_recv(), Err(mpsc::TryRecvError::Disconnected));
    });
}
