//! The time of the kernel's last tick, which is several times quicker to read than the exact time
//! and does not stall the processor.

/// In nanoseconds since some moment. `None` if the system has no such clock.
#[cfg(target_os = "linux")]
#[inline]
pub(crate) fn coarse_time() -> Option<u64> {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: the call writes one `timespec`, for which all zeroes are valid too.
    let (status, time) = unsafe {
        (libc::clock_gettime(libc::CLOCK_MONOTONIC_COARSE, time.as_mut_ptr()), time.assume_init())
    };
    (status == 0).then(|| time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn coarse_time() -> Option<u64> {
    None
}
