//! What a hit on disk costs when the system's cache has the block.

use super::subjects::{NAMES, Sizes, Subject};
use crate::measure::{Samples, interleave_with, processor_seconds, seconds};
use crate::report::Section;
use crate::suites::Args;
use anyhow::{Result, ensure};
use fastrand::Rng;
use std::fs::File;
use std::hint::black_box;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use twox_hash::XxHash3_64;

const COLUMNS: [&str; 4] = ["pread+xxh3", "block-cache", "block-cache-async", "foyer"];

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    for (row, len) in [("hit4k", 4096), ("hit64k", 65_536)] {
        measure(args, section, row, len)?;
    }
    Ok(())
}

fn measure(args: &Args, section: &mut Section, row: &str, len: usize) -> Result<()> {
    let data_bytes: u64 = args.pick(16 << 20, 512 << 20);
    let sizes = Sizes { memory_bytes: args.pick(1 << 20, 10 << 20), disk_bytes: 8 * data_bytes };
    let mut keys: Vec<u64> = (0..data_bytes / len as u64).collect();
    Rng::with_seed(1).shuffle(&mut keys);
    let (folder, mut bare) = (tempfile::tempdir()?, tempfile::tempfile()?);
    for _ in 0..data_bytes >> 20 {
        bare.write_all(&vec![1; 1 << 20])?;
    }
    let mut subjects = Vec::new();
    for name in NAMES {
        let subject = Subject::open(name, &folder.path().join(name), sizes)?;
        subject.fill(keys.len() as u64, len)?;
        subjects.push(subject);
    }
    // The system's writing of these files is not to fall into the rounds.
    rustix::fs::sync();

    // Each subject goes round the keys, so memory answers few reads, and those are not counted.
    let mut turns = COLUMNS.map(|_| keys.chunks(keys.len() / 4).cycle());
    turns[2].nth(1);
    let rounds = interleave_with(args.rounds(1, 11), COLUMNS.len(), |column| {
        let keys = turns[column].next().unwrap_or_default();
        let subject = &subjects[usize::from(column == 3)];
        let (reads_before, processor_before) = (subject.disk_reads(), processor_seconds()?);
        let taken = seconds(|| match column {
            0 => read_bare(&bare, keys, len),
            _ => read(subject, keys, len, column == 2),
        })?;
        let processor = processor_seconds()? - processor_before;
        let hits =
            if column == 0 { keys.len() as u64 } else { subject.disk_reads() - reads_before };
        ensure!(hits > keys.len() as u64 / 2, "{} read {hits} blocks from disk", COLUMNS[column]);
        Ok((processor * 1e6 / hits as f64, hits as f64 / taken / 1e3))
    })?;
    let (costs, rates): (Vec<Samples>, Vec<Samples>) = rounds
        .into_iter()
        .map(|rounds| rounds.into_iter().unzip())
        .map(|(costs, rates)| (Samples(costs), Samples(rates)))
        .unzip();
    section.record_each(row, &COLUMNS, &costs, "µs of processor");
    section.record_each(row, &COLUMNS, &rates, "k hits/s");
    for (name, cost) in COLUMNS.iter().zip(&costs).skip(1) {
        section.record(row, name, cost.ratio_to(&costs[0]), "times the bare read");
    }
    section.figure(&format!("{row}: rate of block-cache / foyer"), rates[1].ratio_to(&rates[3]));
    subjects.into_iter().try_for_each(Subject::close)
}

fn read_bare(file: &File, keys: &[u64], len: usize) -> Result<()> {
    let mut buffer = vec![0; len];
    for key in keys {
        file.read_exact_at(&mut buffer, key * len as u64)?;
        black_box(XxHash3_64::oneshot(&buffer));
    }
    Ok(())
}

fn read(subject: &Subject, keys: &[u64], len: usize, is_async: bool) -> Result<()> {
    let absent = || Err(io::Error::other("a block is not on disk"));
    match subject {
        Subject::Ours(_, file) if is_async => {
            tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
                for &key in keys {
                    black_box(file.get_async(key, len, async |_| absent()).await?[0]);
                }
                Ok(())
            })
        }
        Subject::Ours(_, file) => {
            for &key in keys {
                black_box(file.get(key, len, |_| absent())?[0]);
            }
            Ok(())
        }
        Subject::Foyer(cache, runtime) => {
            // On a worker, since waking a thread outside the runtime would cost it more.
            let (cache, keys) = (cache.clone(), keys.to_vec());
            runtime.block_on(runtime.spawn(async move {
                for key in keys {
                    black_box(cache.get(&key).await?.map(|entry| entry.value()[0]));
                }
                Ok(())
            }))?
        }
    }
}
