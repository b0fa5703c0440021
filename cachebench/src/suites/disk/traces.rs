//! The bytes that the disk tier hits on traces with sizes, beside an LRU of its size.

use crate::report::Section;
use crate::suites::{Args, trace_sources};
use crate::trace::{Request, Subject, Trace};
use anyhow::{Context, Result};
use block_cache::BlockCache;
use cache_core::Cleaner;

/// Little more than the index of the largest trace needs.
const MEMORY_BYTES: u64 = 6 << 20;
/// The replay keeps to the disk's pace, as loaders that wait for a network would.
const BYTES_PER_FLUSH: u64 = 128 << 10;
const MIN_DISK_BYTES: u64 = 1 << 20;

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let mut traces = trace_sources::generated(args.pick(5000, 100_000));
    if let Some(folder) = &args.traces {
        traces.extend(trace_sources::read_folder(folder)?);
    }
    for (name, trace) in traces.iter().filter(|(_, trace)| trace.has_sizes()) {
        for percent in trace_sources::PERCENTS {
            let disk_bytes = trace.part_of_footprint(percent);
            if disk_bytes >= MIN_DISK_BYTES {
                measure(section, &format!("{name} {percent}%"), trace, disk_bytes)?;
            }
        }
    }
    Ok(())
}

fn measure(section: &mut Section, row: &str, trace: &Trace, disk_bytes: u64) -> Result<()> {
    let (folder, layer) = (tempfile::tempdir()?, Cleaner::new(MEMORY_BYTES).layer("blocks"));
    let cache = BlockCache::with_disk(&layer, &folder, disk_bytes)?;
    let (file, mut past_memory) = (cache.file("trace"), Vec::new());
    let (mut loaded_bytes, mut flushed_bytes) = (0, 0);
    for &request in &trace.requests {
        file.get(request.key.into(), request.size as usize, |buffer| {
            loaded_bytes += buffer.len() as u64;
            buffer.fill(1);
            Ok(())
        })?;
        if layer.stats().misses > past_memory.len() as u64 {
            past_memory.push(request);
        }
        if loaded_bytes - flushed_bytes > BYTES_PER_FLUSH {
            cache.flush()?;
            flushed_bytes = loaded_bytes;
        }
    }
    let bytes_of = |requests: &[Request]| requests.iter().map(|it| f64::from(it.size)).sum::<f64>();
    let lru =
        |trace: &Trace| anyhow::Ok(Subject::Lru.replay(trace, disk_bytes)?.context("no ratio")?.1);
    let disk = layer.stats().disk.unwrap_or_default();
    // The first two are parts of all bytes, and the others of those that memory missed.
    for (column, ratio) in [
        ("both tiers", 1.0 - loaded_bytes as f64 / bytes_of(&trace.requests)),
        ("lru", lru(trace)?),
        ("disk", disk.hit_bytes as f64 / bytes_of(&past_memory)),
        ("lru behind the same memory", lru(&Trace::new(past_memory))?),
    ] {
        section.record(row, column, 100.0 * ratio, "% of bytes hit");
    }
    let written = disk.written_bytes as f64 / loaded_bytes as f64;
    section.record(row, "disk", written, "bytes written for a byte loaded");
    Ok(cache.close()?)
}
