//! A run that stops says how to go on, and that seals each line once.

use super::Shell;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

fn numbered(lines: u64) -> String {
    (0..lines).map(|n| format!("{{\"ts\":{}}}\n", 1_790_000_000 + n)).collect()
}

fn advice(stderr: &[u8]) -> &str {
    let stderr = str::from_utf8(stderr).unwrap();
    stderr.split_once("to go on without duplicates: frac ").expect(stderr).1.trim_end()
}

#[test]
fn after_a_signal() {
    let (shell, logs) = (Shell::new(), numbered(10_000));
    let mut command = shell.command("seal --out s --fraction-size 51000 -");
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // The pipe stays open, so that the last thousand lines wait for more.
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(logs.as_bytes()).unwrap();
    let start = Instant::now();
    while shell.stdout("count s") != "9000\n" {
        assert!(start.elapsed() < Duration::from_secs(60), "the fractions never came");
        std::thread::sleep(Duration::from_millis(10));
    }
    // Not SIGINT, which is ignored if the tests run in the background.
    let kill = format!("kill -TERM {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.signal(), Some(signal_hook::consts::SIGTERM));
    assert_eq!(advice(&output.stderr), "seal --out s --fraction-size 51000 --skip-lines 9000 -");

    shell.write("all", &logs);
    shell.check("seal --out s --skip-lines 9000 all", "", &["sealed 1000"]);
    shell.check("search s * --limit all --order asc", &logs, &[]);
}

#[test]
fn after_a_bad_line() {
    let (shell, logs) = (Shell::new(), numbered(5));
    shell.write("a b", format!("{logs}oops"));
    let stderr = shell.run("seal --out s --fraction-size 30 logs 'a b' logs").stderr;
    shell.write("a b", &logs);
    shell.check(advice(&stderr), "", &["sealed 3 documents"]);
    shell.check("count s", "9\n", &[]);
    shell.check_failure("seal --out s --skip-lines 3 logs", 1, "logs has 2 lines, fewer than");
    shell.check_failure("seal --out s --skip-lines 5 /dev/null", 1, "nothing more is sealed");
}
