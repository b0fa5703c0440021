//! All of the crate's `unsafe`: entries, the slot table and hazard pointers, behind safe types.
//!
//! An entry is one reference-counted allocation. While it is linked in a table the cache holds one
//! count, as a [`Node`]. Unlinking turns that count into garbage, which is given up only once
//! no thread's hazard slot names the entry. So whoever has published a hazard, and then seen the
//! entry still linked, may read it and take a count of their own.
#![expect(unsafe_code, reason = "the one module that holds it")]

mod barrier;
mod entry;
mod garbage;
mod hazard;
mod pin;
mod table;

pub(crate) use entry::{
    Header, MAX_CHARGE, Node, Owned, Stamp, Touch, Typed, entry_size, prefetch,
};
pub(crate) use garbage::Graveyard;
pub(crate) use hazard::{Protected, Thread};
pub(crate) use pin::{PinnedEntry, Unpinned};
pub(crate) use table::{Erased, TABLE_BYTES_PER_ENTRY, Table, TableWriter};
