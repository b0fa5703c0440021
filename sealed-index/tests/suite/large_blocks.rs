//! Fetching a few documents of a large block keeps those, and reads no more than it must.

use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::index_format::{BlockNo, DocsFile, FractionBuilder, Id, IndexFile, Mid};
use sealed_index::index_format::{Registry, Rid, Source};
use sealed_index::{Layers, SealedIndex, SealedIndexCache};

const DOCUMENTS: u64 = 20_000;

fn id(number: u64) -> Id {
    Id { mid: Mid::from_millis(number), rid: Rid(0) }
}

fn text(number: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(number);
    (0..100).map(|_| rng.alphanumeric() as u8).collect()
}

/// The index and the documents file, which is one block of 2 MB.
fn files() -> [Vec<u8>; 2] {
    let mut builder = FractionBuilder::new().with_doc_block_bytes(4 << 20);
    (0..DOCUMENTS).for_each(|number| builder.push(id(number), &text(number)).unwrap());
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    builder.write("test", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
    [index, docs]
}

fn open(files: [Vec<u8>; 2], cleaner: &Cleaner) -> SealedIndex {
    let [index, docs] = files.map(|bytes| Source::from_bytes("a", bytes));
    SealedIndex::new(index, docs, SealedIndexCache::new(&Layers::in_cleaner(cleaner)))
}

#[test]
fn a_block_is_kept_only_once_it_is_wanted_again() {
    let (cleaner, reader) = (Cleaner::new(64 << 20), Reader::new());
    let fraction = open(files(), &cleaner);
    let fetch = |number| {
        let fetched = fraction.view(&reader).unwrap().fetch(id(number)).unwrap();
        assert_eq!(fetched, Some(text(number)));
        let stats = cleaner.layer("docblock").stats();
        (stats.misses, stats.resident_bytes >> 20)
    };
    assert_eq!([fetch(5), fetch(5), fetch(9000), fetch(70)], [(1, 0), (1, 0), (3, 2), (4, 2)]);
}

#[test]
fn every_document_is_whole_when_its_block_is_read_in_part() {
    let (fraction, reader) = (open(files(), &Cleaner::new(0)), Reader::new());
    for number in (0..DOCUMENTS).step_by(97).chain([DOCUMENTS - 1]) {
        assert_eq!(fraction.view(&reader).unwrap().fetch(id(number)).unwrap(), Some(text(number)));
    }

    let [index, docs] = files().map(|bytes| Source::from_bytes("a", bytes));
    let registry = Registry::read(&index).unwrap();
    let index = IndexFile::new(&index, &registry);
    let (offsets, positions) = (index.doc_block_offsets().unwrap(), index.params(0).unwrap());
    let docs = DocsFile::new(&docs, &offsets);
    assert!(docs.has_checksum(BlockNo(0)).unwrap());
    for (lid, &position) in positions.iter().enumerate().skip(1).step_by(3) {
        let start = docs.block_through(position).unwrap();
        assert_eq!(start.document(position.offset()).unwrap(), text(DOCUMENTS - lid as u64));
        assert!(start.document(position.offset() + 104 * 2000).is_err());
    }
}

#[test]
fn a_changed_byte_is_found_though_the_fetch_could_stop_before_the_checksum() {
    let [index, mut docs] = files();
    docs[200] ^= 1;
    let (fraction, reader) = (open([index, docs], &Cleaner::new(64 << 20)), Reader::new());
    for _ in 0..3 {
        assert!(fraction.view(&reader).unwrap().fetch(id(DOCUMENTS - 2)).is_err());
    }
}
