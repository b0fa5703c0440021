//! What the budget is charged while workspaces are written.

use crate::common::{Blob, add, commit, read, write};
use shard_cache::{Error, Manager};

/// Of a workspace whose name is one letter.
const OVERHEAD: u64 = 129;

fn resident(manager: &Manager) -> u64 {
    manager.layer().budget().validate();
    manager.layer().stats().resident_bytes
}

#[test]
fn the_charge_follows_each_step_and_others_give_way() {
    let manager = Manager::new(3500);
    ["a", "b", "c"].into_iter().for_each(|name| _ = read(&manager, name, 1000));
    let mut transaction = manager.transaction();
    add(&mut transaction, "a", 0).unwrap();
    assert_eq!(resident(&manager), 3000 + 3 * OVERHEAD);
    add(&mut transaction, "a", 1000).unwrap();
    assert_eq!((resident(&manager), manager.names()), (3000 + 2 * OVERHEAD, vec!["c".into()]));
    let shrink = |blob: &mut Blob| Ok::<_, Error>(std::mem::take(&mut blob.0));
    transaction.with("a", || unreachable!(), shrink).unwrap();
    assert_eq!(resident(&manager), 1000 + 2 * OVERHEAD);
    drop(transaction);
    assert_eq!(resident(&manager), 1000 + OVERHEAD);
}

#[test]
fn a_new_workspace_is_charged_before_the_work() {
    let manager = Manager::new(3500);
    let charge = |_: &mut Blob| Ok::<_, Error>(resident(&manager));
    assert_eq!(manager.transaction().with("a", || Ok(Blob(1000)), charge), Ok(1000 + OVERHEAD));
}

#[test]
fn writers_that_pass_the_limit_together_are_charged_until_they_end() {
    let manager = Manager::new(3500);
    let mut transaction = manager.transaction();
    add(&mut transaction, "a", 2500).unwrap();
    read(&manager, "b", 100);
    read(&manager, "c", 1500);
    assert_eq!(manager.names(), ["b"]);
    add(&mut transaction, "d", 1500).unwrap();
    assert_eq!((resident(&manager), manager.names().len()), (4000 + 2 * OVERHEAD, 0));
    commit(transaction).unwrap();
    assert_eq!((resident(&manager), manager.names()), (1500 + OVERHEAD, vec!["d".into()]));
}

#[test]
fn a_write_keeps_its_workspace_between_steps_at_any_limit() {
    for limit in [0, 1500] {
        let manager = Manager::new(limit);
        let mut transaction = manager.transaction();
        let steps = ["a", "b", "a", "b"].map(|name| add(&mut transaction, name, 1000).unwrap());
        assert_eq!(steps, [1000, 1000, 2000, 2000]);
        commit(transaction).unwrap();
        assert_eq!((resident(&manager), manager.layer().stats().evictions), (0, 2));
    }
}

#[test]
fn a_limit_lowered_during_a_write_holds_after_the_commit() {
    let manager = Manager::new(10_000);
    let mut transaction = manager.transaction();
    add(&mut transaction, "a", 1000).and(add(&mut transaction, "b", 1000)).unwrap();
    manager.layer().budget().set_limit(1500);
    commit(transaction).unwrap();
    assert_eq!((resident(&manager), manager.names()), (1000 + OVERHEAD, vec!["b".into()]));
    assert_eq!(write(manager.transaction(), "b", 1), Ok(1001));
}

#[test]
fn a_workspace_released_during_a_write_is_not_put_back() {
    let manager = Manager::new(10_000);
    let mut transaction = manager.transaction();
    add(&mut transaction, "a", 1000).unwrap();
    manager.release("a");
    commit(transaction).unwrap();
    assert_eq!((resident(&manager), manager.names().len()), (0, 0));
}

#[test]
fn a_wide_transaction_finds_each_workspace_again_and_shares_them_in_order() {
    let manager = Manager::new(1 << 30);
    let names: Vec<String> = (0..1000).rev().map(|number| number.to_string()).collect();
    let mut transaction = manager.transaction();
    for round in 1..=2 {
        for (size, name) in names.iter().enumerate() {
            assert_eq!(add(&mut transaction, name, size), Ok(round * size));
        }
    }
    commit(transaction).unwrap();
    assert_eq!(manager.names(), names);
}
