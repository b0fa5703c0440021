//! What has been unlinked, waiting until no reader can be looking at it.

use super::entry::Counted;
use super::hazard;
use super::table::{Slots, Table};
use std::mem::ManuallyDrop;

/// The unlinked entries and replaced slot arrays of one budget.
#[derive(Default)]
pub(crate) struct Graveyard {
    graves: Vec<Grave>,
    /// Burials so far; each grave has its number.
    buried: u64,
    /// Graves numbered below this were unlinked before a barrier.
    fenced: u64,
    bytes: u64,
    /// Graves and bytes that no one has set out to reclaim.
    unclaimed: (usize, u64),
    hazards: Vec<usize>,
}

struct Grave {
    number: u64,
    garbage: Garbage,
}

/// Something unlinked from a table. Dropping it leaks; a [`Graveyard`] frees it.
#[must_use]
pub(crate) struct Garbage {
    pub(super) table: usize,
    pub(super) bytes: u64,
    pub(super) remains: ManuallyDrop<Remains>,
}

/// Frees its contents on drop, which may run a value's destructor.
pub(crate) enum Remains {
    Entry(Counted),
    Slots(Slots),
}

impl Garbage {
    fn address(&self) -> usize {
        match &*self.remains {
            Remains::Entry(counted) => counted.entry.addr().get(),
            Remains::Slots(slots) => slots.address(),
        }
    }
}

/// A point in a graveyard's history.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    graveyard: usize,
    buried: u64,
}

/// Proof that a barrier ran after a [`Mark`].
pub(crate) struct Fenced(Mark);

impl Mark {
    /// Runs the barrier. It can take microseconds, so no lock should be held.
    pub(crate) fn fence(self) -> Option<Fenced> {
        hazard::synchronise().then_some(Fenced(self))
    }
}

impl Graveyard {
    pub(crate) fn bury(&mut self, garbage: Garbage) {
        self.bytes += garbage.bytes;
        self.unclaimed = (self.unclaimed.0 + 1, self.unclaimed.1 + garbage.bytes);
        self.graves.push(Grave { number: self.buried, garbage });
        self.buried += 1;
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Whether the caller should reclaim. Of the callers that see one full batch, only the first
    /// is told to.
    #[inline]
    pub(crate) fn claim_batch(&mut self, most_graves: usize, most_bytes: u64) -> bool {
        let (graves, bytes) = self.unclaimed;
        let full = graves >= most_graves || bytes > most_bytes;
        if full {
            self.unclaimed = (0, 0);
        }
        full
    }

    /// The present point, or `None` if every grave is already behind a barrier.
    pub(crate) fn mark(&self) -> Option<Mark> {
        let unfenced = self.graves.last().is_some_and(|grave| grave.number >= self.fenced);
        unfenced.then(|| Mark { graveyard: std::ptr::from_ref(self).addr(), buried: self.buried })
    }

    /// Takes out what is behind a barrier and under no hazard, to be dropped outside the lock.
    pub(crate) fn exhume(&mut self, fenced: Option<Fenced>) -> Vec<Remains> {
        if let Some(Fenced(mark)) = fenced {
            assert_eq!(mark.graveyard, std::ptr::from_ref(self).addr());
            self.fenced = self.fenced.max(mark.buried);
        }
        let mut hazards = std::mem::take(&mut self.hazards);
        hazard::published(&mut hazards);
        let fenced = self.fenced;
        let freed = self.take_where(self.graves.len(), |grave| {
            grave.number < fenced && hazards.binary_search(&grave.garbage.address()).is_err()
        });
        self.hazards = hazards;
        // What a reader still borrows is looked at again, at once if it is large.
        let held = self.graves.iter().take_while(|grave| grave.number < fenced);
        self.unclaimed.1 += held.map(|grave| grave.garbage.bytes).sum::<u64>();
        freed
    }

    /// Takes out all that came from `table`. Readers borrow the table, so none is left.
    pub(crate) fn exhume_table<K, V>(&mut self, table: &mut Table<K, V>) -> Vec<Remains> {
        self.take_where(0, |grave| grave.garbage.table == table.identity())
    }

    fn take_where(&mut self, expected: usize, free: impl Fn(&Grave) -> bool) -> Vec<Remains> {
        /// A mass eviction must not leave a huge list behind.
        const SPARE_GRAVES: usize = 512;
        let mut freed = Vec::with_capacity(expected);
        for Grave { garbage, .. } in self.graves.extract_if(.., |grave| free(grave)) {
            self.bytes -= garbage.bytes;
            freed.push(ManuallyDrop::into_inner(garbage.remains));
        }
        self.graves.shrink_to(SPARE_GRAVES);
        freed
    }
}
