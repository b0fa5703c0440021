//! The processor time of a call, beside 10 and beside 1,000 of something that it does not touch.

use super::Args;
use crate::measure::{interleave, on_threads, processor_seconds};
use crate::report::Section;
use anyhow::{Result, ensure};
use cache_core::{Cache, Cleaner, Handle, Update};
use series_cache::{Series, ShardedSeriesCache};
use shard_cache::{Manager, Workspace};
use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Barrier, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use testkit::history::yield_once;

const SIZES: [usize; 2] = [10, 1000];

/// Makes about so many `calls` at that size, and returns the seconds for each.
type Case = fn(usize, usize) -> Result<f64>;

const CASES: [(&str, Case); 7] = [
    ("a miss, by layers", miss_among_layers),
    ("a miss, by threads that have ended", miss_after_threads),
    ("a claim, by accounts", claim_among_accounts),
    ("an update, by futures that wait", update_among_futures),
    ("a failed load, by futures that wait", failure_among_futures),
    ("an overwrite, by threads that wait for its listener", overwrite_among_threads),
    ("a series, by threads that wait for its sink", series_among_threads),
];

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let calls = args.pick(2_000, 20_000);
    for (name, case) in CASES {
        let measure = |at: usize| Ok(case(SIZES[at], calls)? * 1e9);
        let samples = interleave(args.pick(1, 5), SIZES.len(), measure)?;
        for (size, nanos) in SIZES.iter().zip(&samples) {
            section.record(name, &size.to_string(), nanos.median(), "ns a call");
        }
        section.record(name, "1000 / 10", samples[1].ratio_to(&samples[0]), "ratio");
    }
    Ok(())
}

fn time_each(calls: usize, make_calls: impl FnOnce()) -> Result<f64> {
    let start = processor_seconds()?;
    make_calls();
    Ok((processor_seconds()? - start) / calls as f64)
}

/// The values have mixed sizes, and one has been pinned, so a miss has to know what it can evict.
fn miss_among_layers(layers: usize, calls: usize) -> Result<f64> {
    let cleaner = Cleaner::new(1 << 20);
    let caches: Vec<Cache<()>> =
        (0..layers).map(|number| Cache::new(&cleaner.layer(&number.to_string()))).collect();
    caches[0].insert(0, (), 0);
    caches[0].update(0, |_| Update::Keep);
    let miss = |key: usize| {
        caches[key % layers].get(key as u32, || ((), 100 + key * 7919 % 4096));
    };
    (0..calls).for_each(miss);
    time_each(calls, || (calls..2 * calls).for_each(miss))
}

fn miss_after_threads(threads: usize, calls: usize) -> Result<f64> {
    let (cache, all_alive) = (Cache::<()>::with_entry_limit(100), Barrier::new(threads));
    on_threads(threads, |_| {
        cache.get_if_present(0);
        all_alive.wait();
    });
    time_each(calls, || (0..calls as u32).for_each(|key| drop(cache.get(key, || ((), 0)))))
}

struct Index;

impl Workspace for Index {
    fn size_bytes(&self) -> usize {
        10_000
    }
}

/// There is room for about half of the workspaces, so each build prunes another's.
fn claim_among_accounts(accounts: usize, calls: usize) -> Result<f64> {
    let layer = Cleaner::new(accounts as u64 * 5_000).layer("shards");
    let managers: Vec<Manager> = (0..accounts).map(|_| Manager::in_layer(&layer)).collect();
    let build = |turn: usize| -> Result<(), shard_cache::Error> {
        let reading = managers[turn % accounts].read(|| Ok::<_, shard_cache::Error>(()))?;
        reading.with("index", |()| Ok(Index), |_, ()| Ok(()))
    };
    (0..accounts).try_for_each(build)?;
    let mut built = Ok(());
    let seconds = time_each(calls, || built = (0..calls).try_for_each(build))?;
    built?;
    ensure!(layer.stats().hits == 0, "a workspace outlasted a round of all the others");
    Ok(seconds)
}

fn update_among_futures(futures: usize, calls: usize) -> Result<f64> {
    let cache = Cache::<usize>::with_limit(1 << 20);
    let increment = async |count: Option<Handle<usize>>| {
        yield_once().await;
        Update::Replace(count.map_or(1, |count| *count + 1), 0)
    };
    time_futures(futures, calls, async || drop(cache.update_async(0, increment).await))
}

fn failure_among_futures(futures: usize, calls: usize) -> Result<f64> {
    let cache = Cache::<()>::with_limit(1 << 20);
    let fail = async || {
        yield_once().await;
        Err(())
    };
    time_futures(futures, calls, async || drop(cache.try_get_async(0, fail()).await))
}

fn overwrite_among_threads(threads: usize, calls: usize) -> Result<f64> {
    let cache = Cache::<()>::with_limit(1 << 20).with_listener(|_, _, _| pause());
    time_threads(threads, calls, |_| drop(cache.insert(0, (), 0)))
}

fn series_among_threads(threads: usize, calls: usize) -> Result<f64> {
    let layer = Cleaner::new(512 << 10).layer("series");
    let buffer = ShardedSeriesCache::new(&layer, |_: Series<u64>| pause());
    time_threads(threads, calls, |call| {
        buffer.insert("hosts", call.to_string(), 0, &[1; 128]).expect("the sink never fails");
    })
}

fn pause() {
    std::thread::sleep(Duration::from_micros(20));
}

/// Starting the threads is timed too, and adds some microseconds to each call when they are many.
fn time_threads(threads: usize, calls: usize, call: impl Fn(usize) + Sync) -> Result<f64> {
    let each_of = |thread: usize| (thread..calls).step_by(threads).for_each(&call);
    time_each(calls, || drop(on_threads(threads, each_of)))
}

/// Runs the futures on this thread, each when it has been woken.
fn time_futures(futures: usize, calls: usize, call: impl AsyncFn()) -> Result<f64> {
    struct Task(usize, Arc<Mutex<VecDeque<usize>>>);
    impl Wake for Task {
        fn wake(self: Arc<Self>) {
            self.1.lock().expect("no one panics with it").push_back(self.0);
        }
    }
    let woken = Arc::new(Mutex::new((0..futures).collect::<VecDeque<usize>>()));
    let repeat = async || {
        for _ in 0..calls / futures {
            call().await;
        }
    };
    let mut tasks: Vec<(Option<Pin<Box<_>>>, Waker)> = (0..futures)
        .map(|number| (Some(Box::pin(repeat())), Arc::new(Task(number, Arc::clone(&woken))).into()))
        .collect();
    let next = || woken.lock().expect("no one panics with it").pop_front();
    let seconds = time_each(calls, || {
        while let Some(number) = next() {
            let (task, waker) = &mut tasks[number];
            let polled = task.as_mut().map(|it| it.as_mut().poll(&mut Context::from_waker(waker)));
            if polled == Some(Poll::Ready(())) {
                *task = None;
            }
        }
    })?;
    ensure!(tasks.iter().all(|(task, _)| task.is_none()), "a future was never woken");
    Ok(seconds)
}
