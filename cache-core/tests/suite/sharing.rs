//! How cleaners divide a budget.

use cache_core::{Account, Bucket, Budget, BudgetBuilder, Cache, ManualClock, Share, Sharing};
use std::sync::{Arc, Weak};
use std::time::Duration;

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
    let clock = ManualClock::new();
    let builder = Budget::builder(200).charge_bookkeeping(false).clock(&clock);
    let budget = builder.share(Share::new(["a"])).share(Share::new(["b"])).build().unwrap();
    let [cheap, dear] = ["a", "b"].map(|layer| Cache::new(&budget.layer(layer).unwrap()));
    let slow_load = || {
        clock.advance(Duration::from_micros(200));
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

#[test]
fn required_memory_comes_from_caches_first_and_no_cache_asks_for_it_back() {
    let builder = Budget::builder(1000).charge_bookkeeping(false);
    let names = ["blocks", "buffers", "queries"];
    let builder =
        names.iter().fold(builder, |it, name| it.share(Share::new([*name]).fraction(0.1)));
    let budget = builder.build().unwrap();
    let [blocks, buffers, queries] = names.map(|name| budget.layer(name).unwrap());
    let [buffer, query] = [buffers, queries].map(|layer| {
        Arc::new_cyclic(|this: &Weak<Buffer>| Buffer {
            account: Account::new(&layer, this.clone()),
            is_willing: true,
        })
    });
    let (blocks, mut rng) = (Cache::<()>::new(&blocks), fastrand::Rng::with_seed(1));
    let mut read = || (0..20_000).for_each(|_| drop(blocks.get(rng.u32(..2000), || ((), 1))));
    read();
    assert!(buffer.account.require(300));
    buffer.account.release(300);
    assert!(buffer.account.reserve(300));
    let held = || (blocks.len(), buffer.account.bytes(), query.account.bytes());

    assert!(query.account.require(600));
    assert_eq!(held(), (100, 300, 600));
    assert!(query.account.require(150));
    assert_eq!(held(), (100, 150, 750));
    read();
    assert_eq!(held(), (150, 100, 750));
    query.account.release(250);
    read();
    assert_eq!(held(), (400, 100, 500));
    budget.validate();
}

#[test]
fn a_write_that_no_look_up_came_before_costs_what_other_loads_do() {
    let clock = ManualClock::new();
    let builder = Budget::builder(1000).charge_bookkeeping(false).clock(&clock);
    let budget = builder.share(Share::new(["a"])).share(Share::new(["b"])).build().unwrap();
    let [loaded, written] = ["a", "b"].map(|layer| Cache::<()>::new(&budget.layer(layer).unwrap()));
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..30_000 {
        loaded.get(rng.u32(..4000), || (clock.advance(Duration::from_micros(50)), 1));
        let key = rng.u32(..300);
        if !written.contains_key(key) {
            written.insert(key, (), 1);
        }
    }
    assert!(written.len() > 250, "{}", written.len());
}

#[test]
fn a_loop_of_small_values_takes_the_memory_of_an_idle_cleaner_of_large_ones() {
    let (_, [idle, looping]) = two_layers(4 << 20);
    (0..200).for_each(|key| drop(idle.get(key % 100, || ((), 64 << 10))));
    (0..30 * 30_000).for_each(|read| drop(looping.get(read % 30_000, || ((), 100))));
    assert_eq!(looping.len(), 30_000);
}

#[test]
fn queries_leave_the_floor_of_a_cache_that_is_cold_or_has_large_values() {
    for (values, size) in [(0, 0), (10, 300)] {
        let builder = Budget::builder(1000).charge_bookkeeping(false);
        let builder = builder.share(Share::new(["blocks"]).fraction(0.25));
        let budget = builder.share(Share::new(["queries"])).build().unwrap();
        let blocks = Cache::<()>::new(&budget.layer("blocks").unwrap());
        (0..values).for_each(|key| drop(blocks.get(key, || ((), size))));
        let query = Account::new(&budget.layer("queries").unwrap(), Weak::<Buffer>::new());
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| while query.require(10) {});
            }
        });
        assert_eq!(query.bytes(), 750);
        budget.validate();
    }
}
