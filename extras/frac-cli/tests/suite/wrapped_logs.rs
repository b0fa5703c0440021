//! Container logs, files of records, and lines that are not JSON.

use super::Shell;

const TIME: &str = "2026-09-21T14:13:20Z";

fn cri(lines: &[&str]) -> String {
    lines.iter().map(|line| format!("{TIME} {line}\n")).collect()
}

/// Runs a `seal` that fails, and returns the command that it advises.
fn advice(shell: &Shell, args: &str) -> String {
    let stderr = String::from_utf8(shell.run(args).stderr).unwrap();
    stderr.split_once("to go on without duplicates: frac ").expect(&stderr).1.trim_end().to_owned()
}

#[test]
fn a_container_log_needs_its_flag_and_says_so() {
    let shell = Shell::new();
    let docker =
        |log: &str| format!("{{\"log\":\"{log}\",\"stream\":\"stdout\",\"time\":\"{TIME}\"}}\n");
    shell.write(
        "docker",
        [r#"{\"level\":\"wa"#, r#"rn\",\"ts\":1}\n"#, r"out of memory\n"].map(docker).concat(),
    );
    shell.write(
        "cri",
        cri(&[r#"stdout P {"level":"wa"#, r#"stdout F rn","ts":1}"#, "stdout F out of memory"]),
    );
    shell.check("seal --out plain docker docker", "", &["--format docker reads", "sealed 6"]);
    shell.check_failure("seal --out plain --infer-mapping cri", 1, "--format cri reads");
    shell.check_failure("seal --out plain --format docker cri", 1, "--format cri reads");
    for format in ["docker", "cri"] {
        let notices = ["gets the text field `message`", "sealed 2"];
        shell.check(&format!("seal --out s{format} --format {format} {format}"), "", &notices);
        let query = "'level:warn or memory'";
        shell.check(&format!("count s{format} {query} --from {TIME} --to {TIME}"), "2\n", &[]);
    }
}

#[test]
fn a_rotated_line_is_joined_or_reported() {
    let shell = Shell::new();
    shell.write("a", cri(&["stdout F first", "stdout P disk is"]));
    shell.write("b", cri(&["stdout F  full"]));
    let flags = "--format cri --infer-mapping";
    shell.check(&format!("seal --out s {flags} a b"), "", &["joined 1 split line", "sealed 2"]);
    shell.check("count s '\"is full\"' --exact", "1\n", &[]);
    let notices = ["last part is missing; the first is at the end of a;", "sealed 3"];
    shell.check(&format!("seal --out t {flags} b a"), "", &notices);
}

#[test]
fn a_stopped_run_goes_on_in_the_middle_of_split_lines() {
    let files = [
        &["stdout P a1", "stderr F b", "stdout F a2", "stderr P c1"][..],
        &["stdout F d", "stderr P c2"],
        &["stdout F e", "stderr F c3", "stdout F f", "stdout F g"],
    ];
    for (file, line) in [(0, 2), (0, 4), (1, 1), (2, 0), (2, 1), (2, 3)] {
        let shell = Shell::new();
        let write_all = || (0..3).for_each(|at| shell.write(&at.to_string(), cri(files[at])));
        write_all();
        shell.write(&file.to_string(), cri(&files[file][..line]) + "oops\n");
        let rest = advice(&shell, "seal --out s --format cri --fraction-size 1 0 1 2");
        write_all();
        assert!(shell.run(&rest).status.success());
        let found = shell.stdout("search s '* | fields message'");
        let mut messages: Vec<&str> =
            found.lines().map(|it| it.split('"').nth(3).unwrap()).collect();
        messages.sort_unstable();
        assert_eq!(messages, ["a1a2", "b", "c1c2c3", "d", "e", "f", "g"], "{rest}");
    }
}

#[test]
fn records_become_documents_with_their_own_times() {
    let (shell, record) =
        (Shell::new(), format!(r#"{{"eventTime":"{TIME}","eventName":"PutObject"}}"#));
    shell.write("trail", format!(r#"{{"Records":[{record},{record}]}}"#));
    shell.check(
        "seal --out t --infer-mapping trail",
        "",
        &["--records Records makes", "1 document had no", "sealed 1"],
    );
    shell.check("seal --out s --records Records --infer-mapping trail", "", &["sealed 2"]);
    shell.check(
        &format!("search s eventName:putobject --to {TIME}"),
        &format!("{record}\n{record}\n"),
        &[],
    );
    shell.check_failure(
        "seal --out s --records records trail",
        1,
        "trail, line 1: there is no array",
    );
    shell.check("count s PutObject", "2\n", &[]);
    shell.check("count s Put", "0\n", &["as a whole value of eventName, eventTime"]);
    shell.check_failure("seal --out s --records Records --format cri trail", 2, "cannot be used");

    shell.write("array", format!("[{record},7,{record}]"));
    shell.check_failure("seal --out u array", 1, "--records . takes");
    let rest = advice(&shell, "seal --out u --records . --fraction-size 1 array");
    assert!(rest.contains("--records . ") && rest.ends_with("--skip-lines 1 array"), "{rest}");
    shell.check(&format!("{rest} --skip-bad"), "", &["array, record 2", "1 bad line", "sealed 1"]);
}

#[test]
fn bad_lines_are_kept_with_the_time_of_a_neighbour() {
    let shell = Shell::new();
    let trace = format!("\tat {}Main", "org.example.".repeat(9));
    let lines = ["banner", r#"{"ts":1790000000}"#, r#"{"x":NaN}"#, &trace, r#"{"ts":1790000009}"#];
    shell.write("in", [lines.join("\n").as_bytes(), b"\ncaf\xe9"].concat());
    for (store, flag) in [("s", ""), ("t", "--infer-mapping")] {
        shell.check_failure(
            &format!("seal --out {store} --keep-bad {flag} in"),
            0,
            "kept 4 bad lines",
        );
        shell.check(&format!("count {store} 'banner or nan or main' --to 1790000000"), "3\n", &[]);
        let last = shell.run(&format!("search {store} caf --from 1790000009 --to 1790000009"));
        assert_eq!(last.stdout, b"{\"message\":\"caf\xe9\"}\n");
    }
}

#[test]
fn a_message_that_is_a_keyword_stays_one() {
    let shell = Shell::sealed_with("");
    shell.check("seal --out s --keep-bad logs", "", &["does not index as text", "sealed 2"]);
    shell.check("count s message:all*", "2\n", &[]);
}

#[test]
fn a_field_that_holds_the_time_is_named() {
    let shell = Shell::new();
    shell.write("in", format!(r#"{{"id":1790000000,"event":{{"seen":"{TIME}"}}}}"#));
    shell.check(
        "seal --out s in",
        "",
        &["--time-field event.seen takes it", "1 document", "sealed 1"],
    );
}

#[test]
fn a_bad_line_ends_a_split_line_and_a_blank_one_does_not() {
    let shell = Shell::new();
    let flags = "--format cri --infer-mapping --skip-bad";
    shell.write("bad", cri(&["stdout P half", "std", r#"stdout F {"level":"warn"}"#]));
    let notices =
        ["bad, line 2", "1 bad line", "cut short; the first is before bad, line 3", "sealed 2"];
    shell.check(&format!("seal --out s {flags} bad"), "", &notices);
    shell.check("count s 'level:warn or half'", "2\n", &[]);

    shell.write("binary", cri(&["stdout P half"]) + "2\0\n" + &cri(&["stdout F next"]));
    shell.check_failure(&format!("seal --out u {flags} binary"), 0, "sealed 2");

    shell.write("blank", cri(&["stdout P time"]) + "\n" + &cri(&["stdout F out"]));
    shell.check(&format!("seal --out t {flags} --skip-lines 2 blank"), "", &["sealed 1"]);
    shell.check("count t timeout", "1\n", &[]);
}

#[test]
fn a_notice_fits_the_kind_of_input() {
    let (shell, invalid) = (Shell::new(), [TIME.as_bytes(), b" stdout F \xff"].concat());
    for (flags, input, code, expected) in [
        ("--records .", &b"[{}]"[..], 0, "time_local, eventTime, timeUnixNano"),
        ("--keep-bad", b"banner", 0, "no time: it is plain text"),
        ("--format cri", &invalid, 1, "line 1: not valid UTF-8; --keep-invalid"),
        ("", b"__CURSOR=s=1\nMESSAGE=up\n", 1, "`journalctl -o json`"),
        ("", b"{\n}\n", 1, "`jq -c .`"),
    ] {
        shell.write("in", input);
        shell.check_failure(&format!("seal --out s {flags} in"), code, expected);
    }
}
