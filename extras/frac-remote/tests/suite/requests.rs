//! How much is asked of a bucket, and how much of it side by side.

use super::{DOCUMENTS, Offloaded, name, numbers};
use frac_manager::index_format::{FractionBuilder, Id, Info, Mid, ObjectStorage, Rid};
use frac_manager::{Fraction, Options, Order, Query, Search};
use frac_remote::block_cache::{BlockCache, cache_core::Cleaner};
use std::time::Duration;
use testkit::bucket::Marker;

#[test]
fn only_the_fractions_of_the_span_are_asked_for_and_only_once() {
    for marker in [Marker::Cached, Marker::Info, Marker::Manifest] {
        let remote = Offloaded::new(&[6, 1, 6], marker);
        let (store, all) = (remote.open(), Query::all());
        let search = Search::new(&all).span(Mid::from_millis(1000)..=Mid::from_millis(1999));
        for is_cold in [true, false] {
            assert_eq!(store.search_and_fetch(&search).unwrap().1.len() as u64, DOCUMENTS);
            let requests = remote.server.take_requests();
            assert!(requests.iter().all(|request| request.key.starts_with(&name(1))));
            assert_eq!(requests.is_empty(), !is_cold);
        }
    }
}

#[test]
fn an_info_beside_an_empty_marker_saves_the_request() {
    let remote = Offloaded::new(&[6], Marker::Info);
    std::fs::rename(remote.path(0, "remote"), remote.path(0, "remote-info")).unwrap();
    std::fs::write(remote.path(0, "remote"), "").unwrap();
    let store = remote.open();
    assert!(remote.server.take_requests().is_empty());
    assert_eq!(numbers(&store).unwrap(), [0]);
}

#[test]
fn fractions_are_read_side_by_side() {
    let remote = Offloaded::new(&[1; 14], Marker::Empty);
    remote.server.set_delay(Duration::from_millis(100));
    let all = Query::all();
    let search = Search::new(&all).limit(usize::MAX);
    let reads: [&dyn Fn() -> usize; 3] = [
        &|| numbers(&remote.open()).unwrap().len() * DOCUMENTS as usize,
        &|| remote.open().export(&search).map(Result::unwrap).count(),
        &|| remote.open().count_by(&search, b"kind").unwrap().total as usize,
    ];
    for read in reads {
        assert_eq!(read() as u64, 14 * DOCUMENTS);
        // One after another, they would take two each.
        let round_trips = remote.server.take_round_trips();
        assert!(round_trips <= 10, "{round_trips}");
    }
}

#[test]
fn with_no_cache_only_the_bytes_that_are_needed_come() {
    let remote = Offloaded::new(&[], Marker::Empty);
    let info = br#"SEQM{"binary_data_ver":6,"docs_total":3,"from":1,"to":2}"#;
    remote.server.put("a", info.to_vec());
    let bucket = remote.s3().open(BlockCache::new(&Cleaner::new(0).layer("objects"))).unwrap();
    let source = bucket.open(&["a".to_owned()], Some(info.len() as u64), 0).unwrap();
    // Its first four bytes show what it is, and then it is read whole.
    assert_eq!(Info::read(&source).unwrap().lids, 3);
    assert_eq!(bucket.traffic().bytes, 4 + info.len() as u64);
}

#[test]
fn a_pass_over_many_blocks_takes_few_requests() {
    const COUNT: u64 = 30_000;
    let (local, mut builder) = (tempfile::tempdir().unwrap(), FractionBuilder::new());
    let mut noise = std::iter::successors(Some(1u64), |n| {
        Some(n.wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ n >> 29)
    });
    for millis in 0..COUNT {
        let document: Vec<u8> = noise.by_ref().take(25).flat_map(u64::to_le_bytes).collect();
        builder.push(Id { mid: Mid::from_millis(millis), rid: Rid(1) }, &document).unwrap();
    }
    Options::new().writable(true).open(&local).unwrap().seal(&builder).unwrap();
    let (remote, all) = (Offloaded::of(local, Marker::Info), Query::all());

    // There are 83 blocks of documents, for each of which seq-db makes two requests.
    for order in [Order::Descending, Order::Ascending] {
        let search = Search::new(&all).limit(usize::MAX).order(order);
        assert_eq!(remote.open().export(&search).map(Result::unwrap).count() as u64, COUNT);
        let requests = remote.server.take_requests().len();
        assert!(requests <= 8, "{requests}");
    }
    assert_eq!(remote.open().snapshot().fractions().flat_map(Fraction::verify).count(), 0);
    let requests = remote.server.take_requests().len();
    assert!(requests <= 12, "{requests}");
}
