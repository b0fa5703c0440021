//! The same random operations on moka and on moka-compat, with room for everything, give the same
//! results and the same notices.

use fastrand::Rng;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

const STEPS: u32 = 3000;
const HOUR: Duration = Duration::from_secs(3600);

type Lifetime = Option<Duration>;

/// What the callbacks were told in one step.
#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    fn note(&self, what: String) {
        self.0.lock().unwrap().push(what);
    }

    /// Sorted, since the order among keys is not defined.
    fn take(&self) -> Vec<String> {
        let mut notes = std::mem::take(&mut *self.0.lock().unwrap());
        notes.sort();
        notes
    }
}

fn text(result: impl std::fmt::Debug) -> String {
    format!("{result:?}")
}

fn wait<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("nothing else is running"),
    }
}

/// How each flavour makes a call, an `init` and a compute's result.
macro_rules! blocking {
    (call $call:expr) => {
        text($call)
    };
    (init $value:expr) => {
        || $value
    };
    (result $value:expr) => {
        $value
    };
}

macro_rules! asynchronous {
    (call $call:expr) => {
        text(wait($call))
    };
    (init $value:expr) => {
        async { $value }
    };
    (result $value:expr) => {
        std::future::ready($value)
    };
}

/// Gives a line for each step.
macro_rules! play {
    ($library:ident :: $module:ident, $way:ident, $seed:expr) => {{
        use $library::ops::compute::Op;

        struct Lifetimes(Log);

        impl $library::Expiry<String, u32> for Lifetimes {
            fn expire_after_create(&self, key: &String, value: &u32, _: Instant) -> Lifetime {
                self.0.note(format!("created {key} {value}"));
                Some(HOUR)
            }

            fn expire_after_update(
                &self,
                key: &String,
                value: &u32,
                _: Instant,
                left: Lifetime,
            ) -> Lifetime {
                self.0.note(format!("updated {key} {value} {}", left.is_some()));
                left
            }
        }

        let (mut rng, log) = (Rng::with_seed($seed), Log::default());
        let heard = log.clone();
        let mut builder = $library::$module::Cache::<String, u32>::builder()
            .max_capacity(1 << 20)
            .support_invalidation_closures()
            .eviction_listener(move |key, value, cause| {
                heard.note(format!("{cause:?} {key} {value}"));
            });
        builder = match $seed % 4 {
            0 => builder,
            1 => builder.weigher(|_, value| value % 10),
            2 => builder.time_to_live(HOUR).time_to_idle(HOUR),
            _ => builder.expire_after(Lifetimes(log.clone())),
        };
        let cache = builder.build();
        let mut lines = Vec::new();
        for value in 0..STEPS {
            let (key, succeeds) = (rng.u32(..40).to_string(), rng.bool());
            let optional = succeeds.then_some(value);
            let fallible = optional.ok_or(value);
            let op = [Op::Nop, Op::Remove, Op::Put(value)][rng.usize(..3)].clone();
            let (owned, by_ref) = (cache.entry(key.clone()), cache.entry_by_ref(key.as_str()));
            let see = |entry: Option<$library::Entry<_, _>>| log.note(format!("saw {entry:?}"));
            let choice = rng.u32(..23);
            let result = match choice {
                0 => $way!(call cache.get(&key)),
                1 => text(cache.contains_key(key.as_str())),
                2 => $way!(call cache.insert(key.clone(), value)),
                3..=5 => $way!(call cache.invalidate(&key)),
                6..=8 => $way!(call cache.remove(key.as_str())),
                9 => $way!(call cache.get_with(key.clone(), $way!(init value))),
                10 => $way!(call cache.optionally_get_with_by_ref(&key, $way!(init optional))),
                11 => $way!(call cache.try_get_with_by_ref(key.as_str(), $way!(init fallible))),
                12 => $way!(call owned.or_default()),
                13 => $way!(call by_ref.or_insert(value)),
                14 => $way!(call owned.or_insert_with_if($way!(init value), |old| old % 2 == 0)),
                15 => $way!(call by_ref.or_optionally_insert_with($way!(init optional))),
                16 => $way!(call owned.or_try_insert_with($way!(init fallible))),
                17 => $way!(call by_ref.and_compute_with(|entry| {
                    see(entry);
                    $way!(result op)
                })),
                18 => $way!(call owned.and_try_compute_with(|entry| {
                    see(entry);
                    $way!(result fallible.map(|_| op))
                })),
                19 => $way!(call by_ref.and_upsert_with(|entry| {
                    see(entry);
                    $way!(result value)
                })),
                20 if value % 16 == 0 => text(cache.invalidate_all()),
                21 if value % 4 == 0 => {
                    text(cache.invalidate_entries_if(|_, value| value % 3 == 0).is_ok())
                }
                _ => {
                    let mut entries: Vec<(Arc<String>, u32)> = cache.iter().collect();
                    entries.sort();
                    text(entries)
                }
            };
            $way!(call cache.run_pending_tasks());
            let sizes = (cache.entry_count(), cache.weighted_size());
            lines.push(format!("call {choice} on {key}: {result}, {sizes:?}, {:?}", log.take()));
        }
        drop(cache);
        lines.push(format!("drop: {:?}", log.take()));
        lines
    }};
}

fn assert_same(seed: u64, ours: &[String], theirs: &[String]) {
    for (step, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
        assert_eq!(ours, theirs, "seed {seed}, step {step}");
    }
    for cause in ["Explicit", "Replaced"] {
        assert!(ours.iter().any(|line| line.contains(&format!("\"{cause} "))));
    }
}

#[test]
fn the_blocking_caches_agree() {
    for seed in 0..12 {
        let ours = play!(moka_compat::sync, blocking, seed);
        assert_same(seed, &ours, &play!(moka::sync, blocking, seed));
    }
}

#[test]
fn the_async_caches_agree() {
    for seed in 0..12 {
        let ours = play!(moka_compat::future, asynchronous, seed);
        assert_same(seed, &ours, &play!(moka::future, asynchronous, seed));
    }
}
