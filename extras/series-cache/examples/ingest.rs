//! Two writers feed 2,000 series through a 2 MiB buffer, which turns points into long runs.
#![expect(clippy::print_stdout, reason = "an example")]

use series_cache::cache_core::Cleaner;
use series_cache::{OffsetOverflow, Series, ShardedSeriesCache};

fn main() -> Result<(), OffsetOverflow> {
    let (to_store, stored) = std::sync::mpsc::channel();
    let sink = move |series: Series<f64>| {
        series
            .runs
            .iter()
            .for_each(|run| to_store.send(run.points.len()).expect("the store is open"))
    };
    let cache =
        ShardedSeriesCache::new(&Cleaner::new(2 << 20).layer("series"), sink).age_every(50_000);

    let ingest = |bucket: &str| {
        let mut samples = (0..500u32).flat_map(|second| (0..1000).map(move |host| (second, host)));
        samples.try_for_each(|(second, host)| {
            cache.insert(bucket, format!("host-{host}"), second.into(), &[f64::from(second).sin()])
        })
    };
    std::thread::scope(|scope| {
        let other = scope.spawn(|| ingest("memory"));
        ingest("cpu").and(other.join().expect("the writer does not panic"))
    })?;
    drop(cache);

    let runs: Vec<usize> = stored.iter().collect();
    println!("{} points reached the store in {} writes", runs.iter().sum::<usize>(), runs.len());
    Ok(())
}
