//! All of the crate's `unsafe`: entries, tables and hazard pointers, behind safe types.
//!
//! An entry is one reference-counted allocation. While it is linked, its table holds one count.
//! Unlinking retires that count, and [`Garbage`] gives it up only once no thread's hazard names the
//! entry. So whoever has published a hazard, and then seen the entry still linked, may read it and
//! take a count of their own. Arrays and overflow chains are protected in the same way.
#![expect(unsafe_code, reason = "the one module that holds it")]

mod array;
mod bucket;
mod cell;
mod coarse_clock;
mod entry;
mod fencing;
#[cfg(all(test, target_os = "linux", not(any(shuttle, cache_loom))))]
mod fencing_tests;
mod garbage;
mod hazard;
mod header;
mod layout;
#[cfg(all(test, cache_loom))]
mod loom_tests;
pub(crate) mod membarrier;
mod node;
mod pin;
mod position;
mod resize;
mod stamp;
mod state;
mod table;
mod timer;
mod typed;

pub(crate) use bucket::Eviction;
pub(crate) use cell::{Guard, HazardCell};
pub(crate) use coarse_clock::coarse_time;
pub(crate) use entry::{EntryArc, EntryRef, ErasedArc, NewEntry, Placeholder, Protected, ValueArc};
pub(crate) use garbage::{Garbage, Retired, Unlinked};
pub(crate) use hazard::LocalHandle;
pub(crate) use header::{Header, Loader, MAX_CHARGE};
pub(crate) use layout::{can_have_timer, entry_size};
pub(crate) use node::Node;
pub(crate) use pin::{PinnedEntry, Unpinned};
pub(crate) use resize::{Resize, TABLE_BYTES_PER_ENTRY};
pub(crate) use stamp::{AccessStamp, Hit, SampleRate, ticks_between};
pub(crate) use state::{MAX_SHARDS, State};
pub(crate) use table::ScanCursor;
pub(crate) use timer::{Position, Prefix, Scheduled, Timer};
pub(crate) use typed::{Probe, SharedTable, Table};

/// Starts fetching a cache line that will be wanted soon. The address need not be valid.
#[inline]
pub(crate) fn prefetch<T>(at: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE, and a prefetch has no effect that a program can see.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(at.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = at;
}
