//! Each marker and state of a folder, and seq-db changing them under a reader.

use super::{DOCUMENTS, Offloaded, name, numbers, sealed, with_bucket};
use frac_manager::{
    Error, FracManager, Fraction, Options, Query, Retention, Search, UnsealedState,
};
use std::fs;
use testkit::bucket::Marker;
use testkit::skip_mask;

#[test]
fn every_marker_and_version_is_read_at_any_cache_size_and_nothing_is_written() {
    for (marker, bytes) in Marker::ALL.into_iter().flat_map(|it| [(it, 0), (it, 64 << 20)]) {
        let remote = Offloaded::new(&[1, 2, 3, 6], marker);
        let store = with_bucket(remote.s3(), bytes).open(&remote.dir).unwrap();
        assert_eq!(remote.server.take_requests().is_empty(), marker != Marker::Empty);
        assert_eq!(numbers(&store).unwrap(), [0, 1, 2, 3], "{marker:?}");
        assert!(store.snapshot().fractions().all(|it| it.is_remote() && it.verify().is_empty()));
        assert!(remote.server.take_requests().iter().all(|request| request.method == "GET"));
        store.cache().budget().validate();
    }
}

#[test]
fn a_damaged_frac_cache_is_passed_over_and_a_damaged_marker_is_not() {
    let remote = Offloaded::new(&[6], Marker::Cached);
    fs::write(remote.path(0, "remote"), "SEQR{").unwrap();
    assert!(numbers(&remote.open()).unwrap_err().to_string().contains("0.remote: damaged"));
    fs::write(remote.path(0, "remote"), "").unwrap();
    fs::write(remote.dir.path().join(".frac-cache"), "{").unwrap();
    assert_eq!(numbers(&remote.open()).unwrap(), [0]);
}

#[test]
fn each_step_of_an_upload_and_a_deletion_has_its_state() {
    for (marker, local_files, expected) in [
        ("_remote", &["index", "sdocs"][..], "local"),
        ("_remote", &["index"], "dead"),
        ("_remote", &[], "dead"),
        ("remote", &["index", "sdocs"], "remote"),
        ("remote", &["index"], "remote"),
        ("remote-info", &[], "remote"),
        ("remote.del", &["index", "sdocs"], "dead"),
        ("remote.del", &[], "dead"),
    ] {
        let remote = Offloaded::new(&[2], Marker::Info);
        fs::rename(remote.path(0, "remote"), remote.path(0, marker)).unwrap();
        for suffix in local_files {
            let file = remote.local.path().join(format!("{}.{suffix}", name(0)));
            fs::copy(file, remote.path(0, suffix)).unwrap();
        }
        let store = with_bucket(remote.s3(), 1 << 20).writable(true).open(&remote.dir).unwrap();
        let state = match (numbers(&store).unwrap().len(), remote.server.take_requests().len()) {
            (0, _) if store.snapshot().unsealed()[0].state == UnsealedState::Deleting => "dead",
            (1, 0) => "local",
            (1, _) => "remote",
            _ => "wrong",
        };
        assert_eq!(state, expected, "{marker} with {local_files:?}");

        let deleted = store.retain(Retention::new().max_bytes(0)).unwrap();
        assert_eq!(deleted.len(), usize::from(state == "local"));
        assert!(matches!(store.delete(&name(0)), Err(Error::NoSuchFraction(_))));
        assert!(remote.path(0, marker).exists());
    }
}

#[test]
fn a_fraction_that_moves_or_goes_under_a_reader_is_followed() {
    let remote = Offloaded::new(&[6, 1, 6], Marker::Info);
    let (dir, all) = (sealed(&[6, 1, 6]), Query::all());
    let [searched, exported] = [(); 2].map(|()| with_bucket(remote.s3(), 0).open(&dir).unwrap());
    fs::remove_dir_all(&dir).and_then(|()| fs::rename(&remote.dir, &dir)).unwrap();
    assert_eq!(numbers(&searched).unwrap(), [0, 1, 2]);
    let mut export = exported.export(&Search::new(&all).limit(usize::MAX));
    assert_eq!(export.by_ref().map(Result::unwrap).count() as u64, 3 * DOCUMENTS);
    assert!(export.deleted().is_empty());

    fs::remove_file(dir.path().join(format!("{}.remote", name(0)))).unwrap();
    remote.server.remove(&name(0));
    assert_eq!(numbers(&searched).unwrap(), [1, 2]);
    let mut export = exported.export(&Search::new(&all).limit(usize::MAX));
    assert_eq!(export.by_ref().map(Result::unwrap).count() as u64, 2 * DOCUMENTS);
    assert_eq!(export.deleted(), [name(0)]);
}

#[test]
fn masks_apply_and_without_a_bucket_the_fraction_is_left_out() {
    let remote = Offloaded::new(&[6], Marker::Manifest);
    skip_mask::write(remote.dir.path().join("skipmasks/a"), &name(0), &[1, 2]);
    let all = Query::all();
    let found = |store: FracManager| {
        let found = store.search(&Search::new(&all)).unwrap();
        (found.hits.len() as u64, found.left_out.len())
    };
    assert_eq!(found(remote.open()), (DOCUMENTS - 2, 0));
    assert_eq!(found(Options::new().open(&remote.dir).unwrap()), (0, 1));
}

#[test]
fn verify_reads_the_bucket_and_checks_the_marker_against_it() {
    let remote = Offloaded::new(&[6], Marker::Info);
    let marker = fs::read_to_string(remote.path(0, "remote")).unwrap();
    fs::write(remote.path(0, "remote"), marker.replace(r#""to":49"#, r#""to":99"#)).unwrap();
    let store = remote.open();
    assert_eq!(numbers(&store).unwrap(), [0]);
    remote.server.remove(".sdocs");
    let faults: Vec<_> = store.snapshot().fractions().flat_map(Fraction::verify).collect();
    let [differs, lost] = &faults[..] else { panic!("{faults:?}") };
    assert!(differs.to_string().contains("copy of the info differs") && lost.is_not_found());
}
