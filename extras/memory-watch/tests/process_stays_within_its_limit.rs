//! The real process under a real watch. It is alone in its binary, since it measures all of that.
//!
//! It checks where memory comes to rest. How far a burst gets first depends on the scheduler.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use memory_watch::MemoryWatch;
use memory_watch::cache_core::Cache;
use std::hint::black_box;
use std::sync::mpsc;
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

const LIMIT: u64 = 96 << 20;
const VALUE_BYTES: usize = 64 << 10;
const VALUES: u32 = (LIMIT / VALUE_BYTES as u64) as u32;

fn anonymous_bytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    kib.trim_end_matches("kB").trim().parse::<u64>().unwrap() << 10
}

#[track_caller]
fn wait_until(watch: &MemoryWatch, is_done: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !is_done() {
        assert!(Instant::now() < deadline, "{:?}", watch.stats());
        thread::sleep(Duration::from_millis(10));
    }
}

/// Loads a limit's worth on a new thread, which keeps its arena until the sender is dropped.
fn load_on_new_thread<'scope>(
    scope: &'scope Scope<'scope, '_>,
    cache: &'scope Cache<Vec<u8>>,
    turn: u32,
) -> mpsc::SyncSender<()> {
    let (sender, receiver) = mpsc::sync_channel(0);
    scope.spawn(move || {
        for key in turn * VALUES..(turn + 1) * VALUES {
            cache.insert(key, vec![1; VALUE_BYTES], VALUE_BYTES);
        }
        receiver.iter().count()
    });
    sender.send(()).unwrap();
    sender
}

#[test]
fn with_threads_that_take_turns_and_other_code_that_takes_memory() {
    let cache = Cache::<Vec<u8>>::with_limit(LIMIT);
    let budget = cache.layer().budget();
    thread::scope(|scope| {
        let mut threads =
            Vec::from_iter((0..3).map(|turn| load_on_new_thread(scope, &cache, turn)));
        assert!(anonymous_bytes() > LIMIT * 3 / 2, "the allocator keeps nothing to be returned");

        let watch = MemoryWatch::builder(budget).process_limit(LIMIT).start().unwrap();
        let is_within_limit = || anonymous_bytes() <= LIMIT;
        for turn in 3..6 {
            wait_until(&watch, || is_within_limit() && budget.limit() > LIMIT * 6 / 10);
            threads.push(load_on_new_thread(scope, &cache, turn));
        }
        let is_refilled = |share_percent: u64| {
            for key in 0..VALUES {
                cache.get(key, || (vec![1; VALUE_BYTES], VALUE_BYTES));
            }
            is_within_limit() && budget.stats().resident_bytes > LIMIT * share_percent / 100
        };
        wait_until(&watch, || is_refilled(70));

        let other = black_box(vec![1u8; LIMIT as usize * 3 / 10]);
        wait_until(&watch, || is_refilled(50));
        assert!(budget.stats().resident_bytes < LIMIT * 7 / 10);
        drop(other);
        wait_until(&watch, || is_refilled(70));

        drop(watch);
        assert_eq!(budget.limit(), LIMIT);
    });
}
