//! A hash table that is read without a lock, and written under the lock of one bucket.

mod array;
pub(super) mod bucket;
mod position;
pub(super) mod resize;
pub(super) mod sweep;
pub(super) mod typed;
pub(super) mod untyped;
