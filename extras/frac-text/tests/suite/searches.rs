//! What `parse_search` finds in documents that were indexed.

use frac_text::index_format::{FractionBuilder, Id, Mid, Rid, Source};
use frac_text::sealed_index::cache_core::{Cleaner, Reader};
use frac_text::sealed_index::{Layers, Order, Query, SealedIndex, SealedIndexCache, Search};
use frac_text::{Document, Mapping, Phrases, Request, SyntaxError};

const MAPPING: &str = "
mapping-list:
  - {name: k, type: keyword}
  - {name: t, type: text}
  - {name: MESSAGE, type: text}
  - {name: UNIT, type: keyword}
  - {name: m, types: [{type: keyword}, {title: words, type: text}]}
  - {name: o, type: object, mapping-list: [{name: t, type: text}]}
  - {name: e, type: object, own-types: [{type: exists}]}
  - {name: g, type: tags, mapping-list: [{name: t, type: text}]}
  - {name: s, type: nested, mapping-list: [{name: t, type: text}]}
";

fn mapping() -> Mapping {
    Mapping::read(MAPPING.as_bytes()).unwrap()
}

fn parse(text: &str) -> Result<Request, SyntaxError> {
    mapping().parse_search(text, Phrases::Exact)
}

/// Each query matches the documents of these indexes.
#[track_caller]
fn check(documents: &[&str], queries: &[(&str, &[u64])]) {
    let mut builder = FractionBuilder::new();
    for (rid, json) in (0..).map(Rid).zip(documents) {
        let id = Id { mid: Mid(0), rid };
        Document::parse(json).unwrap().index(id, &mapping(), &mut builder).unwrap();
    }
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    builder.write("test", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
    let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(0)));
    let (index, docs) = (Source::from_bytes("a.index", index), Source::from_bytes("a.sdocs", docs));
    let (fraction, reader) = (SealedIndex::new(index, docs, cache), Reader::new());
    for &(text, expected) in queries {
        let query = parse(text).unwrap().query;
        let search = Search::new(&query).order(Order::Ascending);
        let hits = fraction.view(&reader).unwrap().search(&search).unwrap().hits;
        assert_eq!(hits.iter().map(|hit| hit.id.rid.0).collect::<Vec<_>>(), expected, "{text}");
    }
}

#[test]
fn an_exact_phrase_has_its_words_in_a_row() {
    check(
        &[
            r#"{"t":"key NOT\nfound: 10.1.2.3","k":"a"}"#,
            r#"{"t":"found 10.2.1.3, not a key","k":"b"}"#,
            r#"{"t":["not","found"],"other":"not found"}"#,
            r#"{"t":["x","not f\u006fund"]}"#,
        ],
        &[
            ("t:'not found'", &[0, 3]),
            ("t:10.1.2.3", &[0]),
            ("t:'n*t f*'", &[0, 3]),
            ("t:'not not'", &[]),
            ("not t:'not found'", &[1, 2]),
            ("t:in('a key', 'key not')", &[0, 1]),
            ("k:b or 'key not' and not k:b", &[0, 1]),
        ],
    );
}

#[test]
fn an_exact_phrase_is_sought_wherever_the_mapping_reaches() {
    check(
        &[
            r#"{"o":{"t":"a b"},"m":"b a"}"#,
            r#"{"o.t":"a b","m":"a b"}"#,
            r#"{"g":[{"key":"t","value":"a b"}],"s":[{"t":"x"},{"t":"a b"}]}"#,
            r#"{"g":[{"key":"t","value":"b a"},{"key":"u","value":"a b"}],"s":[{"t":"b a"}]}"#,
        ],
        &[
            ("o.t:'a b'", &[0, 1]),
            ("m.words:'a b'", &[1]),
            ("g.t:'a b'", &[2]),
            ("s.t:'a b'", &[2]),
        ],
    );
}

#[test]
fn strings_inside_a_text_value_are_decoded() {
    check(
        &[r#"{"t":["a:\nslow","\u00e9t\u00e9",7]}"#, r#"{"t":{"k\u0065y":["\\nul","\"\tq"]}}"#],
        &[
            ("t:slow and t:été and t:7", &[0]),
            ("t:key and t:nul and t:q", &[1]),
            ("t:in(nslow, u00e9t, tq)", &[]),
        ],
    );
}

#[test]
fn only_the_journals_arrays_of_numbers_are_bytes() {
    check(
        &[
            r#"{"MESSAGE":[110,111,7,103,111,255],"UNIT":[97,98],"t":[97,98]}"#,
            r#"{"MESSAGE":["no",[103,111]]}"#,
            r#"{"UNIT":[97,98]}"#,
        ],
        &[("MESSAGE:go", &[0, 1]), ("MESSAGE:'no go'", &[0]), ("UNIT:ab", &[0]), ("t:97", &[0])],
    );
}

#[test]
fn an_object_exists() {
    check(
        &[r#"{"e":{},"o":{"t":"a"}}"#, r#"{"e":"x"}"#, r#"{"e":null,"o":null}"#],
        &[("_exists_:e", &[0, 1]), ("_exists_:o", &[0])],
    );
}

#[test]
fn an_ip_range_is_a_network_or_two_ends() {
    let most = "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff";
    for (arguments, from, to) in [
        ("10.1.2.3/8", "10.0.0.0", "10.255.255.255"),
        ("0.0.0.0/0", "0.0.0.0", "255.255.255.255"),
        (" '192.0.2.1/32' ", "192.0.2.1", "192.0.2.1"),
        ("10.0.0.2,10.0.0.20", "10.0.0.2", "10.0.0.20"),
        ("2001:DB8::/120", "2001:db8::", "2001:db8::ff"),
        ("::/0", "::", most),
        ("::1, \"::a\"", "::1", "::a"),
    ] {
        let expected = Query::ip_range("k", from.parse().unwrap()..=to.parse().unwrap());
        assert_eq!(parse(&format!("(k:IP_RANGE({arguments}))")).unwrap().query, expected);
    }
    for (text, said) in [
        ("k:ip_range(10.0.0.0/33)", "column 12: expected a network"),
        ("k:ip_range(10.0.0.1)", "or two addresses"),
        ("k:ip_range()", "expected a network or an address"),
        ("k:ip_range(10.0.0.1, 10.0.0.256)", "column 22: \"10.0.0.256\" is not an IP address"),
        ("k:ip_range(10.0.0.1, ::1)", "one address is IPv4"),
        ("k:ip_range(10.0.0.9, 10.0.0.1)", "write `ip_range(10.0.0.1, 10.0.0.9)`"),
        ("t:ip_range(10.0.0.0/8)", "t is text"),
    ] {
        let error = parse(text).unwrap_err().to_string();
        assert!(error.contains(said), "{text}: {error}");
    }
}

#[test]
fn other_spellings_of_addresses_lead_to_ip_range() {
    for (filter, arguments) in [
        ("10.0.0.0/8", "10.0.0.0/8"),
        ("in('10.0.0/24')", "10.0.0.0/24"),
        ("10.0.0.0/255.255.0.0", "10.0.0.0/16"),
        ("cidr(\"10.0.0.0/8\")", "10.0.0.0/8"),
        ("fd00::/8", "fd00::/8"),
        ("[10.0.0.2 TO 10.0.0.20)", "10.0.0.2, 10.0.0.19"),
        ("[fd00::1, fd00::9]", "fd00::1, fd00::9"),
        ("(10.0.0.255, *]", "10.0.1.0, 255.255.255.255"),
        ("<10.0.0.5", "0.0.0.0, 10.0.0.4"),
        ("10.0.0.20-10.0.0.2", "10.0.0.2, 10.0.0.20"),
        ("10.0.0.2-20", "10.0.0.2, 10.0.0.20"),
        ("10.0.0.2..10.0.0.20", "10.0.0.2, 10.0.0.20"),
    ] {
        let ours = format!("k:ip_range({arguments})");
        match parse(&format!("k:{filter}")) {
            Ok(request) => assert_eq!(request.terms[0].respelling.as_ref(), Some(&ours)),
            Err(error) => assert!(error.to_string().contains(&ours), "{filter}: {error}"),
        }
        assert!(parse(&ours).is_ok());
    }
    for text in ["k:10.0.0.1", "k:10.0.0.*", "k:1/2", "k:[1, 2]", "t:10.0.0.0/8"] {
        assert_eq!(parse(text).unwrap().terms[0].respelling, None, "{text}");
    }
}

#[test]
fn the_fields_pipe_follows_paths() {
    let document = br#"{"a":{"b" : 1,"c":{"d":2}},"a.e":3,"l":[{"x":1,"y":2},{"y":3},4],"z":5}"#;
    for (names, expected) in [
        ("a.c.d, a.e, z.q", r#"{"a":{"c":{"d":2}},"a.e":3}"#),
        ("a.b, l.x", r#"{"a":{"b" : 1},"l":[{"x":1}]}"#),
        ("a.q, l.q", "{}"),
        ("a.b, a", r#"{"a":{"b" : 1,"c":{"d":2}}}"#),
        ("except a.c.d, a.e, l.y, z.q", r#"{"a":{"b" : 1,"c":{}},"l":[{"x":1},{},4],"z":5}"#),
    ] {
        let projection = parse(&format!("* | fields {names}")).unwrap().projection.unwrap();
        assert_eq!(str::from_utf8(&projection.apply(document)), Ok(expected));
    }
    let deep = format!("{}1{}", r#"{"a":"#.repeat(5000), "}".repeat(5000));
    let request = parse(&format!("* | fields {}", ["a"; 5000].join("."))).unwrap();
    assert_eq!(request.projection.unwrap().apply(deep.as_bytes()), b"{}");
}
