//! The end of a transaction or a build wakes few threads beyond those that can go on.

use crate::common::{Blob, begin, read, write};
use shard_cache::{Error, Manager, Transaction};
use std::time::Duration;
use testkit::count_wake_ups;

const CALLS: usize = 1_000;

/// Makes [`CALLS`] calls, each with its number, from few threads and from many.
fn check(call: impl Fn(&Manager, usize) + Sync, check_after: impl Fn(&Manager)) {
    for threads in [10, CALLS] {
        let manager = Manager::new(1 << 20);
        let wake_ups = count_wake_ups(threads, |thread| {
            (thread..CALLS).step_by(threads).for_each(|number| call(&manager, number));
        });
        check_after(&manager);
        assert!(wake_ups < 25 * CALLS as u64, "{wake_ups} wake-ups with {threads} threads");
    }
}

fn check_writers(open: impl Fn(&Manager, usize) -> Transaction<'_> + Sync) {
    let call = |manager: &Manager, number: usize| {
        let transaction = open(manager, number);
        let_others_queue();
        write(transaction, "common", 1).unwrap();
    };
    check(call, |manager| assert_eq!(read(manager, "common", 0), CALLS));
}

fn let_others_queue() {
    std::thread::sleep(Duration::from_micros(200));
}

#[test]
fn writers_of_the_same_names() {
    check_writers(|manager, _| manager.transaction_for(["common"]).unwrap());
}

#[test]
fn writers_with_one_name_in_common() {
    check_writers(|manager, own| manager.transaction_for(["common", &own.to_string()]).unwrap());
}

#[test]
fn wide_writers_among_narrow_ones() {
    check_writers(|manager, own| match own % 3 {
        0 => manager.transaction(),
        _ => manager.transaction_for(["common", &own.to_string()]).unwrap(),
    });
}

#[test]
fn readers_whose_builds_all_fail() {
    let call = |manager: &Manager, _| {
        let fail = |(): &()| {
            let_others_queue();
            Err::<Blob, _>(Error::Aborted)
        };
        assert!(begin(manager).with("cold", fail, |_, ()| Ok(())).is_err());
    };
    check(call, |manager| assert_eq!(read(manager, "cold", 7), 7));
}
