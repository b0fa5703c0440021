//! Seals, then searches cold and warm, and leaves a log to try `frac` on.

use anyhow::Result;
use bytesize::ByteSize;
use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{CacheMaintainer, FracManager, Options, Search};
use frac_text::{Document, Mapping};
use std::fs;
use std::time::Instant;
use testkit::logs::{Logs, MAPPING, QUERIES};

const FRACTIONS: usize = 8;
const DOCUMENTS_EACH: usize = 50_000;
const BUDGET: u64 = 8 << 20;

pub(super) fn run() -> Result<()> {
    let (dir, mapping) = (tempfile::tempdir()?, Mapping::read(MAPPING.as_bytes())?);
    let store =
        Options::new().writable(true).cache(CacheMaintainer::new(BUDGET)?).open(dir.path())?;
    seal(&store, &mapping)?;

    println!(
        "\nEach search counts all matches and fetches the newest 10, within {} of cache.\n",
        ByteSize(BUDGET)
    );
    println!("{:<56}{:>8}{:>11}{:>11}", "query", "hits", "first, ms", "again, ms");
    for text in QUERIES {
        let query = mapping.parse_query(text)?;
        let timed = || {
            let start = Instant::now();
            let (found, _documents) =
                store.search_and_fetch(&Search::new(&query).limit(10).with_total(true))?;
            anyhow::Ok((found.total.unwrap_or(0), start.elapsed().as_secs_f64() * 1e3))
        };
        let ((_, cold), (total, warm)) = (timed()?, timed()?);
        println!("{text:<56}{total:>8}{cold:>11.3}{warm:>11.3}");
    }

    let stats = store.cache().stats();
    println!("\n{:<10}{:>8}{:>8}{:>9}{:>12}", "layer", "hits", "misses", "evicted", "resident");
    for layer in &stats.layers {
        println!(
            "{:<10}{:>8}{:>8}{:>9}{:>12}",
            layer.name,
            layer.hits,
            layer.misses,
            layer.evictions,
            ByteSize(layer.resident_bytes).to_string()
        );
    }
    println!("\nResident: {} of {}.", ByteSize(stats.resident_bytes), ByteSize(stats.limit_bytes));
    leave_a_log()
}

fn leave_a_log() -> Result<()> {
    let target_dir = std::env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into());
    let dir = std::path::absolute(target_dir)?.join("demo");
    fs::create_dir_all(&dir)?;
    let path = dir.join("app.jsonl");
    fs::write(&path, testkit::app_log::up_to_now())?;
    println!(
        "\nWrote {}, a log of the last half hour for the README's `frac` commands.",
        path.display()
    );
    Ok(())
}

fn seal(store: &FracManager, mapping: &Mapping) -> Result<()> {
    let (start, mut logs, mut raw_bytes) = (Instant::now(), Logs::new(1).zip(0..), 0);
    for _ in 0..FRACTIONS {
        let mut builder = FractionBuilder::new().with_doc_block_bytes(256 << 10);
        for (log, number) in logs.by_ref().take(DOCUMENTS_EACH) {
            Document::parse(&log.json)?.index(
                Id { mid: Mid::from_millis(log.millis), rid: Rid(number) },
                mapping,
                &mut builder,
            )?;
        }
        raw_bytes += builder.document_bytes() as u64;
        store.seal(&builder)?;
    }
    let on_disk =
        ByteSize(store.snapshot().fractions().map(|fraction| fraction.disk_bytes()).sum());
    let (documents, raw, seconds) =
        (FRACTIONS * DOCUMENTS_EACH, ByteSize(raw_bytes), start.elapsed().as_secs_f64());
    println!(
        "Sealed {documents} generated logs ({raw}) into {FRACTIONS} fractions ({on_disk}) in {seconds:.1} s."
    );
    Ok(())
}
