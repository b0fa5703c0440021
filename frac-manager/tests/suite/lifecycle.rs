//! Opening, following, trimming and damage, one step at a time.

use crate::common::{DOCUMENTS, fraction, numbers};
use frac_manager::index_format::{Access, FractionBuilder, Id, Mid, Rid};
use frac_manager::{Error, FracManager, Options, Order, Query, Retention, Search, UnsealedState};
use std::fs;
use std::path::Path;
use std::time::Duration;
use tempfile::TempDir;

fn store_of(count: u64) -> (TempDir, FracManager, Vec<String>) {
    let dir = tempfile::tempdir().unwrap();
    let store = Options::new().writable(true).open(dir.path()).unwrap();
    let names = (0..count).map(|n| store.seal(&fraction(n)).unwrap()).collect();
    (dir, store, names)
}

fn files(dir: &Path) -> Vec<String> {
    let mut names: Vec<String> = dir
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn there_is_one_writer_and_readers_cannot_write() {
    let (dir, store, names) = store_of(1);
    let open = || Options::new().writable(true).open(dir.path());
    assert!(matches!(open(), Err(Error::Locked(_))));
    assert!(matches!(
        FracManager::open(dir.path()).unwrap().delete(&names[0]),
        Err(Error::ReadOnly(_))
    ));
    assert!(matches!(store.delete("../other"), Err(Error::NoSuchFraction(_))));
    assert!(store.seal(&FractionBuilder::new()).is_err());
    drop(store);
    assert_eq!((numbers(&open().unwrap()).unwrap(), files(dir.path()).len()), (vec![0], 3));
}

#[test]
fn recovery_removes_only_debris() {
    let dir = tempfile::tempdir().unwrap();
    let kept = [
        "1.docs",
        "1.meta",
        "1._sdocs",
        "2.notes",
        "3.sdocs",
        "4.docs",
        "4.wal",
        "5.info",
        "5.sdocs.del",
    ];
    let debris =
        ["6._index", "6.sdocs", "7._sdocs", "8.sdocs.del", "8.index", "8.meta", "9.index.del"];
    let name = |file: &&str| format!("seq-db-{:025}{file}", 0);
    let mut expected: Vec<String> = kept
        .iter()
        .map(name)
        .chain([".frac-cache", ".fracache.lock", "seq-db-x._index"].map(String::from))
        .collect();
    expected
        .iter()
        .cloned()
        .chain(debris.iter().map(name))
        .for_each(|file| fs::write(dir.path().join(file), "").unwrap());
    let snapshot = Options::new().writable(true).open(dir.path()).unwrap().snapshot();
    expected.sort();
    assert_eq!(files(dir.path()), expected);
    let states: Vec<_> = snapshot.unsealed().iter().map(|fraction| fraction.state).collect();
    assert_eq!(states, [UnsealedState::Active, UnsealedState::Active, UnsealedState::Deleting]);
    let lost = snapshot.fractions().next().unwrap().info().unwrap_err().to_string();
    assert!(lost.ends_with("3.index: damaged: the file is missing"), "{lost}");
}

#[test]
fn retention_drops_the_oldest_by_size_and_by_age() {
    let (_dir, store, names) = store_of(4);
    let newest_three: u64 =
        store.snapshot().fractions().skip(1).map(|fraction| fraction.disk_bytes()).sum();
    assert_eq!(store.retain(Retention::new().max_bytes(newest_three)).unwrap(), names[..1]);
    assert_eq!(store.retain(Retention::new().max_bytes(newest_three - 1)).unwrap(), names[1..2]);
    let now = Mid::now().as_millis() / 1000;
    store.seal(&fraction(now)).unwrap();
    assert_eq!(
        store.retain(Retention::new().max_age(Duration::from_secs(3600))).unwrap(),
        names[2..]
    );
    assert_eq!(numbers(&store).unwrap(), [now]);
}

#[test]
fn a_snapshot_outlives_a_deletion_and_then_all_is_gone() {
    let (dir, store, names) = store_of(1);
    let snapshot = store.snapshot();
    store.delete(&names[0]).unwrap();
    assert_eq!(numbers(&store).unwrap(), [0; 0]);
    let fetched =
        snapshot.fetch(&snapshot.search(&Search::new(&Query::all())).unwrap().ids()).unwrap();
    assert!(store.cache().stats().resident_bytes > 0);
    drop(snapshot);
    assert_eq!(
        (store.cache().stats().resident_bytes, files(dir.path())),
        (0, vec![".fracache.lock".to_owned()])
    );
    assert_eq!(fetched.documents, vec![Some(b"0".to_vec()); DOCUMENTS as usize]);
}

#[test]
fn a_reader_follows_another_writer() {
    let (dir, writer, names) = store_of(2);
    let reader = Options::new().warm_new_fractions(true).open(dir.path()).unwrap();
    let poller = Options::new().poll(Duration::from_millis(1)).open(dir.path()).unwrap();
    writer.seal(&fraction(2)).unwrap();
    assert_eq!(
        (reader.snapshot().fractions().len(), reader.cache().stats().resident_bytes),
        (2, 0)
    );
    assert!(reader.refresh().unwrap() && !reader.refresh().unwrap());
    assert_eq!(reader.cache().stats().layer("index").unwrap().entries, 3);
    writer.delete(&names[0]).unwrap();
    assert_eq!(numbers(&reader).unwrap(), [1, 2]);
    while numbers(&poller).unwrap() != [1, 2] {
        std::thread::yield_now();
    }
}

#[test]
fn time_and_the_limit_rule_fractions_out() {
    let (dir, ..) = store_of(5);
    let query = Query::all();
    let check = |search: Search<'_>, first_hit: u64, fractions_read: u64| {
        let store = FracManager::open(dir.path()).unwrap();
        assert_eq!(store.search(&search).unwrap().hits[0].id.mid, Mid::from_millis(first_hit));
        assert_eq!(store.cache().stats().layer("index").unwrap().misses, fractions_read);
    };
    check(Search::new(&query).limit(50), 4049, 1);
    check(Search::new(&query).limit(51).order(Order::Ascending), 0, 2);
    check(
        Search::new(&query).span(Mid::from_millis(1050)..=Mid::from_millis(2010)).with_total(true),
        2010,
        1,
    );
}

#[test]
fn overlapping_fractions_merge_in_order_with_each_id_once() {
    let (dir, writer, _) = store_of(0);
    let (mut rng, mut all) = (fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..40 {
        let (mut builder, start) = (FractionBuilder::new(), rng.u64(..300));
        for millis in start..start + rng.u64(1..100) {
            all.push(Id { mid: Mid::from_millis(millis), rid: Rid(rng.u64(..3)) });
            builder.push(all[all.len() - 1], b"").unwrap();
        }
        writer.seal(&builder).unwrap();
    }
    let total = all.len() as u64;
    all.sort();
    all.dedup();
    for (order, limit, with_total) in
        (0..100).map(|n| ([Order::Ascending, Order::Descending][n % 2], n * n / 8, n % 3 == 0))
    {
        let store = Options::new().search_threads(4).open(dir.path()).unwrap();
        let found = store
            .search(&Search::new(&Query::all()).order(order).limit(limit).with_total(with_total))
            .unwrap();
        let expected: Vec<Id> = if order == Order::Ascending {
            all.clone()
        } else {
            all.iter().rev().copied().collect()
        };
        assert_eq!(
            (found.ids(), found.total),
            (expected.into_iter().take(limit).collect(), with_total.then_some(total))
        );
    }
}

#[test]
fn damage_fails_the_searches_that_need_it_or_marks_them_partial() {
    for suffix in ["index", "sdocs"] {
        let (dir, _writer, names) = store_of(3);
        let path = dir.path().join(format!("{}.{suffix}", names[1]));
        let by_position = Options::new().access(Access::Read).open(dir.path()).unwrap();
        by_position.fetch(&[Id { mid: Mid::from_millis(1000), rid: Rid(1) }]).unwrap();
        fs::File::options().write(true).open(&path).unwrap().set_len(20).unwrap();

        for store in [FracManager::open(dir.path()).unwrap(), by_position] {
            let error = numbers(&store).unwrap_err().to_string();
            assert!(error.starts_with(path.to_str().unwrap()), "{error}");
        }
        let lenient = Options::new().skip_damaged(true).open(dir.path()).unwrap();
        assert_eq!(numbers(&lenient).unwrap(), [0, 2]);
        assert_eq!(
            lenient.search_and_fetch(&Search::new(&Query::all())).unwrap().0.skipped[0].path(),
            path
        );
    }
}

#[test]
fn ids_out_of_order_never_give_a_silently_short_answer() {
    let (dir, writer, _) = store_of(0);
    let mut builder = FractionBuilder::new();
    (0..8).for_each(|rid| builder.push(Id { mid: Mid(0), rid: Rid(rid) }, b"{}").unwrap());
    let path = dir.path().join(writer.seal(&builder).unwrap() + ".index");
    let mut index = testkit::raw_index::RawIndex::parse(&fs::read(&path).unwrap());
    // Block 7 is the RIDs. This swaps those of LIDs 1 and 6.
    index.blocks[7].raw.swap(8, 48);
    fs::write(&path, index.uncompressed()).unwrap();
    let outcome =
        FracManager::open(dir.path()).unwrap().search_and_fetch(&Search::new(&Query::all()));
    assert!(
        outcome
            .unwrap_err()
            .to_string()
            .ends_with("block 7: damaged: the ID at LID 2 is out of order")
    );
}

#[test]
fn a_search_of_other_times_does_not_need_a_truncated_or_incomplete_fraction() {
    let (dir, _writer, names) = store_of(3);
    let index = fs::File::options()
        .write(true)
        .open(dir.path().join(format!("{}.index", names[0])))
        .unwrap();
    index.set_len(index.metadata().unwrap().len() - 100).unwrap();
    fs::remove_file(dir.path().join(format!("{}.sdocs", names[1]))).unwrap();
    let (store, query) = (FracManager::open(dir.path()).unwrap(), Query::all());
    let works = |second: u64| {
        let span = Mid::from_millis(second * 1000)..=Mid::from_millis(second * 1000 + 999);
        store.search(&Search::new(&query).span(span)).is_ok()
    };
    assert_eq!([0, 1, 2].map(works), [false, false, true]);
}
