//! Reads and writes inside one another work, or fail with `Error::Deadlock`.

use crate::common::{add, begin, commit, inside_read, pause, read, read_built_by, write};
use shard_cache::{Error, Manager};
use std::sync::{Barrier, Mutex};
use std::thread;
use testkit::within_a_minute;

/// Runs both sides at once. Each calls its second argument when it holds its first lock.
fn cross<R: Send>(side: impl Fn(usize, &dyn Fn()) -> R + Sync) -> [R; 2] {
    let both = Barrier::new(2);
    let run = |index| side(index, &|| _ = both.wait());
    thread::scope(|scope| {
        [0, 1].map(|index| scope.spawn(move || run(index))).map(|side| side.join().unwrap())
    })
}

const NAMES: [&str; 2] = ["a", "b"];

#[test]
fn a_writer_waits_for_a_reader_and_gets_its_workspace() {
    within_a_minute(|| {
        let manager = Manager::new(1 << 20);
        read(&manager, "a", 10);
        thread::scope(|scope| {
            let writer = inside_read(&manager, "a", || {
                let writer = scope.spawn(|| write(manager.transaction(), "a", 1));
                pause();
                assert!(!writer.is_finished());
                writer
            });
            assert_eq!(writer.join().unwrap(), Ok(11));
        });
    });
}

#[test]
fn readers_may_write_each_others_names_and_their_own() {
    within_a_minute(|| {
        let manager = Manager::new(1 << 20);
        for (shift, is_for_all) in [(0, true), (0, false), (1, true), (1, false)] {
            let results = cross(|side, meet| {
                inside_read(&manager, NAMES[side], || {
                    meet();
                    let name = NAMES[(side + shift) % 2];
                    match is_for_all {
                        true => write(manager.transaction(), name, 1),
                        false => write(manager.transaction_for([name])?, name, 1),
                    }
                })
            });
            assert!(results.iter().all(Result::is_ok), "{results:?}");
        }
    });
}

#[test]
fn builders_may_read_each_others_names() {
    within_a_minute(|| {
        let manager = Manager::new(1 << 20);
        let contents = cross(|side, meet| {
            read_built_by(&begin(&manager), NAMES[side], || {
                meet();
                read(&manager, NAMES[1 - side], 10) + 1
            })
        });
        assert!(contents == [11, 12] || contents == [12, 11], "{contents:?}");
        assert_eq!(read_built_by(&begin(&manager), "own", || read(&manager, "own", 1) + 1), 2);
    });
}

#[test]
fn a_second_transaction_on_a_thread_fails_only_if_it_overlaps() {
    within_a_minute(|| {
        let manager = Manager::new(1 << 20);
        let mut outer = manager.transaction_for(["a"]).unwrap();
        add(&mut outer, "a", 1).unwrap();
        assert_eq!(manager.transaction_for(["b", "a"]).err(), Some(Error::Deadlock));
        assert_eq!(write(manager.transaction(), "b", 1), Err(Error::Deadlock));
        assert_eq!(manager.transaction().commit(|| unreachable!()), Err::<(), _>(Error::Deadlock));
        thread::scope(|scope| {
            // This one is ahead in the queue, but is waiting for the outer transaction.
            scope.spawn(|| write(manager.transaction(), "a", 1).unwrap());
            pause();
            assert_eq!(write(manager.transaction_for(["b"]).unwrap(), "b", 1), Ok(1));
            commit(outer).unwrap();
        });
        assert_eq!(NAMES.map(|name| read(&manager, name, 77)), [2, 1]);
    });
}

#[test]
fn of_two_writers_that_nest_in_opposite_orders_one_fails() {
    within_a_minute(|| {
        let managers = [Manager::new(1 << 20), Manager::new(1 << 20)];
        let by_name = cross(|side, meet| {
            let _outer = managers[0].transaction_for([NAMES[side]])?;
            meet();
            managers[0].transaction_for([NAMES[1 - side]]).and_then(commit)
        });
        let by_manager = cross(|side, meet| {
            let _outer = managers[side].transaction();
            meet();
            commit(managers[1 - side].transaction())
        });
        for results in [by_name, by_manager] {
            assert!(results.contains(&Ok(())) && results.contains(&Err(Error::Deadlock)));
        }
    });
}

#[test]
fn a_writer_outlasts_a_reader_that_wants_its_stores_lock() {
    within_a_minute(|| {
        let (manager, store) = (Manager::new(1 << 20), Mutex::new(()));
        cross(|side, meet| match side {
            0 => inside_read(&manager, "a", || {
                meet();
                drop(store.lock());
            }),
            _ => {
                let (transaction, _writing) = (manager.transaction(), store.lock());
                meet();
                write(transaction, "a", 5).unwrap();
            }
        });
        assert_eq!((read(&manager, "a", 77), manager.layer().stats().resident_bytes), (5, 134));
    });
}

#[test]
fn a_writer_outlasts_a_build_that_has_another_thread_write() {
    within_a_minute(|| {
        let manager = Manager::new(1 << 20);
        let contents = cross(|side, meet| match side {
            0 => read_built_by(&begin(&manager), "a", || {
                meet();
                let write = || write(manager.transaction(), "b", 1).unwrap();
                thread::scope(|scope| scope.spawn(write).join().unwrap())
            }),
            _ => {
                let _transaction = manager.transaction();
                meet();
                read(&manager, "a", 2)
            }
        });
        assert_eq!(contents, [1, 2]);
    });
}
