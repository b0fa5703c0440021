//! The bodies of the fuzz targets. Each must return, whatever its input.
//!
//! `cargo fuzz run --fuzz-dir extras/fuzz --features libfuzzer --sanitizer none TARGET`
#![forbid(unsafe_code)]

use frac_text::{Document, Mapping};
use index_format::varint::{decode_deltas, decode_lists, portable};
use index_format::{FractionBuilder, Id, Mid, Rid, Source, Tid};
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::{Error, Layers, Order, Query, SealedIndex, SealedIndexCache, Search};
use std::sync::LazyLock;
use testkit::logs::{Logs, MAPPING, QUERIES, START_MILLIS};
use testkit::raw_index::RawIndex;

struct Sound {
    mapping: Mapping,
    queries: Vec<Query>,
    /// The index with zstd, the index with no compression, and the documents.
    files: [Vec<u8>; 3],
}

static SOUND: LazyLock<Sound> = LazyLock::new(|| {
    let mapping = Mapping::read(MAPPING.as_bytes()).expect("a sound mapping");
    let mut builder = FractionBuilder::new().with_doc_block_bytes(1000);
    for (log, rid) in Logs::new(1).zip((0..12).map(Rid)) {
        let document = Document::parse(&log.json).expect("a sound document");
        document
            .index(Id { mid: Mid::from_millis(log.millis), rid }, &mapping, &mut builder)
            .expect("a small document");
    }
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    builder
        .write("fuzz", &mut docs, std::io::Cursor::new(&mut index))
        .expect("memory takes every write");
    let queries = QUERIES.iter().filter_map(|text| mapping.parse_query(text).ok()).collect();
    let uncompressed = RawIndex::parse(&index).uncompressed();
    Sound { mapping, queries, files: [index, uncompressed, docs] }
});

/// Every decoder, on a sound fraction that the input edits: each four bytes are a file, an offset
/// in it and a new byte. Random bytes alone would never get past the registry.
pub fn fraction(input: &[u8]) {
    let mut files = SOUND.files.clone();
    for &[file, low, high, byte] in input.as_chunks().0 {
        let bytes = &mut files[usize::from(file % 3)];
        let at = usize::from(u16::from_le_bytes([low, high])) % bytes.len();
        bytes[at] = byte;
    }
    let [compressed, uncompressed, docs] = files;
    let fraction =
        open(if input.len().is_multiple_of(2) { uncompressed } else { compressed }, docs);
    let is_sound = fraction.verify().is_empty();
    for query in &SOUND.queries {
        let outcome = search(&fraction, query);
        assert!(outcome.is_ok() || !is_sound, "verify missed {outcome:?}");
    }
    if let Ok(view) = fraction.view(&Reader::new()) {
        view.postings(Tid(0)..=Tid(u32::MAX), Order::Ascending).for_each(drop);
    }
}

/// The query parser and, if it accepts the input, the search. Also the input as a document.
pub fn query(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    for mapping in [&SOUND.mapping, &Mapping::default()] {
        match mapping.parse_query(&text) {
            Ok(query) => search(&open(SOUND.files[1].clone(), SOUND.files[2].clone()), &query)
                .expect("a parsed query runs"),
            Err(error) => assert!(error.column() <= text.chars().count() + 1),
        }
        if let Ok(document) = Document::parse(&text) {
            let id = Id { mid: document.time().unwrap_or_default(), rid: Rid(0) };
            document.index(id, mapping, &mut FractionBuilder::new()).expect("a small document");
        }
    }
}

/// The vector kernels against the portable decoders.
pub fn varint(input: &[u8]) {
    let count = input.iter().filter(|&&byte| byte < 0x80).count();
    assert_eq!(decode_deltas(input, count), portable::decode_deltas(input, count));
    assert_eq!(decode_lists(input), portable::decode_lists(input));
}

fn open(index: Vec<u8>, docs: Vec<u8>) -> SealedIndex {
    let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(1 << 20)));
    SealedIndex::new(Source::from_bytes("index", index), Source::from_bytes("docs", docs), cache)
}

fn search(fraction: &SealedIndex, query: &Query) -> Result<(), Error> {
    let reader = Reader::new();
    let view = fraction.view(&reader)?;
    let span = Mid::from_millis(START_MILLIS + 40)..=Mid::from_millis(START_MILLIS + 150);
    for search in
        [Search::new(query), Search::new(query).span(span).order(Order::Ascending).with_total(true)]
    {
        let ids: Vec<Id> = view.search(&search)?.hits.iter().map(|hit| hit.id).collect();
        view.fetch_each(&ids, |_, _| ())?;
    }
    Ok(())
}
