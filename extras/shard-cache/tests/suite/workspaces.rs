//! Sharing, pruning and invalidating, one step at a time.

use shard_cache::{Error, Manager, Reading, Transaction, Workspace};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// Its size is also its content.
struct Blob(AtomicUsize);

impl Workspace for Blob {
    fn size_bytes(&self) -> usize {
        self.0.load(SeqCst)
    }
}

fn begin(manager: &Manager) -> Reading<'_, ()> {
    manager.read(|| Ok::<_, Error>(())).unwrap()
}

/// The content of the workspace, which is `fresh` if it has to be made.
fn read(reading: &Reading<'_, ()>, name: &str, fresh: usize) -> usize {
    reading
        .with(name, |()| Ok::<_, Error>(Blob(fresh.into())), |blob, ()| Ok(blob.size_bytes()))
        .unwrap()
}

fn add(transaction: &mut Transaction<'_>, name: &str, more: usize) -> Result<(), Error> {
    transaction
        .with(name, || Ok(Blob(0.into())), |blob| Ok(blob.0.fetch_add(more, SeqCst)))
        .map(drop)
}

#[test]
fn the_least_recently_used_is_pruned() {
    let manager = Manager::new(3500);
    ["a", "b", "c", "a", "d"].into_iter().for_each(|name| _ = read(&begin(&manager), name, 1000));
    assert_eq!(manager.names(), ["c", "a", "d"]);
    let resize = |name, size| {
        begin(&manager).with(
            name,
            |()| Err(Error::Aborted),
            |blob: &Blob, ()| Ok(blob.0.swap(size, SeqCst)),
        )
    };
    resize("c", 2000).unwrap();
    assert_eq!(manager.names(), ["d", "c"]);
    resize("c", 9000).unwrap();
    assert_eq!(manager.names(), ["d"]);
    manager.release("d");
    assert_eq!((manager.names().len(), manager.layer().stats().resident_bytes), (0, 0));
}

#[test]
fn a_zero_limit_shares_nothing() {
    let manager = Manager::new(0);
    assert_eq!([0, 5].map(|fresh| read(&begin(&manager), "a", fresh)), [0, 5]);
}

#[test]
fn a_reader_gets_a_temporary_workspace_during_a_write_and_after_missing_one() {
    let manager = Manager::new(1 << 20);
    let old = begin(&manager);
    assert_eq!((read(&old, "a", 10), read(&old, "other", 20)), (10, 20));
    let mut transaction = manager.transaction();
    add(&mut transaction, "a", 1).and(add(&mut transaction, "a", 1)).unwrap();
    assert_eq!(read(&begin(&manager), "a", 77), 77);
    transaction.commit(|| Ok::<_, Error>(())).unwrap();
    assert_eq!(
        (read(&old, "a", 77), read(&old, "other", 77), read(&begin(&manager), "a", 77)),
        (77, 20, 12)
    );
    manager.layer().budget().set_limit(0);
    manager.layer().budget().set_limit(1 << 20);
    assert_eq!((read(&old, "a", 77), read(&begin(&manager), "a", 88)), (77, 88));
}

#[test]
fn any_failure_scraps_all_that_was_written() {
    let endings: [fn(Transaction<'_>); 5] = [
        |transaction| drop(transaction),
        |transaction| assert!(transaction.commit(|| Err::<(), _>(Error::Aborted)).is_err()),
        |mut transaction| {
            assert!(
                transaction
                    .with(
                        "b",
                        || Ok(Blob(0.into())),
                        |_| Err::<(), _>(Error::WrongType("mine".into()))
                    )
                    .is_err()
            );
            assert_eq!(transaction.commit(|| unreachable!()), Err::<(), _>(Error::Aborted));
        },
        |mut transaction| {
            let panicking = || {
                transaction.with(
                    "b",
                    || Ok(Blob(0.into())),
                    |_| -> Result<(), Error> { panic!("half way") },
                )
            };
            assert!(catch_unwind(AssertUnwindSafe(panicking)).is_err());
            assert_eq!(add(&mut transaction, "a", 1), Err(Error::Aborted));
        },
        |mut transaction| {
            struct Other;
            impl Workspace for Other {
                fn size_bytes(&self) -> usize {
                    0
                }
            }
            assert_eq!(
                transaction.with("a", || Ok(Other), |_| Ok(())),
                Err(Error::WrongType("a".into()))
            );
        },
    ];
    for ending in endings {
        let manager = Manager::new(1 << 20);
        ["a", "b", "c"].into_iter().for_each(|name| _ = read(&begin(&manager), name, 10));
        let mut transaction = manager.transaction();
        add(&mut transaction, "a", 1).and(add(&mut transaction, "b", 1)).unwrap();
        ending(transaction);
        assert_eq!(["a", "b", "c"].map(|name| read(&begin(&manager), name, 77)), [77, 77, 10]);
    }
}
