//! An asymmetric fence: free for readers, a system call for the thread that reclaims.
//!
//! A hazard must be visible before the reader checks it, which takes a store-load fence. With
//! `membarrier(2)` the reclaimer runs that fence on every thread's behalf. Where the call is
//! missing or forbidden, readers fence for themselves.

use crate::sync::atomic::{self, Ordering::SeqCst};

pub(super) const IS_USUALLY_ASYMMETRIC: bool =
    cfg!(all(target_os = "linux", not(shuttle), not(miri)));

/// Whether [`heavy`] stands in for the readers' fences. The answer never changes.
pub(super) fn is_asymmetric() -> bool {
    static REGISTERED: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
    *REGISTERED.get_or_init(|| system::register() && system::fence_all_threads())
}

/// The reader's half.
#[inline]
pub(super) fn light(must_fence: bool) {
    if must_fence {
        atomic::fence(SeqCst);
    } else {
        std::sync::atomic::compiler_fence(SeqCst);
    }
}

/// The reclaimer's half. False if it failed, in which case nothing may be freed.
pub(super) fn heavy() -> bool {
    !is_asymmetric() || system::fence_all_threads()
}

#[cfg(all(target_os = "linux", not(shuttle), not(miri)))]
mod system {
    pub(super) fn register() -> bool {
        membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
    }

    pub(super) fn fence_all_threads() -> bool {
        membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED)
    }

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes three integers and touches no memory of ours.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }
}

#[cfg(not(all(target_os = "linux", not(shuttle), not(miri))))]
mod system {
    pub(super) fn register() -> bool {
        false
    }

    pub(super) fn fence_all_threads() -> bool {
        false
    }
}
