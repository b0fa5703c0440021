//! The suite's plot, drawn from its records so that combined runs get one too.

use super::RATIO_UNIT;
use super::cases::{CASES, THREADS};
use super::subjects::SubjectName;
use crate::report::{BarGroup, Bars, Plot, Section};

/// Adds a plot of our ratios to quick_cache, if the section has any.
pub(crate) fn add_plot(section: &mut Section) {
    let mut groups = Vec::new();
    for case in CASES.iter().filter(|case| case.threads == THREADS) {
        for (subject, suffix) in
            [(SubjectName::Reader, ", through a Reader"), (SubjectName::Get, "")]
        {
            let ratio =
                |&threads: &usize| section.find(&case.row(threads), &subject.text(), RATIO_UNIT);
            let bars: Vec<_> = THREADS.iter().map(ratio).collect();
            if bars.iter().any(Option::is_some) {
                groups.push(BarGroup { label: format!("{}{suffix}", case.words), bars });
            }
        }
    }
    if groups.is_empty() {
        return;
    }
    let name =
        |&threads: &usize| format!("{threads} thread{}", if threads == 1 { "" } else { "s" });
    section.plot(Plot::Bars(Bars {
        title: "Operations a second, as a multiple of quick_cache's",
        note: "Reads return an owned handle, and values are 64 bytes, unless said.",
        baseline: "quick_cache",
        series: THREADS.iter().map(name).collect(),
        groups,
    }));
}
