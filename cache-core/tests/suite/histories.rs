//! Concurrent calls on one key take effect in some order.

use cache_core::{Budget, Cache, Expiry, Handle, ManualClock, Share, Update};
use std::time::Duration;
use testkit::history::{self, Call, Effect, block_on, dawdle, dawdle_async};

const LIFETIME: Duration = Duration::from_secs(1);

fn value(handle: Option<Handle<u32>>) -> Option<u32> {
    handle.as_deref().copied()
}

fn load(cache: &Cache<u32>, key: u32, own: Option<u32>, is_blocking: bool) -> Effect {
    let loaded = own.map(|own| (own, 0)).ok_or(());
    let got = if is_blocking {
        cache.try_get(key, || (dawdle(), loaded).1)
    } else {
        block_on(cache.try_get_async(key, async { (dawdle_async().await, loaded).1 }))
    };
    match value(got.ok()) {
        got if got == own => Effect::Loaded(own),
        got => Effect::Saw(got),
    }
}

fn update(cache: &Cache<u32>, key: u32, own: Option<u32>, is_blocking: bool) -> Effect {
    let (decision, mut seen) = (own.map_or(Update::Remove, |own| Update::Replace(own, 0)), None);
    let left = if is_blocking {
        cache.update(key, |present| {
            seen = value(present);
            dawdle();
            decision
        })
    } else {
        block_on(cache.update_async(key, |present| {
            seen = value(present);
            async { (dawdle_async().await, decision).1 }
        }))
    };
    Effect::Changed(seen, value(left))
}

#[test]
fn each_history_has_a_valid_order() {
    let first = testkit::Stress::from_env(0).seed * 1000;
    history::check(first..first + 1000, || {
        let clock = ManualClock::new();
        let budget =
            Budget::builder(1 << 20).share(Share::new(["a"])).clock(&clock).build().unwrap();
        let cache = Cache::new(&budget.layer("a").unwrap())
            .with_expiry(Expiry::new().after_write(LIFETIME));
        move |key, call, is_blocking| match call {
            Call::Insert(own) => Effect::Wrote(Some(*cache.insert(key, own, 0))),
            Call::Remove => Effect::Took(value(cache.remove(key))),
            Call::Read => Effect::Saw(value(cache.get_if_present(key))),
            Call::Load(own) => load(&cache, key, own, is_blocking),
            Call::Update(own) => update(&cache, key, own, is_blocking),
            Call::Expire => {
                clock.advance(LIFETIME);
                cache.remove_expired(usize::from(is_blocking));
                Effect::Expired
            }
        }
    });
}
