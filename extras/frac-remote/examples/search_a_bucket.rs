//! Seals a fraction, moves it to a bucket in memory as seq-db would, and searches it there.
#![expect(clippy::print_stdout, reason = "an example")]

use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{CacheMaintainer, Options, Query, Search};
use frac_remote::object_store::{ObjectStoreExt, memory::InMemory};
use frac_remote::{Bucket, block_cache::BlockCache};
use std::fs;
use std::sync::Arc;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (dir, objects) = (tempfile::tempdir()?, Arc::new(InMemory::new()));
    let mut fraction = FractionBuilder::new();
    fraction.push(Id { mid: Mid::now(), rid: Rid(1) }, br#"{"level":"error"}"#)?;
    let name = Options::new().writable(true).open(&dir)?.seal(&fraction)?;

    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    for key in [format!("{name}.index"), format!("{name}.sdocs")] {
        let path = dir.path().join(&key);
        runtime.block_on(objects.put(&key.into(), fs::read(&path)?.into()))?;
        fs::remove_file(path)?;
    }
    fs::write(dir.path().join(format!("{name}.remote")), "")?;

    let cache = CacheMaintainer::new(64 << 20)?;
    let bucket = Bucket::new(objects, "logs", BlockCache::new(&cache.object_layer()))?;
    let store = Options::new().cache(cache).bucket(bucket.clone()).open(&dir)?;
    let (_, documents) = store.search_and_fetch(&Search::new(&Query::all()))?;
    println!("{} after {:?}", String::from_utf8_lossy(&documents[0]), bucket.traffic());
    Ok(())
}
