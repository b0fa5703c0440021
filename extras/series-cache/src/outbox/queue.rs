//! The order in which evicted series are offered to the sink. It knows no locks.

use crate::Series;
use hashbrown::HashSet;
use std::collections::VecDeque;

/// An evicted series.
pub(crate) struct Evictee<P> {
    pub(crate) series: Series<P>,
    /// Of its bucket and key.
    pub(crate) hash: u64,
    pub(crate) bytes: u64,
}

/// Each key's series leave it in the order in which they came.
pub(super) struct Queue<P> {
    waiting: VecDeque<Evictee<P>>,
    /// What the sink failed on, and later series of the same keys. They are older than any of their
    /// keys that wait.
    held: Vec<Evictee<P>>,
    held_keys: HashSet<u64>,
    bytes: u64,
}

impl<P> Queue<P> {
    pub(super) fn new() -> Self {
        Self { waiting: VecDeque::new(), held: Vec::new(), held_keys: HashSet::new(), bytes: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.waiting.len() + self.held.len()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub(super) fn has_held(&self) -> bool {
        !self.held.is_empty()
    }

    pub(super) fn push(&mut self, evictee: Evictee<P>) {
        self.bytes += evictee.bytes;
        self.waiting.push_back(evictee);
    }

    /// The next series that no failed one has to precede.
    pub(super) fn pop(&mut self) -> Option<Evictee<P>> {
        while let Some(evictee) = self.waiting.pop_front() {
            if !self.held_keys.contains(&evictee.hash) {
                self.bytes -= evictee.bytes;
                return Some(evictee);
            }
            self.held.push(evictee);
        }
        None
    }

    /// Keeps the series that was popped last until [`Self::release_held`].
    pub(super) fn hold(&mut self, evictee: Evictee<P>) {
        self.bytes += evictee.bytes;
        self.held_keys.insert(evictee.hash);
        self.held.push(evictee);
    }

    /// Has the held series wait again. They go behind other keys, which may well fare better.
    pub(super) fn release_held(&mut self) {
        let (behind, ahead): (VecDeque<Evictee<P>>, VecDeque<Evictee<P>>) =
            self.waiting.drain(..).partition(|evictee| self.held_keys.contains(&evictee.hash));
        self.waiting = ahead;
        self.waiting.extend(self.held.drain(..));
        self.waiting.extend(behind);
        self.held_keys.clear();
    }

    /// Removes the wanted series, each key's oldest first.
    pub(super) fn take(&mut self, is_wanted: impl Fn(&Evictee<P>) -> bool) -> Vec<Series<P>> {
        let mut taken: Vec<Evictee<P>> = self.held.extract_if(.., |it| is_wanted(it)).collect();
        if !taken.is_empty() {
            self.held_keys = self.held.iter().map(|evictee| evictee.hash).collect();
        }
        if self.waiting.iter().any(&is_wanted) {
            let (wanted, rest): (VecDeque<Evictee<P>>, VecDeque<Evictee<P>>) =
                self.waiting.drain(..).partition(&is_wanted);
            self.waiting = rest;
            taken.extend(wanted);
        }
        self.bytes -= taken.iter().map(|evictee| evictee.bytes).sum::<u64>();
        taken.into_iter().map(|evictee| evictee.series).collect()
    }
}
