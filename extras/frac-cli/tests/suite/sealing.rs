//! Odd inputs, and what `frac seal` says of them.

use super::{LOGS, Shell};
use std::fs::File;
use std::io::Write;
use std::process::Stdio;

#[test]
fn a_time_field_comes_first_and_a_missing_time_is_placed() {
    let shell = Shell::new();
    shell.write(
        "in",
        "{\"at\":{\"s\":1790000000},\"ts\":1890000000}\n{\"@t\":1790000000}\n\n{\"time\":0.02}",
    );
    let notices = [
        "in, line 4 is the first with no time in at.s, timestamp, time,",
        "1 document had no",
        "sealed 3",
    ];
    shell.check("seal --out s --time-field at.s in", "", &notices);
    shell.check("count s --from 1790000000 --to 1790000000", "2\n", &[]);
    shell.check(
        "seal --out s --time-field when logs",
        "",
        &["no document had a time in when", "sealed 2"],
    );
}

#[test]
fn a_bulk_file_gives_its_documents() {
    let shell = Shell::new();
    let bulk: String =
        LOGS.lines().map(|line| format!("{{\"index\":{{\"_id\":1}}}}\n{line}\n")).collect();
    shell.write("bulk", &bulk);
    shell.check("seal --out s --format bulk --infer-mapping bulk", "", &["sealed 2"]);
    shell.check("search s * --order asc", LOGS, &[]);
    let notices = ["line 1", "2 documents had no", "2 bulk action lines for documents", "sealed 4"];
    shell.check("seal --out plain bulk", "", &notices);

    shell.check_failure("seal --out t --format bulk logs", 1, "line 1: expected an action");
    shell.write(
        "mixed",
        format!(
            "{{\"delete\":{{}}}}\n{{\"update\":{{}}}}\n{{\"doc\":{{}}}}\n{bulk}{{\"create\":{{}}}}"
        ),
    );
    let notices =
        ["line 1", "line 2", "line 3", "line 8: the file ends", "4 bad lines", "sealed 2"];
    shell.check("seal --out t --format bulk --skip-bad mixed", "", &notices);
}

#[test]
fn a_resumed_run_that_fails_at_once_does_not_ask_to_be_repeated() {
    let said = "fewer than --skip-lines\nnothing more is sealed than before this run\n";
    Shell::new().check_failure("seal --out s --skip-lines 3 logs", 1, said);
}

#[test]
fn a_cut_file_needs_a_flag() {
    let shell = Shell::new();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    gzip.write_all(LOGS.as_bytes()).unwrap();
    let gzip = gzip.finish().unwrap();
    shell.write("cut", &gzip[..gzip.len() - 30]);
    shell.check_failure("seal --out s cut", 1, "cut, line 2: the file is cut short");
    shell.check("seal --out s --skip-bad cut logs", "", &["cut short", "1 bad line", "sealed 3"]);
}

#[test]
fn invalid_bytes_are_kept_on_request_and_only_bad_lines_are_a_failure() {
    let (shell, line) = (Shell::new(), b"{\"ts\":1790000000,\"message\":\"caf\xe9 closed\"}\n");
    shell.write("latin", line);
    shell.check_failure("seal --out s latin", 1, "--keep-invalid");
    shell.check_failure("seal --out s --skip-bad latin", 1, "every line was bad");
    shell.check(
        "seal --out s --keep-invalid --infer-mapping latin",
        "",
        &["kept 1 line", "sealed 1"],
    );
    assert_eq!(shell.run("search s closed").stdout, line);
}

#[test]
fn a_file_may_start_with_a_hole_and_an_endless_line_fails() {
    let shell = Shell::new();
    let mut holed =
        File::options().create(true).append(true).open(shell.0.path().join("holed")).unwrap();
    holed.set_len(17 << 20).unwrap();
    holed.write_all(LOGS.as_bytes()).unwrap();
    shell.check("seal --out s holed", "", &["sealed 2"]);
    shell.check_failure("seal --out s /dev/zero", 1, "over the limit");
}

#[test]
fn a_mapping_is_inferred_from_a_pipe() {
    let shell = Shell::new();
    let mut child = shell
        .command("seal --out s --infer-mapping -")
        .stdin(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(LOGS.repeat(1000).as_bytes()).unwrap();
    assert!(child.wait().unwrap().success());
    shell.check("count s 'disk and k8s.pod:cart-1'", "1000\n", &[]);
}

#[test]
fn what_a_mapping_misses_is_said() {
    let shell = Shell::new();
    shell.write(
        "m",
        "mapping-list: [{name: k8s.pod, type: keyword, sise: 9}, {name: level, type: object}]",
    );
    let notices = [
        "\"sise\" is ignored",
        "2 in level",
        "no document had: k8s.pod; a field inside",
        "sealed 2",
    ];
    shell.check("seal --out s --mapping m logs", "", &notices);
}

#[test]
fn words_behind_colour_codes_are_reported() {
    let shell = Shell::new();
    let line = |message: &str| format!("{{\"ts\":1790000000,\"msg\":\"{message}\"}}\n");
    let messages =
        [r"\u001b[1;31mtimeout\u001b[0m", r"\u001b[mошибка", r"\u001b[0m timeout \u001b"];
    shell.write("in", messages.map(line).concat());
    let notices = ["colour code joined to a word: 2 in msg", "sealed 3"];
    shell.check("seal --out s --infer-mapping in", "", &notices);
    shell.check("count s *timeout", "2\n", &[]);
}

#[test]
fn control_characters_in_names_are_escaped() {
    let shell = Shell::new();
    shell.write("a\x1b\nb", "{\"c\x1b\":1}");
    shell.check_failure(
        "seal --out s 'a\x1b\nb'",
        1,
        r"a\u{1b}\nb, line 1: not a JSON object: control",
    );
    shell.check_failure("search '\x1b\n' *", 1, r"cannot list \u{1b}\n:");
    shell.check_failure("verify s 'a\x07'", 2, r"a\u{7}");
    shell.write("escaped", "{\"c\\u001b\u{9b}\":1}");
    shell.run("seal --out s escaped");
    for args in ["mapping escaped", "inspect s --json"] {
        assert!(shell.stdout(args).contains(r"c\u001b\u009b"), "{args}");
    }
}
