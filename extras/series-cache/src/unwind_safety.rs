//! A sink that panics counts as one that failed, and its points stay in the buffer.

use crate::ShardedSeriesCache;
use bytemuck::Pod;
use std::panic::{RefUnwindSafe, UnwindSafe};

impl<P: Pod + Send> UnwindSafe for ShardedSeriesCache<P> {}
impl<P: Pod + Send> RefUnwindSafe for ShardedSeriesCache<P> {}
