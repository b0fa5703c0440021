//! The bodies of the fuzz targets. Each must return, whatever its input.
//!
//! `cargo fuzz run --fuzz-dir extras/fuzz --features libfuzzer --sanitizer none TARGET`
#![forbid(unsafe_code)]

mod disk;
mod store_files;

pub use disk::disk;
pub use store_files::store_files;

use frac_text::{ContainerFormat, ContainerLog, Document, Mapping, MappingInference};
use frac_text::{Phrases, RecordError, Records};
use index_format::packed::{self, Roaring};
use index_format::varint::{decode_deltas, decode_lists, portable};
use index_format::{FractionBuilder, Id, Mid, Rid, Source, Tid};
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::{Error, Layers, Order, Query, SealedIndex, SealedIndexCache, Search};
use std::sync::LazyLock;
use testkit::later::{Contents, Files, Row, Settings, Token};
use testkit::logs::{Logs, MAPPING, QUERIES, START_MILLIS};
use testkit::raw_index::RawIndex;

struct Sound {
    mapping: Mapping,
    queries: Vec<Query>,
    /// Ours with zstd, ours with no compression, and then those of the later sealer.
    fractions: Vec<Files>,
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
    let contents = Contents::parse(&index, &docs);
    let uncompressed = RawIndex::parse(&index).uncompressed();
    let ours =
        [index, uncompressed].map(|index| Files::from([("index", index), ("sdocs", docs.clone())]));
    let later = [(2, false), (3, false), (4, false), (5, false), (6, false), (6, true)];
    let later = later.map(|(version, compress)| {
        let settings = Settings {
            lids_per_block: 700,
            bitmap_from: 30,
            frequency_from: 20,
            token_block_bytes: 2000,
            doc_block_bytes: 1000,
            compress,
            ..Settings::version(version)
        };
        lengthened(&contents).encode(settings)
    });
    Sound { mapping, queries, fractions: ours.into_iter().chain(later).collect() }
});

/// Adds enough empty documents and tokens that mids, lids and bounds all have packed frames, and
/// bitmaps have runs and arrays.
fn lengthened(contents: &Contents) -> Contents {
    const LIDS: u32 = 300;
    let mut contents = contents.clone();
    for lid in contents.rows.len() as u64..LIDS.into() {
        let nanos = Mid::from_millis(START_MILLIS - lid * lid).0;
        contents.rows.push(Row { nanos, rid: lid, document: Vec::new() });
    }
    contents.tokens[0].lids = (1..=LIDS).collect();
    for n in 1..140u8 {
        let lids = (u32::from(n)..=LIDS).step_by(usize::from(n) * 2).collect();
        contents.tokens.push(Token { field: "z".into(), value: vec![n], lids });
    }
    contents
}

/// Every decoder, on a sound fraction that the input edits. Its first byte picks the format. Then
/// each four bytes are a file, an offset in it and a new byte. Random bytes alone would never get
/// past the registry.
pub fn fraction(input: &[u8]) {
    let Some(files) = edit(&SOUND.fractions, input) else { return };
    let fraction = open(&files);
    let is_sound = fraction.verify().is_empty();
    for query in &SOUND.queries {
        let outcome = search(&fraction, query);
        assert!(outcome.is_ok() || !is_sound, "verify missed {outcome:?}");
    }
    if let Ok(view) = fraction.view(&Reader::new()) {
        view.postings(Tid(0)..=Tid(u32::MAX), Order::Ascending).for_each(drop);
    }
}

fn edit(sound: &[Files], input: &[u8]) -> Option<Files> {
    let (&format, edits) = input.split_first()?;
    let mut files = sound[usize::from(format) % sound.len()].clone();
    let mut contents: Vec<&mut Vec<u8>> = files.values_mut().collect();
    for &[file, low, high, byte] in edits.as_chunks().0 {
        let file = usize::from(file) % contents.len();
        let at = usize::from(u16::from_le_bytes([low, high])) % contents[file].len();
        contents[file][at] = byte;
    }
    Some(files)
}

/// The query parser and, if it accepts the input, the search. Also the input as a document, as a
/// file of records and as a container's log.
pub fn query(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    for mapping in [&SOUND.mapping, &Mapping::default()] {
        match mapping.parse_query(&text) {
            Ok(query) => search(&open(&SOUND.fractions[1]), &query).expect("a parsed query runs"),
            Err(error) => assert!(error.column() <= text.chars().count() + 1),
        }
        if let Ok(request) = mapping.parse_search(&text, Phrases::Exact) {
            search(&open(&SOUND.fractions[1]), &request.query).expect("a parsed search runs");
            if let Some(projection) = request.projection {
                projection.apply(br#"{"a":{"b":[{"c":1},2]},"a.b":null}"#);
            }
        }
        if let Ok(document) = Document::parse(&text) {
            let mut inference = MappingInference::new();
            inference.add(&document);
            let id = Id { mid: document.time().unwrap_or_default(), rid: Rid(0) };
            for mapping in [mapping, &inference.revise(mapping).mapping] {
                document.index(id, mapping, &mut FractionBuilder::new()).expect("a small document");
            }
        }
    }
    wrapped(input);
}

fn wrapped(input: &[u8]) {
    const MAX_BYTES: usize = 256;
    if let Ok(mut records) = Records::new(input, "a.b", MAX_BYTES) {
        while !matches!(records.next_record(), Ok(None) | Err(RecordError::Io(_))) {}
    }
    for format in [ContainerFormat::Docker, ContainerFormat::Cri] {
        let mut log = ContainerLog::new(format, MAX_BYTES);
        for line in input.split(|&byte| byte == b'\n') {
            let _ = log.push(line);
        }
        log.end_input();
        while let Some(line) = log.pop() {
            Document::parse(&String::from_utf8_lossy(&line.document)).expect("a JSON object");
        }
    }
}

/// The vector kernels against the portable decoders, and a bitmap's words against its values.
pub fn varint(input: &[u8]) {
    let count = input.iter().filter(|&&byte| byte < 0x80).count();
    assert_eq!(decode_deltas(input, count), portable::decode_deltas(input, count));
    assert_eq!(decode_lists(input), portable::decode_lists(input));

    let most = 1 << 16;
    assert_eq!(
        packed::decode_u32(&mut &*input, most),
        packed::portable::decode_u32(&mut &*input, most)
    );
    assert_eq!(
        packed::decode_u64(&mut &*input, most),
        packed::portable::decode_u64(&mut &*input, most)
    );
    if let Ok(bitmap) = Roaring::parse(&mut &*input, most) {
        let mut values = Vec::new();
        bitmap.append_to(&mut values);
        assert!(bitmap.words().is_none_or(|words| words.values() == values));
    }
}

fn new_cache() -> SealedIndexCache {
    SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(1 << 20)))
}

fn open(files: &Files) -> SealedIndex {
    let cache = new_cache();
    let source = |extension| Source::from_bytes(format!("a.{extension}"), files[extension].clone());
    if files.contains_key("index") {
        return SealedIndex::new(source("index"), source("sdocs"), cache);
    }
    SealedIndex::from_parts(|part| Ok(source(part.extension())), source("sdocs"), cache)
        .expect("each file is given")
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

#[test]
fn the_fractions_that_are_edited_start_sound() {
    for files in &SOUND.fractions {
        assert_eq!(open(files).verify().first().map(ToString::to_string), None);
    }
}
