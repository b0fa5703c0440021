//! Reading remote fractions side by side, since each spends its time waiting for the network.
//!
//! They go in waves of a size that does not depend on timing. So the same read asks for the same
//! bytes each time, and finds them all in a cache that saw it once.

use crate::Fraction;
use parking_lot::Mutex;
use std::sync::Arc;

pub(crate) const LARGEST_WAVE: usize = 16;
const FIRST_WAVE: usize = 2;

/// The sizes of waves for a read that may end at any fraction, and would waste a large first one.
#[derive(Debug)]
pub(crate) struct GrowingWaves(usize);

impl GrowingWaves {
    pub(crate) fn new() -> Self {
        Self(FIRST_WAVE)
    }

    pub(crate) fn next_size(&mut self) -> usize {
        let size = self.0;
        self.0 = (2 * size).min(LARGEST_WAVE);
        size
    }
}

/// Each local fraction alone, and neighbouring remote ones together.
pub(crate) fn waves<'a, 'f>(
    fractions: &'a [&'f Arc<Fraction>],
) -> impl Iterator<Item = &'a [&'f Arc<Fraction>]> {
    let stretches = fractions.chunk_by(|a, b| a.is_remote() && b.is_remote());
    stretches.flat_map(|stretch| stretch.chunks(LARGEST_WAVE))
}

/// Does the work for all the items at once, on this thread if there is one item. The results are in
/// the order of the items.
pub(crate) fn side_by_side<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let items: Vec<T> = items.into_iter().collect();
    let count = items.len();
    if count <= 1 {
        return items.into_iter().map(work).collect();
    }
    let (pending, done) = (Mutex::new(items.into_iter().enumerate()), Mutex::new(Vec::new()));
    let next = || pending.lock().next();
    let work_through = || {
        while let Some((at, item)) = next() {
            let result = work(item);
            done.lock().push((at, result));
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..count {
            // If no thread can be had, the others take its item.
            let thread = std::thread::Builder::new().name("frac-remote".into());
            let _ = thread.spawn_scoped(scope, work_through);
        }
        work_through();
    });
    let mut done = done.into_inner();
    done.sort_by_key(|&(at, _)| at);
    done.into_iter().map(|(_, result)| result).collect()
}
