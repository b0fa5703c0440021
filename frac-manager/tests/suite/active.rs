//! Searching what seq-db has not sealed, while it goes on writing and sealing.

use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid, Version};
use frac_manager::{CacheMaintainer, Error, FracManager, Options, Query, Retention, Search};
use frac_manager::{Snapshot, UnsealedState};
use std::fs::{self, File};
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, SystemTime};
use testkit::active::{ActiveFiles, Record, numbered};
use testkit::skip_mask;

fn name(n: u64) -> String {
    format!("seq-db-{n:026}")
}

fn open(dir: impl AsRef<Path>) -> FracManager {
    Options::new().active(true).open(dir).unwrap()
}

/// The documents, oldest first. The total must agree with them.
fn numbers(snapshot: &Snapshot) -> Vec<u64> {
    let query = Query::term("kind", "log");
    let search = Search::new(&query).limit(usize::MAX).with_total(true);
    let (found, documents) = snapshot.search_and_fetch(&search).unwrap();
    assert!(found.total == Some(documents.len() as u64) && found.left_out.is_empty());
    documents.iter().rev().map(|text| str::from_utf8(text).unwrap().parse().unwrap()).collect()
}

/// Seals an active fraction of these documents, in seq-db's order of steps.
fn seal(dir: &Path, name: &str, log: &str, numbers: Range<u64>) {
    let mut builder = FractionBuilder::new();
    let kind = builder.field(b"kind");
    for Record { nanos, rid, document, .. } in numbered(numbers) {
        builder.push(Id { mid: Mid(nanos), rid: Rid(rid) }, &document).unwrap();
        builder.token(kind, b"log").unwrap();
    }
    let path = |suffix| dir.join(format!("{name}.{suffix}"));
    let [docs, index] = ["_sdocs", "_index"].map(|suffix| File::create(path(suffix)).unwrap());
    builder.write(name, docs, index).unwrap();
    fs::rename(path("_sdocs"), path("sdocs")).unwrap();
    fs::rename(path("_index"), path("index")).unwrap();
    [log, "docs"].into_iter().try_for_each(|suffix| fs::remove_file(path(suffix))).unwrap();
}

#[test]
fn a_refresh_follows_appends_and_comes_back_to_a_gap() {
    for suffix in ["meta", "wal"] {
        let (dir, mut files) = (tempfile::tempdir().unwrap(), ActiveFiles::new(suffix, true));
        files.write(dir.path(), &name(1));
        let store = open(&dir);
        assert_eq!(store.snapshot().unsealed()[0].state, UnsealedState::Empty);
        assert!(numbers(&store.snapshot()).is_empty());

        let slow = files.push(&numbered([1, 3]));
        files.push(&numbered([2]));
        let mut with_gap = files.clone();
        with_gap.log[slow].fill(0);
        for (state, expected) in [(&with_gap, &[2][..]), (&files, &[1, 2, 3])] {
            state.write(dir.path(), &name(1));
            assert!(store.refresh().unwrap() && !store.refresh().unwrap());
            assert_eq!(numbers(&store.snapshot()), expected);
        }
        assert!(store.snapshot().fractions().all(|it| it.is_active() && it.verify().is_empty()));
        assert_eq!(dir.path().read_dir().unwrap().count(), 2);
    }
}

#[test]
fn a_snapshot_and_an_export_outlive_the_sealing() {
    let (dir, mut files) = (tempfile::tempdir().unwrap(), ActiveFiles::new("wal", true));
    for start in (0..100).step_by(10) {
        files.push(&numbered(start..start + 10));
    }
    files.write(dir.path(), &name(1));
    let options = Options::new().active(true).cache(CacheMaintainer::new(0).unwrap());
    let (store, all) = (options.open(&dir).unwrap(), Query::all());
    let (before, mut export) = (store.snapshot(), store.export(&Search::new(&all)));
    export.next().unwrap().unwrap();

    seal(dir.path(), &name(1), "wal", 0..100);
    assert!(store.refresh().unwrap());
    assert_eq!(export.map(Result::unwrap).count(), 99);
    for snapshot in [before, store.snapshot()] {
        assert_eq!(numbers(&snapshot), Vec::from_iter(0..100));
    }
}

#[test]
fn no_document_is_missed_or_counted_twice_beside_a_writer() {
    const FRACTIONS: u64 = 60;
    let (dir, written) = (tempfile::tempdir().unwrap(), AtomicU64::new(0));
    let write = || {
        for n in 0..FRACTIONS {
            let mut files = ActiveFiles::new(["meta", "wal"][n as usize % 2], true);
            files.write(dir.path(), &name(n));
            for start in (n * 20..n * 20 + 20).step_by(5) {
                files.push(&numbered(start..start + 5));
                files.write(dir.path(), &name(n));
                written.store(start + 5, SeqCst);
                std::thread::sleep(Duration::from_micros(300));
            }
            seal(dir.path(), &name(n), files.suffix, n * 20..n * 20 + 20);
        }
    };
    let store = open(&dir);
    std::thread::scope(|scope| {
        let writer = scope.spawn(write);
        while !writer.is_finished() {
            let at_least = written.load(SeqCst) as usize;
            store.refresh().unwrap();
            let found = numbers(&store.snapshot());
            assert!(found.len() >= at_least && found.iter().copied().eq(0..found.len() as u64));
        }
    });
}

#[test]
fn nested_parts_nanoseconds_and_masks_are_as_in_seq_db() {
    let (dir, mut files) = (tempfile::tempdir().unwrap(), ActiveFiles::new("wal", false));
    let mut records = numbered([5, 5, 9, 1]);
    records.iter_mut().for_each(|record| record.nanos += 7);
    (records[1].document, records[1].tokens) = (Vec::new(), vec![("part", "a".to_owned())]);
    files.push(&records);
    files.write(dir.path(), &name(1));

    let (store, part) = (open(&dir), Query::term("part", "a"));
    let (found, documents) = store.search_and_fetch(&Search::new(&part)).unwrap();
    let hit = found.hits[0];
    assert_eq!((hit.id.mid, hit.version, &*documents[0]), (Mid(5_000_007), Version::V2, &b"5"[..]));
    assert_eq!(store.count_by(&Search::new(&Query::all()), b"kind").unwrap().without, 1);

    skip_mask::write(dir.path().join("skipmasks/a"), &name(1), &[1, 3, 900]); // the last is of a lost bulk
    store.refresh().unwrap();
    assert_eq!(numbers(&store.snapshot()), [1]);
}

#[test]
fn the_index_is_charged_kept_while_the_log_rests_and_released() {
    let (dir, mut files) = (tempfile::tempdir().unwrap(), ActiveFiles::new("meta", true));
    files.push(&numbered(0..5000));
    files.write(dir.path(), &name(1));
    let log = File::open(dir.path().join(format!("{}.meta", name(1)))).unwrap();
    log.set_modified(SystemTime::now() - Duration::from_secs(60)).unwrap();

    let cache = CacheMaintainer::new(1 << 20).unwrap();
    let store = Options::new().active(true).cache(cache.clone()).open(&dir).unwrap();
    let (first, charged) = (store.snapshot(), cache.stats().resident_bytes);
    assert!((1000..100_000).contains(&charged), "{charged}");
    store.refresh().unwrap();
    assert_eq!(cache.stats().resident_bytes, charged);
    drop((store, first));
    assert_eq!(cache.stats().resident_bytes, 0);
    cache.budget().validate();
}

#[test]
fn it_is_never_deleted_and_its_damage_is_told() {
    let (dir, mut files) = (tempfile::tempdir().unwrap(), ActiveFiles::new("wal", true));
    let [first, second] = [1, 2].map(|n| files.push(&numbered([n])));
    files.log[first.end - 1] ^= 1;
    files.write(dir.path(), &name(1));
    let store = Options::new().active(true).writable(true).open(&dir).unwrap();
    assert!(store.retain(Retention::new().max_bytes(0)).unwrap().is_empty());
    assert!(matches!(store.delete(&name(1)), Err(Error::NoSuchFraction(_))));
    assert_eq!(numbers(&store.snapshot()), [2]);
    assert!(store.snapshot().fractions().all(|it| it.log_faults().len() == 1));

    let failure = || open(&dir).search(&Search::new(&Query::all())).unwrap_err().to_string();
    files.log[second.end - 1] ^= 1;
    files.write(dir.path(), &name(1));
    assert!(failure().ends_with("the bulk at offset 64: it does not match its checksum"));
    fs::remove_file(dir.path().join(format!("{}.docs", name(1)))).unwrap();
    assert!(failure().ends_with(".docs: damaged: the file is missing"));
}
