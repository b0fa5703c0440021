//! A cold shard is built once, and kept whatever happens to the others.

use crate::common::{Blob, add, begin, pause, read, read_built_by, write};
use shard_cache::{Error, Manager};
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Barrier, mpsc};
use std::thread;
use testkit::within_a_minute;

const READERS: usize = 8;

/// Has many readers ask at once. `build` is given its number. Returns the builds and the successes.
fn stampede(manager: &Manager, build: fn(usize) -> Result<Blob, Error>) -> (usize, usize) {
    let (builds, start) = (AtomicUsize::new(0), Barrier::new(READERS));
    let create = |_: &()| {
        let number = builds.fetch_add(1, SeqCst);
        (0..3).for_each(|_| pause());
        build(number)
    };
    let ask = || {
        start.wait();
        begin(manager).with("cold", create, |_, ()| Ok(()))
    };
    let successes = thread::scope(|scope| {
        let readers: Vec<_> = (0..READERS).map(|_| scope.spawn(ask)).collect();
        readers.into_iter().filter_map(|reader| reader.join().ok()?.ok()).count()
    });
    (builds.into_inner(), successes)
}

#[test]
fn readers_share_one_build_even_if_it_is_too_large_to_keep() {
    within_a_minute(|| {
        for (limit, kept) in [(10_000, 1), (500, 0)] {
            let manager = Manager::new(limit);
            assert_eq!(stampede(&manager, |_| Ok(Blob(1000))), (1, READERS));
            let stats = manager.layer().stats();
            assert_eq!((manager.names().len(), stats.misses, stats.hits), (kept, 1, 7));
        }
        assert_eq!(stampede(&Manager::new(0), |_| Ok(Blob(0))), (READERS, READERS));
    });
}

#[test]
fn a_failed_build_reaches_its_caller_alone_and_a_waiter_takes_over() {
    within_a_minute(|| {
        let build = |number| match number {
            0 => Err(Error::Aborted),
            1 => resume_unwind(Box::new(())),
            _ => Ok(Blob(1)),
        };
        assert_eq!(stampede(&Manager::new(10_000), build), (3, READERS - 2));
    });
}

#[test]
fn it_is_kept_whatever_other_shards_do_before_and_during_the_build() {
    let manager = Manager::new(5000);
    let churn = || {
        for other in (0..3000).map(|n| n.to_string()) {
            write(manager.transaction(), &other, 100).unwrap();
            manager.release(&format!("closed {other}"));
        }
        7
    };
    let reading = begin(&manager);
    write(manager.transaction(), "written", 1).unwrap();
    churn();
    assert_eq!((read_built_by(&reading, "cold", churn), read(&manager, "cold", 99)), (7, 7));
    // The one write that matters is not lost among the others, though its workspace is pruned.
    assert_eq!((read_built_by(&reading, "written", || 7), read(&manager, "written", 99)), (7, 99));
}

#[test]
fn a_write_or_release_overtakes_a_build_and_later_readers_do_not_wait_for_it() {
    let overtakers: [fn(&Manager); 3] = [
        |manager| manager.release("a"),
        |manager| assert_eq!(write(manager.transaction(), "a", 2), Ok(2)),
        |manager| assert_eq!(add(&mut manager.transaction(), "a", 5), Ok(5)),
    ];
    within_a_minute(move || {
        for overtake in overtakers {
            let manager = &Manager::new(10_000);
            let ((began, has_begun), (finish, may_finish)) = (mpsc::channel(), mpsc::channel());
            thread::scope(|scope| {
                let build = move || {
                    began.send(()).unwrap();
                    may_finish.recv().unwrap()
                };
                scope.spawn(|| assert_eq!(read_built_by(&begin(manager), "a", build), 1));
                has_begun.recv().unwrap();
                overtake(manager);
                assert_eq!(read(manager, "a", 2), 2);
                finish.send(1).unwrap();
            });
            assert_eq!((read(manager, "a", 99), manager.layer().stats().resident_bytes), (2, 131));
        }
    });
}
