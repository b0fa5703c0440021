//! A policy's hold on an entry.

use super::header::Header;
use super::refs::ErasedArc;
use super::state::State;
use crate::raw::prefetch;
use std::ptr::NonNull;

/// A queue's count on an admitted entry. It is one word and so cannot free the entry: if it were
/// the last count, the entry would leak. Shards therefore dequeue an entry before they retire it.
#[must_use]
pub(crate) struct Node(pub(in crate::raw) NonNull<Header>);

// SAFETY: a count, like `ErasedArc`.
unsafe impl Send for Node {}

impl Node {
    /// Marks a ready entry as admitted to a shard, and returns the state before. `None` if it has
    /// been unlinked, or admitted by someone else.
    #[inline]
    pub(crate) fn admit(entry: &ErasedArc, shard: usize) -> Option<(Self, State)> {
        let before = entry.header().state.admit(shard)?;
        Some((Self(entry.entry), before))
    }

    /// Gives up the count on an entry that someone else has unlinked.
    #[inline]
    pub(crate) fn release(self) {
        let before = self.state.dequeue();
        debug_assert!(before.references() > 1, "an entry was retired while in a queue");
    }

    /// The caller holds the locks of both shards.
    pub(crate) fn move_to(&self, shard: usize) {
        self.state.move_to(shard);
    }

    /// A header can lie across two cache lines.
    #[inline]
    pub(crate) fn prefetch(&self) {
        let start = self.0.as_ptr().cast::<u8>();
        prefetch(start);
        prefetch(start.wrapping_add(size_of::<Header>() - 1));
    }
}

impl std::ops::Deref for Node {
    type Target = Header;

    #[inline]
    fn deref(&self) -> &Header {
        // SAFETY: the node's count keeps the entry allocated.
        unsafe { self.0.as_ref() }
    }
}
