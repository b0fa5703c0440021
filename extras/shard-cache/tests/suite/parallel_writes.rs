//! Transactions for different names run together, and all others take turns.

use crate::common::{add, commit, pause, read, write};
use shard_cache::{Error, Manager};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Barrier, Mutex};
use std::thread;
use testkit::within_a_minute;

#[test]
fn different_shards_are_written_at_once_and_pruned_in_one_order() {
    within_a_minute(|| {
        let (manager, all_inside) = (Manager::new(3500), Barrier::new(3));
        let write_beside_others = |name| {
            let mut transaction = manager.transaction_for([name]).unwrap();
            add(&mut transaction, name, 1000).unwrap();
            transaction.commit(|| Ok::<_, Error>(all_inside.wait())).unwrap();
        };
        thread::scope(|scope| {
            for name in ["a", "b", "c"] {
                scope.spawn(move || write_beside_others(name));
            }
        });
        assert_eq!(["c", "a"].map(|name| read(&manager, name, 0)), [1000, 1000]);
        write(manager.transaction_for(["d"]).unwrap(), "d", 1000).unwrap();
        assert_eq!(manager.names(), ["c", "a", "d"]);
    });
}

#[test]
fn overlapping_transactions_exclude_each_other_from_their_start() {
    within_a_minute(|| {
        let manager = Manager::new(1 << 20);
        let in_use = [AtomicBool::new(false), AtomicBool::new(false)];
        let write_many = |shards: &[usize], is_for_all: bool| {
            for _ in 0..300 {
                let mut transaction = match is_for_all {
                    true => manager.transaction(),
                    false => manager.transaction_for(shards.iter().map(usize::to_string)).unwrap(),
                };
                for &shard in shards {
                    assert!(!in_use[shard].swap(true, SeqCst));
                    thread::yield_now();
                    add(&mut transaction, &shard.to_string(), 1).unwrap();
                }
                shards.iter().for_each(|&shard| in_use[shard].store(false, SeqCst));
                commit(transaction).unwrap();
            }
        };
        thread::scope(|scope| {
            for shards in [&[0][..], &[1], &[0, 1], &[1, 0]] {
                scope.spawn(move || write_many(shards, false));
            }
            write_many(&[1, 0], true);
        });
        assert_eq!(["0", "1"].map(|name| read(&manager, name, 0)), [1200, 1200]);
    });
}

#[test]
fn a_waiting_transaction_for_all_names_is_not_overtaken() {
    within_a_minute(|| {
        let (manager, order) = (Manager::new(1 << 20), Mutex::new(Vec::new()));
        let first = manager.transaction_for(["a"]).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| (manager.transaction(), order.lock().unwrap().push("all")).1);
            (0..3).for_each(|_| pause());
            scope.spawn(|| (manager.transaction_for(["b"]), order.lock().unwrap().push("b")).1);
            pause();
            drop(first);
        });
        assert_eq!(*order.lock().unwrap(), ["all", "b"]);
    });
}

#[test]
fn an_undeclared_name_fails_the_transaction_and_harms_no_other() {
    let manager = Manager::new(1 << 20);
    assert_eq!(["a", "b"].map(|name| read(&manager, name, 10)), [10, 10]);
    let mut transaction = manager.transaction_for(["a"]).unwrap();
    assert_eq!(add(&mut transaction, "a", 1), Ok(11));
    assert_eq!(add(&mut transaction, "b", 1), Err(Error::Undeclared("b".into())));
    assert_eq!(commit(transaction), Err(Error::Aborted));
    assert_eq!(["a", "b"].map(|name| read(&manager, name, 77)), [77, 10]);
}
