//! Mappings that are inferred night after night.

use frac_text::{Document, Mapping, MappingInference, Revision};

const BESIDE: &str = "[{type: text}, {title: keyword, type: keyword, size: 256}]";

fn list(items: &str) -> Mapping {
    Mapping::read(format!("mapping-list: [{items}]").as_bytes()).unwrap()
}

/// The revision of `base` has `expected`, and reads back from its YAML.
#[track_caller]
fn check(base: &str, documents: &[&str], expected: &str) -> Revision {
    let mut inference = MappingInference::new();
    documents.iter().for_each(|json| inference.add(&Document::parse(json).unwrap()));
    let revision = inference.revise(&list(base));
    let yaml = revision.mapping.to_yaml();
    assert_eq!(yaml, list(expected).to_yaml());
    assert_eq!(Mapping::read(yaml.as_bytes()).unwrap().differences(&revision.mapping), [""; 0]);
    revision
}

fn a(value: &str) -> String {
    format!(r#"{{"a":"{value}"}}"#)
}

#[test]
fn only_a_text_of_short_values_gets_a_keyword_beside_it() {
    let (short, long) = (a("disk is full"), a(&"at main ".repeat(40)));
    check("", &[&short, &short, &long], &format!("{{name: a, types: {BESIDE}}}"));
    check("", &[&short, &long], "{name: a, type: text}");
    check("", &[r#"{"a":["x"]}"#], "{name: a, type: text}");
    let taken = r#"{"a":"disk is full","a.keyword":1}"#;
    check("", &[taken], "{name: a, type: text}, {name: a.keyword, type: keyword}");
    check("", &[&a("5.002, 0.004 : 0.1"), &a("0.010")], "{name: a, type: keyword}");
}

#[test]
fn an_object_has_types_of_its_own() {
    let object =
        |own| format!("{{name: a, type: object, own-types: {own}}}, {{name: a.b, type: keyword}}");
    let (exists, text) = (object("[{type: exists}]"), object("[{type: text}]"));
    check("", &[r#"{"a":{"b":1}}"#, r#"{"a":null}"#], &exists);
    check("", &[r#"{"a":{"b":1}}"#, &a("x")], &text);
    check("", &[r#"{"a":{"b":1}}"#, &a("x"), &a("y")], &object(BESIDE));
    check("{name: a, type: object}", &[r#"{"a":{"b":1}}"#], &exists);
    assert_eq!(check(&exists, &[r#"{"a":[1]}"#], &text).added, ["a"]);
    check("{name: a, type: keyword}", &[r#"{"a":{"b":1}}"#], &object("[{type: keyword}]"));
    check("{name: a, type: path}", &[r#"{"a":{"b":1}}"#], "{name: a, type: path}");
}

#[test]
fn sizes_grow_and_never_shrink() {
    let sized = |size: usize| format!("{{name: a, type: keyword, size: {size}}}");
    for (kept, len, size) in [(72, 100, 128), (512, 100, 512), (72, 9000, 2048), (4000, 9000, 4000)]
    {
        let revision = check(&sized(kept), &[&a(&"x".repeat(len))], &sized(size));
        assert_eq!(revision.resized.len(), usize::from(size != kept));
    }
}

#[test]
fn a_null_gets_no_type_and_takes_none_away() {
    check("", &[r#"{"a":null,"b":1}"#], "{name: b, type: keyword}");
    check("{name: a, type: text}", &[r#"{"a":null}"#], "{name: a, type: text}");
}

#[test]
fn a_type_that_no_longer_suits_is_kept_and_named() {
    let text = format!("{{name: a, types: {BESIDE}}}");
    for (base, value, inferred) in [
        ("{name: a, type: keyword}", "refused by peer", Some("text")),
        ("{name: a, type: path}", "refused by peer", None),
        (&text, "0.25", Some("keyword")),
        (&text, "EOF", None),
    ] {
        let outgrown = check(base, &[&a(value)], base).outgrown;
        assert_eq!(outgrown.first().map(|change| change.inferred), inferred, "{value}");
    }
}

#[test]
fn quoted_sizes_and_pasted_spaces_are_read() {
    let clean = "mapping-list:\n  - name: a\n    type: keyword # id\n    size: 200\n";
    let read = |yaml: &str| {
        Mapping::read_with_warnings(yaml.as_bytes()).map(|(it, warnings)| (it.to_yaml(), warnings))
    };
    for yaml in [
        clean.replace("200", "'200'"),
        clean.replace("200", "\"200\""),
        clean.replace(' ', "\u{a0}"),
        clean.replace("a\n", "a\u{202f}\n"),
    ] {
        assert_eq!(read(&yaml).unwrap(), read(clean).unwrap(), "{yaml}");
    }
    let names = list("{name: a\u{a0}b, type: text}, {name: 'c\u{a0}', type: text}");
    assert!(names.is_text("a\u{a0}b") && names.is_text("c\u{a0}"));
    let error = read(&clean.replace("200", "2KB")).unwrap_err().to_string();
    assert!(error.contains("a size in bytes") && error.contains("line 4"), "{error}");
}
