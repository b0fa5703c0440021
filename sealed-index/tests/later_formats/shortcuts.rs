//! Blocks that a search leaves unread, thanks to what later versions record.

use crate::{answer, open};
use sealed_index::cache_core::Cleaner;
use sealed_index::index_format::Mid;
use sealed_index::{Query, Search};
use testkit::later::{Contents, Row, Settings, Token};

const LIDS: u32 = 200_000;

/// LID `n` is of millisecond `LIDS - n`. Each token has a token block of its own.
fn contents() -> Contents {
    let row = |lid| Row { nanos: u64::from(LIDS - lid) * 1_000_000, rid: 0, document: Vec::new() };
    let token = |field: &str, value: &str, lids: Vec<u32>| Token {
        field: field.into(),
        value: value.into(),
        lids,
    };
    let mut tokens = vec![token("level", "info", (1..=LIDS).collect())];
    let words = ["404", "ERROR", "done", "error", "retry", "timeout", "сбой"];
    tokens.extend(words.map(|word| token("word", word, vec![LIDS - 5])));
    Contents { rows: (1..=LIDS).map(row).collect(), tokens }
}

/// Each case is a search, its total, a layer, and its loads in each of the two versions.
fn check(versions: [u64; 2], cases: &[(Search<'_>, u64, &str, [u64; 2])]) {
    let _turn = testkit::heap::Meter::start();
    for (at, version) in versions.into_iter().enumerate() {
        let settings =
            Settings { lids_per_block: 10_000, token_block_bytes: 1, ..Settings::version(version) };
        let files = contents().encode(settings);
        for (search, total, layer, loads) in cases {
            let cleaner = Cleaner::new(1 << 30);
            let (matches, _) =
                answer(&open(&files, &cleaner), &search.clone().with_total(true)).unwrap();
            assert_eq!(
                (matches.total, cleaner.layer(layer).stats().misses),
                (Some(*total), loads[at]),
                "version {version}: {search:?}"
            );
        }
    }
}

#[test]
fn lids_in_headers_skip_the_blocks_of_other_times() {
    let query = Query::term("level", "info");
    let middle = Search::new(&query).span(Mid::from_millis(95_000)..=Mid::from_millis(95_099));
    let oldest_first = middle.clone().order(sealed_index::Order::Ascending);
    check([5, 6], &[(middle, 100, "lids", [11, 1]), (oldest_first, 100, "lids", [10, 1])]);
}

#[test]
fn letters_skip_token_blocks() {
    let containing = ["rro", "бо", "z"].map(|piece| Query::wildcard("word", ["", piece, ""]));
    let numbers =
        Query::range("word", std::ops::Bound::Included("400"), std::ops::Bound::Unbounded);
    check(
        [4, 5],
        &[
            // Letters have no case, so `ERROR` is read too.
            (Search::new(&containing[0]), 1, "tokens", [7, 2]),
            (Search::new(&containing[1]), 1, "tokens", [7, 1]),
            (Search::new(&containing[2]), 0, "tokens", [7, 0]),
            (Search::new(&numbers), 1, "tokens", [7, 1]),
        ],
    );
}

#[test]
fn frequencies_put_the_rare_side_of_an_and_first() {
    // The word's only document is outside the span, so the level's list is never needed.
    let query = Query::and([Query::term("level", "info"), Query::term("word", "retry")]);
    let search = Search::new(&query).span(Mid::from_millis(1000)..=Mid::MAX);
    check([4, 5], &[(search, 0, "lids", [21, 1])]);
}

#[test]
fn a_lid_block_of_a_few_fields_is_taken_one_field_at_a_time() {
    let _turn = testkit::heap::Meter::start();
    // The loads, and the KiB that they leave cached, for a term of each of the first two fields.
    let load = |small_fields: u8| {
        let row = |rid| Row { nanos: 0, rid, document: Vec::new() };
        let token = |field: u8, lid: u32| Token {
            field: vec![field],
            value: format!("{lid:05}").into(),
            lids: vec![lid],
        };
        let mut tokens: Vec<Token> =
            (b'a'..).take(small_fields.into()).map(|it| token(it, 1)).collect();
        tokens.extend((1..=5000).map(|lid| token(b'z', lid)));
        let contents = Contents { rows: (0..5000).rev().map(row).collect(), tokens };
        let cleaner = Cleaner::new(1 << 30);
        let fraction = open(&contents.encode(Settings::version(6)), &cleaner);
        let query = Query::and([Query::term("a", "00001"), Query::term("b", "00001")]);
        assert_eq!(answer(&fraction, &Search::new(&query)).unwrap().0.hits.len(), 1);
        let stats = cleaner.layer("lids").stats();
        (stats.misses, stats.resident_bytes >> 10)
    };
    assert_eq!([load(3), load(4)], [(2, 0), (1, 39)]);
}
