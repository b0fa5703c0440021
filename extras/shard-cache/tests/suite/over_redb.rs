//! Item caches as workspaces, over a real store.

use crate::store::{Store, Vector, table};
use anyhow::{Ok, Result, bail};
use redb::{Database, ReadableDatabase};
use shard_cache::{ByteStore, ByteStoreMut, ItemCache, Manager};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

type Items = ItemCache<Vector>;

fn database() -> Result<(Database, tempfile::TempDir)> {
    let dir = tempfile::tempdir()?;
    Ok((Database::create(dir.path().join("test.redb"))?, dir))
}

#[test]
fn items_are_decoded_once_and_only_changes_are_written() -> Result<()> {
    let (db, _dir) = database()?;
    let writing = db.begin_write()?;
    let (mut store, mut items) = (Store(writing.open_table(table("items"))?), Items::new());
    [b"a", b"b", b"c"].into_iter().try_for_each(|key| store.put(key, &1f32.to_le_bytes()))?;
    let first = items.get(&store, b"a")?.unwrap();
    items.put(b"b", Vector(vec![2.0]));
    items.put(b"d", Vector(vec![4.0]));
    items.delete(b"c");
    items.delete(b"never there");

    let mut seen = Vec::new();
    items.for_each(&store, |key, item| {
        seen.push((key[0], item.0[0]));
        Ok(())
    })?;
    assert_eq!((items.count(&store)?, seen), (3, vec![(b'a', 1.0), (b'b', 2.0), (b'd', 4.0)]));
    // Changed behind the cache's back: it must be neither decoded again nor written over.
    store.put(b"a", b"bad")?;
    items.flush(&mut store)?;
    let many = items.get_many(&store, [b"a", b"c"])?;
    assert!(Arc::ptr_eq(many[0].as_ref().unwrap(), &first) && many[1].is_none());
    assert_eq!(
        (store.get(b"a")?.unwrap(), store.get(b"b")?.unwrap(), store.count()?),
        (b"bad".into(), 2f32.to_le_bytes().into(), 3)
    );
    assert_eq!(
        Items::new().get(&store, b"a").unwrap_err().to_string(),
        "the vector a is cut short"
    );
    Ok(())
}

/// Sets one key in both shards. Every third value is written, flushed and then abandoned.
fn write(db: &Database, manager: &Manager, shards: [&str; 2], n: u8) -> Result<()> {
    let (mut transaction, writing) = (manager.transaction(), db.begin_write()?);
    for shard in shards {
        let change = |items: &mut Items| {
            items.put(&[n % 8], Vector(vec![n.into()]));
            items.flush(&mut Store(writing.open_table(table(shard))?))
        };
        transaction.with(shard, || Ok(Items::new()), change)?;
    }
    transaction
        .commit(|| if n.is_multiple_of(3) { bail!("abandoned") } else { Ok(writing.commit()?) })
}

#[test]
fn every_reader_sees_exactly_its_own_snapshot() -> Result<()> {
    let ((db, _dir), manager, is_done) =
        (database()?, Manager::new(1 << 20), AtomicBool::new(false));
    write(&db, &manager, ["x", "y"], 1)?;
    let read = || {
        for key in (0..8).cycle().take_while(|_| !is_done.load(SeqCst)) {
            let reading = manager.read(|| db.begin_read())?;
            for shard in ["x", "y"] {
                std::thread::yield_now();
                let store = Store(reading.snapshot().open_table(table(shard))?);
                let cached = reading.with(
                    shard,
                    |_| Ok(Items::new()),
                    |items, _| items.get(&store, &[key]),
                )?;
                assert_eq!(cached, Items::new().get(&store, &[key])?);
            }
        }
        Ok(())
    };
    let write_many =
        |shards| (2..200).all(|n| write(&db, &manager, shards, n).is_ok() == (n % 3 != 0));
    std::thread::scope(|scope| {
        let readers = [scope.spawn(read), scope.spawn(read)];
        let writers =
            [scope.spawn(|| write_many(["x", "y"])), scope.spawn(|| write_many(["y", "x"]))]
                .map(|writer| writer.join());
        is_done.store(true, SeqCst);
        assert!(
            writers.into_iter().all(|writer| writer.unwrap()) && manager.layer().stats().hits > 0
        );
        readers.into_iter().try_for_each(|reader| reader.join().unwrap())
    })
}
