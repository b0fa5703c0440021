//! Having the system's allocator return its free memory.

/// Returns the free pages of every arena, locking each in turn.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "the standard library has no such call")]
pub(crate) fn trim() {
    // SAFETY: `malloc_trim` takes no pointer, is thread-safe, and leaves live allocations as they are.
    unsafe { libc::malloc_trim(0) };
}

/// Only glibc has a call for it.
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn trim() {}
