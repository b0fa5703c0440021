use cache_core::{ByEquivalent, Cache, Cleaner, Equivalent, KeyedCache};
use std::hash::{BuildHasherDefault, Hasher};

#[derive(Hash, PartialEq, Eq)]
struct Uncloned(String, u32);

#[derive(Hash)]
struct Borrowed<'a>(&'a str, u32);

impl Equivalent<Uncloned> for Borrowed<'_> {
    fn equivalent(&self, key: &Uncloned) -> bool {
        self.0 == key.0 && self.1 == key.1
    }
}

impl From<&Borrowed<'_>> for Uncloned {
    fn from(key: &Borrowed<'_>) -> Self {
        Self(key.0.to_owned(), key.1)
    }
}

#[derive(Default)]
struct AlwaysZero;

impl Hasher for AlwaysZero {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        0
    }
}

#[test]
fn a_key_needs_no_clone_and_is_found_by_an_equivalent() {
    let cache = KeyedCache::<Uncloned, u32>::with_limit(1 << 20);
    let loaded = cache.get(ByEquivalent(&Borrowed("a", 1)), || (10, 0));
    assert_eq!(cache.key_of(&loaded).unwrap().0, "a");
    assert!(!cache.contains_key(ByEquivalent(&Borrowed("a", 2))));
    assert_eq!(cache.remove(&Uncloned("a".to_owned(), 1)), Some(loaded));
}

#[test]
fn the_worst_hasher_gives_right_answers() {
    let layer = Cleaner::new(1 << 20).layer("a");
    let cache = KeyedCache::with_hasher(&layer, BuildHasherDefault::<AlwaysZero>::new());
    (0..300u32).for_each(|key| drop(cache.insert(key, key, 0)));
    assert_eq!(cache.retain(|key, _| key % 2 == 0), 150);
    assert!((0..300u32).all(|key| cache.peek(&key).map(|it| *it) == (key % 2 == 0).then_some(key)));
    layer.budget().validate();
}

#[test]
fn a_limit_in_entries_ignores_sizes() {
    let cache = Cache::<u32>::with_entry_limit(10);
    (0..100).for_each(|key| drop(cache.insert(key, key, usize::MAX)));
    assert_eq!((cache.len(), cache.layer().stats().resident_bytes), (10, 10));
}

#[test]
fn a_handle_passes_for_its_value() {
    let cache = Cache::<String>::with_limit(1 << 20);
    let (first, second) = (cache.insert(1, "a".to_owned(), 1), cache.insert(2, "a".to_owned(), 1));
    let bytes: &[u8] = first.as_ref();
    assert_eq!(
        (bytes, format!("{first:>3}"), first == second),
        (&b"a"[..], "  a".to_owned(), true)
    );

    let optional = Cache::<Option<u8>>::with_limit(1 << 20).insert(1, Some(5), 0);
    assert_eq!(optional.as_ref(), Some(&5));
}
