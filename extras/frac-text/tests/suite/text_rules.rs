//! Documents to tokens, queries to trees, and files to lines.

use frac_text::index_format::{FractionBuilder, Id, IndexFile, Mid, Registry, Source};
use frac_text::sealed_index::Query;
use frac_text::{Document, Lines, MAX_QUERY_BYTES, Mapping};
use std::ops::Bound::{Excluded, Included, Unbounded};

const MAPPING: &str = "
mapping-list:
  - {name: k, type: keyword}
  - {name: n, type: keyword}
  - {name: not, type: keyword}
  - {name: p, type: path}
  - {name: t, types: [{type: text}, {title: raw, type: keyword, size: 4}]}
  - {name: E, type: exists}
  - {name: o, type: object, mapping-list: [{name: a b, type: keyword}]}
  - {name: g, type: tags, mapping-list: [{name: env, type: keyword}]}
  - {name: s, type: nested, mapping-list: [{name: op, type: keyword}]}
";

fn mapping() -> Mapping {
    Mapping::read(MAPPING.as_bytes()).unwrap()
}

/// `expected` lists each token and its LIDs, leaving out `_all_` and, unless it is named, `_exists_`.
#[track_caller]
fn check_tokens(mapping: &Mapping, json: &str, expected: &str) {
    let (mut builder, mut index) = (FractionBuilder::new(), Vec::new());
    Document::parse(json).unwrap().index(Id::default(), mapping, &mut builder).unwrap();
    builder.write("test", Vec::new(), std::io::Cursor::new(&mut index)).unwrap();
    let source = Source::from_bytes("index", index);
    let registry = Registry::read(&source).unwrap();
    let (file, mut found) = (IndexFile::new(&source, &registry), Vec::new());
    for (block, field) in (0..).zip(file.token_table().unwrap().fields()) {
        let name = String::from_utf8_lossy(field.name());
        for (token, lids) in file
            .tokens(0)
            .unwrap()
            .range(field.runs()[0].indexes())
            .zip(file.lids(block).unwrap().lists())
        {
            let lids = if registry.info().lids > 1 { format!("{lids:?}") } else { String::new() };
            found.extend(
                (!name.starts_with('_') || expected.contains(&*name))
                    .then(|| format!("{name}={}{lids}", String::from_utf8_lossy(token))),
            );
        }
    }
    assert_eq!(found.join(" "), expected);
}

#[test]
fn each_type_gives_its_tokens() {
    let check = |json: &str, expected| check_tokens(&mapping(), json, expected);
    check(r#"{"k":"İΣ\u0041","n":[1, 2],"other":1}"#, "k=iσa n=[1, 2]");
    check(r#"{"p":"/A/b/"}"#, "p=/a p=/a/b p=/a/b/");
    check(r#"{"t":"a*b_c, Ü2—a*b_c"}"#, "_exists_=t _exists_=t.raw t=a*b_c t=ü2");
    check(r#"{"t":""}"#, "t= t.raw=");
    check(&format!(r#"{{"k":"{0}","t":"{0} x"}}"#, "y".repeat(73)), "t=x");
    check(&format!(r#"{{"t":"{}"}}"#, "x ".repeat(16_385)), "");
    check(r#"{"E":{"x":1}}"#, "_exists_=E");
    check(r#"{"o":{"a b":1},"o.a b":2,"o":7}"#, "o.a b=1 o.a b=2");
    check(r#"{"g":[{"key":"env","value":"Prod"},{"key":"x","value":1},3]}"#, "g.env=prod");
    check(r#"{"s":[{"op":"a"},{"op":"b"}],"k":"x"}"#, "k=x[1, 2, 3] s.op=a[2] s.op=b[3]");
    check(r#"{"t":"a\ud800b"}"#, "t=a t=b");
    check_tokens(&Mapping::default(), r#"{"Any":"X y","o":{"a":null}}"#, r#"Any=x y o={"a":null}"#);
}

#[test]
fn times_are_read_in_every_usual_form() {
    let time = |json: &str| Document::parse(json).unwrap().time().map(Mid::as_millis);
    for value in [
        r#""2026-09-21T14:13:20.5Z""#,
        r#""2026-09-21T17:13:20.500+03:00""#,
        r#""2026-09-21 14:13:20.5""#,
        "1790000000.5",
        "1790000000500",
        r#""1790000000500000""#,
        "1.7900000005e9",
    ] {
        assert_eq!(
            time(&format!(r#"{{"time":"soon","ts":{value}}}"#)),
            Some(1_790_000_000_500),
            "{value}"
        );
    }
    for value in [r#""1969-12-31T00:00:00Z""#, "-5", "null", r#""""#, "1e99"] {
        assert_eq!(time(&format!(r#"{{"timestamp":{value}}}"#)), None, "{value}");
    }
}

#[test]
fn queries_parse() {
    let check = |text: &str, expected: Query| {
        assert_eq!(mapping().parse_query(text), Ok(expected), "{text}")
    };
    let k = |token: &str| Query::term("k", token);
    check(" * # all", Query::all());
    check(
        "k:a OR NOT k:b aNd (k:c or k:d)",
        Query::or([k("a"), Query::and([!k("b"), Query::or([k("c"), k("d")])])]),
    );
    check(r#"k:"A\*\\\"\n\x41\u0416\U0001F600""#, k("a*\\\"\naж😀"));
    check(r#"k:`a"*\`"#, k("a\"*\\"));
    check("k:'a b*'c*", Query::wildcard("k", ["a b", "c", ""]));
    check("k:in(in, B*)", Query::or([k("in"), Query::wildcard("k", ["b", ""])]));
    check("t:'Foo-ba*'", Query::and([Query::term("t", "foo"), Query::wildcard("t", ["ba", ""])]));
    check("t:''", Query::term("t", ""));
    check(
        "n:[-1, 5) and n:(A, *]",
        Query::and([
            Query::range("n", Included("-1"), Excluded("5")),
            Query::range("n", Excluded("a"), Unbounded),
        ]),
    );
    check(
        "not not:x and _exists_:E",
        Query::and([!Query::term("not", "x"), Query::term("_exists_", "E")]),
    );
    check("'o.a b':/x/y", Query::term("o.a b", "/x/y"));
}

#[test]
fn a_syntax_error_points_at_its_column() {
    let check = |text: &str, expected: &str| {
        assert_eq!(mapping().parse_query(text).unwrap_err().to_string(), expected)
    };
    check("", "column 1: expected a field name, but the query ends");
    check("k:я k:b", "column 5: expected `and` or `or`, found \"k\"");
    check("k:a and\n o:1", "line 2, column 2: the mapping does not index the field \"o\"");
    check("k:'a", "column 3: this quote is never closed");
    check("k:'\\q'", "column 4: not a valid escape; a backslash itself is `\\\\`");
    check("k:[1 2]", "column 6: expected `,` between the ends of the range, found \"2\"");
    check("k:a | fields k", "column 5: pipes are not supported");
    check(&"(".repeat(50_000), "column 102: the query is nested more than 100 deep");
    check(
        &"a".repeat(MAX_QUERY_BYTES + 1),
        "column 65537: the query is over the limit of 65536 bytes",
    );
    let deepest = format!("{}k:a{}", "k:b or k:c and (".repeat(100), ")".repeat(100));
    mapping().parse_query(&deepest).unwrap().check_depth().unwrap();
}

#[test]
fn a_bad_mapping_says_where() {
    let check = |yaml: &str, expected: &str| {
        let error = Mapping::read(yaml.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    };
    check("mapping-list:\n  - name: a\n    type: keywrod", "line 3");
    check("mapping-list: [{name: a}]", "field \"a\": it needs a `type` or `types`");
    check(
        "mapping-list: [{name: a.b, type: text}, {name: a, type: object, mapping-list: [{name: b, type: path}]}]",
        "\"a.b\": it is listed twice",
    );
    check("\n", "empty");
}

fn lines(bytes: &[u8]) -> Vec<String> {
    let (mut lines, mut found) = (Lines::new(bytes, 8).unwrap(), Vec::new());
    while let Some(line) = lines.next_line().unwrap() {
        found.push(line.text().map_or_else(|error| error.to_string(), str::to_owned));
    }
    found
}

#[test]
fn files_read_alike_however_they_were_saved() {
    // Long enough for a surrogate pair to straddle two buffers.
    let text = "😀\n".repeat(40_000);
    let utf16 = |to_bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}").encode_utf16().flat_map(to_bytes).collect::<Vec<u8>>()
    };
    let spelt = [
        format!("\u{feff}{text}"),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.trim_end().to_owned(),
    ];
    for bytes in spelt
        .map(String::into_bytes)
        .into_iter()
        .chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)])
    {
        assert!(lines(&bytes) == vec!["😀"; 40_000]);
    }
    assert_eq!(
        lines(b"a\xff\n12345678901234567890\nok"),
        ["not valid UTF-8 at byte 2", "the line is over the limit of 8 bytes", "ok"]
    );
    assert_eq!(lines(b"\xff\xfea\0\0\xd8"), ["not valid UTF-8 at byte 2"]);
}
