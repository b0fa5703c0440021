//! Stores sealed by earlier releases keep opening, whole. Never regenerate one; add another.

use frac_manager::{FracManager, Order, Search};
use frac_text::Mapping;
use std::path::Path;

#[test]
fn the_store_of_release_0_1_opens() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores/0.1");
    let store = FracManager::open(root.join("data")).unwrap();
    let mapping = Mapping::read(std::fs::File::open(root.join("mapping.yaml")).unwrap()).unwrap();
    let source = std::fs::read_to_string(root.join("source.jsonl")).unwrap();
    let lines: Vec<&str> = source.lines().collect();
    assert_eq!(
        store.snapshot().fractions().map(|fraction| fraction.verify().len()).collect::<Vec<_>>(),
        [0, 0]
    );
    for (query, expected) in [
        ("*", &[0, 1, 2, 3, 4, 5][..]),
        ("level:error", &[2, 5]),
        ("message:ДИСК", &[3]),
        ("uri:/orders", &[0, 2]),
        ("spans.op:retry and level:warn", &[4]),
    ] {
        let query = mapping.parse_query(query).unwrap();
        let (_, documents) =
            store.search_and_fetch(&Search::new(&query).order(Order::Ascending)).unwrap();
        assert_eq!(
            documents,
            expected.iter().map(|&line| lines[line].as_bytes()).collect::<Vec<_>>()
        );
    }
}

#[test]
fn the_store_with_small_document_blocks_opens() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores/small-blocks");
    let store = FracManager::open(root.join("data")).unwrap();
    assert!(store.snapshot().fractions().all(|fraction| fraction.verify().is_empty()));
    let query = frac_manager::Query::all();
    let (_, documents) = store.search_and_fetch(&Search::new(&query)).unwrap();
    let line = |n: u64| format!(r#"{{"ts":{},"pad":"{}"}}"#, 1_790_000_000 + n, "x".repeat(4000));
    assert_eq!(documents, (0..50).rev().map(|n| line(n).into_bytes()).collect::<Vec<_>>());
}

#[test]
fn the_store_that_keeps_its_mapping_opens() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores/kept-mapping");
    let store = FracManager::open(root.join("data")).unwrap();
    assert!(store.snapshot().fractions().all(|fraction| fraction.verify().is_empty()));
    let mapping = Mapping::read(std::fs::File::open(store.mapping_path()).unwrap()).unwrap();
    let query = mapping.parse_query("k8s.pod:cart-* and note:disk").unwrap();
    let (_, documents) = store.search_and_fetch(&Search::new(&query)).unwrap();
    let expected = r#"{"@t":"2026-09-21T14:13:20Z","k8s":{"pod":"cart-1"},"note":"disk is full"}"#;
    assert_eq!(documents, [expected.as_bytes()]);
}

#[test]
fn the_store_with_blocks_of_72_kib_and_an_inferred_mapping_opens() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores/72-kib-blocks");
    let store = FracManager::open(root.join("data")).unwrap();
    assert!(store.snapshot().fractions().all(|fraction| fraction.verify().is_empty()));
    let mapping = Mapping::read(std::fs::File::open(store.mapping_path()).unwrap()).unwrap();
    let query = mapping.parse_query("k8s.pod:cart-1 and note:disk").unwrap();
    let (_, documents) = store.search_and_fetch(&Search::new(&query)).unwrap();
    let note = "disk is full ".repeat(300);
    let line = |n: u64| {
        format!(r#"{{"ts":{},"k8s":{{"pod":"cart-1"}},"note":"{note}"}}"#, 1_790_000_000 + n)
    };
    assert_eq!(documents, (0..50).rev().map(|n| line(n).into_bytes()).collect::<Vec<_>>());
}

#[test]
fn the_store_with_a_checksum_of_its_times_and_an_objects_own_types_opens() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores/times-checksum");
    let store = FracManager::open(root.join("data")).unwrap();
    assert!(store.snapshot().fractions().all(|fraction| fraction.verify().is_empty()));
    let mapping = Mapping::read(std::fs::File::open(store.mapping_path()).unwrap()).unwrap();
    let lines = [
        r#"{"ts":1790000000,"err":{"code":"EIO"},"note":"disk is full"}"#,
        r#"{"ts":1790000001,"err":"gone","note":"disk is full again"}"#,
    ];
    for (query, expected) in [
        ("_exists_:err", &lines[..]),
        ("err.code:eio and note.keyword:'disk is full'", &lines[..1]),
        ("err:gone", &lines[1..]),
    ] {
        let query = mapping.parse_query(query).unwrap();
        let (_, documents) =
            store.search_and_fetch(&Search::new(&query).order(Order::Ascending)).unwrap();
        assert_eq!(documents, expected.iter().map(|line| line.as_bytes()).collect::<Vec<_>>());
    }
}
