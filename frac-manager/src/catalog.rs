//! One state of a store: its fractions by name, and by time.

use crate::{Fraction, Unsealed};
use index_format::Mid;
use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

#[derive(Debug, Default)]
pub(crate) struct Catalog {
    /// By name, so oldest first.
    pub(crate) fractions: Vec<Arc<Fraction>>,
    pub(crate) unsealed: Vec<Unsealed>,
    /// Those of `unsealed` for which a result may be partial. Every result shares this list.
    pub(crate) left_out: Arc<[Unsealed]>,
    by_time: OnceLock<Vec<Interval>>,
}

/// Sorted by start. A binary search on either side finds a span's fractions.
#[derive(Debug)]
struct Interval {
    span: RangeInclusive<Mid>,
    /// The latest end of this and all before it.
    reach: Mid,
    fraction: usize,
}

impl Catalog {
    pub(crate) fn new(fractions: Vec<Arc<Fraction>>, unsealed: Vec<Unsealed>) -> Self {
        let left_out =
            unsealed.iter().filter(|other| other.state.hides_documents()).cloned().collect();
        Self { fractions, unsealed, left_out, by_time: OnceLock::new() }
    }

    pub(crate) fn position(&self, name: &str) -> Result<usize, usize> {
        self.fractions.binary_search_by(|fraction| fraction.name().cmp(name))
    }

    /// The fractions that may hold a time of `span`, earliest start first.
    pub(crate) fn overlapping(&self, span: &RangeInclusive<Mid>) -> Vec<&Arc<Fraction>> {
        let by_time = self.by_time.get_or_init(|| self.index_by_time());
        if span.is_empty() {
            return Vec::new();
        }
        // A fraction that keeps milliseconds rounds the start down.
        let start = Mid::from_millis(span.start().as_millis());
        let started =
            &by_time[..by_time.partition_point(|interval| interval.span.start() <= span.end())];
        let reaching = &started[started.partition_point(|interval| interval.reach < start)..];
        let overlapping = reaching.iter().filter(|interval| *interval.span.end() >= start);
        overlapping.map(|interval| &self.fractions[interval.fraction]).collect()
    }

    fn index_by_time(&self) -> Vec<Interval> {
        let interval = |(at, fraction): (usize, &Arc<Fraction>)| Interval {
            span: fraction.span(),
            reach: Mid(0),
            fraction: at,
        };
        let mut intervals: Vec<Interval> =
            self.fractions.iter().enumerate().map(interval).collect();
        intervals.sort_by_key(|interval| *interval.span.start());
        let mut reach = Mid(0);
        for interval in &mut intervals {
            reach = reach.max(*interval.span.end());
            interval.reach = reach;
        }
        intervals
    }
}
