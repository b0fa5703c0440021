//! Counting the bytes of entries that have left their cache, and that handles keep alive.
//!
//! Whoever drops the last handle knows no budget. So such an entry carries the number of a counter, and
//! the counters last as long as the process.

use super::header::Header;
use crate::util::SegmentedArray;
use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};

static COUNTERS: LazyLock<SegmentedArray<CachePadded<AtomicU64>>> = LazyLock::new(Default::default);
static NUMBERS: Mutex<Numbers> = Mutex::new(Numbers { unused: VecDeque::new(), next: 0 });

struct Numbers {
    /// Their budgets are gone, though some of their entries may not be.
    unused: VecDeque<u32>,
    next: u32,
}

/// One budget's counter. It takes a number when it is first needed.
#[derive(Default)]
pub(crate) struct HeldBytes(OnceLock<u32>);

impl HeldBytes {
    /// Counts an entry until it is freed. The caller has the count that its table had.
    #[cold]
    pub(crate) fn add(&self, entry: &Header) {
        // The charge of any other can still change.
        if entry.state().is_ready() {
            let number = *self.0.get_or_init(take_number);
            counter(number).fetch_add(entry.charge(), Relaxed);
            entry.set_position(number);
            entry.state.mark_held();
        }
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.get().map_or(0, |&number| counter(number).load(Relaxed))
    }
}

impl Drop for HeldBytes {
    fn drop(&mut self) {
        if let Some(&number) = self.0.get() {
            NUMBERS.lock().unused.push_back(number);
        }
    }
}

/// For a held entry that is about to be freed.
#[cold]
pub(super) fn subtract(entry: &Header) {
    counter(entry.position()).fetch_sub(entry.charge(), Relaxed);
}

fn take_number() -> u32 {
    let mut numbers = NUMBERS.lock();
    if let Some(number) = numbers.unused.pop_front() {
        if counter(number).load(Relaxed) == 0 {
            return number;
        }
        numbers.unused.push_back(number);
    }
    numbers.next += 1;
    numbers.next - 1
}

fn counter(number: u32) -> &'static AtomicU64 {
    COUNTERS.get_or_default(number as usize)
}
