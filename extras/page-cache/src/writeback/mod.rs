//! Dirty pages: the room that they take, the order of their writing, and who writes them.

pub(crate) mod background;
mod batch;
mod dirty;
mod flush;
pub(crate) mod flusher;
mod helpers;
pub(crate) mod hook;
mod marks;
mod progress;
pub(crate) mod ring;
mod room_waiters;
pub(crate) mod write_cache;
