//! Read latency with and without long writes under way, beside a plain `RwLock`.

use super::Args;
use crate::measure::{Samples, on_threads};
use crate::report::Section;
use anyhow::Result;
use shard_cache::{Error, Manager, Workspace};
use std::hint::black_box;
use std::sync::{PoisonError, RwLock};
use std::time::{Duration, Instant};

const ITEMS: usize = 10_000;
const WRITE: Duration = Duration::from_millis(20);
/// Reads are due at this pace and timed from then, so one that blocks delays those behind it.
const READ_PERIOD: Duration = Duration::from_micros(100);

/// Rebuilt whole for a temporary workspace, which is the price of not waiting.
struct Index(Vec<u64>);

impl Index {
    fn build(store: &[u64]) -> Result<Self, Error> {
        Ok(Self(store.iter().map(|item| item.swap_bytes()).collect()))
    }
}

impl Workspace for Index {
    fn size_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }
}

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let store: Vec<u64> = (0..ITEMS as u64).collect();
    let (manager, lock) = (Manager::new(1 << 30), RwLock::new(Index::build(&store)?));
    let read_ours = |at: usize| {
        manager.read(|| Ok::<_, Error>(&store))?.with(
            "shard",
            |store| Index::build(store),
            |index, _| Ok(index.0[at]),
        )
    };
    let write_ours = || {
        let mut transaction = manager.transaction();
        transaction.with("shard", || Index::build(&store), |_| Ok::<_, Error>(()))?;
        std::thread::sleep(WRITE);
        transaction.commit(|| Ok(()))
    };
    let read_locked = |at: usize| Ok(lock.read().unwrap_or_else(PoisonError::into_inner).0[at]);
    let write_locked = || {
        let _guard = lock.write();
        std::thread::sleep(WRITE);
        Ok(())
    };
    let length = Duration::from_millis(args.pick(200, 1500));
    for (case, is_writing) in [("idle", false), ("writing", true)] {
        let both = [
            latencies(length, is_writing, &read_ours, &write_ours)?,
            latencies(length, is_writing, &read_locked, &write_locked)?,
        ];
        for (name, quantile) in [("median", 0.5), ("p99", 0.99)] {
            let values = both.each_ref().map(|samples| samples.quantile(quantile).into());
            section.record_each(
                &format!("{case}-{name}"),
                &["shard-cache", "rwlock"],
                &values,
                "µs",
            );
        }
    }
    Ok(())
}

fn latencies(
    length: Duration,
    is_writing: bool,
    read: &(impl Fn(usize) -> Result<u64, Error> + Sync),
    write: &(impl Fn() -> Result<(), Error> + Sync),
) -> Result<Samples> {
    let results = on_threads(2, |thread| {
        let (start, mut micros) = (Instant::now(), Vec::new());
        while thread == 1 && is_writing && start.elapsed() < length {
            write()?;
            std::thread::sleep(WRITE / 4);
        }
        for n in (0..).take_while(|&n| thread == 0 && READ_PERIOD * n < length) {
            let due = start + READ_PERIOD * n;
            while Instant::now() < due {
                std::hint::spin_loop();
            }
            black_box(read(n as usize % ITEMS)?);
            micros.push(due.elapsed().as_secs_f64() * 1e6);
        }
        Ok(micros)
    });
    Ok(Samples(results.into_iter().collect::<Result<Vec<_>, Error>>()?.concat()))
}
