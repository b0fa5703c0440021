//! Builds, parallel writers and nesting.
//!
//! No wait times out under shuttle, so a cycle that the manager misses is reported as a deadlock.

use shard_cache::{Error, Manager, Transaction, Workspace};
use shuttle::sync::Mutex;
use shuttle::thread;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

const NAMES: [&str; 2] = ["x", "y"];
const X: usize = 0;
const Y: usize = 1;
const ROOM_FOR_BOTH: u64 = 1000;
const ROOM_FOR_ONE: u64 = 200;

/// The commits of its shard.
struct Count(u32);

impl Workspace for Count {
    fn size_bytes(&self) -> usize {
        0
    }
}

struct World {
    manager: Manager,
    store: Mutex<[u32; 2]>,
    builds: [AtomicU32; 2],
    acknowledged: [AtomicU32; 2],
    deadlocks: AtomicU32,
}

type Step<'a> = &'a dyn Fn() -> Result<(), Error>;
const NOTHING: Step<'static> = &|| Ok(());
const FAIL: Step<'static> = &|| Err(Error::Aborted);

impl World {
    fn snapshot(&self) -> [u32; 2] {
        *self.store.lock().unwrap()
    }

    fn read(&self, shard: usize, in_build: Step<'_>, in_work: Step<'_>) -> Result<(), Error> {
        let build = |snapshot: &[u32; 2]| {
            in_build()?;
            self.builds[shard].fetch_add(1, SeqCst);
            Ok(Count(snapshot[shard]))
        };
        let work = |count: &Count, snapshot: &[u32; 2]| {
            assert_eq!(count.0, snapshot[shard], "a workspace disagrees with the snapshot");
            in_work()
        };
        self.manager.read(|| Ok(self.snapshot()))?.with(NAMES[shard], build, work)
    }

    fn just_read(&self, shard: usize) -> Result<(), Error> {
        self.read(shard, NOTHING, NOTHING)
    }

    fn write_for(&self, shards: &[usize], inside: Step<'_>) -> Result<(), Error> {
        let transaction = self.manager.transaction_for(shards.iter().map(|&shard| NAMES[shard]))?;
        self.write(transaction, shards, inside)
    }

    fn write_alone(&self, shards: &[usize], inside: Step<'_>) -> Result<(), Error> {
        self.write(self.manager.transaction(), shards, inside)
    }

    /// Reads, adds one and stores, so two writers of a shard at once would lose a commit.
    fn write(
        &self,
        mut transaction: Transaction<'_>,
        shards: &[usize],
        inside: Step<'_>,
    ) -> Result<(), Error> {
        let before = self.snapshot();
        for &shard in shards {
            let work = |count: &mut Count| {
                assert_eq!(count.0, before[shard], "a writer got a stale workspace");
                count.0 += 1;
                inside()
            };
            transaction.with(NAMES[shard], || Ok(Count(before[shard])), work)?;
        }
        transaction.commit(|| {
            for &shard in shards {
                self.store.lock().unwrap()[shard] = before[shard] + 1;
                self.acknowledged[shard].fetch_add(1, SeqCst);
            }
            Ok(())
        })
    }
}

type Thread = fn(&World) -> Result<(), Error>;

fn check(limits: &[u64], threads: &'static [Thread], at_end: fn(&World)) {
    for &limit in limits {
        let scenario = move || {
            let world = Arc::new(World {
                manager: Manager::new(limit),
                store: Mutex::default(),
                builds: Default::default(),
                acknowledged: Default::default(),
                deadlocks: AtomicU32::new(0),
            });
            let spawn = |&action: &Thread| {
                let world = Arc::clone(&world);
                thread::spawn(move || action(&world))
            };
            for handle in threads.iter().map(spawn).collect::<Vec<_>>() {
                if handle.join().unwrap() == Err(Error::Deadlock) {
                    world.deadlocks.fetch_add(1, SeqCst);
                }
            }
            let layer = world.manager.layer();
            assert!(layer.stats().resident_bytes <= layer.budget().limit());
            world.just_read(X).and(world.just_read(Y)).unwrap();
            assert_eq!(world.snapshot(), world.acknowledged.each_ref().map(|it| it.load(SeqCst)));
            at_end(&world);
            NAMES.into_iter().for_each(|name| world.manager.release(name));
            assert_eq!(layer.stats().resident_bytes, 0);
            layer.budget().validate();
        };
        shuttle::check_random(scenario, 1000);
        shuttle::check_pct(scenario, 1000, 4);
    }
}

fn no_deadlock(world: &World) {
    assert_eq!(world.deadlocks.load(SeqCst), 0);
}

#[test]
fn a_cold_shard_is_built_once_while_another_commits() {
    check(
        &[ROOM_FOR_BOTH],
        &[
            |w| w.just_read(X),
            |w| w.just_read(X),
            |w| w.read(X, FAIL, NOTHING),
            |w| w.write_for(&[Y], NOTHING),
        ],
        |w| assert_eq!(w.builds[X].load(SeqCst), 1),
    );
}

#[test]
fn a_build_may_be_overtaken_or_spoilt() {
    check(
        &[ROOM_FOR_BOTH, 1],
        &[
            |w| w.just_read(X),
            |w| w.just_read(X),
            |w| w.read(X, NOTHING, FAIL),
            |w| w.write_for(&[X], NOTHING),
        ],
        no_deadlock,
    );
}

#[test]
fn parallel_writers_lose_no_commit() {
    check(
        &[ROOM_FOR_BOTH, ROOM_FOR_ONE],
        &[
            |w| w.write_for(&[X], NOTHING),
            |w| w.write_for(&[Y], FAIL),
            |w| w.write_for(&[Y, X], NOTHING),
            |w| w.write_alone(&[X, Y], NOTHING),
            |w| w.just_read(X).and(w.just_read(Y)),
        ],
        |w| assert_eq!(w.snapshot(), [3, 2]),
    );
}

#[test]
fn writes_inside_reads_and_builds_all_succeed() {
    check(
        &[ROOM_FOR_BOTH, ROOM_FOR_ONE],
        &[
            |w| w.read(X, NOTHING, &|| w.write_alone(&[Y], NOTHING)),
            |w| w.read(Y, NOTHING, &|| w.write_for(&[X], NOTHING)),
            |w| w.read(Y, &|| w.write_for(&[X], NOTHING), NOTHING),
            |w| w.write_alone(&[X], &|| w.just_read(Y)),
        ],
        no_deadlock,
    );
}

#[test]
fn builds_inside_builds_all_succeed() {
    check(
        &[ROOM_FOR_BOTH],
        &[
            |w| w.read(X, &|| w.just_read(Y), NOTHING),
            |w| w.read(Y, &|| w.just_read(X), NOTHING),
            |w| w.read(X, NOTHING, &|| w.just_read(Y)),
        ],
        no_deadlock,
    );
}

#[test]
fn of_writers_that_nest_in_opposite_orders_at_most_one_fails() {
    check(
        &[ROOM_FOR_BOTH],
        &[
            |w| w.write_for(&[X], &|| w.write_for(&[Y], NOTHING)),
            |w| w.write_for(&[Y], &|| w.write_for(&[X], NOTHING)),
            |w| w.write_alone(&[X, Y], NOTHING),
        ],
        |w| {
            let deadlocks = w.deadlocks.load(SeqCst);
            assert!(deadlocks <= 1 && w.snapshot() == [3 - deadlocks; 2]);
        },
    );
}

#[test]
fn writers_queued_for_the_same_name_are_never_refused() {
    check(
        &[ROOM_FOR_BOTH],
        &[
            |w| w.write_for(&[X], NOTHING),
            |w| w.write_for(&[X], NOTHING),
            |w| w.read(Y, NOTHING, &|| w.write_for(&[X], NOTHING)),
            |w| w.write_for(&[X], &|| w.write_for(&[Y], NOTHING)),
        ],
        |w| assert_eq!(w.snapshot(), [4, 1]),
    );
}

#[test]
fn a_limit_lowered_meanwhile_holds_in_the_end() {
    check(
        &[ROOM_FOR_BOTH],
        &[
            |w| w.just_read(X),
            |w| w.write_for(&[Y], NOTHING),
            |w| {
                w.manager.layer().budget().set_limit(100);
                Ok(())
            },
        ],
        no_deadlock,
    );
}
