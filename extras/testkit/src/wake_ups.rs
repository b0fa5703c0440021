//! Counting how often threads block, which shows needless wake-ups without a clock.

use std::sync::Barrier;
use std::thread;

/// Runs `work` on so many threads at once, each with its number, and returns how often they were
/// woken in it altogether.
pub fn count_wake_ups(threads: usize, work: impl Fn(usize) + Sync) -> u64 {
    let start = Barrier::new(threads);
    let count = |number: usize| {
        start.wait();
        let before = voluntary_switches();
        work(number);
        voluntary_switches() - before
    };
    thread::scope(|scope| {
        let running: Vec<_> = (0..threads).map(|it| scope.spawn(move || count(it))).collect();
        running.into_iter().map(|thread| thread.join().expect("a thread panicked")).sum()
    })
}

fn voluntary_switches() -> u64 {
    let status = std::fs::read_to_string("/proc/thread-self/status").expect("/proc is mounted");
    let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
    count.and_then(|count| count.trim().parse().ok()).expect("the kernel counts switches")
}
