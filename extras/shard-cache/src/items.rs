//! Decoded items over a store of bytes.

use crate::Workspace;
use crate::sync::{Mutex, lock};
use crate::unflushed::Marker;
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A key's place in the maps, and the headers of its allocations.
const ENTRY_BYTES: usize = 112;

/// Keys and values as bytes: one table of a store, within one of its transactions.
///
/// [`ItemCache`] has an example.
///
/// # Errors
/// Each method returns the store's own errors, and `for_each` also that of `visit`. An
/// [`ItemCache`] passes them on to its caller.
pub trait ByteStore {
    /// What its calls fail with.
    type Error;

    /// The value of a key.
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Self::Error>;

    /// The number of keys.
    fn count(&self) -> Result<u64, Self::Error>;

    /// Visits every key and value, up to the first error.
    fn for_each(
        &self,
        visit: impl FnMut(&[u8], &[u8]) -> Result<(), Self::Error>,
    ) -> Result<(), Self::Error>;
}

/// A [`ByteStore`] that can be changed.
pub trait ByteStoreMut: ByteStore {
    /// Sets a key.
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Self::Error>;

    /// Removes a key, if it is there.
    fn delete(&mut self, key: &[u8]) -> Result<(), Self::Error>;
}

/// A value that is stored as bytes.
///
/// ```
/// use shard_cache::Item;
///
/// struct Count(u64);
///
/// impl Item for Count {
///     type Error = String;
///
///     fn decode(key: &[u8], bytes: &[u8]) -> Result<Self, String> {
///         let bytes = bytes.try_into().map_err(|_| format!("{} is no count", key.escape_ascii()))?;
///         Ok(Self(u64::from_le_bytes(bytes)))
///     }
///     fn encode(&self) -> Vec<u8> { self.0.to_le_bytes().to_vec() }
///     fn size_bytes(&self) -> usize { 0 }
/// }
///
/// assert_eq!(Count::decode(b"visits", &Count(7).encode())?.0, 7);
/// assert_eq!(Count::decode(b"visits", b"?").err().unwrap(), "visits is no count");
/// # Ok::<(), String>(())
/// ```
pub trait Item: Sized + Send + Sync + 'static {
    /// What decoding fails with. It must convert to the store's error.
    type Error;

    /// Reads the bytes stored under `key`, which is given so that an error can name it.
    fn decode(key: &[u8], bytes: &[u8]) -> Result<Self, Self::Error>;

    /// The bytes to store.
    fn encode(&self) -> Vec<u8>;

    /// The heap that it owns.
    fn size_bytes(&self) -> usize;
}

/// Decodes each item once, and holds changes until they are flushed.
///
/// The store is passed to each call, because the cache outlives the store's transactions. Readers
/// may share it, and one's decoding holds up only those who want the same item.
///
/// ```
/// use shard_cache::{ByteStore, ByteStoreMut, ItemCache};
/// use std::collections::BTreeMap;
/// use std::string::FromUtf8Error as Error;
/// # struct Name(String);
/// # impl shard_cache::Item for Name {
/// #     type Error = Error;
/// #     fn decode(_: &[u8], b: &[u8]) -> Result<Self, Error> { String::from_utf8(b.into()).map(Self) }
/// #     fn encode(&self) -> Vec<u8> { self.0.clone().into_bytes() }
/// #     fn size_bytes(&self) -> usize { self.0.capacity() }
/// # }
///
/// struct Table(BTreeMap<Vec<u8>, Vec<u8>>);
///
/// impl ByteStore for Table {
///     type Error = Error;
///
///     fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> { Ok(self.0.get(key).cloned()) }
///     fn count(&self) -> Result<u64, Error> { Ok(self.0.len() as u64) }
///     fn for_each(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), Error>) -> Result<(), Error> {
///         self.0.iter().try_for_each(|(key, value)| visit(key, value))
///     }
/// }
///
/// impl ByteStoreMut for Table {
///     fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
///         self.0.insert(key.into(), value.into());
///         Ok(())
///     }
///     fn delete(&mut self, key: &[u8]) -> Result<(), Error> {
///         self.0.remove(key);
///         Ok(())
///     }
/// }
///
/// let mut table = Table(BTreeMap::from([(b"1".to_vec(), b"oak".to_vec())]));
/// let mut names = ItemCache::<Name>::new(); // `Name` is an `Item` that holds a `String`
/// assert_eq!(names.get(&table, b"1")?.unwrap().0, "oak");
///
/// names.put(b"2", Name("elm".to_owned()));
/// assert_eq!((names.count(&table)?, table.count()?), (2, 1)); // the store has not seen it yet
///
/// names.delete(b"1");
/// names.flush(&mut table)?;
/// assert!(table.0.into_values().eq([b"elm"]));
/// # Ok::<(), Error>(())
/// ```
pub struct ItemCache<T> {
    stored: Mutex<HashMap<Key, Arc<Slot<T>>>>,
    /// `None` is a deletion. In key order, which stores write fastest.
    changes: BTreeMap<Key, Option<Arc<T>>>,
    /// Present while there are changes.
    unflushed: Option<Marker>,
    bytes: AtomicUsize,
}

type Key = Box<[u8]>;

/// Empty until the store has been asked; then what it said.
type Slot<T> = Mutex<Option<Option<Arc<T>>>>;

impl<T: Item> ItemCache<T> {
    /// An empty cache.
    pub fn new() -> Self {
        Self {
            stored: Mutex::default(),
            changes: BTreeMap::new(),
            unflushed: None,
            bytes: AtomicUsize::new(0),
        }
    }

    /// The item of a key.
    ///
    /// # Errors
    /// The store's, or that of [`Item::decode`].
    pub fn get<S: ByteStore<Error: From<T::Error>>>(
        &self,
        store: &S,
        key: &[u8],
    ) -> Result<Option<Arc<T>>, S::Error> {
        match self.changes.get(key) {
            Some(change) => Ok(change.clone()),
            None => self.decode_once(key, || {
                Ok(store.get(key)?.map(|bytes| T::decode(key, &bytes)).transpose()?)
            }),
        }
    }

    /// The item of each key, in their order.
    ///
    /// # Errors
    /// The first from the store, or from [`Item::decode`].
    pub fn get_many<S: ByteStore<Error: From<T::Error>>>(
        &self,
        store: &S,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Vec<Option<Arc<T>>>, S::Error> {
        keys.into_iter().map(|key| self.get(store, key.as_ref())).collect()
    }

    /// Sets a key. The store gets it at the next flush.
    pub fn put(&mut self, key: &[u8], item: T) {
        self.change(key, Some(Arc::new(item)));
    }

    /// Removes a key. The store loses it at the next flush.
    pub fn delete(&mut self, key: &[u8]) {
        self.change(key, None);
    }

    /// The number of items, changes included. Decodes nothing.
    ///
    /// # Errors
    /// The store's.
    pub fn count<S: ByteStore>(&self, store: &S) -> Result<u64, S::Error> {
        self.changes.iter().try_fold(store.count()?, |count, (key, change)| {
            Ok((count + u64::from(change.is_some()))
                .saturating_sub(store.get(key)?.is_some().into()))
        })
    }

    /// Visits every item: the unchanged ones in the store's order, then the changed ones.
    ///
    /// # Errors
    /// The first from the store, from [`Item::decode`] or from `visit`.
    pub fn for_each<S: ByteStore<Error: From<T::Error>>>(
        &self,
        store: &S,
        mut visit: impl FnMut(&[u8], &T) -> Result<(), S::Error>,
    ) -> Result<(), S::Error> {
        store.for_each(|key, bytes| {
            let item = if self.changes.contains_key(key) {
                None
            } else {
                self.decode_once(key, || T::decode(key, bytes).map(Some))?
            };
            item.map_or(Ok(()), |item| visit(key, &item))
        })?;
        self.changes
            .iter()
            .try_for_each(|(key, change)| change.as_ref().map_or(Ok(()), |item| visit(key, item)))
    }

    /// Writes the changes, and nothing else.
    ///
    /// # Errors
    /// The store's. The changes not yet written remain, so it can be called again.
    pub fn flush<S: ByteStoreMut>(&mut self, store: &mut S) -> Result<(), S::Error> {
        while let Some(change) = self.changes.first_entry() {
            match change.get() {
                Some(item) => store.put(change.key(), &item.encode())?,
                None => store.delete(change.key())?,
            }
            match change.remove_entry() {
                (key, None) => *self.bytes.get_mut() -= key_bytes(&key),
                (key, item) => {
                    drop(lock(&self.stored).insert(key, Arc::new(Mutex::new(Some(item)))))
                }
            }
        }
        self.unflushed = None;
        Ok(())
    }

    fn decode_once<E>(
        &self,
        key: &[u8],
        decode: impl FnOnce() -> Result<Option<T>, E>,
    ) -> Result<Option<Arc<T>>, E> {
        let mut stored = lock(&self.stored);
        let slot = stored.get(key).cloned().unwrap_or_else(|| {
            self.bytes.fetch_add(key_bytes(key), Relaxed);
            Arc::clone(stored.entry(key.into()).or_default())
        });
        drop(stored);
        let mut slot = lock(&slot);
        if slot.is_none() {
            let item = decode()?.map(Arc::new);
            self.bytes.fetch_add(item_bytes(&item), Relaxed);
            *slot = Some(item);
        }
        Ok(slot.clone().flatten())
    }

    /// A key is in one of the two maps, never both.
    fn change(&mut self, key: &[u8], item: Option<Arc<T>>) {
        let added = key_bytes(key) + item_bytes(&item);
        self.unflushed.get_or_insert_default().show();
        let stored = lock(&self.stored).remove(key).map(|slot| lock(&slot).take().flatten());
        let old = self.changes.insert(key.into(), item).or(stored);
        let bytes = self.bytes.get_mut();
        *bytes =
            (*bytes + added).saturating_sub(old.map_or(0, |old| key_bytes(key) + item_bytes(&old)));
    }
}

fn key_bytes(key: &[u8]) -> usize {
    ENTRY_BYTES + key.len()
}

fn item_bytes<T: Item>(item: &Option<Arc<T>>) -> usize {
    item.as_ref().map_or(0, |item| size_of::<T>() + item.size_bytes())
}

impl<T: Item> Workspace for ItemCache<T> {
    fn size_bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    fn has_unflushed_changes(&self) -> bool {
        !self.changes.is_empty()
    }
}

impl<T: Item> Default for ItemCache<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for ItemCache<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ItemCache")
            .field("changes", &self.changes.len())
            .field("bytes", &self.bytes)
            .finish_non_exhaustive()
    }
}
