//! Ranges of large numbers and of addresses.

use crate::common::open;
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::index_format::{FractionBuilder, Id, Mid, Rid};
use sealed_index::{Order, Query, Search};
use std::ops::Bound::{Excluded, Included, Unbounded};

/// Those of the tokens of the field `f` that match.
fn matching<'t>(tokens: &[&'t str], query: &Query) -> Vec<&'t str> {
    let mut builder = FractionBuilder::new();
    let field = builder.field(b"f");
    for (rid, token) in (0..).map(Rid).zip(tokens) {
        builder.push(Id { mid: Mid(0), rid }, b"").unwrap();
        builder.token(field, token.as_bytes()).unwrap();
    }
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    builder.write("test", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
    let (fraction, reader) = (open(&docs, &index, &Cleaner::new(0)), Reader::new());
    let found = fraction.view(&reader).unwrap().search(&Search::new(query).order(Order::Ascending));
    found.unwrap().hits.iter().map(|hit| tokens[hit.id.rid.0 as usize]).collect()
}

#[test]
fn neighbouring_integers_are_told_apart_at_any_size() {
    let ascending = [
        "-1e30",
        "-9223372036854775808",
        "-9223372036854775807.5",
        "-9223372036854775807",
        "0",
        "0.1",
        "9007199254740991",
        "9007199254740992",
        "9007199254740993",
        "1.79e18",
        "1790000000000000001",
        "1790000000000000001.5",
        "+1790000000000000002.00",
        "18446744073709551614",
        "18446744073709551615",
        "1e300",
    ];
    for (at, &end) in ascending.iter().enumerate() {
        let between = |from, to| matching(&ascending, &Query::range("f", from, to));
        assert_eq!(between(Included(end), Included(end)), [end]);
        assert_eq!(between(Excluded(end), Unbounded), ascending[at + 1..]);
        assert_eq!(between(Unbounded, Excluded(end)), ascending[..at]);
    }
    let same = ["1790000000000000000", "1.79e18", "1790000000000000000.0"];
    assert_eq!(matching(&same, &Query::range("f", Included(same[0]), Included(same[0]))), same);
}

#[test]
fn addresses_compare_by_value_and_within_their_version() {
    let tokens = [
        "10.0.0.9",
        "10.0.0.15",
        "10.0.0.100",
        "::ffff:10.0.0.10",
        "10.0.0.11:80",
        "fe80::a%eth0",
        "fe80:0:0:0:0:0:0:10",
        "::",
        "-",
    ];
    for (from, to, expected) in [
        ("10.0.0.9", "10.0.0.20", &["10.0.0.9", "10.0.0.15", "::ffff:10.0.0.10"][..]),
        ("fe80::9", "fe80::10", &["fe80::a%eth0", "fe80:0:0:0:0:0:0:10"]),
        ("::", "::ffff:ffff:ffff", &["::ffff:10.0.0.10", "::"]),
    ] {
        let query = Query::ip_range("f", from.parse().unwrap()..=to.parse().unwrap());
        assert_eq!(matching(&tokens, &query), expected);
    }
}
