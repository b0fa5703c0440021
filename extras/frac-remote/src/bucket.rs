//! A bucket behind a cache, and the finding of its objects.

use crate::client::Client;
use crate::object::{self, Object, PAGE_BYTES};
use crate::{Error, Keys, Traffic};
use block_cache::{BlockCache, BlockFile};
use index_format::{ObjectStorage, Source};
use object_store::ObjectStore;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

/// The longest silence of a store whose own timeouts are not known.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(240);

/// Objects that never change, read through a cache. Clones share it.
///
/// Its calls block, and the requests run on two threads of its own.
#[derive(Clone)]
pub struct Bucket {
    client: Arc<Client>,
    name: String,
    blocks: BlockCache,
}

impl Bucket {
    /// A bucket of any store, which does its own retrying. For S3 there is [`S3`](crate::S3).
    ///
    /// Errors and the cache know an object as `name/key`. So buckets that share a cache, or its
    /// folder on disk, need different names.
    pub fn new(store: Arc<dyn ObjectStore>, name: &str, blocks: BlockCache) -> Result<Self, Error> {
        Self::with_keys(store, name.to_owned(), blocks, Keys::anonymous(), DEFAULT_PATIENCE)
    }

    /// `keys` are kept out of errors.
    pub(crate) fn with_keys(
        store: Arc<dyn ObjectStore>,
        name: String,
        blocks: BlockCache,
        keys: Keys,
        patience: Duration,
    ) -> Result<Self, Error> {
        Ok(Self { client: Arc::new(Client::new(store, keys, patience)?), name, blocks })
    }

    /// The requests and bytes so far.
    pub fn traffic(&self) -> Traffic {
        self.client.traffic()
    }

    fn path_of(&self, key: &str) -> String {
        format!("{}/{key}", self.name)
    }

    fn pages_of(&self, key: &str, edition: u64) -> BlockFile {
        self.blocks.file(&format!("{}@{edition}", self.path_of(key)))
    }

    fn source(&self, key: &str, size: u64, edition: u64) -> Source {
        let layer = self.blocks.layer().clone();
        let object =
            Object::new(Arc::clone(&self.client), key, size, self.pages_of(key, edition), layer);
        Source::from_ranges(self.path_of(key), size, object)
    }

    /// Asks for the first page of each key at once. The answer tells the size too.
    fn find(&self, keys: &[String], edition: u64) -> Result<Source, index_format::Error> {
        let started: Vec<_> =
            keys.iter().map(|key| self.client.start(key, 0..PAGE_BYTES)).collect();
        let (mut found, mut failures) = (None, Vec::new());
        for (key, answer) in keys.iter().zip(started) {
            match answer() {
                Ok(answer) => found = found.or(Some((key, answer))),
                Err(error) => failures.push((key, error)),
            }
        }
        // Without the right to list, S3 denies access to a key that is absent. So one success is enough.
        if let Some((key, answer)) = found {
            object::remember(&self.pages_of(key, edition), &answer);
            return Ok(self.source(key, answer.object_size, edition));
        }
        let worst = failures.into_iter().find(|(_, error)| error.kind() != io::ErrorKind::NotFound);
        let (key, error) = worst.map_or_else(|| absent(keys), |(key, error)| (&**key, error));
        Err(index_format::Error::new(self.path_of(key).as_ref(), None, error))
    }
}

fn absent(keys: &[String]) -> (&str, io::Error) {
    let others: String = keys.iter().skip(1).map(|key| format!(", and nor is {key}")).collect();
    let problem = format!("the object is not in the bucket{others}");
    (keys.first().map_or("", |key| key), io::Error::new(io::ErrorKind::NotFound, problem))
}

impl ObjectStorage for Bucket {
    fn open(
        &self,
        keys: &[String],
        size: Option<u64>,
        edition: u64,
    ) -> Result<Source, index_format::Error> {
        if let ([key], Some(size)) = (keys, size) {
            return Ok(self.source(key, size, edition));
        }
        let cached = keys
            .iter()
            .find_map(|key| Some((key, object::cached_size(&self.pages_of(key, edition))?)));
        cached.map_or_else(
            || self.find(keys, edition),
            |(key, size)| Ok(self.source(key, size, edition)),
        )
    }

    fn forget(&self, key: &str, edition: u64) {
        self.pages_of(key, edition).clear();
    }
}

impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bucket").field("name", &self.name).finish_non_exhaustive()
    }
}
