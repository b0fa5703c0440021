//! A fence on every thread of the process, from `membarrier(2)`.

use crate::util::sync::{UNDER_LOOM, UNDER_SHUTTLE};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// A store reaches other cores in microseconds, and at once if its thread is switched out.
const TIME_FOR_STORES_TO_DRAIN: Duration = Duration::from_millis(50);

static IS_AVAILABLE: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy)]
enum Command {
    Register,
    Fence,
}

/// Asks the kernel for the call, once. With several threads running, that takes milliseconds,
/// which is why it is not left to a read.
pub(crate) fn register() {
    // Asking twice is harmless, whereas a `Once` could be left locked by a `fork`.
    static HAS_ANSWER: AtomicBool = AtomicBool::new(false);
    if !HAS_ANSWER.load(SeqCst) {
        IS_AVAILABLE.store(call(Command::Register), SeqCst);
        HAS_ANSWER.store(true, SeqCst);
    }
}

/// Whether threads may rely on [`fence_all_threads`] from now on.
pub(in crate::raw) fn is_available() -> bool {
    UNDER_SHUTTLE || UNDER_LOOM || IS_AVAILABLE.load(SeqCst)
}

/// Whatever any thread stored before this call is visible after it.
///
/// A sandbox may begin to refuse the call while threads rely on it. Time then has to do its work
/// (Morrison and Afek, 2015), and no thread relies on it again.
pub(in crate::raw) fn fence_all_threads() {
    // shuttle's atomics are all sequentially consistent.
    if !UNDER_SHUTTLE && !call(Command::Fence) {
        IS_AVAILABLE.store(false, SeqCst);
        let start = Instant::now();
        // `sleep` panics if the sandbox refuses that too.
        while start.elapsed() < TIME_FOR_STORES_TO_DRAIN {
            std::thread::yield_now();
        }
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
fn call(command: Command) -> bool {
    let command = match command {
        Command::Register => libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED,
        Command::Fence => libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED,
    };
    // SAFETY: the call takes three integers, and touches no memory of ours.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
fn call(_: Command) -> bool {
    false
}
