//! A claim ends, is fair, and evicts nothing in vain.

use cache_core::{Account, Bucket, Budget, Cache, Cleaner, Layer, Policy, Share};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Weak};
use std::thread;
use std::time::Duration;
use testkit::within_a_minute;

/// Answers a request for some bytes by releasing what `answer` returns.
struct Buffer {
    account: Account,
    requests: AtomicU64,
    answer: Box<dyn Fn(u64) -> u64 + Send + Sync>,
}

impl Bucket for Buffer {
    fn shed(&self, bytes: u64) {
        self.requests.fetch_add(1, SeqCst);
        self.account.release((self.answer)(bytes));
    }
}

fn buffer(
    layer: &Layer,
    bytes: u64,
    answer: impl Fn(u64) -> u64 + Send + Sync + 'static,
) -> Arc<Buffer> {
    let buffer = Arc::new_cyclic(|this: &Weak<Buffer>| Buffer {
        account: Account::new(layer, this.clone()),
        requests: AtomicU64::new(0),
        answer: Box::new(answer),
    });
    assert!(buffer.account.reserve(bytes));
    buffer
}

/// A layer whose limit counts sizes alone.
fn layer(limit: u64, policy: Policy, cores: usize) -> Layer {
    let builder =
        Budget::builder(limit).policy(policy).charge_bookkeeping(false).simulate_cores(cores);
    builder.share(Share::new(["values"])).build().unwrap().layer("values").unwrap()
}

#[test]
fn nothing_is_evicted_for_a_value_that_is_refused() {
    for (&policy, cores) in Policy::ALL.iter().flat_map(|policy| [(policy, 1), (policy, 64)]) {
        for is_pinned in [false, true] {
            let cache = Cache::<()>::new(&layer(10_000, policy, cores));
            let pin = is_pinned.then(|| cache.try_get_pinned(0, || Ok::<_, ()>(((), 6_000))));
            let stubborn = (!is_pinned).then(|| buffer(cache.layer(), 6_000, |_| 0));
            (10..4_010).for_each(|key| drop(cache.insert(key, (), 1)));
            cache.insert(1, (), 4_001);
            let stats = cache.layer().stats();
            assert_eq!((stats.evictions, stats.bypassed), (0, 1), "{policy} {is_pinned}");
            cache.insert(1, (), 4_000);
            assert!(cache.peek(1).is_some(), "{policy} {is_pinned}");
            drop((pin, stubborn));
        }
    }
}

#[test]
fn traffic_on_an_account_does_not_keep_a_claim_going() {
    let layer = Cleaner::new(1 << 20).layer("values");
    let slow_refusal = |_| {
        thread::sleep(Duration::from_millis(5));
        0
    };
    let (busy, is_done) = (buffer(&layer, 1000 << 10, slow_refusal), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                assert!(busy.account.reserve(64));
                busy.account.release(65);
                thread::yield_now();
                assert!(busy.account.reserve(1));
            }
        });
        Cache::<()>::new(&layer).get(1, || ((), 100 << 10));
        is_done.store(true, SeqCst);
    });
    assert_eq!((busy.requests.load(SeqCst), layer.stats().bypassed), (1, 1));
}

#[test]
fn a_bucket_that_gives_a_little_at_a_time_is_asked_until_there_is_room() {
    let cache = Cache::<()>::new(&layer(1_000, Policy::Adaptive, 1));
    let frugal = buffer(cache.layer(), 1_000, |_| 1);
    cache.insert(1, (), 300);
    assert_eq!((cache.len(), frugal.account.bytes()), (1, 700));
}

#[test]
fn the_account_used_least_recently_gives_way() {
    let layer = layer(1_000, Policy::Adaptive, 1);
    let buffers = [500, 200, 300].map(|bytes| buffer(&layer, bytes, |asked| asked));
    for used in [1, 2, 0] {
        thread::sleep(Duration::from_millis(1));
        buffers[used].account.record_hit(0);
    }
    let cache = Cache::<()>::new(&layer);
    cache.insert(1, (), 250);
    assert_eq!(buffers.map(|buffer| buffer.account.bytes()), [500, 0, 250]);
}

#[test]
fn an_account_that_will_not_shed_outlasts_a_lowered_limit() {
    let cache = Cache::<()>::new(&layer(1_000, Policy::Adaptive, 1));
    let (budget, stubborn) = (cache.layer().budget(), buffer(cache.layer(), 900, |_| 0));
    cache.insert(1, (), 10);
    budget.set_limit(100);
    budget.validate();
    cache.insert(2, (), 10);
    assert_eq!((budget.stats().resident_bytes, cache.len()), (900, 0));
    stubborn.account.release(850);
    cache.insert(2, (), 10);
    assert_eq!(budget.stats().resident_bytes, 60);
}

#[test]
fn a_small_claim_succeeds_while_the_limit_is_being_lowered() {
    within_a_minute(|| {
        let cache = Cache::<()>::new(&layer(1_000, Policy::Adaptive, 1));
        let (meeting, is_first) = (Arc::new(Barrier::new(2)), AtomicBool::new(true));
        let theirs = Arc::clone(&meeting);
        // It is busy with the first request, and has nothing for anyone else meanwhile.
        let _slow = buffer(cache.layer(), 900, move |_| {
            if !is_first.swap(false, SeqCst) {
                return 0;
            }
            theirs.wait();
            theirs.wait();
            850
        });
        thread::scope(|scope| {
            scope.spawn(|| cache.layer().budget().set_limit(100));
            meeting.wait();
            for key in 0..100 {
                assert!(cache.try_get_pinned(key, || Ok::<_, ()>(((), 10))).unwrap().is_some());
            }
            meeting.wait();
        });
        assert!(cache.layer().stats().resident_bytes <= 100);
        cache.layer().budget().validate();
    });
}

#[test]
fn two_large_values_at_once_do_not_both_lose() {
    for _ in 0..50 {
        let cache = Cache::<()>::new(&layer(4_000, Policy::Adaptive, 2));
        (10..4_010).for_each(|key| drop(cache.insert(key, (), 1)));
        let start = Barrier::new(2);
        let insert = |key| {
            start.wait();
            cache.insert(key, (), 2_400);
        };
        thread::scope(|scope| [0, 1].map(|key| scope.spawn(move || insert(key))).map(drop));
        assert!(cache.peek(0).is_some() != cache.peek(1).is_some());
    }
}

#[test]
fn lowering_the_limit_ends_however_many_threads_keep_missing() {
    within_a_minute(|| {
        let (cache, is_done) = (Cache::<u64>::with_limit(16 << 20), AtomicBool::new(false));
        (0..150_000).for_each(|key| drop(cache.insert(key, 0, 0)));
        let next_key = AtomicU64::new(150_000);
        let miss = || {
            while !is_done.load(SeqCst) {
                cache.get(next_key.fetch_add(1, SeqCst) as u32, || (0, 0));
            }
        };
        thread::scope(|scope| {
            (0..8).for_each(|_| drop(scope.spawn(miss)));
            cache.layer().budget().set_limit(2 << 20);
            let resident_bytes = cache.layer().stats().resident_bytes;
            is_done.store(true, SeqCst);
            assert!(resident_bytes <= 2 << 20);
        });
    });
}

#[test]
fn a_willing_account_does_not_shed_for_a_value_that_a_stubborn_one_keeps_out() {
    let cache = Cache::<()>::new(&layer(10, Policy::Adaptive, 1));
    let willing = buffer(cache.layer(), 3, |asked| asked);
    let _stubborn = buffer(cache.layer(), 6, |_| 0);
    cache.insert(1, (), 5);
    assert_eq!((cache.len(), willing.account.bytes()), (0, 3));
}

#[test]
fn no_account_sheds_for_a_value_that_a_floor_keeps_out() {
    let builder = Budget::builder(1_000).charge_bookkeeping(false);
    let budget =
        builder.share(Share::new(["a"])).share(Share::new(["b"]).fraction(0.5)).build().unwrap();
    let [a, b] = ["a", "b"].map(|name| Cache::<()>::new(&budget.layer(name).unwrap()));
    (0..300).for_each(|key| drop(b.insert(key, (), 1)));
    let buffers = [buffer(a.layer(), 300, |asked| asked), buffer(b.layer(), 400, |asked| asked)];
    // The second is also too much for its own cleaner, beside that one's account.
    [650, 900].into_iter().for_each(|size| drop(a.insert(1, (), size)));
    assert_eq!(
        (a.len(), b.len(), buffers.map(|buffer| buffer.account.bytes())),
        (0, 300, [300, 400])
    );
}

#[test]
fn accounts_that_refused_last_time_are_asked_before_a_willing_one_sheds_in_vain() {
    let cache = Cache::<()>::new(&layer(1_000, Policy::Adaptive, 1));
    let stubborn = [0; 3].map(|_| buffer(cache.layer(), 200, |_| 0));
    cache.insert(1, (), 500);
    let willing = buffer(cache.layer(), 300, |asked| asked);
    thread::sleep(Duration::from_millis(1));
    stubborn.iter().for_each(|buffer| buffer.account.record_hit(0));
    cache.insert(1, (), 900);
    cache.insert(1, (), 500);
    assert_eq!((cache.len(), willing.account.bytes()), (0, 300));
}

#[test]
fn a_claim_gives_up_on_a_bucket_that_frees_next_to_nothing() {
    let cache = Cache::<()>::new(&layer(1 << 40, Policy::Adaptive, 1));
    let miser = buffer(cache.layer(), 1 << 40, |_| 1);
    cache.insert(1, (), 1 << 30);
    assert_eq!((cache.len(), miser.requests.load(SeqCst)), (0, 1 << 16));
}

#[test]
fn a_claim_gives_up_on_a_bucket_that_frees_only_what_others_keep_adding() {
    let cache = Cache::<()>::new(&layer(1 << 20, Policy::Adaptive, 1));
    let this = Arc::new(std::sync::OnceLock::<Weak<Buffer>>::new());
    let theirs = Arc::clone(&this);
    let busy = buffer(cache.layer(), 1000 << 10, move |_| {
        let busy = theirs.get().and_then(Weak::upgrade).unwrap();
        assert!(thread::spawn(move || busy.account.reserve(64)).join().unwrap());
        64
    });
    this.set(Arc::downgrade(&busy)).unwrap();
    cache.insert(1, (), 100 << 10);
    assert_eq!((cache.len(), busy.requests.load(SeqCst)), (0, 9));
}

#[test]
fn an_overdraft_is_charged_and_everything_else_gives_way_until_it_is_released() {
    let layer = layer(1000, Policy::default(), 1);
    let (cache, in_use) = (Cache::<()>::new(&layer), buffer(&layer, 600, |_| 0));
    cache.insert(1, (), 300);
    in_use.account.overdraw(600);
    assert_eq!((layer.stats().resident_bytes, cache.len()), (1200, 0));
    assert!(cache.try_insert(2, (), 1).is_err());
    (0..2).for_each(|_| in_use.account.overdraw(u64::MAX));
    layer.budget().validate();

    in_use.account.release(u64::MAX);
    assert!(cache.try_insert(2, (), 1000).is_ok());
    layer.budget().validate();
}

/// A value that counts its kind, and runs a job as it is dropped.
struct Large {
    alive: Arc<AtomicUsize>,
    on_drop: Option<Box<dyn FnOnce() + Send + Sync>>,
}

impl Drop for Large {
    fn drop(&mut self) {
        if let Some(job) = self.on_drop.take() {
            job();
        }
        self.alive.fetch_sub(1, SeqCst);
    }
}

#[test]
fn a_writer_that_is_slow_to_free_its_victim_holds_one_large_value_beyond_the_limit() {
    const SIZE: usize = 1 << 20;
    let cache = Arc::new(Cache::<Large>::with_limit(SIZE as u64 * 3 / 2));
    let (alive, most_alive) = (Arc::<AtomicUsize>::default(), Arc::<AtomicUsize>::default());
    let load = {
        let (alive, most_alive) = (Arc::clone(&alive), Arc::clone(&most_alive));
        move || {
            most_alive.fetch_max(alive.fetch_add(1, SeqCst) + 1, SeqCst);
            (Large { alive: Arc::clone(&alive), on_drop: None }, SIZE)
        }
    };
    let other_writer = {
        let (cache, load) = (Arc::clone(&cache), load.clone());
        move || (2..6).for_each(|key| drop(cache.get(key, &load)))
    };
    let (mut first, _) = load();
    first.on_drop = Some(Box::new(|| std::thread::spawn(other_writer).join().unwrap()));
    cache.insert(0, first, SIZE);

    cache.get(1, &load);
    // One that fits, and one for each of the two writers.
    assert_eq!(most_alive.load(SeqCst), 3);
    assert_eq!((cache.len(), alive.load(SeqCst)), (1, 1));
}

#[test]
fn among_many_accounts_the_least_recently_used_give_and_those_that_refuse_are_not_asked_again() {
    let layer = layer(100_000, Policy::default(), 1);
    let open = |number: u64| {
        // Uses that follow more closely count as one time.
        thread::sleep(Duration::from_micros(5));
        buffer(&layer, 100, move |bytes| if number < 500 { 0 } else { bytes })
    };
    let buffers: Vec<Arc<Buffer>> = (0..1000).map(open).collect();
    buffers[500].account.record_hit(0);
    let cache = Cache::<()>::new(&layer);
    let pin = |key| cache.try_get_pinned(key, || Ok::<_, ()>(((), 100))).unwrap().unwrap();
    let _pins: Vec<_> = (0..100).map(pin).collect();
    for (number, buffer) in buffers.iter().enumerate() {
        let expected = match number {
            ..500 => (1, 100),
            500 | 601.. => (0, 100),
            _ => (1, 0),
        };
        assert_eq!((buffer.requests.load(SeqCst), buffer.account.bytes()), expected, "{number}");
    }
}

#[test]
fn a_miss_that_its_own_cache_can_pay_for_asks_few_of_many_accounts_that_refuse() {
    let builder = Budget::builder(110_000).charge_bookkeeping(false).simulate_cores(1);
    let builder = builder.share(Share::new(["values"]).fraction(0.5));
    let budget = builder.share(Share::new(["buffers"])).build().unwrap();
    let layer = budget.layer("buffers").unwrap();
    let stubborn: Vec<Arc<Buffer>> = (0..999).map(|_| buffer(&layer, 100, |_| 0)).collect();
    let willing = buffer(&layer, 100, |bytes| bytes);
    let requests = || stubborn.iter().map(|buffer| buffer.requests.load(SeqCst)).sum::<u64>();

    let cache = Cache::<()>::new(&budget.layer("values").unwrap());
    for key in 0..300 {
        let before = requests();
        cache.get(key, || ((), 100));
        assert!(cache.contains_key(key) && requests() - before <= 16, "{key}");
    }
    assert_eq!((willing.account.bytes(), cache.len()), (0, 101));
}
