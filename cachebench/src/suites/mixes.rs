//! Hit ratios beside an exact LRU, on workloads that also insert, look and remove.

use super::Args;
use crate::measure::on_threads;
use crate::report::Section;
use crate::trace::Subject;
use anyhow::{Context, Result};
use cache_core::Policy;
use testkit::mixes::{self, Mix, Outcome};

const SUBJECTS: [Subject; 7] = [
    Subject::Ours(Policy::Adaptive),
    Subject::OursOn64Cores(Policy::Adaptive),
    Subject::Ours(Policy::AdaptiveBytes),
    Subject::QuickCache,
    Subject::Moka,
    Subject::Foyer,
    Subject::Lru,
];
/// A ratio to an LRU that misses next to nothing would otherwise fill the table.
const MAX_RATIO: f64 = 999.0;

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let mixes = mixes::named(args.pick(2, 30));
    let mut halves = on_threads(2, |thread| {
        let half = mixes.iter().skip(thread).step_by(2);
        half.map(|(_, mix)| replay(mix)).collect::<Vec<_>>().into_iter()
    });
    for (index, (name, _)) in mixes.iter().enumerate() {
        let outcomes = halves[index % 2].next().context("no outcome")??;
        let mut record_row = |unit: &'static str, figure: fn(&Outcome) -> f64| {
            for (subject, outcome) in SUBJECTS.iter().zip(&outcomes) {
                section.record(name, &subject.name(), figure(outcome), unit);
            }
        };
        record_row("% hits", |it| it.hit_percent);
        record_row("points behind LRU, at worst", |it| it.points_behind);
        record_row("bytes missed / LRU's, at worst", |it| it.missed_bytes_ratio.min(MAX_RATIO));
    }
    Ok(())
}

fn replay(mix: &Mix) -> Result<Vec<Outcome>> {
    let recording = mix.record();
    let replay_on = |subject: &Subject| {
        let cache = subject.cache(recording.limit_bytes(), recording.max_entries())?;
        Ok(recording.replay(&mut *cache.context("the optimum needs a trace")?))
    };
    SUBJECTS.iter().map(replay_on).collect()
}
