//! What the cache knows about an entry, whatever its types.

use super::stamp::{AccessStamp, AtomicStamp, Hit, SampleRate};
use super::state::{AtomicState, State};
use super::timer::Prefix;
// These decide nothing about safety, so the model checkers need not interleave them.
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

/// The largest charge that a header can record.
pub(crate) const MAX_CHARGE: u64 = (1 << 48) - 1;

const PREFIX_BITS: u32 = 2;

/// What a hit reads comes last, so that it tends to share a cache line with the value.
#[repr(C)]
pub(crate) struct Header {
    /// The position in a queue, under its shard's lock. While loading, the [`Loader`]. Once
    /// only handles hold the entry, the number of the counter of held bytes.
    position: AtomicU32,
    /// The cache's number, above two bits for the [`Prefix`].
    cache: u32,
    /// 48 bits of charge, then a byte each for the policy's mark and its queue.
    tagged_charge: AtomicU64,
    pub(in crate::raw) state: AtomicState,
    hash: u32,
    stamp: AtomicStamp,
}

/// Who is loading a placeholder. Threads are named by their index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Loader {
    Blocking(usize),
    /// A future, and the thread that is polling it now.
    Future(Option<usize>),
}

impl Loader {
    const FUTURE: u32 = 1 << 31;

    #[inline]
    fn encode(self) -> u32 {
        match self {
            Self::Blocking(thread) => thread as u32,
            Self::Future(None) => Self::FUTURE,
            Self::Future(Some(thread)) => Self::FUTURE + 1 + thread as u32,
        }
    }

    fn decode(bits: u32) -> Self {
        match bits.checked_sub(Self::FUTURE) {
            None => Self::Blocking(bits as usize),
            Some(polled) => Self::Future((polled as usize).checked_sub(1)),
        }
    }
}

impl Header {
    #[inline]
    pub(in crate::raw) fn new(cache: u32, prefix: Prefix, hash: u32, state: u64) -> Self {
        Self {
            position: AtomicU32::new(0),
            cache: cache << PREFIX_BITS | prefix as u32,
            tagged_charge: AtomicU64::new(0),
            state: AtomicState::new(state),
            hash,
            stamp: AtomicStamp::default(),
        }
    }

    #[inline]
    pub(crate) fn hash(&self) -> u32 {
        self.hash
    }

    /// The number of its cache in the budget.
    #[inline]
    pub(crate) fn cache(&self) -> u32 {
        self.cache >> PREFIX_BITS
    }

    #[inline]
    pub(crate) fn prefix(&self) -> Prefix {
        match self.cache % (1 << PREFIX_BITS) {
            0 => Prefix::None,
            1 => Prefix::Timer,
            _ => Prefix::Renewable,
        }
    }

    /// The hash of a numbered key is the key.
    pub(crate) fn hash_ref(&self) -> &u32 {
        &self.hash
    }

    /// Tells the entry from all others for as long as it is allocated.
    #[inline]
    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[inline]
    pub(crate) fn state(&self) -> State {
        self.state.load()
    }

    #[inline]
    pub(crate) fn charge(&self) -> u64 {
        self.tagged_charge.load(Relaxed) >> 16
    }

    #[inline]
    pub(in crate::raw) fn set_charge(&self, charge: u64) {
        self.tagged_charge.store(charge.min(MAX_CHARGE) << 16, Relaxed);
    }

    /// `None` once it has a value, or has been unlinked.
    pub(crate) fn loader(&self) -> Option<Loader> {
        // In this order: a queue position is stored only after the state has changed.
        let bits = self.position.load(Acquire);
        self.state().is_loading().then(|| Loader::decode(bits))
    }

    #[inline]
    pub(crate) fn set_loader(&self, loader: Loader) {
        self.position.store(loader.encode(), Relaxed);
    }

    /// Asks whoever ends the load to wake its waiters, and returns the state before.
    pub(crate) fn mark_awaited(&self) -> State {
        self.state.mark_awaited()
    }

    /// The caller holds the lock of the entry's bucket, and has unlinked it or is about to.
    pub(crate) fn mark_taken(&self) {
        self.state.mark_taken();
    }

    /// Clears the parked mark of a linked entry that has no pins, and says whether it did.
    pub(crate) fn unpark(&self) -> bool {
        self.state.unpark().is_some()
    }

    /// Notes a hit. A burst of reads says no more about the future than one does, so an entry counts
    /// one hit a tick, and a newcomer none in the tick that loaded it. A hot entry's cache line thus
    /// stays shared between cores. Racing hits may lose a count, which matters to no policy.
    #[inline]
    pub(crate) fn record_hit(&self, now: u32) -> Hit {
        self.stamp.record_hit(now)
    }

    /// Notes a hit on an entry of the sample. One caller in each tick sets its hits by
    /// `count`, and gets the stamp before.
    pub(crate) fn record_hit_once(
        &self,
        now: u32,
        count: impl FnOnce(AccessStamp) -> u8,
    ) -> Option<AccessStamp> {
        self.stamp.record_hit_once(now, count)
    }

    #[inline]
    pub(crate) fn stamp(&self) -> AccessStamp {
        self.stamp.get()
    }

    #[inline]
    pub(crate) fn set_stamp(&self, stamp: AccessStamp) {
        self.stamp.set(stamp);
    }

    /// Sets a new entry's first stamp. It [is unread](Self::is_unread) until that changes.
    #[inline]
    pub(crate) fn set_first_stamp(&self, stamp: AccessStamp) {
        self.stamp.set_unread(stamp);
    }

    #[inline]
    pub(crate) fn is_unread(&self) -> bool {
        self.stamp.is_unread()
    }

    /// `None` unless the entry is in its cleaner's sample.
    #[inline]
    pub(crate) fn sample_rate(&self) -> Option<SampleRate> {
        self.stamp.sample_rate()
    }

    pub(crate) fn set_sample_rate(&self, rate: SampleRate) {
        self.stamp.set_sample_rate(rate);
    }

    /// Has its next hit count as [`Hit::Sampled`], whenever that comes.
    pub(crate) fn watch(&self) {
        self.stamp.watch();
    }

    /// Ends the watch, and says whether there was one.
    pub(crate) fn take_watch(&self) -> bool {
        self.stamp.take_watch()
    }

    /// The number of the queue that holds the entry, or last held it.
    #[inline]
    pub(crate) fn queue(&self) -> u8 {
        self.tagged_charge.load(Relaxed) as u8
    }

    #[inline]
    pub(crate) fn set_queue(&self, queue: u8) {
        self.set_tag(0, queue);
    }

    #[inline]
    pub(crate) fn position(&self) -> u32 {
        self.position.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_position(&self, position: u32) {
        self.position.store(position, Release);
    }

    /// A byte for the policy's own use.
    #[inline]
    pub(crate) fn mark(&self) -> u8 {
        (self.tagged_charge.load(Relaxed) >> 8) as u8
    }

    #[inline]
    pub(crate) fn set_mark(&self, mark: u8) {
        self.set_tag(8, mark);
    }

    /// Tags change only under the lock of the entry's shard, so this need not be one atomic step.
    #[inline]
    fn set_tag(&self, shift: u32, tag: u8) {
        let others = self.tagged_charge.load(Relaxed) & !(0xff << shift);
        self.tagged_charge.store(others | u64::from(tag) << shift, Relaxed);
    }
}
