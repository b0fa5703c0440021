//! All of the crate's `unsafe`: entries, tables and hazard pointers, behind safe types.
//!
//! An entry is one reference-counted allocation. While it is linked, its table holds one count.
//! Unlinking retires that count, and [`Garbage`] gives it up only once no thread's hazard names the
//! entry. So whoever has published a hazard, and then seen the entry still linked, may read it and
//! take a count of their own. Arrays and overflow chains are protected in the same way.
#![expect(unsafe_code, reason = "the one module that holds it")]

mod entry;
mod garbage;
mod hazard;
#[cfg(all(test, cache_loom))]
mod loom_tests;
mod os;
mod table;

pub(crate) use entry::header::{Header, Loader, MAX_CHARGE};
pub(crate) use entry::held::HeldBytes;
pub(crate) use entry::layout::{can_have_timer, entry_size};
pub(crate) use entry::node::Node;
pub(crate) use entry::pin::{PinnedEntry, Unpinned};
pub(crate) use entry::refs::{
    EntryArc, EntryRef, ErasedArc, NewEntry, Placeholder, Protected, ValueArc,
};
pub(crate) use entry::stamp::{AccessStamp, Hit, SampleRate, ticks_between};
pub(crate) use entry::state::{MAX_SHARDS, State};
pub(crate) use entry::timer::{Position, Prefix, Scheduled, Timer};
pub(crate) use garbage::{Garbage, Retired, Unlinked};
pub(crate) use hazard::cell::{Guard, HazardCell};
pub(crate) use hazard::record::LocalHandle;
pub(crate) use os::coarse_clock::coarse_time;
pub(crate) use os::{membarrier, prefetch};
pub(crate) use table::bucket::Eviction;
pub(crate) use table::resize::{Resize, TABLE_BYTES_PER_ENTRY};
pub(crate) use table::sweep::Sweep;
pub(crate) use table::typed::{Overwrite, Probe, SharedTable, Table};
pub(crate) use table::untyped::ScanCursor;
