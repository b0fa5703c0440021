//! Stores whose fractions are in a bucket, which is served on the loopback address.

mod disk_cache;
mod faults;
mod minio;
mod requests;
mod states;

use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{CacheMaintainer, Error, FracManager, Options, Query, Search};
use frac_remote::block_cache::BlockCache;
use frac_remote::{Keys, S3};
use std::path::PathBuf;
use tempfile::TempDir;
use testkit::bucket::{ACCESS_KEY, BUCKET, Marker, SECRET_KEY, Server, offload};
use testkit::later::{self, Contents, Settings};

const DOCUMENTS: u64 = 50;

/// A store's sealed files, and beside them the store as it is once they have all been moved.
struct Offloaded {
    local: TempDir,
    dir: TempDir,
    server: Server,
}

impl Offloaded {
    fn new(versions: &[u64], marker: Marker) -> Self {
        Self::of(sealed(versions), marker)
    }

    fn of(local: TempDir, marker: Marker) -> Self {
        let (dir, server) = (tempfile::tempdir().unwrap(), Server::start());
        offload(local.path(), dir.path(), marker, |key, bytes| server.put(key, bytes));
        Self { local, dir, server }
    }

    fn s3(&self) -> S3 {
        S3::new(BUCKET, Keys::new(ACCESS_KEY, SECRET_KEY)).endpoint(&self.server.endpoint())
    }

    fn open(&self) -> FracManager {
        with_bucket(self.s3(), 64 << 20).open(&self.dir).unwrap()
    }

    fn path(&self, n: u64, suffix: &str) -> PathBuf {
        self.dir.path().join(format!("{}.{suffix}", name(n)))
    }
}

fn with_bucket(s3: S3, cache_bytes: u64) -> Options {
    let cache = CacheMaintainer::new(cache_bytes).unwrap();
    Options::new().bucket(s3.open(BlockCache::new(&cache.object_layer())).unwrap()).cache(cache)
}

fn name(n: u64) -> String {
    format!("seq-db-{n:026}")
}

/// Fraction `n` has the `n`th of these versions and covers second `n`. Its documents are the text of `n`.
fn sealed(versions: &[u64]) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    for (n, &version) in (0..).zip(versions) {
        let mut builder = FractionBuilder::new();
        let kind = builder.field(b"kind");
        for offset in 0..DOCUMENTS {
            let id = Id { mid: Mid::from_millis(n * 1000 + offset), rid: Rid(n) };
            builder.push(id, n.to_string().as_bytes()).unwrap();
            builder.token(kind, b"log").unwrap();
        }
        let (mut docs, mut index) = (Vec::new(), Vec::new());
        builder.write("test", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
        let mut files = Contents::parse(&index, &docs).encode(Settings::version(version));
        if n % 2 == 1 {
            let docs = files.remove("sdocs").unwrap();
            files.insert("docs", docs);
        }
        later::write(&files, dir.path(), &name(n));
    }
    dir
}

/// The fractions that a search finds, oldest first. Each must be whole, and an export must agree.
fn numbers(store: &FracManager) -> Result<Vec<u64>, Error> {
    let query = Query::term("kind", "log");
    let search = Search::new(&query).limit(usize::MAX);
    let (_, documents) = store.search_and_fetch(&search)?;
    let exported: Vec<Vec<u8>> =
        store.export(&search).map(|it| Ok(it?.1)).collect::<Result<_, Error>>()?;
    assert_eq!(exported, documents);
    assert_eq!(store.count_by(&search, b"kind")?.total, documents.len() as u64);
    let whole = |same: &[Vec<u8>]| {
        assert_eq!(same.len() as u64, DOCUMENTS);
        str::from_utf8(&same[0]).unwrap().parse().unwrap()
    };
    Ok(documents.chunk_by(|a, b| a == b).rev().map(whole).collect())
}
