//! Questions of an incident, which have one right answer.

use super::Shell;
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use std::fs::{self, File};
use std::io::Read;

#[track_caller]
fn check_totals(shell: &Shell, totals: &[(&str, u64)]) {
    for (args, total) in totals {
        shell.check(&format!("count s {args}"), &format!("{total}\n"), &[]);
    }
}

#[test]
fn a_pasted_time_finds_its_document() {
    let (shell, time) = (Shell::new(), "2026-09-21T14:13:20.250731Z");
    let line = format!("{{\"ts\":\"{time}\"}}\n");
    shell.write("in", &line);
    shell.check("seal --out s in", "", &["sealed 1"]);
    shell.check(&format!("search s * --from {time} --to {time}"), &line, &[]);
    shell.check("count s --from 2026-09-21T14:13:20.251Z", "0\n", &["the store covers"]);
}

#[test]
fn large_integers_escapes_and_the_journals_bytes_are_found() {
    let shell = Shell::with_members(&[
        r#""id":18446744073709551614,"tags":["a\nslow"],"MESSAGE":"no space""#,
        r#""id":18446744073709551615,"tags":["\u003cslow"],"MESSAGE":[7,110,111,32,115,112,97,99,101]"#,
    ]);
    check_totals(
        &shell,
        &[("id:>18446744073709551614", 1), ("tags:slow", 2), ("'MESSAGE:\"no space\"' --exact", 2)],
    );
}

#[test]
fn a_field_is_found_as_an_object_and_as_a_string() {
    let shell = Shell::with_members(&[
        r#""err":{"code":"EIO"},"req":{}"#,
        r#""err":"EBADF","req":null"#,
        r#""err":null"#,
    ]);
    check_totals(
        &shell,
        &[
            ("_exists_:err", 2),
            ("'not _exists_:req'", 2),
            ("err.code:eio", 1),
            ("err:ebadf", 1),
            ("EBADF", 1),
        ],
    );
    // The first fraction has `req` as an empty object, which hides nothing.
    shell.write_members(&[r#""req":{"id":4},"err":{"code":"EIO"}"#]);
    shell.check("seal --out s --infer-mapping in", "", &["it adds req.id", "sealed 1"]);
    check_totals(&shell, &[("req.id:4", 1), ("_exists_:req", 2)]);
    shell.check(
        "search s 'req.id:4 | fields except err.code, ts'",
        "{\"req\":{\"id\":4},\"err\":{}}\n",
        &[],
    );
}

#[test]
fn exact_holds_for_every_kind_of_result() {
    let (one, other) = (r#""n":1,"msg":"to 10.1.2.3 ok""#, r#""n":2,"msg":"to 10.3.2.1 ok""#);
    let shell = Shell::with_members(&[one, other, other]);
    check_totals(
        &shell,
        &[("msg:10.1.2.3", 3), ("10.1.2.3 --exact", 1), ("'not 10.1.2.3' --exact", 2)],
    );
    for (args, stdout) in [
        ("search s 'msg:10.1.2.3 | fields n' --limit 1", r#"{"n":1}"#),
        ("search s msg:10.1.2.3 --count", "1"),
        ("count s msg:10.1.2.3 --by n --json", r#"{"total":1,"counts":[["1",1]],"without":0}"#),
        (
            "count s msg:10.1.2.3 --every 1s --json",
            r#"{"total":1,"histogram":[[1790000000000,1]]}"#,
        ),
    ] {
        shell.check(&format!("{args} --exact"), &format!("{stdout}\n"), &[]);
    }
}

#[test]
fn a_terminal_is_told_that_words_match_in_any_order() {
    let shell = Shell::with_members(&[r#""msg":"to 10.1.2.3 ok""#]);
    for (args, is_told) in
        [("msg:10.1.2.3", true), ("msg:10.1.2.3 --exact", false), ("msg:ok", false)]
    {
        let terminal = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
        grantpt(&terminal).and_then(|()| unlockpt(&terminal)).unwrap();
        let name = ptsname(&terminal, Vec::new()).unwrap().into_string().unwrap();
        let stderr = File::options().write(true).open(name).unwrap();
        assert!(
            shell
                .command(&format!("count s {args}"))
                .stderr(stderr)
                .output()
                .unwrap()
                .status
                .success()
        );
        let mut shown = Vec::new();
        // On Linux, a terminal whose other side has closed ends in an error.
        let _ = File::from(terminal).read_to_end(&mut shown);
        assert_eq!(String::from_utf8(shown).unwrap().contains("in any order; --exact"), is_told);
    }
}

#[test]
fn addresses_are_searched_by_range() {
    let shell =
        Shell::with_members(&[r#""ip":"10.0.0.8""#, r#""ip":"10.0.0.12""#, r#""ip":"fd00::1""#]);
    check_totals(
        &shell,
        &[
            ("ip:ip_range(10.0.0.0/8)", 2),
            ("'ip:ip_range(10.0.0.9, 10.0.1.0)'", 1),
            ("ip:ip_range(fd00::/8)", 1),
        ],
    );
    shell.check("count s ip:10.0.0.0/8", "0\n", &["did you mean `ip:ip_range(10.0.0.0/8)`"]);
    shell.check(
        "count s 'ip:[10.0.0.7, 10.0.0.90]'",
        "1\n",
        &["`ip:ip_range(10.0.0.7, 10.0.0.90)`"],
    );
    shell.check_failure("count s ip:fd00::/8", 2, "write `ip:ip_range(fd00::/8)`");
}

#[test]
fn a_range_says_what_it_passed_over() {
    let shell = Shell::with_members(&[
        r#""took":"3.5, 0.1, 0.2","ip":"10.0.0.1:80","n":null,"msg":"it took 2.5""#,
        r#""took":"3.5","ip":"10.0.0.1","n":1"#,
    ]);
    shell.check(
        "count s 'took:>1 and took:<9'",
        "1\n",
        &[r#"not plain numbers, such as "3.5, 0.1, 0.2""#],
    );
    shell.check("count s ip:ip_range(10.0.0.0/8)", "1\n", &["not IP addresses"]);
    shell.check("count s msg:>4", "1\n", &["msg is text"]);
    shell.check("search s 'took:>1 | fields n' --limit 1", "{\"n\":1}\n", &[]);
    check_totals(&shell, &[("n:>0", 1), ("took:>1 --from 1790000001", 1)]);
}

#[test]
fn a_store_that_has_lost_its_mapping_says_that_a_field_is_text() {
    let shell = Shell::with_members(&[r#""cause":"no route to 10.1.2.3""#]);
    fs::remove_file(shell.0.path().join("s/.fracache.mapping.yaml")).unwrap();
    for query in ["cause:10.1.2.3", "'cause:\"no route\"'"] {
        shell.check(&format!("count s {query}"), "0\n", &["cause was sealed as text"]);
    }
    check_totals(&shell, &[("cause:absent", 0)]);
}

#[test]
fn whole_messages_are_counted() {
    let (slow, long) = (r#""msg":"too slow""#, format!(r#""msg":"{}""#, "at main ".repeat(40)));
    let shell = Shell::new();
    shell.write_members(&[slow, slow, r#""msg":"ok""#, &long]);
    shell.check(
        "seal --out s --infer-mapping in",
        "",
        &["as a whole: 1 in msg.keyword", "sealed 4"],
    );
    let json = "{\"total\":4,\"counts\":[[\"too slow\",2],[\"ok\",1]],\"without\":1}\n";
    shell.check("count s --by msg.keyword --json", json, &["1 document counted as without"]);
    for query in ["*", "msg:ok"] {
        shell.check_failure(
            &format!("count s {query} --by msg"),
            0,
            "--by msg.keyword counts whole",
        );
    }
}

#[test]
fn a_network_in_a_text_field_of_addresses_leads_to_its_keyword() {
    let shell = Shell::with_members(&[
        r#""ip":"10.0.0.8","msg":"added 10.0.0.0/8""#,
        r#""ip":"10.0.0.1""#,
        r#""ip":"none was given""#,
    ]);
    shell.check("count s ip:10.0.0.0/8", "1\n", &["`ip.keyword:ip_range(10.0.0.0/8)`"]);
    let hint = "`ip.keyword:ip_range(10.0.0.1, 10.0.0.9)`";
    shell.check("count s 'ip:[10.0.0.1, 10.0.0.9]'", "0\n", &[hint]);
    shell.check("count s msg:10.0.0.0/8", "1\n", &[]);
}
