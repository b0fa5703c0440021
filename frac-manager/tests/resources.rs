//! Heap, descriptors and mappings, over many fractions and many cycles.
#![cfg(target_os = "linux")]

mod common;

use common::{DOCUMENTS, fraction, numbers};
use frac_manager::index_format::Access;
use frac_manager::{CacheMaintainer, FracManager, Options, Query, Search};
use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use testkit::heap::{Counting, Meter};

#[global_allocator]
static HEAP: Counting = Counting;

/// This process's descriptors and mappings of the fractions in `dir`.
fn open_files(dir: &Path) -> (usize, usize) {
    let prefix = dir.canonicalize().unwrap().join("seq-db-").display().to_string();
    let targets = fs::read_dir("/proc/self/fd")
        .unwrap()
        .filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
    let descriptors =
        targets.filter(|target| target.to_string_lossy().starts_with(&prefix)).count();
    (descriptors, fs::read_to_string("/proc/self/maps").unwrap().matches(&prefix).count())
}

/// Seals a fraction, deletes the one three before it, and resizes, under two searching threads.
fn cycle(store: &FracManager, cycles: std::ops::Range<u64>) {
    let (sealed, is_done) = (AtomicU64::new(cycles.start), AtomicBool::new(false));
    let search = || {
        while !is_done.load(SeqCst) {
            let (before, found, after) =
                (sealed.load(SeqCst), numbers(store).unwrap(), sealed.load(SeqCst));
            let end = found.last().map_or(cycles.start, |last| last + 1);
            let state =
                |kept: u64| (end.saturating_sub(kept).max(cycles.start)..end).collect::<Vec<_>>();
            assert!(
                (before..=after + 1).contains(&end) && (found == state(3) || found == state(4)),
                "{found:?}"
            );
        }
    };
    let mut names = std::collections::VecDeque::new();
    std::thread::scope(|scope| {
        let searchers = [scope.spawn(search), scope.spawn(search)];
        for n in cycles.clone() {
            names.push_back(store.seal(&fraction(n)).unwrap());
            sealed.store(n + 1, SeqCst);
            if names.len() > 3 {
                store.delete(&names.pop_front().unwrap()).unwrap();
            }
            store.cache().budget().set_limit([0, 10_000, 1 << 20][n as usize % 3]);
        }
        is_done.store(true, SeqCst);
        searchers.into_iter().for_each(|searcher| searcher.join().unwrap());
    });
    assert_eq!(store.retain(frac_manager::Retention::new().max_bytes(0)).unwrap().len(), 3);
}

#[test]
fn a_thousand_cycles_answer_rightly_and_leak_nothing() {
    let meter = Meter::start();
    for access in [Access::Map, Access::Read] {
        let dir = tempfile::tempdir().unwrap();
        let store = Options::new().writable(true).access(access).open(dir.path()).unwrap();
        cycle(&store, 0..100);
        let before = meter.bytes();
        cycle(&store, 100..1100);
        // Less than 24 bytes a cycle: some spare capacity in the books, but not one leaked allocation.
        assert!(meter.bytes() - before < 24_000, "{} bytes more", meter.bytes() - before);
        assert_eq!((open_files(dir.path()), store.cache().stats().resident_bytes), ((0, 0), 0));
        assert_eq!(dir.path().read_dir().unwrap().count(), 1);
    }
}

#[test]
fn ten_thousand_fractions_are_light_and_searchable_within_the_usual_limits() {
    const FRACTIONS: u64 = 10_000;
    let meter = Meter::start();
    let dir = tempfile::tempdir().unwrap();
    let name = Options::new().writable(true).open(dir.path()).unwrap().seal(&fraction(0)).unwrap();
    for (copy, suffix) in (1..FRACTIONS).flat_map(|copy| [(copy, "index"), (copy, "sdocs")]) {
        fs::hard_link(
            dir.path().join(format!("{name}.{suffix}")),
            dir.path().join(format!("seq-db-{copy:026}.{suffix}")),
        )
        .unwrap();
    }
    for (access, most) in [(Access::Map, (0, 8400)), (Access::Read, (100, 0))] {
        meter.reset();
        let store = Options::new()
            .cache(CacheMaintainer::new(1 << 20).unwrap())
            .access(access)
            .open(dir.path())
            .unwrap();
        assert!(meter.peak() < 1024 * FRACTIONS as i64, "{}", meter.peak());
        assert_eq!(open_files(dir.path()), (0, 0));
        let found =
            store.search(&Search::new(&Query::term("kind", "log")).with_total(true)).unwrap();
        let (descriptors, mappings) = open_files(dir.path());
        assert_eq!(found.total, Some(FRACTIONS * DOCUMENTS));
        assert!(
            descriptors <= most.0 && mappings <= most.1 && descriptors + mappings > 0,
            "{descriptors} {mappings}"
        );
    }
}

#[test]
fn ten_thousand_fractions_of_six_files_keep_to_the_same_limits() {
    use frac_manager::cache_core::Reader;
    use testkit::later::{self, Settings};

    const FRACTIONS: u64 = 10_000;
    let meter = Meter::start();
    let (original, dir) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let name = Options::new().writable(true).open(&original).unwrap().seal(&fraction(0)).unwrap();
    later::convert(original.path(), &name, Settings::version(6));
    for suffix in ["info", "tokens", "offsets", "ids", "lids", "sdocs"] {
        let file = original.path().join(format!("{name}.{suffix}"));
        for copy in 0..FRACTIONS {
            fs::hard_link(&file, dir.path().join(format!("seq-db-{copy:026}.{suffix}"))).unwrap();
        }
    }
    let query = Query::term("kind", "log");
    for (access, most_open) in [(Access::Map, 8400), (Access::Read, 100)] {
        meter.reset();
        let options = Options::new().cache(CacheMaintainer::new(1 << 20).unwrap()).access(access);
        let store = options.open(&dir).unwrap();
        let bytes_each = meter.peak() / FRACTIONS as i64;
        assert!(bytes_each < 1024 && open_files(dir.path()) == (0, 0), "{bytes_each} bytes each");

        let found = store.search(&Search::new(&query).with_total(true)).unwrap();
        assert_eq!(found.total, Some(FRACTIONS * DOCUMENTS));
        // A search leaves the sixth file closed.
        for fraction in store.snapshot().fractions() {
            let reader = Reader::new();
            let view = fraction.index().unwrap().view(&reader).unwrap();
            assert_eq!(view.fetch(found.hits[0].id).unwrap().unwrap(), b"0");
        }
        let (descriptors, mappings) = open_files(dir.path());
        let (open, other) =
            if access == Access::Map { (mappings, descriptors) } else { (descriptors, mappings) };
        assert!((1..=most_open).contains(&open) && other == 0, "{access:?}: {open} and {other}");
    }
}
