//! What the sister crates and the tests share with this one. It is no part of the public API.

pub use crate::budget::Awaiting;
pub use crate::cache::Removal;
pub use crate::callback::panic::{Panic, catch_panic};
pub use crate::callback::{
    is_in_callback, keep_callbacks_on_thread, may_pause_loaders, pause_loaders,
};
pub use crate::inflight::monitor::{CallerKind, Monitor, MonitorGuard, Place};
pub use crate::stats::DiskSource;
pub use crate::util::block_on::block_on;
pub use crate::util::stopwatch::set_stopwatch;
