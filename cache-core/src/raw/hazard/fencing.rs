//! Lets a thread publish hazards without a fence for as long as no other thread reclaims.
//!
//! ```text
//! fenced ──> probation ──> unfenced ──> requested ──> fenced
//!                └──────────────────────────────────────┘
//! ```
//!
//! The owner takes the first two steps, each after many reads. Another thread's scan ends a
//! probation, so threads that write side by side keep their fences and make no system call. It
//! *requests* a fence of a thread that has stopped, which answers at its next read. If that does not come at
//! once, the scan has the kernel fence in its place.

use crate::raw::os::membarrier;
use crate::util::sync::atomic::{self, AtomicU32, Ordering::*};
use crate::util::sync::spin_loop;
use crate::util::sync::{UNDER_LOOM, UNDER_SHUTTLE};
use std::cell::Cell;
use std::sync::atomic::compiler_fence;

/// Some tenths of a millisecond of hits, which bounds the rate of system calls. The checkers
/// want every step taken often.
const FENCES_PER_STEP: u16 = if UNDER_SHUTTLE || cfg!(cache_stress) { 5 } else { 1 << 14 };
/// A microsecond or two. loom cannot model the system call, so there a scan waits for its answers.
const SPINS_FOR_ANSWERS: u32 = if UNDER_LOOM {
    u32::MAX
} else if UNDER_SHUTTLE {
    1
} else {
    64
};

/// `std::hint::cold_path`, which the oldest Rust that we support lacks.
#[cold]
#[inline]
fn cold_path() {}

/// How often things of a kind are retired. A thread has a [`Fencing`] for each, so that evictions do
/// not make it fence for arrays.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::raw) enum HazardClass {
    /// Entries and overflow chains.
    Entry,
    /// Arrays, and the contents of cells.
    Array,
}

/// Whether one thread fences after it publishes a hazard of one [`HazardClass`].
pub(in crate::raw) struct Fencing {
    phase: AtomicU32,
    /// Until the owner's next step. Only the owner touches it.
    fences_left: Cell<u16>,
}

/// A mode, and above it a count of rounds, so that a late scan cannot end a later request.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Phase(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum FenceMode {
    Fenced,
    Probation,
    Unfenced,
    Requested,
}

/// Whether a fence has also made a call, as one in many thousands does.
#[derive(PartialEq, Eq)]
pub(in crate::raw) enum FencePath {
    Fast,
    Slow,
}

/// A thread that has been told to fence again, and whose hazards may not be visible yet.
struct FenceRequest<'a> {
    fencing: &'a Fencing,
    phase: Phase,
}

/// Makes each of these threads act as if it had always fenced. The caller has just fenced itself.
pub(in crate::raw) fn request_fences<'a>(threads: impl Iterator<Item = &'a Fencing>) {
    let requests: Vec<FenceRequest<'_>> = threads.filter_map(Fencing::request_fence).collect();
    for _ in 0..SPINS_FOR_ANSWERS {
        if requests.iter().all(FenceRequest::is_answered) {
            return;
        }
        spin_loop();
    }
    // A read that missed its request had stored its hazard by now, and any later one fences.
    membarrier::fence_all_threads();
    requests.into_iter().for_each(FenceRequest::end);
}

impl Fencing {
    pub(in crate::raw) fn new() -> Self {
        Self { phase: AtomicU32::new(Phase::FIRST.0), fences_left: Cell::new(FENCES_PER_STEP) }
    }

    /// The owner calls this between storing a hazard and checking its link.
    #[inline(always)]
    pub(in crate::raw) fn fence(&self) -> FencePath {
        compiler_fence(SeqCst);
        if Phase(self.phase.load(Relaxed)).mode() == FenceMode::Unfenced {
            return FencePath::Fast;
        }
        // It is not rare, but beside the fence a jump costs nothing.
        cold_path();
        atomic::fence(SeqCst);
        self.fences_left.set(self.fences_left.get() - 1);
        if self.fences_left.get() > 0 {
            return FencePath::Fast;
        }
        self.step();
        FencePath::Slow
    }

    /// The owner calls this as it leaves, for the next one starts fenced.
    pub(in crate::raw) fn reset(&self) {
        self.fences_left.set(FENCES_PER_STEP);
        let _ = self.phase.fetch_update(AcqRel, Acquire, |bits| Some(Phase(bits).next_round().0));
    }

    #[cold]
    fn step(&self) {
        self.fences_left.set(FENCES_PER_STEP);
        let phase = self.phase();
        match phase.mode() {
            FenceMode::Fenced if membarrier::is_available() => {
                self.change(phase, phase.next_mode());
            }
            FenceMode::Probation if membarrier::is_available() => {
                if self.change(phase, phase.next_mode()) {
                    // A scan that missed this change had already unlinked what it will free.
                    atomic::fence(SeqCst);
                    // So the first fence after a request answers it.
                    self.fences_left.set(1);
                }
            }
            FenceMode::Requested => {
                self.change(phase, phase.next_round());
            }
            FenceMode::Fenced | FenceMode::Probation | FenceMode::Unfenced => {}
        }
    }

    /// `None` if the thread fences already.
    #[inline]
    fn request_fence(&self) -> Option<FenceRequest<'_>> {
        let phase = self.phase();
        match phase.mode() {
            FenceMode::Fenced => None,
            FenceMode::Probation => {
                self.change(phase, phase.next_round());
                None
            }
            FenceMode::Unfenced => {
                self.change(phase, phase.next_mode());
                Some(FenceRequest { fencing: self, phase: phase.next_mode() })
            }
            FenceMode::Requested => Some(FenceRequest { fencing: self, phase }),
        }
    }

    #[inline]
    fn phase(&self) -> Phase {
        Phase(self.phase.load(Acquire))
    }

    /// False if another thread has moved it on first.
    fn change(&self, from: Phase, to: Phase) -> bool {
        self.phase.compare_exchange(from.0, to.0, AcqRel, Acquire).is_ok()
    }
}

impl FenceRequest<'_> {
    fn is_answered(&self) -> bool {
        self.fencing.phase() != self.phase
    }

    fn end(self) {
        self.fencing.change(self.phase, self.phase.next_round());
    }
}

impl Phase {
    const MODES: u32 = 4;
    /// Zero is kept for the mode that a hit asks about, which spares it an instruction.
    const FIRST: Self = Self(2);

    #[inline(always)]
    fn mode(self) -> FenceMode {
        match self.0 % Self::MODES {
            0 => FenceMode::Unfenced,
            1 => FenceMode::Requested,
            2 => FenceMode::Fenced,
            _ => FenceMode::Probation,
        }
    }

    fn next_mode(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    fn next_round(self) -> Self {
        let steps_taken = self.0.wrapping_sub(Self::FIRST.0) % Self::MODES;
        Self(self.0.wrapping_add(Self::MODES - steps_taken))
    }
}

#[cfg(all(test, not(shuttle)))]
impl Fencing {
    /// Takes the owner's steps without waiting for reads, and says whether they got it there.
    pub(in crate::raw) fn stop(&self) -> bool {
        membarrier::register();
        for _ in 0..Phase::MODES {
            if self.phase().mode() == FenceMode::Unfenced {
                return true;
            }
            self.step();
        }
        false
    }
}

#[cfg(all(test, not(any(shuttle, cache_loom))))]
mod tests {
    use super::*;

    /// `None` where the system call is refused, once it is clear that threads then keep their fences.
    fn fencing() -> Option<Fencing> {
        assert_eq!(Fencing::new().stop(), membarrier::is_available());
        membarrier::is_available().then(Fencing::new)
    }

    fn mode_after(fencing: &Fencing, fences: u16) -> FenceMode {
        for _ in 0..fences {
            fencing.fence();
        }
        fencing.phase().mode()
    }

    #[test]
    fn a_thread_that_scans_keep_meeting_never_stops_fencing() {
        let Some(fencing) = fencing() else { return };
        for _ in 0..5 {
            assert_eq!(mode_after(&fencing, FENCES_PER_STEP), FenceMode::Probation);
            assert!(fencing.request_fence().is_none());
        }
        assert_eq!(mode_after(&fencing, FENCES_PER_STEP), FenceMode::Probation);
        assert_eq!(mode_after(&fencing, FENCES_PER_STEP), FenceMode::Unfenced);
    }

    #[test]
    fn the_next_read_answers_a_request() {
        let Some(fencing) = fencing() else { return };
        assert!(fencing.stop());
        let request_fence = fencing.request_fence().unwrap();
        assert!(!request_fence.is_answered());
        assert_eq!(mode_after(&fencing, 1), FenceMode::Fenced);
        assert!(request_fence.is_answered());
    }

    #[test]
    fn an_idle_thread_is_asked_once() {
        let Some(fencing) = fencing() else { return };
        assert!(fencing.stop());
        request_fences([&fencing].into_iter());
        assert!(fencing.request_fence().is_none());
    }

    #[test]
    fn a_late_scan_cannot_end_a_later_request() {
        let Some(fencing) = fencing() else { return };
        assert!(fencing.stop());
        let late = fencing.request_fence().unwrap();
        assert!(fencing.stop());
        let later = fencing.request_fence().unwrap();
        late.end();
        assert!(!later.is_answered());
    }
}
