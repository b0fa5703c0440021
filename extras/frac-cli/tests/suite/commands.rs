//! `frac` as an operator runs it.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};
use tempfile::TempDir;
use testkit::later::{self, Settings};

const LOGS: &str = r#"{"ts":1790000001,"level":"info","message":"Disk is fine"}
 {"ts":1790000002000, "level":"error","message":"disk is full ✗"}
{"ts":"2026-09-21T17:13:23+03:00","level":"info","\u001b[31m":1}
"#;

struct Shell(TempDir);

impl Shell {
    fn with_store() -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        shell.write("logs", LOGS.as_bytes());
        shell.check("seal --out store logs", 0, "", "sealed 3 documents in 1 fraction");
        shell
    }

    /// Rewrites the newest fraction in a later format, and returns its name.
    fn convert_newest(&self, version: u64) -> String {
        let name = self.inspect("name").pop().unwrap();
        later::convert(&self.0.path().join("store"), &name, Settings::version(version));
        name
    }

    /// One key of each fraction.
    fn inspect(&self, key: &str) -> Vec<String> {
        let report: serde_json::Value =
            serde_json::from_str(&self.stdout("inspect store --json")).unwrap();
        let text = |fraction: &serde_json::Value| fraction[key].to_string().replace('"', "");
        report["fractions"].as_array().unwrap().iter().map(text).collect()
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_frac"));
        command.args(args.split(' ')).current_dir(self.0.path());
        command
    }

    fn stdout(&self, args: &str) -> String {
        String::from_utf8(self.command(args).output().unwrap().stdout).unwrap()
    }

    #[track_caller]
    fn check(&self, args: &str, code: i32, stdout: &str, in_stderr: &str) {
        let output = self.command(args).output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(
            (output.status.code(), str::from_utf8(&output.stdout).unwrap()),
            (Some(code), stdout),
            "{stderr}"
        );
        assert!(stderr.contains(in_stderr) && !stderr.contains('\x1b'), "{stderr}");
    }
}

fn line(number: usize) -> String {
    format!("{}\n", LOGS.lines().nth(number).unwrap())
}

#[test]
fn search_takes_every_flag() {
    let shell = Shell::with_store();
    shell.check("search store * --order asc", 0, LOGS, "");
    shell.check("search store level:INFO --limit 1 --no-mmap --cache-size 0", 0, &line(2), "");
    shell.check("search store * --from 1790000002000 --to 2026-09-21T14:13:22Z", 0, &line(1), "");
    shell.check(
        "search store level:info --count --stats --policy 2q --budget fixed",
        0,
        "2\n",
        "docblock",
    );
    let with_id = shell.stdout("search store level:error --with-ids");
    assert_eq!((&with_id[..17], &with_id[33..]), ("d07350c4a0010000-", &*format!("\t{}", line(1))));
}

#[test]
fn bad_usage_is_2_and_failure_is_1() {
    let shell = Shell::with_store();
    shell.check(
        "search store a:[1,2",
        2,
        "",
        "column 7: expected `]` or `)`, but the query ends\n  a:[1,2\n        ^",
    );
    shell.check("search store * --from yesterday", 2, "", "RFC 3339");
    shell.check("search store * --policy best", 2, "", "adaptive, 2q, generational");
    shell.check("retain store", 2, "", "--max-size");
    shell.check("search nowhere *", 1, "", "cannot list nowhere");
    shell.check("retain nowhere --max-size 0", 1, "", "cannot list nowhere");
    shell.check("search store * --mapping logs", 1, "", "mapping logs");
    shell.check("seal --out store logs missing", 1, "", "cannot read missing");
    shell.check("search store * --count", 0, "3\n", "");
    assert!(shell.stdout("completions bash").contains("--skip-damaged"));
}

#[test]
fn ordinary_files_seal_alike() {
    let shell = Shell::with_store();
    let windows = |text: &str| format!("\u{feff}{}", text.trim_end().replace('\n', "\r\n\r\n"));
    let utf16 =
        |text: &str| windows(text).encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&utf16(LOGS)).unwrap();
    shell.write("mapping", &utf16("mapping-list:\n  - name: message\n    type: text\n"));
    for (n, bytes) in
        [windows(LOGS).into_bytes(), utf16(LOGS), gzip.finish().unwrap()].iter().enumerate()
    {
        shell.write("input", bytes);
        let input = fs::File::open(shell.0.path().join("input")).unwrap();
        assert!(
            shell
                .command(&format!("seal --out {n} --mapping mapping -"))
                .stdin(input)
                .output()
                .unwrap()
                .status
                .success()
        );
        shell.check(
            &format!("search {n} message:DISK --mapping mapping --order asc"),
            0,
            &(line(0) + &line(1)),
            "",
        );
    }
}

#[test]
fn a_bad_line_stops_sealing_or_is_counted() {
    let shell = Shell::with_store();
    shell.write("mixed", b"{\"a\":1}\n\n[1]\n{\"a\":\"\xff\"}\n{\"a\":2} x\n{\"a\":3}");
    let stopped = "mixed, line 3: not a JSON object: it starts with '['\nalready sealed: 3 documents in 1 fraction, up to the end of logs";
    shell.check("seal --out other logs mixed", 1, "", stopped);
    shell.check(
        "seal --out other --skip-bad mixed",
        0,
        "",
        "2 documents had no usable time and got the time of sealing\nfrac: skipped 3 bad lines",
    );
    shell.check("search other * --count", 0, "5\n", "");
}

#[test]
fn damage_is_named_by_verify_inspect_and_search() {
    let shell = Shell::with_store();
    shell.check("seal --out store --fraction-size 1 logs", 0, "", "in 3 fractions");
    shell.check("verify store", 0, "no faults in 4 fractions\n", "");
    assert!(shell.stdout("inspect store").contains("\\u{1b}[31m"));
    let report: serde_json::Value =
        serde_json::from_str(&shell.stdout("inspect store --json")).unwrap();
    assert_eq!(
        (&report["fractions"][0]["documents"], &report["fractions"][0]["from"]),
        (&3.into(), &"2026-09-21T14:13:21.000Z".into())
    );
    let name = report["fractions"][0]["name"].as_str().unwrap();
    shell.write(&format!("store/{name}.index"), b"short");

    let fault = format!(
        "store/{name}.index: damaged: 16 bytes at offset 0 pass the end of the file, at 5\n"
    );
    shell.check("verify store", 1, &fault, "1 fault in 1 of 4 fractions");
    shell.check("search store *", 1, "", &fault);
    shell.check("search store * --skip-damaged --order asc", 0, LOGS, "the result is partial");
    shell.check("retain store --max-age 520w --dry-run", 0, "", "would delete 0 of 4");
    assert_eq!(
        shell.stdout("retain store --max-size 0 --dry-run"),
        shell.stdout("retain store --max-size 0")
    );
    shell.check("search store * --count", 0, "0\n", "no sealed fractions");
}

#[test]
fn an_export_is_whole_and_a_closed_pipe_ends_it_quietly() {
    let shell = Shell::with_store();
    let many: String = (0..40_000).map(|n| format!("{{\"ts\":{}}}\n", 1_700_000_000 + n)).collect();
    shell.write("many", many.as_bytes());
    shell.check("seal --out big many", 0, "", "");
    shell.write("big/seq-db-01MABAFBJZVR7BR1S1F93SB0T5.meta", b"");
    shell.check("search big * --limit 99999 --order asc", 0, &many, "skipped 1 active fraction");
    let mut child = shell
        .command("search big * --limit 99999")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("error"));
}

#[test]
fn every_command_reads_a_later_format_and_retain_needs_a_flag_for_it() {
    let shell = Shell::with_store();
    let later = shell.convert_newest(6);
    shell.check("search store * --order asc", 0, LOGS, "");
    assert_eq!(&shell.stdout("search store level:error --with-ids")[..17], "0094289b845bd718_");
    shell.check("seal --out store logs", 0, "", "");
    shell.check("verify store", 0, "no faults in 2 fractions\n", "");
    assert_eq!(shell.inspect("version"), ["6", "1"]);

    let ours = shell.inspect("name").pop().unwrap();
    shell.check(
        "retain store --max-size 0",
        0,
        &format!("{ours}\n"),
        "left 1 fraction of a later format alone",
    );
    shell.check("search store * --count", 0, "3\n", "");
    shell.check(
        "retain store --max-size 0 --later-formats --dry-run",
        0,
        &format!("{later}\n"),
        "would delete 1 of 1",
    );
    shell.check(
        "retain store --max-size 0 --later-formats",
        0,
        &format!("{later}\n"),
        "deleted 1 of 1",
    );
    assert_eq!(fs::read_dir(shell.0.path().join("store")).unwrap().count(), 1);
}

#[test]
fn remote_and_merged_fractions_are_shown_and_not_searched() {
    let shell = Shell::with_store();
    let input = shell.convert_newest(5);
    shell.check("seal --out store logs", 0, "", "");
    let plan = format!("store/{}.compaction-plan", shell.convert_newest(6));
    shell.write(&plan, format!(r#"{{"participants":["{input}"]}}"#).as_bytes());
    let remote = "seq-db-00000000000000000000000000";
    shell.write(&format!("store/{remote}.remote"), b"");

    let notice = format!(
        "1 remote fraction, left out because seq-db moved the files to object storage: {remote}"
    );
    shell.check("search store * --count", 0, "3\n", &notice);
    shell.check("verify store", 0, "no faults in 1 fraction\n", &notice);
    assert_eq!(shell.inspect("state"), ["remote", "merged", "sealed"]);
    shell.write(&plan, b"{");
    shell.check("search store * --count", 0, "3\n", "the .compaction-plan file cannot be read");
    assert_eq!(shell.inspect("state"), ["remote", "sealed", "bad-plan"]);
}

#[test]
fn the_limit_may_be_all() {
    let shell = Shell::with_store();
    shell.write("many", "{\"ts\":1700000000}\n".repeat(300).as_bytes());
    shell.check("seal --out store many", 0, "", "sealed 300");
    assert_eq!(shell.stdout("search store * --limit all").lines().count(), 303);
    shell.check("search store * --limit most", 2, "", "expected a number, or 'all'");
}
