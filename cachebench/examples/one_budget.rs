//! Block caches, a page pool, a series buffer and shard workspaces under one budget of 32 MiB.
//!
//! Each takes its turn at being busy, and the memory follows.
#![expect(clippy::print_stdout, reason = "an example")]

use anyhow::{Context, Result};
use cache_core::{Budget, Cache, Policy, Share};
use page_cache::{PageNo, Pool};
use series_cache::{Series, ShardedSeriesCache};
use shard_cache::{Manager, Workspace};
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

const PAGE: usize = 16 << 10;
/// Each system alone would like about 24 MiB.
const PAGES: u32 = 1500;

/// One request for the nth piece of data.
type Load<'a> = &'a dyn Fn(u32) -> Result<()>;

struct Graph(Vec<u8>);

impl Workspace for Graph {
    fn size_bytes(&self) -> usize {
        self.0.len()
    }
}

fn main() -> Result<()> {
    let budget = Budget::builder(32 << 20)
        .share(Share::new(["blocks"]))
        .share(Share::new(["pages"]).policy(Policy::TwoQueue))
        .share(Share::new(["dirty"]))
        .share(Share::new(["series"]))
        .share(Share::new(["shards"]))
        .build()?;
    let layer = |name| budget.layer(name).context(name);
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("data");
    std::fs::write(&path, vec![1; PAGES as usize * PAGE])?;
    let data = File::open(&path)?;
    let read = |page: u32, pages: usize| {
        let mut bytes = vec![0; pages * PAGE];
        data.read_exact_at(&mut bytes, u64::from(page) * PAGE as u64).map(|()| bytes)
    };

    let block_layer = layer("blocks")?;
    let blocks: Vec<Cache<Vec<u8>>> = (0..100).map(|_| Cache::new(&block_layer)).collect();
    let pool = Pool::builder(PAGE).build_in(&layer("pages")?, &layer("dirty")?)?;
    let pages = pool.open(&path)?;
    let mut log = File::create(dir.path().join("series"))?;
    let store = move |series: Series<[u8; 512]>| {
        series
            .runs
            .iter()
            .for_each(|run| log.write_all(run.points.as_flattened()).expect("the log is writable"))
    };
    let series = ShardedSeriesCache::new(&layer("series")?, store);
    let shards = Manager::in_layer(&layer("shards")?);

    let loads: [(&str, Load<'_>); 4] = [
        ("blocks", &|n| {
            Ok(blocks[n as usize % 100]
                .try_get(n / 100, || read(n, 1).map(|block| (block, PAGE)))
                .map(drop)?)
        }),
        ("pages", &|n| {
            if n % 50 == 0 {
                pages.write(PageNo(n))?[0] ^= 1
            } else {
                drop(pages.read(PageNo(n))?)
            }
            Ok(())
        }),
        ("series", &|n| {
            Ok(series.insert("sensors", n.to_le_bytes(), fastrand::u64(..24), &[[0; 512]])?)
        }),
        ("shards", &|n| {
            let build = |(): &()| anyhow::Ok(Graph(read(n / 15 * 15, 15)?));
            shards.read(|| anyhow::Ok(()))?.with(
                &format!("shard-{}", n / 15),
                build,
                |_, ()| Ok(()),
            )
        }),
    ];
    println!("MiB held after a busy spell of each system");
    for (name, load) in loads.iter().chain(&loads[..1]) {
        (0..60_000).try_for_each(|_| load(fastrand::u32(..PAGES)))?;
        let held = budget.stats().layers.into_iter().map(|layer| {
            format!("{} {:4.1}", layer.name, layer.resident_bytes as f64 / f64::from(1 << 20))
        });
        println!("{name:>6}:  {}", held.collect::<Vec<_>>().join("   "));
    }
    Ok(pool.close()?)
}
