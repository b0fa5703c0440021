//! Counts over several fractions, and what tells an empty result from a wrong name.

use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{FracManager, Options, Query, Search, UnsealedState};
use std::fs;
use std::time::Duration;
use tempfile::TempDir;

/// A fraction for each list of (second, field, token).
fn store_of(fractions: &[&[(u64, &str, &str)]]) -> (TempDir, FracManager, Vec<String>) {
    let dir = tempfile::tempdir().unwrap();
    let store = Options::new().writable(true).open(&dir).unwrap();
    let seal = |documents: &&[(u64, &str, &str)]| {
        let mut builder = FractionBuilder::new();
        for &(second, field, token) in *documents {
            let id = Id { mid: Mid::from_millis(second * 1000), rid: Rid(fastrand::u64(..)) };
            builder.push(id, b"{}").unwrap();
            let field = builder.field(field.as_bytes());
            builder.token(field, token.as_bytes()).unwrap();
        }
        store.seal(&builder).unwrap()
    };
    let names = fractions.iter().map(seal).collect();
    (dir, store, names)
}

#[test]
fn counts_add_up_over_fractions_and_leave_out_a_damaged_one_on_request() {
    let (dir, store, names) = store_of(&[
        &[(1, "k", "c"), (9, "k", "b"), (10, "k", "z")],
        &[(5, "k", "z"), (31, "k", "a"), (35, "other", "z")],
    ]);
    let (query, ten_seconds) = (Query::all(), Duration::from_secs(10));
    let search = Search::new(&query).limit(1);
    let found = store.count_by(&search, b"k").unwrap();
    let expected = [("z", 2), ("a", 1), ("b", 1), ("c", 1)].map(|(token, n)| (Vec::from(token), n));
    assert_eq!((found.total, found.without, found.counts), (6, 1, expected.to_vec()));
    let found = store.histogram(&search, ten_seconds).unwrap();
    let expected =
        [(0, 3), (10_000, 1), (30_000, 2)].map(|(millis, n)| (Mid::from_millis(millis), n));
    assert_eq!((found.total, found.buckets), (6, expected.to_vec()));

    drop(store);
    fs::write(dir.path().join(format!("{}.index", names[0])), "short").unwrap();
    assert!(FracManager::open(&dir).unwrap().count_by(&search, b"k").is_err());
    let store = Options::new().skip_damaged(true).open(&dir).unwrap();
    let found = store.histogram(&search, ten_seconds).unwrap();
    assert_eq!((found.total, found.skipped.len()), (3, 1));
}

#[test]
fn fields_are_known_by_time_span() {
    let (_dir, store, names) =
        store_of(&[&[(1, "old", "x")], &[(2, "old", "x")], &[(9, "new", "x")]]);
    let (snapshot, always, late) =
        (store.snapshot(), Mid(0)..=Mid::MAX, Mid::from_millis(5000)..=Mid::MAX);
    assert_eq!(snapshot.field_names(&late), ["_all_", "new"].map(Vec::from).into());
    assert_eq!(snapshot.latest_with_field(b"old", &always).unwrap().name(), names[1]);
    assert!(snapshot.latest_with_field(b"old", &late).is_none());
}

#[test]
fn only_a_writer_keeps_a_mapping() {
    let (dir, store, _) = store_of(&[]);
    let reader = FracManager::open(&dir).unwrap();
    assert!(reader.keep_mapping(b"no").is_err() && !reader.mapping_path().exists());
    fs::write(dir.path().join(".fracache.mapping.tmp"), "left by a crash").unwrap();
    for yaml in ["first", "second"] {
        store.keep_mapping(yaml.as_bytes()).unwrap();
        assert_eq!(fs::read_to_string(reader.mapping_path()).unwrap(), yaml);
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 2);
}

#[test]
fn documents_that_lost_their_index_are_reported_and_kept() {
    let dir = tempfile::tempdir().unwrap();
    let docs = |n: u32| dir.path().join(format!("seq-db-{n:026}.docs"));
    fs::write(docs(1), "").unwrap();
    fs::write(docs(2), "documents").unwrap();
    let store = Options::new().writable(true).open(&dir).unwrap();
    let left_out = store.search(&Search::new(&Query::all())).unwrap().left_out;
    let states: Vec<UnsealedState> = left_out.iter().map(|fraction| fraction.state).collect();
    assert_eq!(states, [UnsealedState::Active, UnsealedState::NoIndex]);
    assert!(docs(2).exists());
}
