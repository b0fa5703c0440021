//! The same for the deletion of a fraction whose index is five files.

use super::{Fault, Faulty, files, fraction, total};
use crate::{FracManager, Options, Retention};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use testkit::later::{self, Settings};

/// A disk that fails for good leaves the folder as a kill at that step would.
#[test]
fn a_kill_at_each_step_shows_the_order_of_seq_db() {
    let mut seen: Vec<String> = Vec::new();
    for step in 0..30 {
        let (dir, options) = (tempfile::tempdir().unwrap(), Options::new().writable(true));
        let name = options.clone().open(&dir).unwrap().seal(&fraction(3)).unwrap();
        later::convert(dir.path(), &name, Settings::version(6));
        let path = |suffix| dir.path().join(format!("{name}.{suffix}"));
        std::fs::rename(path("sdocs"), path("docs")).unwrap();

        let disk = Faulty { calls_left: Arc::new(step.into()), fault: Fault::ForGood };
        let store = FracManager::open_on(Arc::new(disk), dir.path(), options).unwrap();
        let succeeded = store.retain(Retention::new().max_bytes(0).later_formats(true)).is_ok();
        drop(store);

        let mut left = vec!["docs", "docs.del", "info", "tokens", "offsets", "ids", "lids"];
        left.retain(|&suffix| path(suffix).exists());
        assert_eq!((files(dir.path()), succeeded), (left.len(), left.is_empty()), "at {step}");
        let documents = if left.contains(&"docs") { 3 } else { 0 };
        assert_eq!(total(&FracManager::open(&dir).unwrap()), documents, "at {step}");
        seen.push(left.join(" "));
    }
    seen.dedup();
    let expected = [
        "docs info tokens offsets ids lids",
        "docs.del info tokens offsets ids lids",
        "docs.del tokens offsets ids lids",
        "docs.del offsets ids lids",
        "docs.del ids lids",
        "docs.del lids",
        "docs.del",
        "",
    ];
    assert_eq!(seen, expected);
}

/// A store of 1 + 10 documents. The ten are in a compaction's result of version 6, which has
/// leftovers, and beside which both its inputs still lie.
fn compacted_store(dir: &Path) {
    let store = Options::new().writable(true).open(dir).unwrap();
    let [first, second, result, _] =
        [4, 6, 10, 1].map(|count| store.seal(&fraction(count)).unwrap());
    for name in [&second, &result] {
        later::convert(dir, name, Settings::version(6));
    }
    let plan = format!(r#"{{"participants": ["{first}", "{second}"]}}"#);
    for (suffix, text) in [("compaction-plan", plan.as_str()), ("docs", ""), ("wal", "")] {
        std::fs::write(dir.join(format!("{result}.{suffix}")), text).unwrap();
    }
}

#[test]
fn a_deletion_of_a_later_format_is_done_or_not_begun_and_the_next_finishes_it() {
    for fault in [Fault::Once, Fault::ForGood] {
        for step in 0.. {
            let dir = tempfile::tempdir().unwrap();
            compacted_store(dir.path());
            let disk = Faulty { calls_left: Arc::new(step.into()), fault };
            let options = Options::new().writable(true);
            let store =
                FracManager::open_on(Arc::new(disk.clone()), dir.path(), options.clone()).unwrap();
            let newest = store.snapshot().fractions().last().unwrap().disk_bytes();
            let retention = Retention::new().max_bytes(newest).later_formats(true);
            let succeeded = store.retain(retention).is_ok();
            let live = total(&store);
            drop(store);

            let store = options.open(dir.path()).unwrap();
            let snapshot = store.snapshot();
            assert!(
                snapshot.fractions().all(|fraction| fraction.verify().is_empty()),
                "{fault:?} at {step}"
            );
            assert!(snapshot.catalog.left_out.is_empty(), "{fault:?} at {step}");
            // Had an input come back in the result's place, there would be more fractions.
            let found = (total(&store), snapshot.fractions().len());
            assert!(
                found.0 == live && (found == (1, 1) || !succeeded && found == (11, 2)),
                "{fault:?} at {step}: {found:?}"
            );
            drop(snapshot);
            store.retain(retention).unwrap();
            assert_eq!(
                (files(dir.path()), store.snapshot().unsealed()),
                (2, &[][..]),
                "{fault:?} at {step}"
            );
            if disk.calls_left.load(Relaxed) >= 0 {
                assert!(succeeded && step >= 25, "{step}");
                break;
            }
        }
    }
}
