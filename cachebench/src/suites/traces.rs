//! Hit ratios on generated traces, and on a folder of real ones.

use super::Args;
use crate::measure::on_threads;
use crate::report::{Plot, Section};
use crate::trace::{Request, Subject, Trace};
use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use std::path::Path;
use testkit::Zipf;

const SUBJECTS: [Subject; 7] = [
    Subject::Adaptive,
    Subject::TwoQueue,
    Subject::Generational,
    Subject::QuickCache,
    Subject::Moka,
    Subject::Foyer,
    Subject::Lru,
];
const PERCENTS: [f64; 4] = [1.0, 5.0, 10.0, 25.0];
const FEWEST_ENTRIES: u64 = 50;

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    measure("generated", &generated(args.pick(30_000, 150_000)), section)?;
    let Some(dir) = &args.traces else { return Ok(()) };
    let cells = measure("given", &read_folder(dir)?, section)?;
    let mean =
        |subject: usize| cells.iter().map(|cell| cell[subject]).sum::<f64>() / cells.len() as f64;
    section.figure("given traces: mean of adaptive", mean(0));
    let best_peers = cells.iter().map(|cell| cell[3].max(cell[4]).max(cell[5])).sum::<f64>()
        / cells.len() as f64;
    section.figure("given traces: mean of adaptive, against the best peer of each cell", mean(0));
    let shortfall = cells.iter().map(|cell| cell[6] - cell[0]).fold(f64::MIN, f64::max);
    section.figure("given traces: most points below LRU", shortfall);
    Ok(())
}

/// Returns each cell's hit ratios, in percent, in the order of `SUBJECTS`.
fn measure(
    group: &str,
    traces: &[(String, Trace)],
    section: &mut Section,
) -> Result<Vec<Vec<f64>>> {
    let cells =
        traces.iter().flat_map(|(name, trace)| PERCENTS.map(|percent| (name, trace, percent)));
    let cells: Vec<_> = cells
        .filter(|(_, trace, percent)| trace.part_of_footprint(*percent) >= FEWEST_ENTRIES)
        .collect();
    ensure!(!cells.is_empty(), "no trace is large enough");
    let replay = |&(_, trace, percent): &(&String, &Trace, f64)| {
        let one = |subject: &Subject| {
            Ok(subject
                .replay(trace, trace.part_of_footprint(percent))?
                .map_or(0.0, |(hits, _)| hits * 100.0))
        };
        SUBJECTS.iter().map(one).collect::<Result<Vec<f64>>>()
    };
    let mut halves = on_threads(2, |thread| {
        cells.iter().skip(thread).step_by(2).map(replay).collect::<Vec<_>>().into_iter()
    });
    let ratios =
        (0..cells.len()).filter_map(|cell| halves[cell % 2].next()).collect::<Result<Vec<_>>>()?;

    let mean = |subject: usize, percent: Option<f64>| {
        let chosen: Vec<f64> = cells
            .iter()
            .zip(&ratios)
            .filter(|(cell, _)| percent.is_none_or(|p| p == cell.2))
            .map(|(_, row)| row[subject])
            .collect();
        chosen.iter().sum::<f64>() / chosen.len().max(1) as f64
    };
    for ((name, _, percent), row) in cells.iter().zip(&ratios) {
        SUBJECTS.iter().zip(row).for_each(|(subject, &ratio)| {
            section.record(
                &format!("{group} {name} at {percent}%"),
                &subject.name(),
                ratio,
                "% hits",
            )
        });
    }
    let subjects = SUBJECTS.iter().enumerate();
    subjects.clone().for_each(|(at, subject)| {
        section.record(&format!("mean of {group}"), &subject.name(), mean(at, None), "% hits")
    });
    let lines = subjects
        .map(|(at, subject)| {
            (subject.name(), PERCENTS.map(|percent| (percent, mean(at, Some(percent)))).to_vec())
        })
        .collect();
    section.plot(Plot::Lines {
        title: format!("Hit ratio, mean of the {group} traces"),
        x: "capacity, % of the footprint",
        y: "hits, %",
        lines,
    });
    Ok(ratios)
}

fn generated(requests: u32) -> Vec<(String, Trace)> {
    let keys = requests / 5;
    let (zipf, mut rng) = (Zipf::new(keys as usize, 0.9), Rng::with_seed(3));
    let mut trace = |name: &str, request: &dyn Fn(u32, u32, &mut Rng) -> (u32, u32)| {
        let requests = (0..requests).map(|n| request(n, zipf.sample(&mut rng) as u32, &mut rng));
        (name.to_owned(), Trace::new(requests.map(|(key, size)| Request { key, size })))
    };
    vec![
        trace("zipf", &|_, popular, _| (popular, 1)),
        trace("zipf-sized", &|_, popular, _| {
            (popular, 512 << Rng::with_seed(popular.into()).u32(..8))
        }),
        trace("zipf-and-scans", &|n, popular, _| {
            (if n / 2000 % 3 == 0 { keys + n } else { popular }, 1)
        }),
        trace("zipf-shifting", &|n, popular, _| (popular + n / (requests / 5) * keys, 1)),
        trace("loop", &|n, _, _| (n % (keys / 3), 1)),
        trace("recency", &|n, _, rng| {
            (n / 5 + (rng.f64().ln() * -f64::from(keys / 100)) as u32, 1)
        }),
    ]
}

fn read_folder(dir: &Path) -> Result<Vec<(String, Trace)>> {
    let mut traces = Vec::new();
    for entry in dir.read_dir()? {
        let path = entry?.path();
        let file_name = path.file_name().unwrap_or_default().to_string_lossy();
        if let Some(name) = [".txt", ".txt.gz", ".trace", ".csv.gz"]
            .iter()
            .find_map(|suffix| file_name.strip_suffix(suffix))
        {
            traces.push((
                name.to_owned(),
                Trace::read(&path).with_context(|| path.display().to_string())?,
            ));
        }
    }
    ensure!(!traces.is_empty(), "{} has no traces", dir.display());
    traces.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok(traces)
}
