//! Shows memory moving between layers under one limit, and a miss-ratio curve.

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use cache_core::{Account, Bucket, Budget, Cache, Layer, Share};
use fastrand::Rng;
use std::sync::Weak;
use testkit::Zipf;

const LIMIT: u64 = 32 << 20;
const VALUE_BYTES: usize = 4096;
/// Each cache alone would like twice the limit.
const KEYS: usize = 2 * LIMIT as usize / VALUE_BYTES;
const READS: usize = 200_000;
const SORT_BYTES: u64 = 20 << 20;
const BAR_WIDTH: f64 = 48.0;
/// Each layer's name, and its mark in a bar.
const LAYERS: [(&str, &str); 3] = [("blocks", "█"), ("rows", "▒"), ("queries", "░")];

/// A query cannot be asked for its memory.
struct Query;

impl Bucket for Query {
    fn shed(&self, _bytes: u64) {}
}

pub(super) fn run() -> Result<()> {
    let mut builder = Budget::builder(LIMIT).miss_ratio_curves(true);
    for (name, _) in LAYERS {
        builder = builder.share(Share::new([name]));
    }
    let budget = builder.build()?;
    let layer = |name: &'static str| budget.layer(name).context(name);
    let (blocks, rows) = (Cache::new(&layer("blocks")?), Cache::new(&layer("rows")?));
    let mut rng = Rng::with_seed(1);

    println!("1. Memory follows the load, under one limit of {}\n", ByteSize(LIMIT));
    let legend = LAYERS.map(|(name, mark)| format!("{mark} {name}"));
    println!("{:<28}{}", "", legend.join("   "));
    read(&[&blocks], &mut rng);
    print_division("Blocks are read", &budget);
    read(&[&rows], &mut rng);
    print_division("Then rows", &budget);
    read(&[&blocks, &rows], &mut rng);
    print_division("Then both", &budget);

    let sort = Account::new(&layer("queries")?, Weak::<Query>::new());
    ensure!(sort.require(SORT_BYTES), "the caches did not give way");
    print_division(&format!("A sort needs {}", ByteSize(SORT_BYTES)), &budget);
    drop(sort);
    read(&[&blocks], &mut rng);
    print_division("It ends, and blocks return", &budget);

    println!("\n2. What another size would do for the blocks, estimated as they were read\n");
    print_curve(&layer("blocks")?);
    Ok(())
}

/// Skewed reads of the caches in turn.
fn read(caches: &[&Cache<Vec<u8>>], rng: &mut Rng) {
    let keys = Zipf::new(KEYS, 0.7);
    for cache in caches.iter().cycle().take(READS * caches.len()) {
        cache.get(keys.sample(rng) as u32, || {
            let mut value = vec![0; VALUE_BYTES];
            rng.fill(&mut value);
            (value, VALUE_BYTES)
        });
    }
}

fn print_division(title: &str, budget: &Budget) {
    let (stats, mut bar, mut bytes) = (budget.stats(), String::new(), 0);
    for (layer, (_, mark)) in stats.layers.iter().zip(LAYERS) {
        bytes += layer.resident_bytes;
        let end = width_of(bytes as f64 / LIMIT as f64);
        bar += &mark.repeat(end.saturating_sub(bar.chars().count()));
    }
    println!("{title:<28}{bar:<width$}  {}", ByteSize(bytes), width = width_of(1.0));
}

fn print_curve(layer: &Layer) {
    println!("{:>10}  {:>6}", "size", "misses");
    for point in layer.stats().curve.iter().step_by(2) {
        let (size, bar) =
            (ByteSize(point.bytes).to_string(), "█".repeat(width_of(point.miss_ratio)));
        let now = if point.factor == 1.0 { " ← now" } else { "" };
        println!("{size:>10}  {:>5.1}%  {bar}{now}", point.miss_ratio * 100.0);
    }
}

fn width_of(part: f64) -> usize {
    (part * BAR_WIDTH).round() as usize
}
