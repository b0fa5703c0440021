//! What has been unlinked, waiting until no reader can be looking at it.

use super::entry::header::Header;
use super::entry::refs::{EntryRef, ErasedArc};
use super::entry::state::State;
use super::hazard::fencing::HazardClass;
use super::hazard::record::HazardSet;
use std::mem::ManuallyDrop;

/// A table's count on an entry that it has unlinked. Dropping it leaks; [`Garbage`] frees it.
#[must_use]
pub(crate) struct Unlinked {
    pub(super) erased: ManuallyDrop<ErasedArc>,
    /// The state in which it was unlinked.
    pub(crate) before: State,
}

impl Unlinked {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        self.erased.header()
    }

    #[inline]
    pub(crate) fn borrow(&self) -> EntryRef<'_> {
        ErasedArc::borrow(&self.erased)
    }

    /// Another count on it.
    pub(crate) fn share(&self) -> ErasedArc {
        ErasedArc::clone(&self.erased)
    }
}

/// Anything else that readers may still be in, such as an array. Dropping it leaks too.
#[must_use]
pub(crate) struct Retired {
    /// What a hazard on it holds.
    address: usize,
    class: HazardClass,
    bytes: u64,
    owner: ManuallyDrop<Box<dyn Send>>,
}

impl Retired {
    pub(super) fn new(
        address: usize,
        class: HazardClass,
        bytes: usize,
        owner: Box<dyn Send>,
    ) -> Self {
        Self { address, class, bytes: bytes as u64, owner: ManuallyDrop::new(owner) }
    }
}

/// Retired things, kept by whoever holds one lock.
#[derive(Default)]
pub(crate) struct Garbage {
    unscanned: Vec<Charged>,
    /// Entries that no hazard names any more. Dropping one may run a destructor.
    reclaimable: Vec<Charged>,
    /// The charges of both lists.
    charge: u64,
    structures: Vec<Retired>,
    structure_bytes: u64,
    hazards: HazardSet,
}

/// A cancelled placeholder gets its charge after it is retired, so the header's will not do.
struct Charged {
    erased: ManuallyDrop<ErasedArc>,
    charge: u64,
}

impl Garbage {
    #[inline]
    pub(crate) fn retire_entry(&mut self, entry: Unlinked) {
        let charge = entry.header().charge();
        self.charge = self.charge.wrapping_add(charge);
        self.unscanned.push(Charged { erased: entry.erased, charge });
    }

    pub(crate) fn retire(&mut self, structure: Retired) {
        self.structure_bytes += structure.bytes;
        self.structures.push(structure);
    }

    /// Takes over everything in `other`.
    pub(crate) fn append(&mut self, other: &mut Self) {
        self.unscanned.append(&mut other.unscanned);
        self.reclaimable.append(&mut other.reclaimable);
        self.structures.append(&mut other.structures);
        self.charge = self.charge.wrapping_add(std::mem::take(&mut other.charge));
        self.structure_bytes += std::mem::take(&mut other.structure_bytes);
    }

    #[inline]
    pub(crate) fn entries(&self) -> usize {
        self.unscanned.len() + self.reclaimable.len()
    }

    /// What its entries were charged.
    #[inline]
    pub(crate) fn charge(&self) -> u64 {
        self.charge
    }

    #[inline]
    pub(crate) fn structures(&self) -> usize {
        self.structures.len()
    }

    #[inline]
    pub(crate) fn structure_bytes(&self) -> u64 {
        self.structure_bytes
    }

    /// Makes the entries that no hazard names reclaimable, and returns such structures.
    pub(crate) fn scan(&mut self) -> Vec<Box<dyn Send>> {
        let Self { unscanned, reclaimable, structures, structure_bytes, hazards, .. } = self;
        let has_arrays = structures.iter().any(|it| it.class == HazardClass::Array);
        hazards.collect(if has_arrays { HazardClass::Array } else { HazardClass::Entry });
        let is_unreachable = |address: usize| !hazards.contains(address);
        let mut at = reclaimable.len();
        reclaimable.append(unscanned);
        while let Some(next) = reclaimable.get(at) {
            if is_unreachable(next.erased.entry.addr().get()) {
                at += 1;
            } else {
                unscanned.push(reclaimable.swap_remove(at));
            }
        }
        let mut freed = Vec::new();
        for structure in structures.extract_if(.., |it| is_unreachable(it.address)) {
            *structure_bytes -= structure.bytes;
            freed.push(ManuallyDrop::into_inner(structure.owner));
        }
        freed
    }

    #[inline]
    pub(crate) fn pop_reclaimable(&mut self) -> Option<ErasedArc> {
        let Charged { erased, charge } = self.reclaimable.pop()?;
        self.charge = self.charge.wrapping_sub(charge);
        Some(ManuallyDrop::into_inner(erased))
    }
}

impl Drop for Garbage {
    fn drop(&mut self) {
        if !self.unscanned.is_empty() || !self.structures.is_empty() {
            self.scan();
        }
        while self.pop_reclaimable().is_some() {}
    }
}
