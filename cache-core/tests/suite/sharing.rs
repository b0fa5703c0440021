//! How cleaners divide a budget.

use cache_core::internal::set_stopwatch;
use cache_core::{Account, Bucket, Budget, BudgetBuilder, Cache, Share, Sharing};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Weak};
use std::time::{Duration, Instant};

fn two_layers(limit: u64) -> (Budget, [Cache<()>; 2]) {
    let builder = Budget::builder(limit).charge_bookkeeping(false);
    let budget = builder.share(Share::new(["a"])).share(Share::new(["b"])).build().unwrap();
    let caches = ["a", "b"].map(|layer| Cache::new(&budget.layer(layer).unwrap()));
    (budget, caches)
}

#[test]
fn a_bad_setting_is_named() {
    let check = |builder: BudgetBuilder, expected: &str| {
        assert_eq!(builder.build().unwrap_err().to_string(), expected)
    };
    let with = |sharing, a, b| {
        Budget::builder(100)
            .sharing(sharing)
            .share(Share::new(["a"]).fraction(a))
            .share(Share::new(["b", "c"]).fraction(b))
    };
    check(
        with(Sharing::Fixed, 0.5, 0.5).share(Share::new(["d"])),
        r#"share "d": the other fixed parts leave nothing for it"#,
    );
    check(Budget::builder(100), "shares: 0 is not from 1 to 64");
    check(
        with(Sharing::Fixed, 0.5, f64::NAN),
        r#"share "b-c": the fraction NaN is not from 0 to 1"#,
    );
    check(
        with(Sharing::Fixed, 0.5, 0.4),
        "shares: the fixed parts do not add up to 1 (they make 0.900000)",
    );
    check(
        with(Sharing::Auto, 0.5, 0.6),
        "shares: the floors add up to more than 1 (they make 1.100000)",
    );
    check(
        with(Sharing::Auto, 0.1, 0.1).share(Share::new(["c"])),
        r#"layer "c": it is listed twice"#,
    );
    check(
        with(Sharing::Balanced, 1.0, 1.0).joint_cap(["a", "z"], 0.5),
        r#"joint cap "a-z": no share has the layer "z""#,
    );
}

#[test]
fn auto_lends_idle_memory_and_takes_it_back_down_to_the_floor() {
    let (budget, [a, b]) = two_layers(1000);
    (0..1000).for_each(|key| drop(a.get(key, || ((), 1))));
    assert_eq!(a.len(), 1000);
    let mut rng = fastrand::Rng::with_seed(1);
    (0..50_000).for_each(|_| drop(b.get(rng.u32(..1200), || ((), 1))));
    assert_eq!((a.len(), b.len()), (50, 950));
    budget.validate();
}

#[test]
fn auto_gives_nothing_to_a_layer_that_never_rereads() {
    let (_, [a, b]) = two_layers(1000);
    for n in 0..50_000 {
        a.get(n % 800, || ((), 1));
        b.get(n, || ((), 1));
    }
    assert!(a.len() >= 790, "{}", a.len());
}

#[test]
fn auto_favours_the_layer_whose_misses_cost_more() {
    let (_, [cheap, dear]) = two_layers(200);
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    static MICROS: AtomicU64 = AtomicU64::new(0);
    set_stopwatch(|| *START + Duration::from_micros(MICROS.load(Relaxed)));
    let slow_load = || {
        MICROS.fetch_add(200, Relaxed);
        ((), 1)
    };
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..10_000 {
        cheap.get(rng.u32(..250), || ((), 1));
        dear.get(rng.u32(..250), slow_load);
    }
    assert!(dear.len() > 3 * cheap.len(), "{} against {}", dear.len(), cheap.len());
}

struct Buffer {
    account: Account,
    is_willing: bool,
}

impl Bucket for Buffer {
    fn shed(&self, bytes: u64) {
        self.account.release(if self.is_willing { bytes } else { 0 });
    }
}

#[test]
fn a_bucket_sheds_for_others_and_one_that_refuses_cannot_break_the_limit() {
    for (is_willing, kept) in [(true, 400), (false, 1000)] {
        let (budget, [a, b]) = two_layers(1000);
        let buffer = Arc::new_cyclic(|this: &Weak<Buffer>| Buffer {
            account: Account::new(a.layer(), this.clone()),
            is_willing,
        });
        assert!(buffer.account.reserve(1000) && !buffer.account.reserve(1001));
        b.get(1, || ((), 600));
        assert_eq!(
            (buffer.account.bytes(), b.len(), budget.stats().resident_bytes),
            (kept, is_willing.into(), 1000)
        );
        drop(buffer);
        budget.validate();
    }
}

#[test]
fn a_preferred_floor_takes_what_the_other_floors_leave() {
    for (others_floor, kept) in [(0.1, 400), (0.8, 200)] {
        let builder = Budget::builder(1000).charge_bookkeeping(false);
        let builder = builder.share(Share::new(["a"]).preferred_floor(0.4));
        let budget = builder.share(Share::new(["b"]).fraction(others_floor)).build().unwrap();
        let [a, b] = ["a", "b"].map(|layer| Cache::<()>::new(&budget.layer(layer).unwrap()));
        (0..100).for_each(|key| drop(a.insert(key, (), 10)));
        for key in (0..90).cycle().take(5000) {
            b.get(key, || ((), 10));
        }
        assert!(
            (kept - 10..=kept).contains(&a.layer().stats().resident_bytes),
            "{:?}",
            budget.stats()
        );
    }
}
