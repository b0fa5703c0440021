//! The earliest change of each page that is not yet written, by time or by sequence number.

use super::ring::Address;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

/// How far a change has got. A page may have changes at every stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    UnderGuard,
    Waiting,
    BeingWritten,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mark<K> {
    pub(crate) key: K,
    pub(crate) address: Address,
    pub(crate) stage: Stage,
}

/// It costs nothing while no page is marked.
pub(crate) struct Marks<K> {
    by_page: BTreeMap<(Address, Stage), K>,
    in_order: BTreeSet<Mark<K>>,
}

impl<K: Copy + Ord> Marks<K> {
    pub(crate) fn new() -> Self {
        Self { by_page: BTreeMap::new(), in_order: BTreeSet::new() }
    }

    /// Earliest first, starting after `last`.
    pub(crate) fn after(&self, last: Option<Mark<K>>) -> impl Iterator<Item = Mark<K>> {
        let from = last.map_or(Bound::Unbounded, Bound::Excluded);
        self.in_order.range((from, Bound::Unbounded)).copied()
    }

    /// Marks a page, unless it has an earlier mark at that stage.
    pub(crate) fn note(&mut self, address: Address, stage: Stage, key: K) {
        if self.by_page.get(&(address, stage)).is_none_or(|&earlier| key < earlier) {
            self.take(address, stage);
            self.by_page.insert((address, stage), key);
            self.in_order.insert(Mark { key, address, stage });
        }
    }

    pub(crate) fn take(&mut self, address: Address, stage: Stage) -> Option<K> {
        let key = self.by_page.remove(&(address, stage))?;
        self.in_order.remove(&Mark { key, address, stage });
        Some(key)
    }

    /// Moves a page's mark to another stage, or drops it.
    pub(crate) fn advance(&mut self, address: Address, from: Stage, to: Option<Stage>) {
        if let (Some(key), Some(to)) = (self.take(address, from), to) {
            self.note(address, to, key);
        }
    }
}
