//! How long a folder of many entries takes to open, and the memory that its index takes.

use super::subjects::{NAMES, Sizes, Subject};
use crate::measure::Samples;
use crate::report::Section;
use crate::suites::Args;
use anyhow::{Context, Result, ensure};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;
use testkit::heap::Meter;

/// foyer gives each entry 4 KiB of disk, whatever its length.
const LEN: usize = 1024;

/// A process that opens a folder, overwrites a tenth of its blocks, and waits to be killed
#[derive(clap::Args)]
pub(crate) struct Victim {
    folder: PathBuf,
    keys: u64,
}

fn sizes(keys: u64) -> Sizes {
    Sizes { memory_bytes: (80 * keys).max(1 << 20), disk_bytes: 5000 * keys + (64 << 20) }
}

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let (keys, rounds) = (args.pick(5000, 1_000_000), args.pick(1, 5));
    let (mut after_close, mut heap, mut after_kill) = (Vec::new(), Vec::new(), Samples::default());
    for name in NAMES {
        let folder = tempfile::tempdir()?;
        let folder = folder.path();
        let empty_bytes = heap_bytes(name, folder, keys)?;
        let subject = Subject::open(name, folder, sizes(keys))?;
        subject.fill(keys, LEN)?;
        subject.close()?;
        let times = (0..rounds).map(|_| time_opening(name, folder, keys));
        after_close.push(Samples(times.collect::<Result<_>>()?));
        heap.push(Samples::from((heap_bytes(name, folder, keys)? - empty_bytes) / keys as f64));
        // foyer reads its files in the same way after a kill.
        for _ in 0..if name == NAMES[0] { rounds } else { 0 } {
            kill_owner(folder, keys)?;
            after_kill.0.push(time_opening(name, folder, keys)?);
        }
    }
    section.record_each(
        &format!("opening {keys} entries after a close"),
        &NAMES,
        &after_close,
        "s",
    );
    section.record(&format!("opening {keys} entries after a kill"), NAMES[0], after_kill, "s");
    section.record_each("bytes of heap for an entry", &NAMES, &heap, "figure");
    Ok(())
}

fn time_opening(name: &str, folder: &Path, keys: u64) -> Result<f64> {
    let start = Instant::now();
    let subject = Subject::open(name, folder, sizes(keys))?;
    let taken = start.elapsed().as_secs_f64();
    if let Subject::Ours(cache, _) = &subject {
        let entries = cache.layer().stats().disk.unwrap_or_default().entries;
        ensure!(entries == keys, "{name} has {entries} of {keys} entries");
    }
    ensure!(subject.version(0)?.is_some(), "{name} has lost its first entry");
    subject.close()?;
    Ok(taken)
}

fn heap_bytes(name: &str, folder: &Path, keys: u64) -> Result<f64> {
    let meter = Meter::start();
    let subject = Subject::open(name, folder, sizes(keys))?;
    let bytes = meter.bytes();
    subject.close()?;
    Ok(bytes as f64)
}

fn kill_owner(folder: &Path, keys: u64) -> Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("disk-victim").arg(folder).arg(keys.to_string());
    let mut victim = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let is_ready = victim.stdout.take().context("no pipe")?.read_exact(&mut [0]);
    victim.kill()?;
    victim.wait()?;
    is_ready.context("the process that was to be killed has failed")
}

pub(crate) fn serve_victim(Victim { folder, keys }: &Victim) -> Result<()> {
    let subject = Subject::open(NAMES[0], folder, sizes(*keys))?;
    (0..*keys).step_by(10).for_each(|key| subject.insert(key, 2, LEN));
    subject.flush()?;
    writeln!(io::stdout())?;
    io::stdin().read_to_end(&mut Vec::new())?;
    Ok(())
}
