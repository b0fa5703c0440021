//! Searches, and the notices that explain them.

use super::{LOGS, Shell};
use frac_manager::index_format::Mid;

const TEXT: &str = "mapping-list: [{name: level, type: keyword}, {name: message, type: text}]";

#[test]
fn an_inferred_mapping_is_kept_and_used() {
    let shell = Shell::sealed_with("--infer-mapping");
    for query in ["message:disk and status:>=500", "k8s.pod:cart-1", "DISK", "\"full disk\""] {
        shell.check(&format!("count s '{query}'"), "1\n", &[]);
    }
    shell.check(
        "search s 'status:<500 | fields status, level'",
        "{\"level\":\"info\",\"status\":200}\n",
        &[],
    );
    shell.check("search s 'well | fields k8s.pod'", "{\"k8s\":{\"pod\":\"cart-2\"}}\n", &[]);
    shell.check("search s 'well | fields pod'", "{}\n", &["keys and dotted paths"]);
    shell.check("count s k8s:*", "0\n", &[r#"one of its members, such as "k8s.pod""#]);
    shell.check("count s cart", "0\n", &["only in the text of message"]);

    shell.write("printed", shell.stdout("mapping logs"));
    shell.check("count s disk --mapping printed", "1\n", &[]);
}

#[test]
fn another_mapping_than_the_kept_one_gets_a_notice() {
    let shell = Shell::sealed_with("--infer-mapping");
    shell.write("text", TEXT);
    let differs = "in k8s, k8s.pod, status, time;";
    shell.check("search s disk --count --mapping text", "1\n", &[differs]);
    shell.check_failure("search s status:500 --mapping text", 2, "does not index");

    shell.write("bad", "{");
    shell.check_failure("seal --out s --mapping text bad", 1, "nothing is sealed");
    shell.check("seal --out s --mapping text logs", "", &[differs, "sealed 2"]);
    shell.check("count s disk --mapping text", "2\n", &[]);
    shell.check("count s k8s.pod:cart-1", "1\n", &[]);

    shell.check("seal --out s logs", "", &["using the mapping kept", "sealed 2"]);
    shell.check("count s 'disk and status:500'", "2\n", &[]);
    shell.check(
        "seal --out s --infer-mapping logs",
        "",
        &["it adds k8s, k8s.pod, status, time", "sealed 2"],
    );
}

#[test]
fn a_store_with_no_mapping_explains_what_it_cannot_find() {
    let shell = Shell::sealed_with("");
    shell.write("text", TEXT);
    for (args, total, notice) in [
        ("levle:error", 0, r#"has the field "levle"; did you mean "level"?"#),
        ("'not Level:error'", 2, r#"did you mean "level"?"#),
        ("_exists_:stauts", 0, r#"did you mean "status"?"#),
        ("colour:red", 0, "they have k8s, level, message, status, time"),
        ("k8s.pod:cart-1", 0, r#""k8s" is indexed as one value"#),
        (r#"'message:"disk full"'"#, 0, "no mapping makes message text"),
        ("message:disk", 0, "put `*` around it"),
        ("message:disk --mapping text", 0, "differs from the one that it was sealed with"),
        ("'!level:info'", 0, "did you mean `not level:info`?"),
        ("'level:!info or status:200'", 1, "did you mean `not level:info`?"),
        ("level:=error", 0, "did you mean `level:error`?"),
        ("level:err?r", 0, "did you mean `level:err*r`?"),
        ("level:/err.*/", 0, "did you mean `level:err*`?"),
        ("* --to 2026-09-20", 0, "the store covers 2026-09-21T14:13:20.000Z to"),
    ] {
        shell.check(&format!("search s {args} --count"), &format!("{total}\n"), &[notice]);
    }
    shell.check("search s level:fatal", "", &[]);
    shell.check("search s 'level:info and status:500'", "", &[]);
    shell.check_failure("search s disk", 2, "a bare word needs a mapping");
    shell.check(
        "seal --out s --mapping text logs",
        "",
        &["1 fraction and no kept mapping", "sealed 2"],
    );
}

#[test]
fn values_too_long_to_index_are_named_when_sealing_and_searching() {
    let shell = Shell::new();
    let long = "x".repeat(80);
    shell.write(
        "long",
        format!(
            "{{\"ts\":1790000000,\"a\":\"{long}\",\"b\":\"{long}\"}}\n{{\"ts\":1790000000,\"b\":1}}"
        ),
    );
    shell.check("seal --out s long", "", &["too long to index: 1 in a, 1 in b", "sealed 2"]);
    shell.check("count s 'not a:x*'", "2\n", &["no value of a is indexed"]);
    shell.check("count s b:x*", "0\n", &["some values of b were too long"]);
    shell.check("count s _exists_:a", "1\n", &[]);
    let json = "{\"total\":2,\"counts\":[[\"1\",1]],\"without\":1}\n";
    shell.check("count s --by b --json", json, &["1 document counted as without b"]);
}

#[test]
fn a_range_over_values_with_units_is_explained() {
    let shell = Shell::new();
    shell.write("in", r#"{"ts":1790000000,"took":"512ms","status":200}"#);
    shell.check("seal --out s in", "", &["sealed 1"]);
    for query in ["took:>100", "'took:[100, 900]'"] {
        shell.check(&format!("count s {query}"), "0\n", &["took are not plain numbers"]);
    }
    shell.check("count s 'took:[a, z] or status:>200'", "0\n", &[]);
}

#[test]
fn terms_that_cannot_match_numbers_or_words_are_explained() {
    let shell = Shell::sealed_with("--infer-mapping");
    for (query, total, notice) in [
        ("status:error", 0, "the values of status are numbers"),
        ("status:5xx", 0, "the values of status are numbers"),
        ("status:[2026-09-21, 3]", 0, "compares them as text"),
        ("status:(1000ms, *]", 2, "compares them as text"),
        ("status:>300ms", 0, "did you mean `status:>300`?"),
        ("status:[500 to 200]", 0, "did you mean `status:[200, 500]`?"),
        ("message:dis", 0, "some words only contain that; put `*` around it"),
    ] {
        shell.check(&format!("count s '{query}'"), &format!("{total}\n"), &[notice]);
    }
    shell.check("count s 'status:404 or message:absent'", "0\n", &[]);
    shell.check("count s 'level:[a, f]'", "1\n", &[]);
}

#[test]
fn fractions_sealed_by_an_earlier_mapping_are_pointed_out() {
    let shell = Shell::sealed_with("");
    shell.write("long", format!(r#"{{"ts":1790000000,"req":{{"url":"{}"}}}}"#, "x".repeat(80)));
    shell.write("short", r#"{"ts":1790000000,"req":{"url":"x"}}"#);
    shell.check("seal --out s long", "", &["too long", "sealed 1"]);
    let later = format!("seal --out s --infer-mapping short {}", "logs ".repeat(3));
    shell.check(&later, "", &["no kept mapping", "sealed 7"]);
    shell.check("count s req.url:x*", "1\n", &["with req as one value"]);
    // Now there are more fractions than are sampled.
    shell.run(&format!("seal --out s {}", "logs ".repeat(7)));

    for (args, notice) in [
        ("message:disk", "with it as a keyword, not as text"),
        ("disk", "documents may be missed in message"),
        ("k8s.pod:cart-1", "with k8s as one value"),
    ] {
        shell.check(&format!("count s {args}"), "10\n", &[notice]);
    }
    let json = "{\"total\":11,\"counts\":[[\"cart-1\",10]],\"without\":1}\n";
    shell.check("count s level:error --by k8s.pod --json", json, &["with k8s as one value"]);
    shell.check("count s level:error", "11\n", &[]);
}

#[test]
fn a_date_without_dashes_gets_a_notice() {
    let shell = Shell::sealed_with("");
    shell.check("count s --from 20260922", "2\n", &["means 1970-08-23T12:02:02Z; a date is"]);
    shell.check("count s --to 20260920120000", "2\n", &["--to is a number"]);
    shell.check("count s --to 2026", "0\n", &["--to is a number", "the store covers"]);
    shell.check("count s --to 2026092000", "2\n", &[]);
}

#[test]
fn a_store_one_folder_down_is_pointed_out() {
    let shell = Shell::sealed_with("");
    shell.check("count .", "0\n", &[". has no sealed fractions; did you mean ./s?"]);
}

#[test]
fn time_flags_take_any_unit_dates_and_ages() {
    let shell = Shell::sealed_with("");
    for (flags, total) in [
        ("--to 1790000100", 1),
        ("--from 1790000100000000", 1),
        ("--from 0 --to 99999999999999", 2),
        ("--from 2026-09-21 --to 2026-09-21", 2),
    ] {
        shell.check(&format!("search s * --count {flags}"), &format!("{total}\n"), &[]);
    }
    let now = Mid::now().as_millis();
    shell.write("recent", format!("{{\"ts\":{}}}\n{{\"ts\":{}}}", now - 60_000, now - 3_600_000));
    shell.check("seal --out recent-store recent", "", &["sealed 2"]);
    shell.check("count recent-store --since 15m", "1\n", &[]);
    shell.check_failure("count s --since 15m --from 0", 2, "cannot be used with");
}

#[test]
fn get_prints_documents_in_the_order_of_their_ids() {
    let shell = Shell::sealed_with("");
    let hits = shell.stdout("search s * --with-ids");
    let ids: Vec<&str> = hits.lines().map(|line| line.split_once('\t').unwrap().0).collect();
    shell.check(&format!("get s {} {}", ids[1], ids[0]), LOGS, &[]);
    let absent = "0000000000000000-0000000000000000";
    shell.check_failure(&format!("get s {} {absent}", ids[0]), 1, &format!("1 ID: {absent}"));
    shell.check_failure("get s 12", 2, "is not an ID");
}

#[test]
fn verify_fails_on_nothing_and_on_documents_with_no_index() {
    let shell = Shell::sealed_with("");
    shell.check_failure("verify .", 1, "nothing to verify");
    shell.write("s/seq-db-00000000000000000000000000.docs", "documents");
    shell.check_failure("verify s", 1, "1 fault in 1 of 2 fractions");
    shell.check("count s", "2\n", &["have lost their index"]);
    let inspected = shell.stdout("inspect s");
    assert!(inspected.contains("no-index") && inspected.contains("version  LIDs"), "{inspected}");
}
