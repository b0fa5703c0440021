//! `frac` with logs as real programs write them: each answer is right, or says why it may not be.

mod active;
mod answers;
mod archives;
mod bucket;
mod commands;
mod counting;
mod interrupting;
mod readme;
mod sealing;
mod searching;
mod skip_masks;
mod wrapped_logs;

use std::fs;
use std::process::{Command, Output};
use tempfile::TempDir;

const LOGS: &str = r#"{"time":"2026-09-21T14:13:20Z","level":"error","status":500,"k8s":{"pod":"cart-1"},"message":"disk full on node"}
{"time":"2026-09-21T14:43:21Z","level":"info","status":200,"k8s":{"pod":"cart-2"},"message":"all is well"}
"#;

struct Shell(TempDir);

impl Shell {
    /// A folder with the file `logs`.
    fn new() -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        shell.write("logs", LOGS);
        shell
    }

    /// With `logs` sealed into `s`.
    fn sealed_with(flags: &str) -> Self {
        let shell = Self::new();
        shell.check(&format!("seal --out s {flags} logs"), "", &["sealed 2 documents"]);
        shell
    }

    /// With documents of these members, a second apart, sealed into `s` by an inferred mapping.
    fn with_members(members: &[&str]) -> Self {
        let shell = Self::new();
        shell.write_members(members);
        assert!(shell.run("seal --out s --infer-mapping in").status.success());
        shell
    }

    /// Writes the file `in`.
    fn write_members(&self, members: &[&str]) {
        let line = |(second, members)| format!("{{\"ts\":{second},{members}}}\n");
        self.write("in", (1_790_000_000..).zip(members).map(line).collect::<String>());
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_frac"));
        command.args(shlex::split(args).unwrap()).current_dir(self.0.path());
        for name in
            ["ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "ENDPOINT_URL", "REGION"]
        {
            command.env_remove(format!("AWS_{name}"));
        }
        command
    }

    fn run(&self, args: &str) -> Output {
        self.command(args).output().unwrap()
    }

    fn stdout(&self, args: &str) -> String {
        String::from_utf8(self.run(args).stdout).unwrap()
    }

    /// What `inspect` with these arguments says of the last fraction.
    fn inspected(&self, args: &str, key: &str) -> serde_json::Value {
        let report: serde_json::Value =
            self.stdout(&format!("inspect --json {args}")).parse().unwrap();
        report["fractions"].as_array().unwrap().last().unwrap()[key].clone()
    }

    /// It succeeds, and gives exactly one notice for each of the texts, in order.
    #[track_caller]
    fn check(&self, args: &str, stdout: &str, notices: &[&str]) {
        let output = self.run(args);
        let stderr = String::from_utf8(output.stderr).unwrap();
        let found = (output.status.code(), str::from_utf8(&output.stdout).unwrap());
        assert_eq!(found, (Some(0), stdout), "{args}: {stderr}");
        let are_there = stderr.lines().zip(notices).all(|(line, notice)| line.contains(notice));
        assert!(are_there && stderr.lines().count() == notices.len(), "{args}: {stderr}");
    }

    #[track_caller]
    fn check_failure(&self, args: &str, code: i32, in_stderr: &str) {
        let output = self.run(args);
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "{args}: {stderr}");
        assert!(stderr.contains(in_stderr) && !stderr.contains('\x1b'), "{args}: {stderr}");
    }
}
