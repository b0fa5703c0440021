//! The memory of an export's cursors. All but a little of it is charged to the store's budget.

use crate::CacheMaintainer;
use crate::charge::pinned_account;
use cache_core::Account;
use sealed_index::Cursor;

/// Holds one of seq-db's largest blocks, so a lone fraction needs no budget.
const UNCHARGED_BYTES: usize = 8 << 20;
/// The charge changes in steps of this, rather than with each document.
const STEP_BYTES: usize = 256 << 10;

#[derive(Debug)]
pub(crate) struct ReadAhead {
    account: Account,
    held_bytes: usize,
    /// The layer's size, until the budget has refused that much.
    max_charged_bytes: usize,
}

impl ReadAhead {
    pub(crate) fn new(cache: &CacheMaintainer) -> Self {
        // Cursors belong to the caller's thread, so no one else can have them shed.
        let account = pinned_account(&cache.doc_layer);
        Self { account, held_bytes: 0, max_charged_bytes: usize::MAX }
    }

    /// What each of so many cursors may read ahead.
    pub(crate) fn share(&self, cursors: usize) -> usize {
        self.room().saturating_add(UNCHARGED_BYTES) / cursors
    }

    /// Counts what a cursor holds now, and has it drop what the budget has no room for.
    pub(crate) fn fit(&mut self, cursor: &mut Cursor<'_>, counted: &mut usize, cursors: usize) {
        self.count(std::mem::replace(counted, cursor.heap_bytes()), *counted);
        let missing = self.due().saturating_sub(self.account.bytes() as usize);
        if missing == 0 {
            return;
        }
        let is_reserved = self.account.reserve(missing as u64);
        if is_reserved {
            return;
        }
        self.max_charged_bytes = self.account.bytes() as usize;
        cursor.set_read_ahead(counted.saturating_sub(missing).max(UNCHARGED_BYTES / cursors));
        self.count(std::mem::replace(counted, cursor.heap_bytes()), *counted);
    }

    pub(crate) fn count(&mut self, before: usize, after: usize) {
        self.held_bytes = self.held_bytes - before + after;
        let surplus = (self.account.bytes() as usize).saturating_sub(self.due());
        if surplus > STEP_BYTES {
            self.account.release(surplus as u64);
        }
    }

    pub(crate) fn clear(&mut self) {
        self.held_bytes = 0;
        self.account.release(u64::MAX);
    }

    fn due(&self) -> usize {
        self.held_bytes.saturating_sub(UNCHARGED_BYTES).next_multiple_of(STEP_BYTES)
    }

    fn room(&self) -> usize {
        let layer_bytes = usize::try_from(self.account.layer().max_bytes()).unwrap_or(usize::MAX);
        layer_bytes.min(self.max_charged_bytes)
    }
}
