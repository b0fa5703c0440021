//! A store that is sealed into, and pruned, night after night.

use super::Shell;
use std::fs;

#[test]
fn an_inferred_mapping_follows_the_logs() {
    let shell = Shell::with_members(&[r#""cause":"EOF","uri":"/","user":null"#]);
    shell.check("count s user:null", "1\n", &[]);
    let uri = format!(r#""uri":"/{}""#, "x".repeat(100));
    shell.write_members(&[&format!(r#""cause":"reset by peer",{uri},"user":{{"id":3}}"#)]);
    let notices = [
        "it adds user, user.id; it raises the size of uri",
        "would now be inferred differently: cause (text, not keyword)",
        "sealed 1",
    ];
    shell.check("seal --out s --infer-mapping in", "", &notices);
    for (query, total) in [("uri:/*", 2), ("user.id:3", 1), ("_exists_:user", 1), ("cause:eof", 1)]
    {
        shell.check(&format!("count s {query}"), &format!("{total}\n"), &[]);
    }

    shell.write_members(&[r#""cause":"EOF","uri":"/""#]);
    shell.check_failure("seal --out s --infer-mapping in", 0, "no document had: user.id\n");
}

#[test]
fn fractions_from_before_a_keyword_or_an_objects_own_types_are_accounted_for() {
    let shell = Shell::new();
    let object = "{name: k8s, type: object, mapping-list: [{name: pod, type: keyword}]}";
    shell.write("plain", format!("mapping-list: [{{name: message, type: text}}, {object}]"));
    shell.check("seal --out s --mapping plain logs", "", &["sealed 2"]);
    shell.check("count s _exists_:k8s", "2\n", &[]);
    shell.check("count s message.keyword:all*", "0\n", &["sealed with no keyword beside it"]);
    shell.check("seal --out s --infer-mapping logs", "", &["time, message.keyword", "sealed 2"]);
    shell.check("count s _exists_:k8s", "4\n", &[]);
    shell.check("count s message.keyword:all*", "1\n", &["with no keyword beside message"]);
}

#[test]
fn a_damaged_time_span_fails_the_search_that_it_would_mislead() {
    let shell = Shell::sealed_with("");
    let paths = shell.0.path().join("s").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let path = paths.max_by_key(|path| path.extension().is_some_and(|it| it == "index")).unwrap();
    let (mut bytes, to) = (fs::read(&path).unwrap(), b"\"to\":1790001");
    let at = bytes.windows(to.len()).position(|window| window == to).unwrap();
    bytes[at + to.len() - 1] ^= 1;
    fs::write(path, bytes).unwrap();
    shell.check_failure("count s --from 1790001000", 1, "times do not match their checksum");
    shell.check("retain s --max-age 1s", "", &["deleted 0 of 1", "kept 1 damaged fraction"]);
}

#[test]
fn retain_warns_of_a_backfill_and_can_go_by_time() {
    let shell = Shell::new();
    shell.write("old", r#"{"time":"2020-01-01T00:00:00Z"}"#);
    shell.check("seal --out s logs old", "", &["sealed 3"]);
    let files = shell.0.path().join("s").read_dir().unwrap();
    let bytes: u64 = files.map(|file| file.unwrap().metadata().unwrap().len()).sum();
    let retain = format!("retain s --max-size {}", bytes - 100);

    let dry_run = format!("{retain} --dry-run");
    let span = "(2026-09-21T14:13:20.000Z to 2026-09-21T14:43:21.000Z)";
    let notices = [span, "would delete 1 of 2", "would delete newer documents than it keeps"];
    shell.check(&dry_run, &shell.stdout(&dry_run), &notices);
    let by_time = format!("{retain} --by-time");
    shell.check(&by_time, &shell.stdout(&format!("{by_time} --dry-run")), &["deleted 1 of 2"]);
    shell.check("count s", "2\n", &[]);
}

#[test]
fn a_time_in_the_future_is_reported_when_sealing_and_retaining() {
    let shell = Shell::new();
    shell.write("in", "{\"time\":\"2020-01-01T00:00:00Z\"}\n{\"time\":\"2500-01-01T00:00:00Z\"}");
    shell.check("seal --out s in", "", &["the first is in, line 2, with 2500-01-01", "sealed 2"]);
    let notices = ["deleted 0 of 1", "only times in the future keep 1 fraction"];
    shell.check("retain s --max-age 30d", "", &notices);
}

#[test]
fn a_null_is_still_found_once_its_field_has_become_an_object() {
    let shell = Shell::with_members(&[r#""user":null"#]);
    shell.write_members(&[r#""user":null"#, r#""user":{"id":3}"#]);
    shell.check("seal --out s --infer-mapping in", "", &["it adds user, user.id", "sealed 2"]);
    shell.check("count s user:null", "2\n", &[]);
    shell.check("count s _exists_:user", "1\n", &[]);
    shell.check("count s user:3", "0\n", &["user is an object"]);
    shell.check_failure("count s --by user", 0, "user is an object");
}
