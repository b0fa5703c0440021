//! Concurrent calls on one key take effect in some order.

use moka_compat::cache_core::{Budget, Layer, ManualClock, Share};
use moka_compat::ops::compute::{CompResult, Op};
use moka_compat::{Entry, future, sync};
use std::time::Duration;
use testkit::history::{self, Call, Effect, block_on, dawdle, dawdle_async};

const LIFETIME: Duration = Duration::from_secs(1);

fn layer() -> (Layer, ManualClock) {
    let clock = ManualClock::new();
    let budget = Budget::builder(1 << 20).share(Share::new(["a"])).clock(&clock).build().unwrap();
    (budget.layer("a").unwrap(), clock)
}

fn loaded(got: Option<u32>, own: Option<u32>) -> Effect {
    if got == own { Effect::Loaded(own) } else { Effect::Saw(got) }
}

fn computed(seen: Option<u32>, result: CompResult<u32, u32>) -> Effect {
    match result {
        CompResult::StillNone(_) | CompResult::Unchanged(_) => Effect::Changed(seen, seen),
        CompResult::Inserted(entry) => Effect::Changed(None, Some(entry.into_value())),
        CompResult::ReplacedWith(entry) => Effect::Changed(seen, Some(entry.into_value())),
        CompResult::Removed(entry) => Effect::Changed(Some(entry.into_value()), None),
    }
}

#[test]
fn each_history_of_a_blocking_cache_has_a_valid_order() {
    history::check(0..500, || {
        let (layer, clock) = layer();
        let cache = sync::Cache::builder().layer(&layer).time_to_live(LIFETIME).build();
        move |key, call, takes_value| match call {
            Call::Insert(own) => (cache.insert(key, own), Effect::Wrote(Some(own))).1,
            Call::Remove if takes_value => Effect::Took(cache.remove(&key)),
            Call::Remove => (cache.invalidate(&key), Effect::Wrote(None)).1,
            Call::Read => Effect::Saw(cache.get(&key)),
            Call::Load(own) => loaded(cache.optionally_get_with(key, || (dawdle(), own).1), own),
            Call::Update(own) => {
                let mut seen = None;
                let result = cache.entry(key).and_compute_with(|entry| {
                    seen = entry.map(Entry::into_value);
                    dawdle();
                    own.map_or(Op::Remove, Op::Put)
                });
                computed(seen, result)
            }
            Call::Expire => (clock.advance(LIFETIME), Effect::Expired).1,
        }
    });
}

#[test]
fn each_history_of_an_async_cache_has_a_valid_order() {
    history::check(500..1000, || {
        let (layer, clock) = layer();
        let builder = future::Cache::builder().layer(&layer).time_to_live(LIFETIME);
        let cache = builder.eviction_listener(|_, _, _| ()).build();
        let make = async move |key: u32, call: Call, takes_value: bool| match call {
            Call::Insert(own) => (cache.insert(key, own).await, Effect::Wrote(Some(own))).1,
            Call::Remove if takes_value => Effect::Took(cache.remove(&key).await),
            Call::Remove => (cache.invalidate(&key).await, Effect::Wrote(None)).1,
            Call::Read => Effect::Saw(cache.get(&key).await),
            Call::Load(own) => {
                let init = async { (dawdle_async().await, own).1 };
                loaded(cache.optionally_get_with(key, init).await, own)
            }
            Call::Update(own) => {
                let mut seen = None;
                let compute = cache.entry(key).and_compute_with(|entry| {
                    seen = entry.map(Entry::into_value);
                    async move { (dawdle_async().await, own.map_or(Op::Remove, Op::Put)).1 }
                });
                let result = compute.await;
                computed(seen, result)
            }
            Call::Expire => (clock.advance(LIFETIME), Effect::Expired).1,
        };
        move |key, call, takes_value| block_on(make(key, call, takes_value))
    });
}
