//! `.meta` and `.wal` files that are whole, still being written, or damaged.

use index_format::{ActiveIndex, DocsFile, Error, IndexFile, Registry, Source};
use std::ops::Range;
use testkit::active::{ActiveFiles, numbered};

/// Each kind of log with three bulks of two documents, and the bulks' places in it.
fn logs() -> impl Iterator<Item = (ActiveFiles, [Range<usize>; 3])> {
    let kinds = [("meta", false), ("meta", true), ("wal", false), ("wal", true)];
    kinds.into_iter().map(|(suffix, compress)| {
        let mut files = ActiveFiles::new(suffix, compress);
        let places = [[1, 4], [2, 5], [3, 6]].map(|bulk| files.push(&numbered(bulk)));
        (files, places)
    })
}

/// The documents, oldest first, and the faults.
fn read(files: &ActiveFiles) -> Result<(String, Vec<String>), Error> {
    let log = Source::from_bytes(format!("a.{}", files.suffix), files.log.clone());
    let docs = Source::from_bytes("a.docs", files.docs.clone());
    let built = ActiveIndex::build(&log, &docs, |_| ())?;
    let mut text = String::new();
    if let Some(index) = &built.index {
        let registry = Registry::read(index)?;
        let index = IndexFile::new(index, &registry);
        let offsets = index.doc_block_offsets()?;
        for position in index.params(0)?[1..].iter().rev() {
            let block = DocsFile::new(&docs, &offsets).block(position.block())?;
            text += &String::from_utf8_lossy(block.document(position.offset()).unwrap_or(b"?"));
        }
    }
    Ok((text, built.faults.iter().map(Error::to_string).collect()))
}

fn sound(documents: &str) -> (String, Vec<String>) {
    (documents.to_owned(), Vec::new())
}

#[test]
fn a_log_that_is_cut_anywhere_gives_its_whole_bulks_and_no_fault() {
    for (whole, places) in logs() {
        for len in 0..=whole.log.len() {
            let mut files = whole.clone();
            files.log.truncate(len);
            let bulks = places.iter().filter(|place| place.end <= len).count();
            let expected = sound(["", "14", "1245", "123456"][bulks]);
            assert_eq!(read(&files).unwrap(), expected, "{} cut at {len}", files.suffix);
        }
    }
}

#[test]
fn a_gap_is_no_fault() {
    for (whole, places) in logs() {
        for (place, rest) in places.into_iter().zip(["2356", "1346", "1245"]) {
            let mut files = whole.clone();
            files.log[place].fill(0);
            assert_eq!(read(&files).unwrap(), sound(rest));
        }
    }
}

#[test]
fn documents_are_found_by_the_log_alone_and_a_repeated_one_counts_once() {
    for (mut files, _) in logs() {
        let early = files.push_documents(&numbered([7]));
        files.docs.extend([0; 100]);
        files.push_documents(&numbered([0]));
        files.push(&numbered([4, 8]));
        files.push_records(&numbered([7]), early);
        assert_eq!(read(&files).unwrap(), sound("12345678"));
    }
}

#[test]
fn a_bulk_that_is_half_written_or_has_lost_its_documents_is_passed_over_and_named() {
    for (whole, [_, middle, _]) in logs() {
        for kept in [10, 40] {
            let mut files = whole.clone();
            files.log[middle.start + kept..middle.end].fill(0);
            let (documents, faults) = read(&files).unwrap();
            assert_eq!((&*documents, faults.len()), ("1346", 1), "{faults:?}");
            assert!(faults[0].starts_with(&format!("a.{}: damaged: ", files.suffix)));
        }
        let mut files = whole.clone();
        files.docs.pop();
        let (documents, faults) = read(&files).unwrap();
        assert_eq!((&*documents, faults.len()), ("1245", 1));
        assert!(faults[0].starts_with("a.docs: damaged: the block at offset"), "{faults:?}");
    }
}

#[test]
fn a_flipped_bit_never_panics_and_in_a_wal_costs_its_own_bulk_with_a_fault() {
    for (whole, [_, middle, _]) in logs() {
        for (at, bit) in (0..whole.log.len()).flat_map(|at| [(at, 0), (at, 7)]) {
            let mut files = whole.clone();
            files.log[at] ^= 1 << bit;
            let outcome = read(&files);
            if files.suffix == "wal" && middle.contains(&at) {
                let (documents, faults) = outcome.unwrap();
                assert_eq!((&*documents, faults.len()), ("1346", 1), "byte {at}");
            }
        }
    }
}

#[test]
fn a_wal_of_another_version_is_refused() {
    let mut files = ActiveFiles::new("wal", true);
    files.log[4] = 2;
    let error = read(&files).unwrap_err().to_string();
    assert_eq!(error, "a.wal: damaged: a log of version 2, where 0 or 1 is expected");
}
