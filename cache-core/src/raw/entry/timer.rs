//! The deadline of an entry that can expire. It lies before the key, and other entries lack it.

use super::header::Header;
use super::refs::ErasedArc;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering::*};

/// What an entry's allocation begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Prefix {
    None,
    /// A [`Timer`].
    Timer,
    /// A [`Renewable`].
    Renewable,
}

/// Times are nanoseconds on the budget's clock.
#[repr(C)]
pub(crate) struct Timer {
    pub(crate) deadline: AtomicU64,
    /// Its place in its schedule, under that schedule's lock.
    position: AtomicU32,
    /// The distance to the header.
    header_words: u16,
    schedule: AtomicU8,
    /// The updates that are deciding on the entry's value. Expiry leaves it linked for them.
    updates: AtomicU8,
}

/// A timer's slot in its schedule.
#[derive(Clone, Copy)]
pub(crate) enum Position {
    List(usize),
    Heap(usize),
}

/// A timer that reads can move, within bounds that differ between entries.
#[repr(C)]
pub(crate) struct Renewable {
    timer: Timer,
    pub(crate) written: AtomicU64,
    /// The deadline that the entry was given for itself, whatever the cache's rules add.
    pub(crate) own_deadline: AtomicU64,
}

const NO_POSITION: u32 = u32::MAX;
const IN_HEAP: u32 = 1 << 31;
const NO_SCHEDULE: u8 = u8::MAX;
const WORD_BYTES: usize = align_of::<Header>();
pub(in crate::raw) const MAX_HEADER_OFFSET: usize = u16::MAX as usize * WORD_BYTES;

impl Position {
    /// How many there can be of each kind.
    pub(crate) const SLOTS: usize = IN_HEAP as usize;
}

impl Timer {
    pub(in crate::raw) fn new(header_offset: usize) -> Self {
        Self {
            deadline: AtomicU64::new(u64::MAX),
            position: AtomicU32::new(NO_POSITION),
            header_words: u16::try_from(header_offset / WORD_BYTES).expect("a key under 500 KiB"),
            schedule: AtomicU8::new(NO_SCHEDULE),
            updates: AtomicU8::new(0),
        }
    }

    #[inline]
    pub(crate) fn deadline(&self) -> u64 {
        self.deadline.load(SeqCst)
    }

    /// Marks an entry that leaves because it has expired. No read that began in time can renew it.
    pub(crate) fn fire(&self) {
        self.deadline.store(0, SeqCst);
    }

    /// False if a read has moved the deadline past `now`.
    pub(crate) fn fire_if_due(&self, now: u64) -> bool {
        self.deadline.fetch_update(SeqCst, SeqCst, |it| (it <= now).then_some(0)).is_ok()
    }

    pub(crate) fn has_fired(&self) -> bool {
        self.deadline() == 0
    }

    /// The caller holds the lock of the entry's bucket.
    pub(crate) fn begin_update(&self) {
        self.updates.fetch_add(1, SeqCst);
    }

    pub(crate) fn end_update(&self) {
        self.updates.fetch_sub(1, SeqCst);
    }

    pub(crate) fn is_being_updated(&self) -> bool {
        self.updates.load(SeqCst) > 0
    }

    /// For an entry that no reader can see yet.
    pub(crate) fn start(&self, deadline: u64) {
        self.deadline.store(deadline, Relaxed);
    }

    pub(crate) fn position(&self) -> Option<Position> {
        match self.position.load(Relaxed) {
            NO_POSITION => None,
            slot @ ..IN_HEAP => Some(Position::List(slot as usize)),
            bits => Some(Position::Heap((bits - IN_HEAP) as usize)),
        }
    }

    pub(crate) fn set_position(&self, position: Option<Position>) {
        let bits = match position {
            None => NO_POSITION,
            Some(Position::List(slot)) => slot as u32,
            Some(Position::Heap(slot)) => slot as u32 | IN_HEAP,
        };
        self.position.store(bits, Relaxed);
    }

    /// The number of the only schedule that may hold it.
    pub(crate) fn schedule(&self) -> Option<usize> {
        Some(self.schedule.load(SeqCst))
            .filter(|&schedule| schedule != NO_SCHEDULE)
            .map(usize::from)
    }

    /// Gives it a schedule, unless it has one.
    pub(crate) fn assign_schedule(&self, schedule: usize) {
        let _ = self.schedule.compare_exchange(NO_SCHEDULE, schedule as u8, SeqCst, SeqCst);
    }
}

impl Renewable {
    pub(in crate::raw) fn new(header_offset: usize) -> Self {
        let timer = Timer::new(header_offset);
        Self { timer, written: AtomicU64::new(0), own_deadline: AtomicU64::new(u64::MAX) }
    }
}

/// A schedule's count on an entry with a timer. Like a [`Node`](crate::raw::Node) it cannot free the entry,
/// which therefore leaves its schedule before it is retired.
#[must_use]
pub(crate) struct Scheduled(NonNull<Timer>);

// SAFETY: a count, like `ErasedArc`.
unsafe impl Send for Scheduled {}

impl Scheduled {
    /// `None` if the entry has no timer.
    pub(crate) fn new(entry: &ErasedArc) -> Option<Self> {
        entry.borrow().timer()?;
        entry.header().state.add_reference();
        Some(Self(entry.borrow().start().cast()))
    }

    #[inline]
    pub(crate) fn timer(&self) -> &Timer {
        // SAFETY: our count keeps the entry allocated.
        unsafe { self.0.as_ref() }
    }

    pub(crate) fn header(&self) -> &Header {
        let offset = usize::from(self.timer().header_words) * WORD_BYTES;
        // SAFETY: as in `timer`, and the offset was taken from the entry's own type.
        unsafe { self.0.byte_add(offset).cast().as_ref() }
    }

    pub(crate) fn release(self) {
        let before = self.header().state.drop_shared_reference();
        debug_assert!(before.is_some(), "an entry was retired while in a schedule");
    }
}
