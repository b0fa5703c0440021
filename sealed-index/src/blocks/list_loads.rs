//! Noticing that the lists of one block keep being loaded singly.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// A part is loaded in place of every so many of its lists.
const LISTS_PER_PART: u8 = 5;

/// How many lists have been cut out of each block. Blocks far apart share a count.
#[derive(Debug, Default)]
pub(crate) struct ListLoads([AtomicU8; 32]);

impl ListLoads {
    /// False if it is the turn of the list's neighbours too.
    pub(crate) fn count(&self, block: u32) -> bool {
        let loads = &self.0[block as usize % self.0.len()];
        let next = (loads.load(Relaxed) + 1) % LISTS_PER_PART;
        loads.store(next, Relaxed);
        next > 0
    }
}
