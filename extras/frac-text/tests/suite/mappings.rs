//! Mappings that are read, written and inferred, and what they leave out.

use frac_text::index_format::{FractionBuilder, Id};
use frac_text::{Document, Indexer, Mapping, MappingInference, Omission};

fn list(items: &str) -> Mapping {
    Mapping::read(format!("mapping-list: [{items}]").as_bytes()).unwrap()
}

fn inference(documents: &[&str]) -> MappingInference {
    let mut inference = MappingInference::new();
    documents.iter().for_each(|json| inference.add(&Document::parse(json).unwrap()));
    inference
}

#[track_caller]
fn check_same(found: &Mapping, items: &str) {
    assert_eq!(found.to_yaml(), list(items).to_yaml());
    let again = Mapping::read(found.to_yaml().as_bytes()).unwrap();
    assert_eq!(found.differences(&again), [""; 0]);
}

#[test]
fn unusual_mappings_load_and_say_what_has_no_effect() {
    let text = "{name: a, type: text}";
    for (items, same_as, warning) in [
        ("{name: a, type: text}, {name: a, type: text}", text, ""),
        ("{name: a, type: path}, {name: a, type: text}", text, "listed twice"),
        ("{name: a, type: path, types: [{type: text}]}", text, "beside `types`"),
        ("{name: a, type: path, type: text}", text, "line 1: a key is repeated"),
        ("{name: a, types: [{type: text, Size: 9}, {title: b, type: noop}]}", text, "\"size\"?"),
        (
            "{name: a, type: text, types: , mapping-list: [{name: b, type: text}]}",
            text,
            "is ignored",
        ),
        ("{name: a, type: object, mapping-list: }", "{name: a, types: [{type: object}]}", ""),
        ("{name: 404, type: noop}", "{name: '404', type: noop}", ""),
        ("", "", "lists no field"),
    ] {
        let yaml = format!("mapping-list: [{items}]");
        let (mapping, warnings) = Mapping::read_with_warnings(yaml.as_bytes()).unwrap();
        check_same(&mapping, same_as);
        assert!(
            warnings.concat().contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{items}: {warnings:?}"
        );
    }
    let aliases: String =
        (0..500).map(|n| format!(", {{name: f{n}, type: *t}}, {{<<: *e, name: g{n}}}")).collect();
    assert!(
        list(&format!("&e {{name: a, type: &t text}}{aliases}"))
            .parse_query("f499:x or g499:x")
            .is_ok()
    );
}

#[test]
fn any_mapping_reads_back_from_its_yaml() {
    let deep: String = (1..80)
        .map(|n| format!("{{name: {}, type: object}}, ", ["d"; 80][..n].join(".")))
        .collect();
    let items = format!(
        r#"{deep}{{name: "null", type: exists}}, {{name: "\e\"\\: é\u2028😀", type: path, size: 9}},
        {{name: m, types: [{{title: "a b", type: keyword, size: 4}}, {{type: text}}]}},
        {{name: s, type: nested, mapping-list: [{{name: g, type: tags}}]}}, {{name: s., type: text}}"#
    );
    check_same(&list(&items), &items);
    assert!(!list(&items).to_yaml().contains(['\x1b', '\u{2028}']));
    let (one, other) = (
        list("{name: a, type: text}, {name: b, type: text}"),
        list("{name: c, type: text}, {name: b, type: text, size: 5}, {name: a, type: text}"),
    );
    assert_eq!(one.differences(&other), ["b", "c"]);
}

#[test]
fn types_are_inferred_from_values() {
    let url = format!(r#"{{"a":"/{}"}}"#, "x".repeat(200));
    let trace = format!(r#"{{"a":"{}"}}"#, "at main ".repeat(5000));
    let array = format!(r#"{{"a":[{}0]}}"#, "1,".repeat(20_000));
    let (keyword, text) = ("{name: a, type: keyword}", "{name: a, type: text}");
    let object = "{name: a, type: object}, {name: a.b, type: keyword}";
    for (documents, items) in [
        (&[r#"{"a":"New York"}"#, r#"{"a":5}"#, r#"{"a":null}"#][..], keyword),
        (&[r#"{"a":"2026-09-21 14:13:20 +0100"}"#], keyword),
        (&[r#"{"a":"ok"}"#, r#"{"a":"disk full"}"#], text),
        (&[r#"{"a":["prod","eu"]}"#], text),
        (&[r#"{"a":{"b":1}}"#, r#"{"a":"x"}"#, r#"{"a":"y"}"#], text),
        (&[r#"{"a":{"b":1}}"#, r#"{"a":null}"#, r#"{"a":null}"#, r#"{"a.b":2}"#], object),
        (
            &[r#"{"a":{"b":1},"a.b":"one two three"}"#],
            "{name: a, type: object}, {name: a.b, type: text}",
        ),
        (&[r#"{"Msg":"started"}"#], "{name: Msg, type: text}"),
        (&[&url], "{name: a, type: keyword, size: 256}"),
        (&[&trace], "{name: a, type: text, size: 65536}"),
        (&[&array], "{name: a, type: text, size: 65536}"),
    ] {
        check_same(&inference(documents).extend(&Mapping::default()), items);
    }
}

#[test]
fn inference_keeps_what_a_base_has() {
    let seen = inference(&[r#"{"a":"one two three","b":{"c":1},"d":{"e":1}}"#]);
    let base = "{name: a, type: path}, {name: b, type: exists}, {name: d, type: object}";
    check_same(&seen.extend(&list(base)), &format!("{base}, {{name: d.e, type: keyword}}"));
}

#[test]
fn inference_is_bounded() {
    let keys =
        |count: u32| (0..count).map(|n| format!(r#""k{n}":1"#)).collect::<Vec<_>>().join(",");
    let by_id = inference(&[&format!(r#"{{"a":{{{}}}}}"#, keys(1001))]);
    check_same(&by_id.extend(&Mapping::default()), "{name: a, type: text}");
    assert!(by_id.is_complete() && !inference(&[&format!("{{{}}}", keys(10_001))]).is_complete());

    let deep = inference(&[&format!("{}1{}", r#"{"a":"#.repeat(5000), "}".repeat(5000))]);
    assert!(
        deep.extend(&Mapping::default()).parse_query(&format!("{}:1", ["a"; 16].join("."))).is_ok()
    );
}

#[test]
fn an_indexer_counts_what_cannot_be_found() {
    let mapping = list(
        "{name: k, type: keyword}, {name: t, type: text}, {name: o, type: object},
        {name: o.x, type: exists}, {name: client.ip, type: keyword}",
    )
    .with_unlisted_as_keywords();
    let (mut indexer, long) = (Indexer::new(&mapping), "x".repeat(73));
    for json in [
        format!(
            r#"{{"k":"{long}","other":"{long}","t":"a {long}","o":{{"x":"{long}","y":"{long}"}}}}"#
        ),
        format!(r#"{{"k":["a"],"other":"{long}","t":["a"],"o":7,"client":{{"ip":1}}}}"#),
        r#"{"k":"[a]","o":null}"#.to_owned(),
    ] {
        let document = Document::parse(&json).unwrap();
        indexer.add(&document, Id::default(), &mut FractionBuilder::new()).unwrap();
    }
    let omitted =
        [Omission::LongValue, Omission::LongWord, Omission::WholeArray, Omission::WrongShape]
            .map(|omission| format!("{:?}", indexer.omitted(omission)));
    assert_eq!(
        omitted,
        [r#"[("other", 2), ("k", 1)]"#, r#"[("t", 1)]"#, r#"[("k", 1)]"#, r#"[("o", 1)]"#]
    );
    assert_eq!(indexer.absent_fields(), ["client.ip"]);
}
