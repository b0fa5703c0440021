//! The whole query syntax, as people type it.

use frac_text::sealed_index::Query;
use frac_text::{Mapping, Request};
use std::ops::Bound::{Excluded, Included, Unbounded};

fn mapping() -> Mapping {
    let yaml = "mapping-list: [{name: k, type: keyword}, {name: level, type: keyword},
        {name: t, type: text}, {name: u, type: text}]";
    Mapping::read(yaml.as_bytes()).unwrap()
}

#[track_caller]
fn parse(text: &str) -> Request {
    mapping().parse_request(text).unwrap()
}

#[test]
fn comparisons_before_a_number_are_ranges() {
    for (text, from, to) in [
        ("k:>=500", Included("500"), Unbounded),
        ("k:> -1.5", Excluded("-1.5"), Unbounded),
        ("(k:<=2e3)", Unbounded, Included("2e3")),
        ("k: <0", Unbounded, Excluded("0")),
        ("k:[1 to 5)", Included("1"), Excluded("5")),
        ("k:(to TO to]", Excluded("to"), Included("to")),
    ] {
        assert_eq!(parse(text).query, Query::range("k", from, to), "{text}");
    }
    for (text, token) in
        [("k:'>=500'", ">=500"), ("k:<nil>", "<nil>"), ("k:>5'x'", ">5x"), ("k:>inf", ">inf")]
    {
        assert_eq!(parse(text).query, Query::term("k", token), "{text}");
    }
}

#[test]
fn escapes_name_characters_and_other_backslashes_stay() {
    for (quoted, token) in [
        (r"\a\b\f\v", "\x07\x08\x0c\x0b"),
        (r"\057\351\xe9\xC9", "/ééé"),
        (r"C:\Users\x", r"c:\users\x"),
        (r"\/\400\08\ud800\UFFFFFFFF\xé", r"\/\400\08\ud800\uffffffff\xé"),
    ] {
        assert_eq!(parse(&format!("k:'{quoted}'")).query, Query::term("k", token), "{quoted}");
    }
}

#[test]
fn a_bare_word_searches_each_text_field() {
    let both = |field| Query::and([Query::term(field, "disk"), Query::term(field, "full")]);
    assert_eq!(parse("'Disk full'").query, Query::or([both("t"), both("u")]));
    let prefix = |field| Query::wildcard(field, ["time", ""]);
    assert_eq!(
        parse("k:a and not time*").query,
        Query::and([Query::term("k", "a"), !Query::or([prefix("t"), prefix("u")])])
    );
    let error = Mapping::default().parse_request("timeout").unwrap_err().to_string();
    assert!(error.contains("needs a mapping with a text field"), "{error}");
}

#[test]
fn the_fields_pipe_keeps_members_as_they_were_written() {
    let document = r#" { "a" : 1.0, "\u0062":{"a":"x,\""},"c d":[ ], "except":0 }"#;
    for (pipe, expected) in [
        ("fields 'c d', a", r#"{"a" : 1.0,"c d":[ ]}"#),
        ("FIELDS Except a, except", r#"{"\u0062":{"a":"x,\""},"c d":[ ]}"#),
        ("fields except, b.a", r#"{"except":0}"#),
        ("fields z", "{}"),
    ] {
        let projection = parse(&format!("* | {pipe}")).projection.unwrap();
        assert_eq!(str::from_utf8(&projection.apply(document.as_bytes())), Ok(expected));
        assert_eq!(projection.apply(b"plain"), b"plain");
    }
}

#[test]
fn operators_of_other_tools_are_respelt() {
    for (text, ours) in [
        ("k:!a", Some("not k:a")),
        ("k:!='a b'", Some("not k:'a b'")),
        ("!k:a", Some("not k:a")),
        ("k:==a", Some("k:a")),
        ("k:err?r", Some("k:err*r")),
        ("k:/^err.*/", Some("k:err*")),
        ("k:/err/", Some("k:*err*")),
        ("k:>=b", Some("k:[b, *]")),
        ("k:>100ms", Some("k:>100")),
        ("k:<=1.5%", Some("k:<=1.5")),
        ("k:[100 to 30)", Some("k:(30, 100]")),
        ("k:[b, 'a a']", Some(r#"k:["a a", "b"]"#)),
        ("k:[9, 10]", None),
        ("k:=>5", Some("k:>=5")),
        ("k:=<5", Some("k:<=5")),
        ("k:“a”", Some("k:\"a\"")),
        ("k:1..5", Some("k:[1, 5]")),
        ("k:(a, b)", Some("k:in(a, b)")),
        ("k:'!a?'", None),
        ("k:-5", None),
        ("k:/a/b", None),
    ] {
        let request = Mapping::default().parse_request(text).unwrap();
        assert_eq!((&*request.terms[0].text, request.terms[0].respelling.as_deref()), (text, ours));
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    for (text, expected) in [
        ("k:re('a.*')", "column 3: `re(…)` is not supported"),
        ("k:IP_RANGE (192.0.2.0/24)", "column 3: `ip_range(…)` is not supported"),
        ("* | stats count", "expected `fields`, which is the only pipe, found \"stats\""),
        ("* | fields a | fields b", "one pipe at most"),
        ("* | fields", "expected a field name, but the query ends"),
        ("k:a || k:b", "write `or`"),
        ("k:a && k:b", "write `and`"),
        ("k:a and or", "expected a field name, found \"or\""),
        ("level=error", "write `level:error`"),
        ("level!='a'", "write `not level:'a'`"),
        ("k>=500", "write `k:>=500`"),
        ("k >= 500", "expected `:` after a field"),
        ("k:14:13", "expected quotes around a value with a colon"),
        ("k:(a OR b)", "write `in(a, b)`"),
        ("-timeout", "write `not timeout`"),
        ("!level:a", "write `not level:`"),
        ("Levle:a", "did you mean \"level\"?"),
    ] {
        let error = mapping().parse_request(text).unwrap_err().to_string();
        assert!(error.contains(expected), "{text}: {error}");
    }
}
