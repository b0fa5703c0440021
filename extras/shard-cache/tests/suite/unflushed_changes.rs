//! An item cache with changes that the store lacks is never shared.

use crate::store::{Store, Vector, table};
use anyhow::{Ok, Result};
use redb::Database;
use redb::backends::InMemoryBackend;
use shard_cache::{Error, ItemCache, Manager, Workspace};

type Items = ItemCache<Vector>;

/// It does not say whether its items are flushed.
#[derive(Default)]
struct Index(Items);

impl Workspace for Index {
    fn size_bytes(&self) -> usize {
        self.0.size_bytes()
    }
}

#[test]
fn the_commit_fails_before_the_store_is_touched() -> Result<()> {
    let changes: [fn(&mut Items); 2] =
        [|items| items.put(b"k", Vector(vec![1.0])), |items| items.delete(b"k")];
    for change in changes {
        let manager = Manager::new(1 << 20);
        let mut transaction = manager.transaction();
        transaction.with("clean", || Ok(Items::new()), |_| Ok(()))?;
        let work = |items: &mut Items| {
            change(items);
            Ok(())
        };
        transaction.with("changed", || Ok(Items::new()), work)?;
        let result: Result<(), Error> = transaction.commit(|| unreachable!());
        assert_eq!((result, manager.names().len()), (Err(Error::Unflushed("changed".into())), 0));
    }
    Ok(())
}

#[test]
fn one_inside_another_workspace_is_shared_only_once_flushed() -> Result<()> {
    let db = Database::builder().create_with_backend(InMemoryBackend::new())?;
    let manager = Manager::new(1 << 20);
    let (mut transaction, writing) = (manager.transaction(), db.begin_write()?);
    let put = |index: &mut Index| {
        index.0.put(b"k", Vector(vec![1.0]));
        Ok(())
    };
    let flush = |index: &mut Index| index.0.flush(&mut Store(writing.open_table(table("t"))?));
    for name in ["forgotten", "flushed", "changed again"] {
        transaction.with(name, || Ok(Index::default()), put)?;
    }
    for name in ["flushed", "changed again"] {
        transaction.with(name, || unreachable!(), flush)?;
    }
    transaction.with("changed again", || unreachable!(), put)?;
    transaction.commit(|| Ok(writing.commit()?))?;
    assert_eq!(manager.names(), ["flushed"]);
    Ok(())
}
