//! What is written, kept and read when blocks are inserted as fast as a thread can.

use super::subjects::{NAMES, Sizes, Subject};
use crate::measure::{Samples, on_threads};
use crate::report::Section;
use crate::suites::Args;
use anyhow::{Context, Result};
use fastrand::Rng;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

const LEN: usize = 4096;

/// On a disk that has room for everything.
pub(super) fn burst(args: &Args, section: &mut Section) -> Result<()> {
    let keys: u64 = args.pick(2000, 100_000);
    let sizes = Sizes {
        memory_bytes: args.pick(2 << 20, 64 << 20),
        disk_bytes: args.pick(128 << 20, 2 << 30),
    };
    let percent = |count: u64| Samples::from(100.0 * count as f64 / keys as f64);
    let (mut written, mut stale, mut kept) = (Vec::new(), Vec::new(), Vec::new());
    for name in NAMES {
        let folder = tempfile::tempdir()?;
        let subject = Subject::open(name, folder.path(), sizes)?;
        let before = written_bytes()?;
        subject.fill(keys, LEN)?;
        subject.close()?;
        written
            .push(Samples::from((written_bytes()? - before) as f64 / (keys * LEN as u64) as f64));

        let subject = Subject::open(name, folder.path(), sizes)?;
        (0..keys).for_each(|key| subject.insert(key, 2, LEN));
        subject.flush()?;
        stale.push(percent(count_version(&subject, keys, 1)?));
        subject.close()?;

        let folder = tempfile::tempdir()?;
        let subject = Subject::open(name, folder.path(), sizes)?;
        (0..keys).for_each(|key| subject.insert(key, 1, LEN));
        subject.close()?;
        let subject = Subject::open(name, folder.path(), sizes)?;
        kept.push(percent(count_version(&subject, keys, 1)?));
        subject.close()?;
    }
    section.record_each("bytes written for a byte of 4 KiB blocks", &NAMES, &written, "figure");
    section.record_each("% stale after a burst of overwrites", &NAMES, &stale, "figure");
    section.record_each("% of a burst kept by a close", &NAMES, &kept, "figure");
    Ok(())
}

/// One thread overwrites random blocks of a full disk, while another reads them.
pub(super) fn full(args: &Args, section: &mut Section) -> Result<()> {
    const ROWS: [&str; 6] = [
        "full disk: k inserts/s",
        "full disk: k reads/s",
        "full disk: % hits",
        "full disk: stale reads",
        "full disk: 99.9th percentile of a read, ms",
        "full disk: longest read, ms",
    ];
    let sizes = Sizes {
        memory_bytes: args.pick(2 << 20, 64 << 20),
        disk_bytes: args.pick(64 << 20, 1 << 30),
    };
    let (keys, time) =
        (sizes.disk_bytes / LEN as u64 * 5 / 4, Duration::from_millis(args.pick(300, 8000)));
    let mut figures = Vec::new();
    for name in NAMES {
        let folder = tempfile::tempdir()?;
        let subject = Subject::open(name, folder.path(), sizes)?;
        subject.fill(keys, LEN)?;
        let versions: Vec<AtomicU64> = (0..keys).map(|_| 1.into()).collect();
        let end = Instant::now() + time;
        let halves = on_threads(2, |thread| match thread {
            0 => Ok(vec![overwrite(&subject, &versions, end) as f64 / time.as_secs_f64() / 1e3]),
            _ => read(&subject, &versions, end, time),
        });
        figures.push(halves.into_iter().collect::<Result<Vec<_>>>()?.concat());
        subject.close()?;
    }
    for (place, row) in ROWS.into_iter().enumerate() {
        let samples: Vec<Samples> = figures.iter().map(|figures| figures[place].into()).collect();
        section.record_each(row, &NAMES, &samples, "figure");
    }
    Ok(())
}

fn overwrite(subject: &Subject, versions: &[AtomicU64], end: Instant) -> u64 {
    let (mut rng, mut version) = (Rng::with_seed(1), 1);
    while Instant::now() < end {
        let key = rng.usize(..versions.len());
        version += 1;
        subject.insert(key as u64, version, LEN);
        versions[key].store(version, SeqCst);
    }
    version - 1
}

fn read(
    subject: &Subject,
    versions: &[AtomicU64],
    end: Instant,
    time: Duration,
) -> Result<Vec<f64>> {
    let (mut rng, mut millis, mut hits, mut stale) =
        (Rng::with_seed(2), Samples::default(), 0.0, 0.0);
    while Instant::now() < end {
        let key = rng.usize(..versions.len());
        let (least, start) = (versions[key].load(SeqCst), Instant::now());
        let found = subject.version(key as u64)?;
        millis.0.push(start.elapsed().as_secs_f64() * 1e3);
        hits += f64::from(found.is_some());
        stale += f64::from(found.is_some_and(|version| version < least));
    }
    let reads = millis.0.len() as f64;
    let rate = reads / time.as_secs_f64() / 1e3;
    Ok(vec![rate, 100.0 * hits / reads, stale, millis.quantile(0.999), millis.quantile(1.0)])
}

fn count_version(subject: &Subject, keys: u64, version: u64) -> Result<u64> {
    (0..keys).map(|key| Ok(u64::from(subject.version(key)? == Some(version)))).sum()
}

/// All that the process has passed to calls that write.
fn written_bytes() -> Result<u64> {
    let counts = std::fs::read_to_string("/proc/self/io").context("/proc/self/io")?;
    let count = counts.lines().find_map(|line| line.strip_prefix("wchar: "));
    Ok(count.context("no wchar in /proc/self/io")?.parse()?)
}
