//! One search over many fractions: the most promising first, and in parallel once it proves slow.

use crate::busy::Busy;
use crate::waves::{GrowingWaves, LARGEST_WAVE, side_by_side};
use crate::{Error, Found, Fraction, Hit, Order, Search, Snapshot};
use cache_core::Reader;
use index_format::{Mid, Version};
use parking_lot::Mutex;
use sealed_index::Matches;
use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Starting a thread takes tens of microseconds, so less work than this is not shared.
const WORTH_A_THREAD: Duration = Duration::from_micros(400);

/// A shorter time says more about one hiccup than about the search.
const MIN_EVIDENCE: Duration = Duration::from_micros(100);

pub(crate) fn run(snapshot: &Snapshot, search: &Search<'_>) -> Result<Found, Error> {
    let mut fractions = snapshot.catalog.overlapping(&search.span);
    if search.order == Order::Descending {
        fractions.reverse();
        fractions.sort_by_key(|fraction| Reverse(*fraction.span().end()));
    }
    let (total, left_out) =
        (search.with_total.then_some(0), Arc::clone(&snapshot.catalog.left_out));
    let found = Found { hits: Vec::new(), total, skipped: Vec::new(), left_out };
    let progress = Progress { search, rest: &fractions, found, cutoff: None, failure: None };
    let job = Job { snapshot, progress: Mutex::new(progress) };

    let (reader, _busy) = (snapshot.reader(), Busy::begin());
    let start = (fractions.len() > 2 && snapshot.threads > 1).then(Instant::now);
    let (mut done, mut waves) = (0, GrowingWaves::new());
    while job.step(&reader) || job.step_remote(&mut waves) {
        done += 1;
        let elapsed = start.map(|start| start.elapsed());
        let Some(elapsed) = elapsed.filter(|&elapsed| elapsed > MIN_EVIDENCE) else { continue };
        let left = job.progress.lock().fractions_left();
        // Without a total, the search may end at any step, so only time already spent is evidence.
        let expected = if search.with_total { left } else { left.min(done) };
        if left > 1 && elapsed.mul_f64(expected as f64 / done as f64) > WORTH_A_THREAD {
            job.finish_in_parallel(snapshot.threads.min(left));
        }
    }
    let mut progress = job.progress.into_inner();
    progress.keep_the_best();
    progress.failure.map_or(Ok(progress.found), Err)
}

/// The matches in one fraction, and its format.
type Outcome = Result<(Matches, Version), sealed_index::Error>;

fn search_one(fraction: &Fraction, search: &Search<'_>, reader: &Reader) -> Outcome {
    let view = fraction.index()?.view(reader)?;
    Ok((view.search(search)?, view.info().version))
}

struct Job<'a> {
    snapshot: &'a Snapshot,
    progress: Mutex<Progress<'a>>,
}

struct Progress<'a> {
    search: &'a Search<'a>,
    rest: &'a [&'a Arc<Fraction>],
    found: Found,
    /// The time of the last hit, once there are as many as the limit.
    cutoff: Option<Mid>,
    failure: Option<Error>,
}

impl Job<'_> {
    /// Searches the next fraction. False if none is needed, or the next is remote.
    fn step(&self, reader: &Reader) -> bool {
        let Some((fraction, search)) = self.progress.lock().next(false) else { return false };
        let result = search_one(fraction, &search, reader);
        self.progress.lock().record(result, self.snapshot.skip_damaged);
        true
    }

    /// Searches the next few remote fractions side by side. False if none is needed, or the next is
    /// local.
    fn step_remote(&self, waves: &mut GrowingWaves) -> bool {
        let mut progress = self.progress.lock();
        let with_total = progress.search.with_total;
        let size = if with_total { LARGEST_WAVE } else { waves.next_size() };
        let wave: Vec<_> = std::iter::from_fn(|| progress.next(true)).take(size).collect();
        let results = side_by_side(&wave, |(fraction, search)| {
            search_one(fraction, search, &self.snapshot.reader())
        });
        for ((fraction, _), result) in wave.iter().zip(results) {
            // One that was searched in vain must not fail the search.
            if with_total || progress.can_place(fraction) {
                progress.record(result, self.snapshot.skip_damaged);
            }
        }
        !wave.is_empty()
    }

    /// Does nothing if no core is idle.
    fn finish_in_parallel(&self, threads: usize) {
        let helpers: Vec<Busy> =
            (1..threads).map_while(|_| Busy::if_idle(self.snapshot.threads)).collect();
        if helpers.is_empty() {
            return;
        }
        let work = || {
            let reader = self.snapshot.reader();
            while self.step(&reader) {}
        };
        std::thread::scope(|scope| {
            for _ in &helpers {
                // If no thread can be had, this one does the work alone.
                let _ = std::thread::Builder::new()
                    .name("frac-search".into())
                    .spawn_scoped(scope, work);
            }
            work();
        });
    }
}

impl<'a> Progress<'a> {
    /// The next fraction if it is of that kind, with the search cut down to what it can still
    /// contribute.
    fn next(&mut self, is_remote: bool) -> Option<(&'a Fraction, Search<'a>)> {
        if self.fractions_left() == 0 || self.rest[0].is_remote() != is_remote {
            return None;
        }
        let fraction = *self.rest.split_off_first()?;
        let mut search = self.search.clone();
        if search.with_total {
            search.limit = if self.can_place(fraction) { search.limit } else { 0 };
        } else if let Some(cutoff) = self.cutoff {
            let (from, to) = search.span.into_inner();
            // A hit's time may have been rounded down to before the start.
            let cutoff = cutoff.max(from);
            search.span =
                if search.order == Order::Descending { cutoff..=to } else { from..=cutoff };
        }
        Some((fraction, search))
    }

    fn record(&mut self, outcome: Outcome, skip_damaged: bool) {
        match outcome {
            Ok((matches, version)) => {
                let found = &mut self.found;
                found.total = found.total.map(|total| total + matches.total.unwrap_or(0));
                found.hits.extend(matches.hits.iter().map(|hit| Hit { id: hit.id, version }));
                if !matches.hits.is_empty() && found.hits.len() >= self.search.limit {
                    self.keep_the_best();
                }
            }
            Err(sealed_index::Error::File(error)) if skip_damaged => self.found.skipped.push(error),
            Err(error) => {
                self.rest = &[];
                self.failure.get_or_insert(error.into());
            }
        }
    }

    fn fractions_left(&self) -> usize {
        if self.search.with_total {
            self.rest.len()
        } else {
            self.rest.partition_point(|fraction| self.can_place(fraction))
        }
    }

    fn can_place(&self, fraction: &Fraction) -> bool {
        let beats = |cutoff: Mid| match self.search.order {
            Order::Descending => *fraction.span().end() >= cutoff,
            Order::Ascending => *fraction.span().start() <= cutoff,
        };
        self.search.limit > 0 && self.cutoff.is_none_or(beats)
    }

    fn keep_the_best(&mut self) {
        let hits = &mut self.found.hits;
        match self.search.order {
            Order::Descending => hits.sort_by_key(|hit| Reverse(hit.id)),
            Order::Ascending => hits.sort_by_key(|hit| hit.id),
        }
        hits.dedup_by_key(|hit| hit.id);
        hits.truncate(self.search.limit);
        let is_full = hits.len() == self.search.limit;
        self.cutoff = if is_full { hits.last().map(|last| last.id.mid) } else { None };
    }
}
