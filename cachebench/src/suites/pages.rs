//! The page pool, beside `pread` and `pwrite` on a warm operating-system cache.

use super::Args;
use crate::measure::{interleave, seconds};
use crate::report::Section;
use anyhow::Result;
use fastrand::Rng;
use page_cache::{PageFile, PageNo, Pool};
use std::fs::{self, File};
use std::hint::black_box;
use std::os::unix::fs::FileExt;
use testkit::Zipf;

const PAGE: usize = 4096;
const POOL_PAGES: u32 = 4096;
const FILE_PAGES: u32 = 11 * POOL_PAGES;

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("pages");
    fs::write(&path, vec![1; FILE_PAGES as usize * PAGE])?;
    let plain = File::options().read(true).write(true).open(&path)?;
    plain.sync_all()?;
    let open = || {
        let pool = Pool::builder(PAGE).build(u64::from(POOL_PAGES) * PAGE as u64)?;
        anyhow::Ok((pool.open(&path)?, pool))
    };
    let (rounds, count) = args.pick((3, 50_000), (9, 300_000));
    hits(section, &open()?.0, &plain, rounds, &skewed(POOL_PAGES / 2, count))?;
    updates(section, &open()?, &plain, rounds / 3, &skewed(POOL_PAGES, count))?;
    scan(section, &open()?)
}

/// Zipf(0.99) over shuffled pages, so that hot pages are not neighbours.
fn skewed(pages: u32, count: usize) -> Vec<PageNo> {
    let (zipf, mut rng) = (Zipf::new(pages as usize, 0.99), Rng::with_seed(5));
    let mut order: Vec<PageNo> = (0..pages).map(PageNo).collect();
    rng.shuffle(&mut order);
    (0..count).map(|_| order[zipf.sample(&mut rng)]).collect()
}

fn offset(page: PageNo) -> u64 {
    u64::from(page.0) * PAGE as u64
}

fn hits(
    section: &mut Section,
    file: &PageFile,
    plain: &File,
    rounds: usize,
    pages: &[PageNo],
) -> Result<()> {
    let mut buffer = [0; PAGE];
    let samples = interleave(rounds, 2, |subject| {
        let taken = seconds(|| {
            for &page in pages {
                black_box(if subject == 0 {
                    file.read(page)?[0]
                } else {
                    plain.read_exact_at(&mut buffer, offset(page)).map(|()| buffer[0])?
                });
            }
            Ok(())
        });
        Ok(taken? * 1e9 / pages.len() as f64)
    })?;
    section.record_each("hit", &["pool", "system"], &samples, "ns");
    section.figure("pread / a hit", samples[1].ratio_to(&samples[0]));
    Ok(())
}

fn updates(
    section: &mut Section,
    (file, pool): &(PageFile, Pool),
    plain: &File,
    rounds: usize,
    pages: &[PageNo],
) -> Result<()> {
    let samples = interleave(rounds, 2, |subject| {
        let taken = seconds(|| {
            for &page in pages {
                if subject == 0 {
                    file.write(page)?[0] ^= 1
                } else {
                    plain.write_all_at(&[2; PAGE], offset(page))?
                }
            }
            if subject == 0 { Ok(file.flush()?) } else { Ok(plain.sync_data()?) }
        });
        Ok(taken? * 1e9 / pages.len() as f64)
    })?;
    section.record_each("update", &["pool", "system"], &samples, "ns");
    let calls = pool.stats().write_calls as f64 / ((rounds + 1) * pages.len()) as f64;
    section.record_each(
        "update-calls",
        &["pool", "system"],
        &[calls.into(), 1.0.into()],
        "writes/update",
    );
    Ok(())
}

/// A hot set of a quarter of the pool is read in turn with cold pages: first one in eight of
/// them at random, as a pool usually sees, and then a scan, page for page.
fn scan(section: &mut Section, (file, pool): &(PageFile, Pool)) -> Result<()> {
    let mut rng = Rng::with_seed(6);
    let mut hit_percent = |cold: &mut dyn Iterator<Item = u32>, hot_per_cold: u32| {
        let (mut hits, mut reads) = (0, 0);
        for cold in cold {
            drop(file.read(PageNo(cold))?);
            let before = pool.stats().reads.hits;
            (0..hot_per_cold)
                .try_for_each(|_| file.read(PageNo(rng.u32(..POOL_PAGES / 4))).map(drop))?;
            (hits, reads) = (hits + pool.stats().reads.hits - before, reads + hot_per_cold);
        }
        anyhow::Ok(100.0 * hits as f64 / f64::from(reads))
    };
    let mut cold_rng = Rng::with_seed(7);
    let mut random = std::iter::repeat_with(|| cold_rng.u32(POOL_PAGES..FILE_PAGES));
    hit_percent(&mut random.by_ref().take(POOL_PAGES as usize), 7)?;
    let before = hit_percent(&mut random.take(POOL_PAGES as usize), 7)?;
    let during = hit_percent(&mut (POOL_PAGES..FILE_PAGES), 1)?;
    section.record_each(
        "hot-set",
        &["before a scan", "during it"],
        &[before.into(), during.into()],
        "% hits",
    );
    section.figure("hot set's hits during a scan / before", during / before);
    Ok(())
}
