//! The disk tier. `docs/disk-tier.md` has its format, and the argument that it is never stale.
//!
//! A caller's way in is `file`. A block goes from there through `write_queue` to `writer`, which chooses what
//! to evict, and to `log`, which keeps the `segment`s. `index` finds it again. `journal` keeps the `manifest`,
//! which says what the next opening may believe, and `recovery` is that opening.

mod backoff;
mod buffers;
mod builder;
mod counters;
mod file;
mod folder;
mod format;
mod ghosts;
mod index;
mod journal;
mod limits;
#[cfg(unix)]
mod local;
mod log;
mod manifest;
mod many;
mod readers;
mod recovery;
mod segment;
mod shared;
mod storage;
mod table;
#[cfg(test)]
mod tests;
mod tier;
mod tombstone;
mod victim;
mod write_queue;
mod writer;

pub use builder::DiskBuilder;
pub(crate) use file::{Claim, DiskFile};
pub(crate) use many::ManyOnDisk;
pub(crate) use shared::Access;
pub(crate) use tier::DiskTier;
