//! What a disk cache has kept must not outlive the object that it came from.

use super::{Offloaded, name};
use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{CacheMaintainer, Error, Options, Query, Search};
use frac_remote::block_cache::BlockCache;
use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};
use tempfile::TempDir;
use testkit::bucket::{Marker, offload};

/// Fraction zero, with one document.
fn sealed_with(document: &str) -> TempDir {
    let (dir, mut builder) = (tempfile::tempdir().unwrap(), FractionBuilder::new());
    builder.push(Id { mid: Mid::from_millis(1), rid: Rid(1) }, document.as_bytes()).unwrap();
    let create = |suffix| fs::File::create(dir.path().join(format!("{}.{suffix}", name(0))));
    builder.write(&name(0), create("sdocs").unwrap(), create("index").unwrap()).unwrap();
    // The next one is to be sealed in another millisecond.
    let next = SystemTime::now() + Duration::from_millis(2);
    while SystemTime::now() < next {}
    dir
}

/// As a new process would read it.
fn document(remote: &Offloaded, cache_dir: &Path) -> Result<String, Error> {
    let cache = CacheMaintainer::new(64 << 20).unwrap();
    let blocks = BlockCache::with_disk(&cache.object_layer(), cache_dir, 64 << 20).unwrap();
    let bucket = remote.s3().open(blocks).unwrap();
    let store = Options::new().bucket(bucket).cache(cache).open(&remote.dir)?;
    let (_, mut documents) = store.search_and_fetch(&Search::new(&Query::all()))?;
    Ok(String::from_utf8(documents.remove(0)).unwrap())
}

#[test]
fn a_fraction_that_is_sealed_again_under_its_name_is_read_again() {
    for marker in [Marker::Cached, Marker::Info, Marker::Manifest] {
        let (remote, cache) =
            (Offloaded::of(sealed_with("first"), marker), TempDir::new().unwrap());
        assert_eq!(document(&remote, cache.path()).unwrap(), "first");
        for text in ["again", "a longer one"] {
            let put = |key: &str, bytes| remote.server.put(key, bytes);
            offload(sealed_with(text).path(), remote.dir.path(), marker, put);
            assert_eq!(document(&remote, cache.path()).unwrap(), text, "{marker:?}");
        }
    }
}

#[test]
fn a_bad_answer_for_an_info_is_not_repeated() {
    let remote = Offloaded::of(sealed_with("first"), Marker::Empty);
    let (key, cache) = (format!("{}.index", name(0)), TempDir::new().unwrap());
    let index = fs::read(remote.local.path().join(&key)).unwrap();
    remote.server.put(&key, vec![0; index.len()]);
    assert!(document(&remote, cache.path()).is_err());
    remote.server.put(&key, index);
    assert_eq!(document(&remote, cache.path()).unwrap(), "first");
}
