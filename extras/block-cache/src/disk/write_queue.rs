//! The blocks that wait for the writer, within the memory that has been granted for them.
//!
//! An idle queue has none, so that many caches can share a layer.

use super::format::Key;
use super::manifest::Binding;
use crate::block::Block;
use parking_lot::{Condvar, Mutex};
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

/// How long the writer waits for a batch to fill.
const LINGER: Duration = Duration::from_millis(100);
/// A disk that has finished no batch for so long is not waited for until it does.
const PATIENCE: Duration = Duration::from_secs(1);
/// What a waiting block takes beside its bytes: its entry in memory, and its places here and in the index.
const PENDING_BYTES: u64 = 320;
/// The grant starts at this size, and doubles.
const FIRST_GRANT_BYTES: u64 = 64 << 10;

/// It shares its memory with the cached block.
pub(super) struct Pending {
    key: Key,
    block: Block,
    origin: Origin,
    binding: Arc<Binding>,
}

/// Why a block is offered to the disk, which decides what happens if the queue has no room.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// It is skipped.
    Load,
    /// Its caller waits.
    Insert,
    /// Its caller writes. It has been offered before.
    Close,
}

pub(super) struct WriteQueue {
    state: Mutex<State>,
    has_work: Condvar,
    has_progress: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Arc<Pending>>,
    waiting_bytes: u64,
    /// Waiting or being written, apart from an oversized block.
    held_bytes: u64,
    /// One block that is larger than the capacity may be held beside the others.
    oversized: Option<Arc<Pending>>,
    sizes: Sizes,
    /// For the blocks, and the buffer that they are written through.
    granted_bytes: u64,
    /// Since the last batch, so asking again is of no use yet.
    is_refused: bool,
    is_stalled: bool,
    is_wanted: bool,
    is_closed: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Sizes {
    pub(super) capacity_bytes: u64,
    pub(super) batch_bytes: u64,
    pub(super) write_bytes: u64,
}

/// What stands between a block and the queue.
pub(super) enum Lack {
    Nothing,
    /// The queue is empty, and needs a grant of so many bytes for this block.
    FirstGrant(u64),
    FurtherGrant(u64),
    /// The writer has to make room.
    Progress,
    /// It takes no more blocks.
    Closed,
}

/// Why the writer has woken.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    Urgent,
    /// Less than a batch has come in a while.
    Slack,
}

impl Pending {
    pub(super) fn new(key: Key, block: Block, origin: Origin, binding: Arc<Binding>) -> Arc<Self> {
        Arc::new(Self { key, block, origin, binding })
    }

    pub(super) fn key(&self) -> Key {
        self.key
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.block
    }

    pub(super) fn origin(&self) -> Origin {
        self.origin
    }

    pub(super) fn binding(&self) -> &Binding {
        &self.binding
    }

    fn memory_bytes(&self) -> u64 {
        self.block.len() as u64 + PENDING_BYTES
    }
}

impl WriteQueue {
    pub(super) fn new(sizes: Sizes) -> Self {
        let state = Mutex::new(State { sizes, ..State::default() });
        Self { state, has_work: Condvar::new(), has_progress: Condvar::new() }
    }

    pub(super) fn try_push(&self, pending: &Arc<Pending>) -> bool {
        let (mut state, bytes) = (self.state.lock(), pending.memory_bytes());
        if !matches!(state.lack(pending), Lack::Nothing) {
            return false;
        }
        if bytes > state.sizes.capacity_bytes {
            state.oversized = Some(Arc::clone(pending));
        } else {
            state.held_bytes += bytes;
        }
        let was_due = state.is_batch_due();
        state.waiting.push_back(Arc::clone(pending));
        state.waiting_bytes += bytes;
        if state.waiting.len() == 1 || (state.is_batch_due() && !was_due) {
            self.has_work.notify_one();
        }
        true
    }

    pub(super) fn lack(&self, pending: &Pending) -> Lack {
        self.state.lock().lack(pending)
    }

    /// False if it is closed.
    pub(super) fn grant(&self, bytes: u64) -> bool {
        let mut state = self.state.lock();
        if !state.is_closed {
            state.granted_bytes += bytes;
            self.has_work.notify_one();
        }
        !state.is_closed
    }

    /// It has to do with what it has, so the writer does not wait for a full batch.
    pub(super) fn refuse(&self) {
        self.state.lock().is_refused = true;
        self.wake();
    }

    /// Gives up the part of its grant that its blocks do not need, and returns that.
    pub(super) fn take_unused_grant(&self) -> u64 {
        let mut state = self.state.lock();
        let unused = state.granted_bytes.saturating_sub(state.sizes.grant_for(state.held_bytes));
        state.granted_bytes -= unused;
        unused
    }

    /// It takes no more blocks until it has a grant for those that it holds too.
    pub(super) fn take_grant(&self) -> u64 {
        std::mem::take(&mut self.state.lock().granted_bytes)
    }

    /// Waits while only the writer can make room. False if it will not do so soon.
    pub(super) fn wait_for_room(&self, pending: &Pending) -> bool {
        let mut state = self.state.lock();
        while !state.is_closed && !state.is_stalled {
            if !matches!(state.lack(pending), Lack::Progress) {
                return true;
            }
            state.is_wanted = true;
            self.has_work.notify_one();
            state.is_stalled = self.has_progress.wait_for(&mut state, PATIENCE).timed_out();
        }
        false
    }

    /// Has the writer look for work now.
    pub(super) fn wake(&self) {
        self.state.lock().is_wanted = true;
        self.has_work.notify_one();
    }

    /// `None` once it is closed. It does not sleep for good while it has a grant to give back.
    pub(super) fn wait_for_work(&self) -> Option<Pace> {
        let mut state = self.state.lock();
        self.has_work.wait_while(&mut state, |it| {
            it.waiting.is_empty() && it.granted_bytes == 0 && !it.is_urgent()
        });
        self.has_work.wait_while_for(&mut state, |it| !it.is_urgent(), LINGER);
        let pace = if state.is_urgent() { Pace::Urgent } else { Pace::Slack };
        state.is_wanted = false;
        (!state.is_closed).then_some(pace)
    }

    pub(super) fn len(&self) -> usize {
        self.state.lock().waiting.len()
    }

    /// Of the blocks that are waiting or being written.
    pub(super) fn held_bytes(&self) -> u64 {
        let state = self.state.lock();
        state.held_bytes + state.oversized.as_ref().map_or(0, |block| block.memory_bytes())
    }

    /// The oldest blocks, up to the size of a batch, or else one. They hold their room until [`Self::finish`].
    pub(super) fn take_batch(&self) -> Vec<Arc<Pending>> {
        let (mut state, mut batch, mut bytes) = (self.state.lock(), Vec::new(), 0);
        while let Some(next) = state.waiting.front().map(|pending| pending.memory_bytes())
            && (batch.is_empty() || bytes + next <= state.sizes.batch_bytes)
        {
            batch.extend(state.waiting.pop_front());
            bytes += next;
        }
        state.waiting_bytes -= bytes;
        batch
    }

    pub(super) fn finish(&self, batch: &[Arc<Pending>], sizes: Sizes) {
        let mut state = self.state.lock();
        for pending in batch {
            let oversized = state.oversized.take_if(|it| Arc::ptr_eq(it, pending));
            if oversized.is_none() {
                state.held_bytes -= pending.memory_bytes();
            }
        }
        state.sizes = sizes;
        state.is_stalled = false;
        state.is_refused = false;
        self.has_progress.notify_all();
    }

    /// It takes no more blocks. Those that it has can still be taken out.
    pub(super) fn close(&self) {
        self.state.lock().is_closed = true;
        self.has_work.notify_all();
        self.has_progress.notify_all();
    }
}

impl Sizes {
    fn grant_for(self, held_bytes: u64) -> u64 {
        held_bytes + held_bytes.min(self.write_bytes)
    }
}

impl State {
    fn lack(&self, pending: &Pending) -> Lack {
        let (bytes, capacity) = (pending.memory_bytes(), self.sizes.capacity_bytes);
        if self.is_closed {
            return Lack::Closed;
        }
        if bytes > capacity {
            return if self.oversized.is_none() { Lack::Nothing } else { Lack::Progress };
        }
        if self.held_bytes + bytes > capacity {
            return Lack::Progress;
        }
        let needed = self.sizes.grant_for(self.held_bytes + bytes);
        // A grant for a close would evict the very blocks that it is to write, which are charged already.
        if needed <= self.granted_bytes || pending.origin == Origin::Close {
            return Lack::Nothing;
        }
        let doubled = (2 * self.granted_bytes).max(FIRST_GRANT_BYTES);
        let more = doubled.min(self.sizes.grant_for(capacity)).max(needed) - self.granted_bytes;
        match (self.held_bytes, self.is_refused) {
            (0, _) => Lack::FirstGrant(more),
            (_, false) => Lack::FurtherGrant(more),
            (_, true) => Lack::Progress,
        }
    }

    fn is_batch_due(&self) -> bool {
        self.waiting_bytes >= self.sizes.batch_bytes
    }

    fn is_urgent(&self) -> bool {
        self.is_closed || self.is_wanted || self.is_batch_due()
    }
}
