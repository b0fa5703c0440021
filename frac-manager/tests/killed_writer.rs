//! A real writer is killed at random moments, and nothing acknowledged is lost.

mod common;

use common::{fraction, numbers};
use frac_manager::Options;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

const KEPT: usize = 3;

/// Seals and deletes for ever, announcing each fraction once it is durable.
fn write_until_killed(dir: &str) -> ! {
    let store = Options::new().writable(true).open(dir).unwrap();
    let mut next = numbers(&store).unwrap().last().map_or(0, |last| last + 1);
    let mut parent = std::io::stdout();
    loop {
        store.seal(&fraction(next)).unwrap();
        writeln!(parent, "\nsealed {next}").unwrap();
        let names: Vec<String> =
            store.snapshot().fractions().map(|fraction| fraction.name().to_owned()).collect();
        names.iter().rev().skip(KEPT).rev().for_each(|name| store.delete(name).unwrap());
        next += 1;
    }
}

#[test]
fn each_fraction_is_whole_or_absent() {
    if let Ok(dir) = std::env::var("WRITE_UNTIL_KILLED") {
        write_until_killed(&dir);
    }
    let (dir, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    for _ in 0..60 {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let mut child = command
            .arg("--nocapture")
            .env("WRITE_UNTIL_KILLED", dir.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut acknowledged =
            lines.filter_map(|line| line.unwrap().strip_prefix("sealed ")?.parse::<u64>().ok());
        let first = acknowledged.next().unwrap();
        std::thread::sleep(Duration::from_micros(rng.u64(..15_000)));
        child.kill().unwrap();
        child.wait().unwrap();
        let last = acknowledged.last().unwrap_or(first);

        let store = Options::new().writable(true).open(dir.path()).unwrap();
        let present = numbers(&store).unwrap();
        let newest = present[present.len() - 1];
        assert!((last..=last + 1).contains(&newest), "{present:?} after {last}");
        assert!(
            (newest.saturating_sub(KEPT as u64 - 1)..=newest).all(|n| present.contains(&n)),
            "{present:?}"
        );
        assert!(store.snapshot().fractions().all(|fraction| fraction.verify().is_empty()));
        assert_eq!(dir.path().read_dir().unwrap().count(), 1 + 2 * present.len());
    }
}
