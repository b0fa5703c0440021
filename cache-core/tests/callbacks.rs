//! Listeners, destructors and buckets may call back in, and may fail.

use cache_core::{Account, Bucket, Cache, Cause, Cleaner, CriticalSection, Layer, Policy};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock, Weak, mpsc};
use std::task::{Context, Waker};
use std::thread;
use std::time::{Duration, Instant};
use testkit::within_a_minute;

type Hook = Box<dyn Fn() + Send + Sync>;

/// A value that runs a hook when it is dropped.
struct OnDrop(Option<Hook>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.iter().for_each(|hook| hook());
    }
}

/// A bucket that runs a hook, and then gives what it is asked for.
struct Hooked {
    account: Account,
    hook: Hook,
}

impl Bucket for Hooked {
    fn shed(&self, bytes: u64) {
        (self.hook)();
        self.account.release(bytes);
    }
}

fn hooked(layer: &Layer, bytes: u64, hook: Hook) -> Arc<Hooked> {
    let bucket = Arc::new_cyclic(|this: &Weak<Hooked>| Hooked {
        account: Account::new(layer, this.clone()),
        hook,
    });
    assert!(bucket.account.reserve(bytes));
    bucket
}

/// Takes up most of a layer with something that runs `hook` when it has to make room.
type Occupy = fn(&Layer, Hook) -> Box<dyn Send>;

const EACH_CALLBACK: [Occupy; 3] = [
    |layer, hook| {
        let cache = Cache::<()>::new(layer).with_listener(move |_, _, _| hook());
        cache.insert(0, (), 9_000);
        Box::new(cache)
    },
    |layer, hook| {
        let cache = Cache::<OnDrop>::new(layer);
        cache.insert(0, OnDrop(Some(hook)), 9_000);
        Box::new(cache)
    },
    |layer, hook| Box::new(hooked(layer, 9_000, hook)),
];

/// Has each kind of callback read keys 1 and 2 while `load` loads key 1, whose loader loads key 2.
fn check_callbacks_read_what_is_loading(load: fn(&Cache<u32>)) {
    for occupy in EACH_CALLBACK {
        within_a_minute(move || {
            let layer = Cleaner::new(10_000).layer("values");
            let (cache, (sender, read)) = (Arc::new(Cache::<u32>::new(&layer)), mpsc::channel());
            let theirs = Arc::clone(&cache);
            let hook = move || {
                let values = [1, 2].map(|key| *theirs.get(key, || (key * 10, 0)));
                let _ = sender.send(values);
            };
            let _occupant = occupy(&layer, Box::new(hook));
            load(&cache);
            assert_eq!(read.try_recv(), Ok([10, 20]));
            assert_eq!(layer.stats().callback_panics, 0);
            layer.budget().validate();
        });
    }
}

#[test]
fn a_callback_may_read_the_keys_that_its_thread_is_loading() {
    check_callbacks_read_what_is_loading(|cache| {
        cache.get(1, || (*cache.get(2, || (20, 5_000)) / 2, 0));
    });
}

#[test]
fn a_callback_may_read_the_keys_that_its_task_is_loading() {
    check_callbacks_read_what_is_loading(|cache| {
        let inner = async { (*cache.get_async(2, async { (20, 5_000) }).await / 2, 0) };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(cache.get_async(1, inner));
    });
}

#[test]
fn a_callback_does_not_wait_for_a_future_that_its_thread_has_to_poll() {
    check_callbacks_read_what_is_loading(|cache| {
        let mut suspended = Box::pin(cache.get_async(1, std::future::pending()));
        assert!(suspended.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        cache.get(2, || (20, 5_000));
    });
}

#[test]
fn no_callback_runs_under_a_lock_that_is_held_in_a_critical_section() {
    for occupy in EACH_CALLBACK {
        within_a_minute(move || {
            let layer = Cleaner::new(10_000).layer("values");
            let calls = Arc::new(Mutex::new(0));
            let theirs = Arc::clone(&calls);
            let _occupant = occupy(&layer, Box::new(move || *theirs.lock().unwrap() += 1));
            let cache = Cache::<()>::new(&layer);
            let section = CriticalSection::enter();
            let locked = calls.lock().unwrap();
            cache.insert(1, (), 5_000);
            drop(locked);
            drop(section);
            assert_eq!(*calls.lock().unwrap(), 1);
        });
    }
}

#[test]
fn a_panic_in_a_callback_reaches_no_caller() {
    for (occupy, counted) in EACH_CALLBACK.into_iter().zip([1, 0, 1]) {
        let layer = Cleaner::new(10_000).layer("values");
        let _occupant = occupy(&layer, Box::new(|| panic!("in a callback")));
        assert_eq!(*Cache::<u8>::new(&layer).get(1, || (7, 5_000)), 7);
        assert_eq!(layer.stats().callback_panics, counted);
        layer.budget().validate();
    }
}

#[test]
fn a_panicking_listener_loses_no_notice_and_leaks_no_value() {
    let (witness, heard) = (Arc::new(()), Arc::new(AtomicU64::new(0)));
    let count = Arc::clone(&heard);
    let cache = Cache::<Arc<()>>::with_limit(20_000).with_listener(move |key, _, _| {
        count.fetch_add(1, SeqCst);
        assert!(key % 50 != 0, "in a listener");
    });
    (0..500).for_each(|key| drop(cache.insert(key, Arc::clone(&witness), 0)));
    drop(cache);
    assert_eq!((heard.load(SeqCst), Arc::strong_count(&witness)), (500, 1));
}

#[test]
fn demoting_to_a_second_cache_does_not_nest() {
    for &policy in Policy::ALL {
        let layer = Cleaner::with_policy(4 << 20, policy).layer("values");
        let (cold, depth) = (Cache::<u32>::new(&layer), AtomicU64::new(0));
        let hot = Cache::<u32>::new(&layer).with_listener(move |&key, &value, _| {
            assert_eq!(depth.fetch_add(1, SeqCst), 0);
            cold.insert(key, value, 100);
            depth.fetch_sub(1, SeqCst);
        });
        (0..50_000).for_each(|key| drop(hot.insert(key, key, 100)));
        assert!(layer.stats().evictions > 30_000);
        assert_eq!(layer.stats().callback_panics, 0, "{policy}");
    }
}

#[test]
fn the_notices_of_a_key_come_in_order_from_any_threads() {
    const WRITES: u64 = 20_000;
    let heard = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&heard);
    let cache = Cache::<u64>::with_limit(1 << 20).with_listener(move |_, &version, _| {
        thread::yield_now();
        log.lock().unwrap().push(version);
    });
    let next = Mutex::new(0..WRITES);
    let write = || {
        loop {
            // The section keeps the listener out of the lock that numbers the writes.
            let _section = CriticalSection::enter();
            let mut next = next.lock().unwrap();
            let Some(version) = next.next() else { break };
            cache.insert(1, version, 0);
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(write))));
    drop(cache);
    assert!(heard.lock().unwrap().iter().copied().eq(0..WRITES));
}

#[test]
fn a_stuck_listener_holds_up_no_other_key() {
    within_a_minute(|| {
        let ((entered, on_entry), (resume, on_resume)) = (mpsc::channel(), mpsc::channel::<()>());
        let on_resume = Mutex::new(on_resume);
        let cache = Cache::<()>::with_limit(1 << 20).with_listener(move |&key, _, cause| {
            entered.send((key, cause)).unwrap();
            if key == 0 {
                on_resume.lock().unwrap().recv().unwrap();
            }
        });
        (0..200).for_each(|key| drop(cache.insert(key, (), 0)));
        thread::scope(|scope| {
            scope.spawn(|| cache.remove(0));
            assert_eq!(on_entry.recv_timeout(Duration::from_secs(30)), Ok((0, Cause::Removed)));
            for key in 1..200 {
                cache.remove(key);
                assert_eq!(on_entry.try_recv(), Ok((key, Cause::Removed)));
            }
            resume.send(()).unwrap();
        });
    });
}

#[test]
fn a_long_critical_section_piles_up_little() {
    let (witness, cache) = (Arc::new(()), Cache::<Arc<()>>::with_limit(1 << 20));
    let _section = CriticalSection::enter();
    for key in 0..2_000 {
        cache.insert(key, Arc::clone(&witness), 64 << 10);
        assert!(Arc::strong_count(&witness) <= 40);
    }
    let unfreed = Arc::strong_count(&witness) - 1 - cache.len();
    let reported = cache.layer().budget().stats().awaiting_reclaim_bytes;
    assert_eq!(reported >> 16, unfreed as u64);
}

#[test]
fn a_listener_may_drop_its_own_cache() {
    let slot: Arc<OnceLock<Mutex<Option<Cache<()>>>>> = Arc::default();
    let layer = Cleaner::new(10_000).layer("values");
    let theirs = Arc::clone(&slot);
    let doomed = Cache::<()>::new(&layer).with_listener(move |_, _, _| {
        let cache = theirs.get().and_then(|slot| slot.lock().unwrap().take());
        drop(cache);
    });
    (0..10).for_each(|key| drop(doomed.insert(key, (), 800)));
    slot.get_or_init(|| Mutex::new(Some(doomed)));
    let other = Cache::<()>::new(&layer);
    other.insert(0, (), 2_000);
    assert_eq!((layer.stats().entries, Arc::strong_count(&slot)), (1, 1));
    layer.budget().validate();
}

#[test]
fn buckets_that_store_as_they_shed_do_not_call_one_another() {
    for is_in_loader in [false, true] {
        let layer = Cleaner::new(100_000).layer("values");
        let summaries = Arc::new(Cache::<()>::new(&layer));
        let calls = Arc::new(AtomicU64::new(0));
        let bucket = |key: u32| {
            let (summaries, calls) = (Arc::clone(&summaries), Arc::clone(&calls));
            let store = move || {
                calls.fetch_add(1, SeqCst);
                summaries.get(key, || (*summaries.get(key + 100, || ((), 0)), 0));
            };
            hooked(&layer, 1_000, Box::new(store))
        };
        let _buckets: Vec<Arc<Hooked>> = (0..100).map(bucket).collect();
        let section = is_in_loader.then(CriticalSection::enter);
        summaries.insert(1_000, (), 0);
        drop(section);
        assert_eq!((calls.load(SeqCst), summaries.len()), (1, 1));
    }
}

#[test]
fn a_slow_bucket_still_makes_room_for_a_loader() {
    let layer = Cleaner::new(10_000).layer("values");
    let _slow = hooked(&layer, 9_000, Box::new(|| thread::sleep(Duration::from_millis(600))));
    let cache = Cache::<()>::new(&layer);
    cache.get(1, || {
        cache.insert(2, (), 5_000);
        assert!(cache.peek(2).is_some());
        ((), 0)
    });
}

#[test]
fn a_listener_stays_on_its_thread_while_a_loader_evicts_megabytes() {
    let ((sender, threads), this) = (mpsc::channel(), thread::current().id());
    let cache = Cache::<Vec<u8>>::with_limit(4 << 20)
        .with_listener(move |_, _, _| sender.send(thread::current().id()).unwrap());
    cache.get(0, || {
        (1..=30).for_each(|key| drop(cache.insert(key, Vec::new(), 1 << 20)));
        (Vec::new(), 0)
    });
    assert_eq!(threads.try_iter().collect::<Vec<_>>(), [this; 27]);
}

#[test]
fn a_callback_does_not_wait_for_a_thread_that_waits_for_its_own_future() {
    within_a_minute(|| {
        let blocks = Arc::new(Cache::<u32>::with_limit(1 << 20));
        let theirs = Arc::clone(&blocks);
        let other = Cache::<()>::new(blocks.layer())
            .with_listener(move |_, _, _| assert_eq!(*theirs.get(1, || (10, 0)), 10));
        other.insert(0, (), 0);
        let mut future = Box::pin(blocks.get_async(2, std::future::pending()));
        assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        thread::scope(|scope| {
            scope.spawn(|| blocks.get(1, || (*blocks.get(2, || (2, 0)), 0)));
            while blocks.layer().stats().waits == 0 {
                thread::yield_now();
            }
            other.clear();
            drop(future);
        });
        assert_eq!((*blocks.peek(1).unwrap(), other.layer().stats().callback_panics), (10, 0));
    });
}

#[test]
fn a_section_is_slowed_to_the_pace_of_a_slow_callback() {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    static MILLIS: AtomicU64 = AtomicU64::new(0);
    // By this clock each step is well within the timeout, however long its sleep takes.
    cache_core::internal::set_stopwatch(|| *START + Duration::from_millis(MILLIS.load(SeqCst)));
    let done = Arc::new(AtomicU64::new(0));
    let _section = CriticalSection::enter();
    for deferred in 0..5 {
        let theirs = Arc::clone(&done);
        // Like a sink that is given many series at a time.
        CriticalSection::defer(2 << 20, move || {
            for _ in 0..30 {
                let _callback = CriticalSection::enter_for_callback();
                MILLIS.fetch_add(100, SeqCst);
                thread::sleep(Duration::from_millis(10));
            }
            theirs.fetch_add(1, SeqCst);
        });
        assert_eq!(done.load(SeqCst), deferred);
    }
}

#[test]
fn a_stuck_bucket_does_not_keep_the_next_from_being_asked() {
    within_a_minute(|| {
        let (layer, gate) = (Cleaner::new(10_000).layer("values"), Arc::new(Mutex::new(())));
        let theirs = Arc::clone(&gate);
        let _stuck = hooked(&layer, 5_000, Box::new(move || drop(theirs.lock())));
        thread::sleep(Duration::from_millis(1));
        let willing = hooked(&layer, 5_000, Box::new(|| ()));
        willing.account.record_hit(0);
        let cache = Cache::<()>::new(&layer);
        let _section = CriticalSection::enter();
        let _locked = gate.lock();
        cache.insert(1, (), 1_000);
        assert_eq!(cache.len(), 1);
    });
}
