//! Nearest-neighbour search over vectors in redb, decoded once and kept in a shard's workspace.
#![expect(clippy::print_stdout, reason = "an example")]

mod store;

use anyhow::{Ok, Result};
use redb::{Database, ReadableDatabase};
use shard_cache::{ItemCache, Manager};
use store::{Store, Vector, table};

const SHARD: &str = "colours";

fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (db, manager) =
        (Database::create(dir.path().join("vectors.redb"))?, Manager::new(16 << 20));

    let (mut transaction, writing) = (manager.transaction(), db.begin_write()?);
    let add = |vectors: &mut ItemCache<Vector>| {
        for (name, rgb) in
            [("red", [1.0, 0.0, 0.0]), ("teal", [0.0, 0.5, 0.5]), ("gold", [1.0, 0.8, 0.0])]
        {
            vectors.put(name.as_bytes(), Vector(rgb.to_vec()));
        }
        vectors.flush(&mut Store(writing.open_table(table(SHARD))?))
    };
    transaction.with(SHARD, || Ok(ItemCache::new()), add)?;
    transaction.commit(|| Ok(writing.commit()?))?;

    let reading = manager.read(|| Ok(Store(db.begin_read()?.open_table(table(SHARD))?)))?;
    let nearest = |vectors: &ItemCache<Vector>, store: &_| {
        let mut best = (f32::MAX, String::new());
        vectors.for_each(store, |name, vector| {
            let distance = vector.0.iter().zip([0.9, 0.6, 0.1]).map(|(a, b)| (a - b).powi(2)).sum();
            if distance < best.0 {
                best = (distance, String::from_utf8_lossy(name).into_owned());
            }
            Ok(())
        })?;
        Ok(best.1)
    };
    println!("nearest to orange: {}", reading.with(SHARD, |_| Ok(ItemCache::new()), nearest)?);
    println!("reads served by the writer's workspace: {}", manager.layer().stats().hits);
    Ok(())
}
