//! What the budget is charged for writing: one frame for each page that is dirty, has a write guard,
//! or is about to have one.
//!
//! The pages of a failing file could fill the write cache for good. So the read cache can take over
//! the charge for some of them, as a loan, which leaves the other files room to work in.

use cache_core::{Account, Bucket, Layer};
use parking_lot::Mutex;
use std::sync::{OnceLock, Weak};

/// The read cache lends at most half of itself, and each loan is this part of what is left of that.
const LENDABLE_PER_LOAN: u64 = 8;
const MAX_PAGES_PER_LOAN: u64 = 128;

pub(crate) struct Charges {
    frame_bytes: u64,
    account: Account,
    read_layer: Layer,
    loans: OnceLock<Account>,
}

/// One file's part of the charges.
#[derive(Default)]
pub(crate) struct FileCharge(Mutex<PageCounts>);

#[derive(Default)]
struct PageCounts {
    own: u64,
    on_loan: u64,
}

/// Loans are paid back as their pages are written, and cannot be called in.
struct NeverSheds;

impl Bucket for NeverSheds {
    fn shed(&self, _: u64) {}
}

impl Charges {
    pub(crate) fn new(frame_bytes: u64, account: Account, read_layer: Layer) -> Self {
        Self { frame_bytes, account, read_layer, loans: OnceLock::new() }
    }

    /// Charges for one page. The budget may have any bucket shed first.
    pub(crate) fn reserve(&self, file: &FileCharge) -> bool {
        let has_room = self.account.reserve(self.frame_bytes);
        file.0.lock().own += u64::from(has_room);
        has_room
    }

    /// Gives back the charge for so many pages, or all that the file has. Safe under any lock.
    pub(crate) fn release(&self, file: &FileCharge, pages: u64) {
        let mut counts = file.0.lock();
        let repaid = pages.min(counts.on_loan);
        let own = (pages - repaid).min(counts.own);
        counts.on_loan -= repaid;
        counts.own -= own;
        if own > 0 {
            self.account.release(own * self.frame_bytes);
        }
        if repaid > 0 {
            self.loans().release(repaid * self.frame_bytes);
        }
    }

    /// Moves the charge for some of a file's pages to the read cache. False if that has no room.
    pub(crate) fn borrow_for(&self, file: &FileCharge) -> bool {
        let lendable = (self.read_layer.max_bytes() / 2).saturating_sub(self.loaned_bytes());
        let lendable = lendable / self.frame_bytes;
        let mut pages = lendable.div_ceil(LENDABLE_PER_LOAN).min(MAX_PAGES_PER_LOAN);
        while pages > 0 && !self.loans().reserve(pages * self.frame_bytes) {
            pages /= 2;
        }
        let mut counts = file.0.lock();
        let moved = pages.min(counts.own);
        counts.own -= moved;
        counts.on_loan += moved;
        self.loans().release((pages - moved) * self.frame_bytes);
        self.account.release(moved * self.frame_bytes);
        pages > 0
    }

    /// What the write cache itself is charged.
    pub(crate) fn bytes(&self) -> u64 {
        self.account.bytes()
    }

    pub(crate) fn loaned_bytes(&self) -> u64 {
        self.loans.get().map_or(0, Account::bytes)
    }

    pub(crate) fn write_layer(&self) -> &Layer {
        self.account.layer()
    }

    fn loans(&self) -> &Account {
        self.loans.get_or_init(|| Account::new(&self.read_layer, Weak::<NeverSheds>::new()))
    }
}

impl FileCharge {
    /// Whether any of it takes up room in the write cache.
    pub(crate) fn is_in_write_cache(&self) -> bool {
        self.0.lock().own > 0
    }

    pub(crate) fn is_on_loan(&self) -> bool {
        self.0.lock().on_loan > 0
    }
}
