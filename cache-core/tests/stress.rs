//! Every operation at once, from several threads, on values that own memory. `cargo xtask ci
//! sanitizer` runs this under AddressSanitizer. `STRESS_SEED` and `STRESS_SECONDS` change the run.

use cache_core::{Budget, CriticalSection, Expiry, KeyedCache, Policy, Reader, Share, Update};
use fastrand::Rng;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, RwLock};
use std::task::{Context, Waker};
use std::time::{Duration, Instant};
use testkit::Stress;

const LIMIT: u64 = 4 << 20;
const THREADS: u64 = 6;

type Cache = KeyedCache<String, Value>;

/// Holds its own key on the heap, so that a read after it is freed shows.
struct Value {
    key: String,
    alive: Arc<AtomicI64>,
}

impl Drop for Value {
    fn drop(&mut self) {
        self.alive.fetch_sub(1, Relaxed);
    }
}

struct World {
    budget: Budget,
    caches: Vec<RwLock<Arc<Cache>>>,
    alive: Arc<AtomicI64>,
}

impl World {
    fn new(policy: Policy, is_simulated: bool) -> Self {
        let mut builder = Budget::builder(LIMIT).policy(policy);
        if is_simulated {
            builder = builder.simulate_cores(2).miss_ratio_curves(true);
        }
        let budget = builder.share(Share::new(["a"])).share(Share::new(["b"])).build().unwrap();
        let caches = (0..7).map(|index| RwLock::new(new_cache(&budget, index))).collect();
        Self { budget, caches, alive: Arc::default() }
    }

    fn value(&self, key: &str) -> Value {
        self.alive.fetch_add(1, Relaxed);
        Value { key: key.to_owned(), alive: Arc::clone(&self.alive) }
    }

    fn step(&self, rng: &mut Rng) {
        let index = rng.usize(..self.caches.len());
        let cache = Arc::clone(&self.caches[index].read().unwrap());
        let keys = 1 << rng.u32(1..15);
        let (key, size) = (
            rng.u32(..keys).to_string(),
            if rng.u32(..3_000) == 0 { 1 << 20 } else { rng.usize(..200) },
        );
        let (key, load) = (key.as_str(), || (self.value(&key), size));
        match rng.u32(..20_000) {
            0 => cache.clear(),
            1 => _ = cache.remove_if(|key, _| key.ends_with('7')),
            2 => self.budget.set_limit(rng.u64(LIMIT / 4..=LIMIT)),
            3 => self.budget.validate(),
            4 => {
                let fresh = new_cache(&self.budget, index);
                let old = std::mem::replace(&mut *self.caches[index].write().unwrap(), fresh);
                drop(old);
            }
            5..20 => assert!(self.budget.stats().resident_bytes <= LIMIT),
            20..1_000 => assert!(cache.remove(key).is_none_or(|value| value.key == key)),
            1_000..4_000 => drop(cache.insert(key.to_owned(), self.value(key), size)),
            4_000..4_500 => drop(cache.try_get(key, || Err(()))),
            4_500..5_000 => {
                let mut cancelled = Box::pin(cache.get_async(key, std::future::pending()));
                let _ = cancelled.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            }
            5_000..6_000 => {
                let pinned = cache.try_get_pinned(key, || Ok::<_, ()>(load())).unwrap();
                self.step(rng);
                assert!(pinned.is_none_or(|value| value.key == key));
            }
            6_000..7_000 => {
                let reader = Reader::new();
                let borrowed = reader.get(&cache, key, load);
                self.step(rng);
                assert_eq!(borrowed.key, key);
            }
            7_000..7_500 => {
                let _section = CriticalSection::enter();
                (0..4).for_each(|_| self.step(rng));
            }
            7_500..8_500 => {
                let choice = rng.u32(..3);
                let left = cache.update(key, |_| match choice {
                    0 => Update::Keep,
                    1 => Update::Remove,
                    _ => Update::Replace(self.value(key), size),
                });
                assert!(left.is_none_or(|value| value.key == key));
            }
            8_500..8_700 => {
                let mut cancelled = Box::pin(cache.update_async(key, |_| std::future::pending()));
                let _ = cancelled.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            }
            8_700..9_000 => drop(cache.remove_when(key, |value| value.key.ends_with('3'))),
            9_000..9_300 => drop(cache.try_get_shared(key, || Err(key.to_owned()))),
            9_300..9_310 => {
                for entry in cache.iter().take(50) {
                    self.step(rng);
                    assert_eq!(*entry.key(), entry.value().key);
                }
            }
            _ => assert_eq!(cache.get(key, load).key, key),
        }
    }
}

fn new_cache(budget: &Budget, index: usize) -> Arc<Cache> {
    let cache = Cache::new(&budget.layer(["a", "b"][index % 2]).unwrap());
    let listener = |key: &String, value: &Value, _| assert_eq!(*key, value.key);
    let any_lifetime =
        |_: &String, _: &Value, _| Some(Duration::from_micros(1 << fastrand::u32(..18)));
    Arc::new(match index {
        0 | 1 => cache,
        2 | 3 => cache.with_listener(listener),
        4 => cache.with_expiry(Expiry::new().after_write(Duration::from_millis(20))),
        5 => cache.with_expiry(Expiry::new().after_read(Duration::from_millis(2))),
        _ => {
            cache.with_expiry(Expiry::new().per_event(any_lifetime)).with_listener_of_all(listener)
        }
    })
}

#[test]
fn values_are_intact_while_held_and_freed_once() {
    let stress = Stress::from_env(4);
    let settings = Policy::ALL.iter().flat_map(|&policy| [(policy, false), (policy, true)]);
    for (policy, is_simulated) in settings {
        let world = Arc::new(World::new(policy, is_simulated));
        let end = Instant::now() + stress.duration / (2 * Policy::ALL.len() as u32);
        let shared = Arc::clone(&world);
        stress.run(THREADS, move |mut rng| {
            while Instant::now() < end {
                (0..100).for_each(|_| shared.step(&mut rng));
            }
        });
        let World { budget, caches, alive } = Arc::into_inner(world).unwrap();
        budget.validate();
        drop(caches);
        budget.maintain();
        let stats = budget.stats();
        assert_eq!(
            (stats.resident_bytes, stats.awaiting_reclaim_bytes, alive.load(Relaxed)),
            (0, 0, 0)
        );
        assert_eq!(stats.held_bytes, 0);
        for layer in stats.layers {
            assert_eq!(
                (layer.pinned_bytes, layer.loads_in_flight, layer.callback_panics),
                (0, 0, 0)
            );
        }
    }
}
