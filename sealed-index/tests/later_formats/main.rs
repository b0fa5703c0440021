//! Fractions as seq-db's later sealer writes them: their answers, their shortcuts and their damage.

#[path = "../common/mod.rs"]
mod common;
mod damage;
mod shortcuts;

use common::{FIELDS, random_fraction, random_token};
use fastrand::Rng;
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::index_format::{Id, Mid, Source};
use sealed_index::{Error, Layers, Matches, Order, Query, SealedIndex, SealedIndexCache, Search};
use std::ops::Bound;
use testkit::later::{Contents, Files, Settings};

fn open(files: &Files, cleaner: &Cleaner) -> SealedIndex {
    if let Some(index) = files.get("index") {
        return common::open(&files["sdocs"], index, cleaner);
    }
    let source = |extension| Source::from_bytes(format!("a.{extension}"), files[extension].clone());
    let cache = SealedIndexCache::new(&Layers::in_cleaner(cleaner));
    SealedIndex::from_parts(|part| Ok(source(part.extension())), source("sdocs"), cache).unwrap()
}

/// The matches, and each hit's document.
fn answer(fraction: &SealedIndex, search: &Search<'_>) -> Result<(Matches, Vec<Vec<u8>>), Error> {
    let reader = Reader::new();
    let view = fraction.view(&reader)?;
    let matches = view.search(search)?;
    let ids: Vec<Id> = matches.hits.iter().map(|hit| hit.id).collect();
    let mut documents = vec![Vec::new(); ids.len()];
    view.fetch_each(&ids, |at, document| documents[at] = document.to_vec())?;
    Ok((matches, documents))
}

fn random_query(depth: u32, rng: &mut Rng) -> Query {
    let field = FIELDS[rng.usize(..3)];
    let parts = |rng: &mut Rng| {
        [(); 3].map(|()| random_query(depth - 1, rng)).into_iter().take(rng.usize(2..4))
    };
    match rng.u32(..if depth == 0 { 4 } else { 8 }) {
        0 | 1 => Query::term(field, random_token(field, rng)),
        2 => Query::wildcard(
            field,
            [(); 3].map(|()| random_token(if rng.bool() { "few" } else { field }, rng)),
        ),
        3 => Query::range(field, Bound::Included(random_token(field, rng)), Bound::Unbounded),
        4 => !random_query(depth - 1, rng),
        5 => Query::or(parts(rng)),
        _ => Query::and(parts(rng)),
    }
}

/// Version 1 as we write it is itself checked against a scan.
#[test]
fn every_version_answers_as_ours_does() {
    let _turn = testkit::heap::Meter::start();
    for (documents, lids_per_block, searches) in
        [(1, 1, 30), (200, 7, 300), (9000, 1001, 100), (80_000, 30_011, 25)]
    {
        let mut rng = Rng::with_seed(documents);
        let (_, docs, index) = random_fraction(documents, &mut rng);
        let (ours, contents) =
            (common::open(&docs, &index, &Cleaner::new(1 << 30)), Contents::parse(&index, &docs));
        let later = [(1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (6, 1), (6, 100), (6, usize::MAX)]
            .map(|(version, bitmap_from)| {
                let settings = Settings {
                    lids_per_block,
                    bitmap_from,
                    token_block_bytes: lids_per_block / 3,
                    doc_block_bytes: lids_per_block,
                    ..Settings::version(version)
                };
                let budget = [0, 300 << 10, 1 << 30][rng.usize(..3)];
                let fraction = open(&contents.encode(settings), &Cleaner::new(budget));
                assert_eq!(
                    fraction.verify().first().map(ToString::to_string),
                    None,
                    "{settings:?}"
                );
                (fraction, settings)
            });
        for _ in 0..searches {
            let query = random_query(2, &mut rng);
            let [from, to] = [(); 2].map(|()| Mid::from_millis(rng.u64(..20 + documents / 3)));
            let search = Search::new(&query)
                .span(if rng.bool() { Mid(0)..=Mid::MAX } else { from.min(to)..=from.max(to) })
                .order(if rng.bool() { Order::Ascending } else { Order::Descending })
                .limit([1, 50, 5000][rng.usize(..3)])
                .with_total(rng.bool());
            let expected = answer(&ours, &search).unwrap();
            for (fraction, settings) in &later {
                assert!(answer(fraction, &search).unwrap() == expected, "{settings:?} {search:?}");
            }
        }
    }
}

#[test]
fn an_info_file_alone_is_told_what_it_lacks() {
    let _turn = testkit::heap::Meter::start();
    let (_, docs, index) = random_fraction(1, &mut Rng::with_seed(1));
    let info = Contents::parse(&index, &docs).encode(Settings::version(6))["info"].clone();
    let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(0)));
    let fraction = SealedIndex::new(
        Source::from_bytes("a.info", info),
        Source::from_bytes("a.sdocs", docs),
        cache,
    );
    assert_eq!(
        fraction.verify()[0].to_string(),
        "a.tokens: the index has five files, and this one was not supplied"
    );
}
