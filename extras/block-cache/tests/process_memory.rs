//! The memory of the process, as the kernel counts it. Each scenario runs in a process of its own.
#![cfg(target_os = "linux")]

use block_cache::cache_core::{Account, Bucket, Cleaner, Layer};
use block_cache::{BlockCache, BlockFile};
use fastrand::Rng;
use std::process::Command;
use std::sync::{Barrier, Mutex, Weak};
use std::{env, fs, thread};

const MIB: u64 = 1 << 20;
const IS_CHILD: &str = "BLOCK_CACHE_TEST_CHILD";

fn status_bytes(field: &str) -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    value.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u64>().unwrap() << 10
}

struct Scenario {
    file: BlockFile,
    layer: Layer,
    limit: u64,
}

/// Checks the peak of the whole process, so a passing excess counts too.
#[expect(clippy::print_stdout, reason = "the figures show with --nocapture")]
fn check(limit: u64, run: impl FnOnce(&Scenario)) {
    if env::var_os(IS_CHILD).is_none() {
        let mut child = Command::new(env::current_exe().unwrap());
        child.args(["--exact", "--nocapture", thread::current().name().unwrap()]);
        let output = child.env(IS_CHILD, "1").output().unwrap();
        let [out, err] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
        println!("{out}");
        assert!(output.status.success() && out.contains("peak"), "{err}");
        return;
    }
    let layer = Cleaner::new(limit).layer("blocks");
    let scenario = Scenario { file: BlockCache::new(&layer).file("a"), layer, limit };
    run(&scenario);
    let (peak, bound) = (status_bytes("VmHWM"), limit + limit / 10 + 16 * MIB);
    println!("peak {} MiB, of at most {}", peak / MIB, bound / MIB);
    assert!(peak <= bound);
    scenario.layer.budget().validate();
}

impl Scenario {
    /// Returns the bytes that it loaded.
    fn read(&self, offset: u64, len: u64) -> u64 {
        let mut loaded = 0;
        let load = |buffer: &mut [u8]| {
            loaded = len;
            buffer.fill(1);
            Ok(())
        };
        self.file.get(offset, len as usize, load).unwrap();
        loaded
    }

    /// Loads so many limits' worth, at random from eight limits' worth of blocks of about `mean` bytes.
    fn turn_over(&self, mean: u64, turnovers: u64, seed: u64) {
        let (mut rng, mut loaded) = (Rng::with_seed(seed), 0);
        while loaded < turnovers * self.limit {
            let offset = (mean << 32) + rng.u64(..8 * self.limit / mean);
            loaded += self.read(offset, mean / 2 + Rng::with_seed(offset).u64(..mean));
        }
    }

    #[expect(clippy::print_stdout, reason = "the figures show with --nocapture")]
    fn check_full_of_blocks(&self, offsets: impl Iterator<Item = u64>) {
        let cached = offsets.filter_map(|offset| self.file.get_if_present(offset));
        let percent = 100 * cached.map(|block| block.len() as u64).sum::<u64>() / self.limit;
        println!("blocks are {percent}% of the limit");
        assert!(percent >= 85);
    }

    fn check_full_of(&self, mean: u64) {
        self.check_full_of_blocks((0..8 * self.limit / mean).map(|key| (mean << 32) + key));
    }

    /// Fills the cache with blocks of `len` bytes, and keeps one in ten hot while large ones come.
    fn scatter_survivors(&self, len: u64) {
        let count = self.limit / (len + 190);
        (0..count).for_each(|offset| _ = self.read(offset, len));
        for round in 0..8 {
            (0..count).step_by(10).for_each(|offset| drop(self.file.get_if_present(offset)));
            let large = (0..self.limit / 4 / 100_000).map(|key| ((1 + round) << 32) + key);
            large.for_each(|offset| _ = self.read(offset, 100_000) + self.read(offset, 100_000));
        }
    }
}

#[test]
fn sizes_grow() {
    check(256 * MIB, |scenario| {
        for (mean, turnovers) in [(1000, 2), (16_000, 20), (128_000, 40)] {
            scenario.turn_over(mean, turnovers, 1);
        }
        scenario.check_full_of(128_000);
    });
}

#[test]
fn small_blocks_of_steady_sizes_fill_the_limit() {
    check(32 * MIB, |scenario| {
        (0..100_000).for_each(|offset| _ = scenario.read(offset, 1024));
        scenario.check_full_of_blocks(0..100_000);
        scenario.file.clear();
        scenario.turn_over(2500, 4, 1);
        scenario.check_full_of(2500);
    });
}

#[test]
fn threads_take_turns() {
    check(128 * MIB, |scenario| {
        let (turn, end) = (Mutex::new(()), Barrier::new(8));
        thread::scope(|scope| {
            for first in (0..240_000).step_by(30_000) {
                let (turn, end, mut rng) = (&turn, &end, Rng::with_seed(first));
                scope.spawn(move || {
                    let guard = turn.lock().unwrap();
                    (0..300_000).for_each(|_| _ = scenario.read(first + rng.u64(..30_000), 4096));
                    drop(guard);
                    end.wait();
                });
            }
        });
        scenario.check_full_of_blocks(0..240_000);
    });
}

#[test]
fn many_threads_load_mixed_sizes() {
    check(256 * MIB, |scenario| {
        for round in 0..3 {
            thread::scope(|scope| {
                for seed in 16 * round..16 * (round + 1) {
                    scope.spawn(move || {
                        let mut rng = Rng::with_seed(seed);
                        for offset in (0..3500).map(|_| rng.u64(..20_000)) {
                            scenario.read(offset, Rng::with_seed(offset).u64(1000..200_000));
                        }
                    });
                }
            });
        }
        scenario.check_full_of_blocks(0..20_000);
    });
}

#[test]
fn survivors_of_single_bytes_are_scattered() {
    check(256 * MIB, |scenario| scenario.scatter_survivors(1));
}

#[test]
fn survivors_of_less_than_a_page_are_scattered() {
    check(128 * MIB, |scenario| scenario.scatter_survivors(700));
}

#[test]
fn survivors_of_a_page_are_scattered() {
    check(128 * MIB, |scenario| scenario.scatter_survivors(4096));
}

#[test]
fn blocks_of_half_the_limit_come_among_small_ones() {
    check(128 * MIB, |scenario| {
        for (round, mean) in [(0, 1000), (1, 16_000)] {
            scenario.turn_over(mean, 2, round);
            (0..3).for_each(|key| _ = scenario.read(3 * round + key, 64 * MIB));
        }
    });
}

#[test]
fn several_threads_load_large_blocks() {
    check(256 * MIB, |scenario| {
        thread::scope(|scope| {
            for seed in 0..6 {
                scope.spawn(move || scenario.turn_over(8 * MIB, 2, seed));
            }
        });
    });
}

#[test]
fn memory_goes_back_to_the_system() {
    check(128 * MIB, |scenario| {
        scenario.turn_over(1000, 1, 1);
        scenario.file.clear();
        assert!(status_bytes("RssAnon") < 12 * MIB);
        scenario.turn_over(16_000, 2, 1);
        scenario.layer.budget().set_limit(32 * MIB);
        assert!(status_bytes("RssAnon") < 51 * MIB);
    });
}

#[test]
fn a_query_takes_most_of_the_budget_from_small_blocks() {
    struct Query;
    impl Bucket for Query {
        fn shed(&self, _bytes: u64) {}
    }
    check(128 * MIB, |it| {
        it.turn_over(1000, 2, 1);
        let (query, bytes) = (Account::new(&it.layer, Weak::<Query>::new()), it.limit / 4 * 3);
        assert!(query.require(bytes));
        std::hint::black_box(vec![1u8; bytes as usize]);
    });
}

#[test]
fn a_lower_limit_holds_with_no_further_call() {
    check(128 * MIB, |it| {
        it.turn_over(1000, 2, 1);
        it.layer.budget().set_limit(20 * MIB);
        assert!(status_bytes("RssAnon") <= (22 + 16) * MIB, "{}", status_bytes("RssAnon"));
    });
}
