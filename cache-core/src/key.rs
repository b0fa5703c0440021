//! The two kinds of key: block numbers, and anything hashable.

use crate::util::FIBONACCI;
use equivalent::Equivalent;
use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

/// What a [`Cache`](crate::Cache) is keyed by: [`Numbered`] or [`Hashed`].
pub trait KeySpace: sealed::Space {
    /// The key as inserts take it and listeners see it.
    type Key;

    #[doc(hidden)]
    fn split(&self, hasher: &impl KeyHasher, key: Self::Key) -> (u32, Self::Stored);

    #[doc(hidden)]
    fn key<'a>(hash: &'a u32, stored: &'a Self::Stored) -> &'a Self::Key;
}

/// A key as look-ups take it: a `u32` for [`Numbered`], and for [`Hashed<K>`] a reference to
/// anything that `K` borrows as, such as `&str` for `String`, or a [`ByEquivalent`].
///
/// Calls that never store the key ask for this. Those that may store it ask for [`Lookup`].
///
/// ```
/// use cache_core::{Find, Hashed, KeyedCache};
///
/// fn is_banned(bans: &KeyedCache<String, ()>, host: impl Find<Hashed<String>>) -> bool {
///     bans.contains_key(host)
/// }
/// let bans = KeyedCache::with_entry_limit(100);
/// bans.insert("spam.example".to_owned(), (), 0);
/// assert!(is_banned(&bans, "spam.example")); // no `String` is made
/// ```
pub trait Find<S: KeySpace>: sealed::Match<S> + Copy {}

/// A [`Find`] that can also be copied into a key of the cache's own, as a load needs.
///
/// ```
/// use cache_core::{Hashed, KeyedCache, Lookup};
///
/// fn id_of(ids: &KeyedCache<Vec<u8>, usize>, term: impl Lookup<Hashed<Vec<u8>>>) -> usize {
///     let next = ids.len();
///     *ids.get(term, || (next, 0)) // the key is copied only on a miss
/// }
/// let ids = KeyedCache::with_entry_limit(100);
/// assert_eq!(["to", "be", "to"].map(|term| id_of(&ids, term.as_bytes())), [0, 1, 0]);
/// ```
pub trait Lookup<S: KeySpace>: sealed::Probe<S> + Copy {}

/// Looks a key up by something [`Equivalent`] to it, which the key cannot borrow as. To load with
/// it, implement `From<&Q>` for the key.
///
/// ```
/// use cache_core::{ByEquivalent, Equivalent, KeyedCache};
///
/// #[derive(Hash)]
/// struct Cell<'a>(&'a str, u32);
///
/// impl Equivalent<(String, u32)> for Cell<'_> {
///     fn equivalent(&self, (sheet, row): &(String, u32)) -> bool {
///         self.0 == sheet && self.1 == *row
///     }
/// }
///
/// let cells = KeyedCache::<(String, u32), f64>::with_limit(1 << 20);
/// cells.insert(("costs".to_owned(), 7), 1.5, 5);
/// assert!(cells.contains_key(ByEquivalent(&Cell("costs", 7))));
/// ```
#[derive(Debug)]
pub struct ByEquivalent<'a, Q: ?Sized>(pub &'a Q);

/// How a cache hashes its keys: by the [`DefaultHasher`], or by any [`BuildHasher`].
pub trait KeyHasher: sealed::Hasher {}

/// foldhash, with a random seed for each cache. If an attacker can choose keys and time the
/// answers, give [`Cache::with_hasher`](crate::Cache::with_hasher) the standard library's instead.
#[derive(Debug)]
#[non_exhaustive]
pub struct DefaultHasher;

/// `u32` keys. They need no hasher, and consecutive ones lie side by side in the table.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Numbered;

/// Keys of any `Hash + Eq` type.
pub struct Hashed<K> {
    hasher: foldhash::quality::RandomState,
    key: PhantomData<fn(K) -> K>,
}

pub(crate) mod sealed {
    use super::{Find, Hashed, KeyHasher, KeySpace};
    use std::hash::Hash;

    pub trait Space: Default + Send + Sync + 'static {
        /// What an entry keeps beside its 32-bit hash.
        type Stored: Eq + Send + Sync + 'static;
        /// Whether hashes tend to be consecutive, which puts entries in their home slots.
        const IS_DENSE: bool;
    }

    pub trait Match<S: Space> {
        fn hash_in(&self, space: &S, hasher: &impl KeyHasher) -> u32;
        fn is(&self, stored: &S::Stored) -> bool;
    }

    pub trait Probe<S: KeySpace>: Find<S> {
        fn to_stored(&self) -> S::Stored;
    }

    pub trait Hasher: Send + Sync + 'static {
        fn hash<K>(&self, space: &Hashed<K>, key: &(impl Hash + ?Sized)) -> u32;
    }
}

impl KeyHasher for DefaultHasher {}

impl sealed::Hasher for DefaultHasher {
    #[inline]
    fn hash<K>(&self, space: &Hashed<K>, key: &(impl Hash + ?Sized)) -> u32 {
        space.hasher.hash_one(key) as u32
    }
}

impl<B: BuildHasher + Send + Sync + 'static> KeyHasher for B {}

impl<B: BuildHasher + Send + Sync + 'static> sealed::Hasher for B {
    #[inline]
    fn hash<K>(&self, _: &Hashed<K>, key: &(impl Hash + ?Sized)) -> u32 {
        // Some hashers leave one half weak, and the identity leaves it zero.
        let hash = self.hash_one(key);
        (hash ^ hash >> 32).wrapping_mul(FIBONACCI).rotate_left(32) as u32
    }
}

impl sealed::Space for Numbered {
    type Stored = ();
    const IS_DENSE: bool = true;
}

impl KeySpace for Numbered {
    type Key = u32;

    fn split(&self, _: &impl KeyHasher, key: u32) -> (u32, ()) {
        (key, ())
    }

    fn key<'a>(hash: &'a u32, (): &'a ()) -> &'a u32 {
        hash
    }
}

impl Find<Numbered> for u32 {}

impl Lookup<Numbered> for u32 {}

impl sealed::Match<Numbered> for u32 {
    #[inline]
    fn hash_in(&self, _: &Numbered, _: &impl KeyHasher) -> u32 {
        *self
    }

    #[inline]
    fn is(&self, (): &()) -> bool {
        true
    }
}

impl sealed::Probe<Numbered> for u32 {
    #[inline]
    fn to_stored(&self) {}
}

impl<K: Hash + Eq + Send + Sync + 'static> sealed::Space for Hashed<K> {
    type Stored = K;
    const IS_DENSE: bool = false;
}

impl<K: Hash + Eq + Send + Sync + 'static> KeySpace for Hashed<K> {
    type Key = K;

    fn split(&self, hasher: &impl KeyHasher, key: K) -> (u32, K) {
        (hasher.hash(self, &key), key)
    }

    fn key<'a>(_: &'a u32, stored: &'a K) -> &'a K {
        stored
    }
}

impl<K, Q> Find<Hashed<K>> for &Q
where
    K: Borrow<Q> + Hash + Eq + Send + Sync + 'static,
    Q: Hash + Eq + ?Sized,
{
}

impl<K, Q> sealed::Match<Hashed<K>> for &Q
where
    K: Borrow<Q> + Hash + Eq + Send + Sync + 'static,
    Q: Hash + Eq + ?Sized,
{
    #[inline]
    fn hash_in(&self, space: &Hashed<K>, hasher: &impl KeyHasher) -> u32 {
        hasher.hash(space, *self)
    }

    #[inline]
    fn is(&self, stored: &K) -> bool {
        stored.borrow() == *self
    }
}

impl<K, Q> Lookup<Hashed<K>> for &Q
where
    K: Borrow<Q> + Hash + Eq + Send + Sync + 'static,
    Q: ToOwned<Owned: Into<K>> + Hash + Eq + ?Sized,
{
}

impl<K, Q> sealed::Probe<Hashed<K>> for &Q
where
    K: Borrow<Q> + Hash + Eq + Send + Sync + 'static,
    Q: ToOwned<Owned: Into<K>> + Hash + Eq + ?Sized,
{
    fn to_stored(&self) -> K {
        Q::to_owned(self).into()
    }
}

impl<K, Q> Find<Hashed<K>> for ByEquivalent<'_, Q>
where
    K: Hash + Eq + Send + Sync + 'static,
    Q: Equivalent<K> + Hash + ?Sized,
{
}

impl<K, Q> sealed::Match<Hashed<K>> for ByEquivalent<'_, Q>
where
    K: Hash + Eq + Send + Sync + 'static,
    Q: Equivalent<K> + Hash + ?Sized,
{
    #[inline]
    fn hash_in(&self, space: &Hashed<K>, hasher: &impl KeyHasher) -> u32 {
        hasher.hash(space, self.0)
    }

    #[inline]
    fn is(&self, stored: &K) -> bool {
        self.0.equivalent(stored)
    }
}

impl<'a, K, Q> Lookup<Hashed<K>> for ByEquivalent<'a, Q>
where
    K: From<&'a Q> + Hash + Eq + Send + Sync + 'static,
    Q: Equivalent<K> + Hash + ?Sized,
{
}

impl<'a, K, Q> sealed::Probe<Hashed<K>> for ByEquivalent<'a, Q>
where
    K: From<&'a Q> + Hash + Eq + Send + Sync + 'static,
    Q: Equivalent<K> + Hash + ?Sized,
{
    fn to_stored(&self) -> K {
        K::from(self.0)
    }
}

impl<Q: ?Sized> Clone for ByEquivalent<'_, Q> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Q: ?Sized> Copy for ByEquivalent<'_, Q> {}

impl<K> Default for Hashed<K> {
    fn default() -> Self {
        Self { hasher: foldhash::quality::RandomState::default(), key: PhantomData }
    }
}

impl<K> fmt::Debug for Hashed<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hashed")
    }
}
