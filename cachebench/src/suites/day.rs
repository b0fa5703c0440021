//! A day's mix of searches from a cold start, with far more documents than cache.

use super::Args;
use crate::measure::{Samples, interleave_with};
use crate::replay::{Job, LoggedSearch, Mode, Outcome};
use crate::report::Section;
use crate::store::Generated;
use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use frac_manager::FracManager;
use index_format::DEFAULT_DOC_BLOCK_BYTES;
use testkit::Zipf;
use testkit::logs::{MAPPING, SERVICES, service};

const PANELS: [&str; 5] =
    ["level:error", "level:warn", "status:[500, *]", "not level:info", "message:timed"];

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let (fractions, documents) = args.pick((3, 20_000), (5, 400_000));
    let stores = [
        Generated::new(fractions, documents, 4 << 20)?,
        Generated::new(fractions, documents, DEFAULT_DOC_BLOCK_BYTES)?,
    ];
    let searches = searches(&stores[0], args.pick(200, 1000))?;
    let sizes = args.pick([1, 4], [16, 64]);
    let mut matches = None;
    for (store, blocks) in stores.iter().zip(["4 MiB blocks", "default blocks"]) {
        let outcomes = interleave_with(args.pick(1, 3), sizes.len(), |at| {
            let job = Job {
                store: store.dir.path().into(),
                mapping: Some(MAPPING.into()),
                searches: searches.clone(),
                cache_bytes: sizes[at] << 20,
                threads: 2,
                curves_name: None,
            };
            let outcome = job.run_in_new_process()?;
            let expected = *matches.get_or_insert(outcome.matches);
            ensure!(outcome.matches == expected, "the answers depend on the cache or the blocks");
            Ok(outcome)
        })?;
        let mut record = |unit: &'static str, figure: fn(&Outcome) -> f64| {
            let samples: Vec<Samples> =
                outcomes.iter().map(|runs| Samples(runs.iter().map(figure).collect())).collect();
            section.record_each(blocks, &sizes.map(|size| format!("{size} MiB")), &samples, unit);
        };
        record("processor time, s", |it| it.processor_seconds);
        record("p99, ms", |it| it.p99_millis);
        record("anonymous MiB", |it| it.anonymous_bytes.unwrap_or(0) as f64 / f64::from(1 << 20));
    }
    Ok(())
}

/// Dashboards on the recent past, and people who look into an incident, a request or a product.
fn searches(store: &Generated, count: usize) -> Result<Vec<LoggedSearch>> {
    let snapshot = FracManager::open(store.dir.path())?.snapshot();
    let start = snapshot.fractions().next().context("no fractions")?.info()?.from.0;
    let end = snapshot.fractions().last().context("no fractions")?.info()?.to.0;
    let (services, products) = (Zipf::new(SERVICES, 1.2), Zipf::new(2500, 1.0));
    let mut rng = Rng::with_seed(5);
    let mut searches = Vec::new();
    for _ in 0..count {
        let (team, role) = service(services.sample(&mut rng));
        let panel = format!("{} and service:{team}-{role}", PANELS[rng.usize(..PANELS.len())]);
        let recent = (end - (end - start) / [96, 96, 24, 24, 4, 1][rng.usize(..6)], end);
        // Mostly of the recent past too.
        let age = rng.f64().powi(2);
        let incident = end - ((end - start) as f64 * age) as u64;
        let trace = store.trace_ids[((store.trace_ids.len() - 1) as f64 * (1.0 - age)) as usize];
        let (mode, query, span) = match rng.u32(..20) {
            0..9 => (Mode::Count, panel, recent),
            9..13 => (Mode::Fetch, panel, recent),
            13..16 => {
                let pod = format!("k8s.pod:{team}-{role}-{:02}", rng.u32(..12));
                (Mode::Fetch, pod, (incident - (end - start) / 144, incident))
            }
            16..19 => (Mode::Fetch, format!("trace_id:{trace:016x}"), (start, end)),
            _ => (Mode::Fetch, format!("message:sku_{}", products.sample(&mut rng)), (start, end)),
        };
        let limit = if mode == Mode::Count { 0 } else { 100 };
        searches.push(LoggedSearch { query, mode, limit, is_ascending: false, span });
    }
    Ok(searches)
}
