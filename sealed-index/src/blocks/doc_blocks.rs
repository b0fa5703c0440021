//! A fraction's blocks of documents: where they are, and which of them deserve to be kept whole.

use super::heap_size::heap_of;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// The clock counts in these, so that 32 bits of it outlast any budget.
const UNIT_BYTES: u64 = 16 << 10;
/// A block recurs if it is needed again before this part of its layer's size has been opened.
const LAYER_PER_RECURRENCE: u64 = 4;

#[derive(Debug)]
pub(crate) struct DocBlocks {
    pub(crate) offsets: Vec<u64>,
    /// When each was last opened, or zero if it has never been read without a fault.
    last_opened: Box<[AtomicU32]>,
}

/// The bytes of the blocks that all fractions of a budget have opened.
#[derive(Clone, Debug, Default)]
pub(crate) struct BlockClock(Arc<AtomicU64>);

/// What is known of a block that is needed, and not in the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReuseState {
    Unread,
    Occasional,
    Recurring,
}

impl DocBlocks {
    pub(crate) fn new(offsets: Vec<u64>) -> Self {
        Self { last_opened: offsets.iter().map(|_| AtomicU32::new(0)).collect(), offsets }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        heap_of(&self.offsets) + size_of_val(&*self.last_opened)
    }

    pub(crate) fn reuse_state(&self, block: u32, clock: &BlockClock, room: u64) -> ReuseState {
        let then = self.last_opened.get(block as usize).map_or(0, |then| then.load(Relaxed));
        let bytes_since = u64::from(clock.now().wrapping_sub(then)) * UNIT_BYTES;
        if then == 0 {
            ReuseState::Unread
        } else if bytes_since < room / LAYER_PER_RECURRENCE {
            ReuseState::Recurring
        } else {
            ReuseState::Occasional
        }
    }

    pub(crate) fn note_opened(&self, block: u32, bytes: usize, clock: &BlockClock) {
        if let Some(then) = self.last_opened.get(block as usize) {
            then.store(clock.now(), Relaxed);
        }
        clock.0.fetch_add(bytes as u64, Relaxed);
    }
}

impl BlockClock {
    fn now(&self) -> u32 {
        ((self.0.load(Relaxed) / UNIT_BYTES) as u32).max(1)
    }
}
