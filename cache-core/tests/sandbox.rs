//! A process that sandboxes itself after a thread has stopped fencing still frees what it evicts.
#![cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]

use cache_core::{Cache, Reader};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};

const LIMIT: u64 = 1 << 20;
const VALUE_BYTES: usize = 16 << 10;

#[expect(unsafe_code, reason = "a system call")]
fn has_membarrier() -> bool {
    // SAFETY: the call takes three integers, and touches no memory.
    unsafe {
        libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0
    }
}

/// For the calling thread alone.
fn refuse_to_fence_or_sleep() {
    let calls = [libc::SYS_membarrier, libc::SYS_clock_nanosleep, libc::SYS_nanosleep];
    let calls = calls.map(|call| (call, Vec::new())).into();
    let refusal = SeccompAction::Errno(libc::EPERM.cast_unsigned());
    let arch = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(calls, SeccompAction::Allow, refusal, arch).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}

#[test]
fn an_idle_reader_holds_back_only_what_it_borrows() {
    let cache = Cache::<Arc<()>>::with_limit(LIMIT);
    let (borrowed, others) = (Arc::new(()), Arc::new(()));
    let has_membarrier = has_membarrier();
    let meeting = Barrier::new(2);
    let (borrowed_copies, other_copies) = std::thread::scope(|scope| {
        scope.spawn(|| {
            let reader = Reader::new();
            let read = || reader.get(&cache, 0, || (Arc::clone(&borrowed), VALUE_BYTES));
            (0..200_000).for_each(|_| drop(read()));
            let _value = read();
            meeting.wait();
            meeting.wait();
        });
        meeting.wait();
        refuse_to_fence_or_sleep();
        let start = Instant::now();
        cache.remove(0);
        for key in 1..10_000 {
            cache.insert(key, Arc::clone(&others), VALUE_BYTES);
        }
        let copies = (Arc::strong_count(&borrowed) - 1, Arc::strong_count(&others) - 1);
        meeting.wait();
        // Only a reader that had stopped fencing makes a write wait for its stores to drain.
        assert!(!has_membarrier || start.elapsed() >= Duration::from_millis(50));
        copies
    });
    assert_eq!(borrowed_copies, 1);
    assert!(other_copies <= LIMIT as usize / VALUE_BYTES + 1, "{other_copies}");
}
