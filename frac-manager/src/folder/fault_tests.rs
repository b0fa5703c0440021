//! A fault at every file-system step of sealing and of deletion.

use super::disk::{Disk, NewFile, RealDisk};
use crate::{FracManager, Options, Query, Search};
use index_format::{FractionBuilder, Id, Mid, Rid};
use std::io::{self, Seek, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    /// One call fails, as on a full disk.
    Once,
    /// That call and all later ones fail, as in a crash.
    ForGood,
}

#[derive(Clone, Debug)]
struct Faulty {
    calls_left: Arc<AtomicI64>,
    fault: Fault,
}

impl Faulty {
    fn step(&self) -> io::Result<()> {
        match self.calls_left.fetch_sub(1, Relaxed) {
            0 => Err(io::ErrorKind::StorageFull.into()),
            ..0 if self.fault == Fault::ForGood => Err(io::Error::other("crashed")),
            _ => Ok(()),
        }
    }
}

impl Disk for Faulty {
    fn create(&self, path: &Path) -> io::Result<Box<dyn NewFile>> {
        self.step()?;
        Ok(Box::new(FaultyFile(RealDisk.create(path)?, self.clone())))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.step().and_then(|()| RealDisk.rename(from, to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.step().and_then(|()| RealDisk.remove(path))
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.step().and_then(|()| RealDisk.sync_dir(dir))
    }
}

struct FaultyFile(Box<dyn NewFile>, Faulty);

impl Write for FaultyFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.step().and_then(|()| self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Seek for FaultyFile {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.1.step().and_then(|()| self.0.seek(to))
    }
}

impl NewFile for FaultyFile {
    fn sync(&mut self) -> io::Result<()> {
        self.1.step().and_then(|()| self.0.sync())
    }
}

fn fraction(documents: u64) -> FractionBuilder {
    let mut builder = FractionBuilder::new();
    for n in 0..documents {
        builder.push(Id { mid: Mid::from_millis(n), rid: Rid(documents) }, b"{}").unwrap();
    }
    builder
}

fn total(store: &FracManager) -> u64 {
    store.search(&Search::new(&Query::all()).with_total(true)).unwrap().total.unwrap()
}

fn files(dir: &Path) -> usize {
    let names = dir.read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    names.filter(|name| name.to_string_lossy().starts_with("seq-db-")).count()
}

struct Outcome {
    fault: Fault,
    succeeded: bool,
    /// Documents and files right after the change, and documents after reopening.
    live: (u64, usize),
    reopened: u64,
}

/// Runs `change` on a store of 1 + 10 documents, with a fault at each step in turn.
fn check(
    fewest_steps: i64,
    change: impl Fn(&FracManager, &str) -> bool,
    judge: impl Fn(&Outcome) -> bool,
) {
    for fault in [Fault::Once, Fault::ForGood] {
        for step in 0.. {
            let dir = tempfile::tempdir().unwrap();
            let disk = Faulty { calls_left: Arc::new(i64::MAX.into()), fault };
            let store = FracManager::open_on(
                Arc::new(disk.clone()),
                dir.path(),
                Options::new().writable(true),
            )
            .unwrap();
            store.seal(&fraction(1)).unwrap();
            let name = store.seal(&fraction(10)).unwrap();
            disk.calls_left.store(step, Relaxed);
            let succeeded = change(&store, &name);
            let live = (total(&store), files(dir.path()));
            drop(store);

            let seen_by_a_reader = total(&FracManager::open(dir.path()).unwrap());
            let store = Options::new().writable(true).open(dir.path()).unwrap();
            let snapshot = store.snapshot();
            assert!(
                snapshot.fractions().all(|fraction| fraction.verify().is_empty()),
                "{fault:?} at {step}"
            );
            assert_eq!(
                files(dir.path()),
                2 * snapshot.fractions().len(),
                "{fault:?} at {step} left debris"
            );
            let reopened = total(&store);
            assert_eq!(reopened, seen_by_a_reader);
            assert!(
                judge(&Outcome { fault, succeeded, live, reopened }),
                "{fault:?} at {step}: {succeeded} {live:?} {reopened}"
            );
            if disk.calls_left.load(Relaxed) >= 0 {
                assert!(succeeded && step >= fewest_steps);
                break;
            }
        }
    }
}

#[test]
fn a_seal_is_whole_or_absent() {
    check(
        20,
        |store, _| store.seal(&fraction(100)).is_ok(),
        |outcome| match outcome {
            Outcome { succeeded: true, live, reopened, .. } => {
                (*live, *reopened) == ((111, 6), 111)
            }
            Outcome { fault: Fault::Once, live, reopened, .. } => {
                (*live, *reopened) == ((11, 4), 11)
            }
            Outcome { live, reopened, .. } => live.0 == 11 && [11, 111].contains(reopened),
        },
    );
}

#[test]
fn a_deletion_is_done_or_not_begun() {
    check(
        5,
        |store, name| store.delete(name).is_ok(),
        |outcome| match outcome {
            Outcome { succeeded: true, live, reopened, .. } => (*live, *reopened) == ((1, 2), 1),
            Outcome { live, reopened, .. } => live.0 == *reopened && [1, 11].contains(reopened),
        },
    );
}

mod five_files;
