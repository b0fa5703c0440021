//! A look inside a policy's queues, for tests.

use super::{CacheState, Layer};
use crate::policy::ghost_order;
use crate::raw::LocalHandle;

impl Layer {
    /// The keys in each queue of a lone 2Q shard, then those of `0..keys` that it remembers. The
    /// oldest come first.
    pub(crate) fn two_queue_contents(&self, cache: &CacheState, keys: u32) -> Vec<Vec<u32>> {
        let thread = LocalHandle::current();
        let mut writer = self.budget.state.write(&thread, &self.state);
        let context = writer.context();
        let queues = writer.state().order.queues().into_iter();
        let mut contents: Vec<Vec<u32>> =
            queues.map(|queue| queue.iter().map(|entry| entry.hash()).collect()).collect();
        let scale = writer.state().order.scale();
        let order_of =
            |key: u32| Some((ghost_order(cache.meta.ghost_id(key), scale, context)?, key));
        let mut ghosts: Vec<(u32, u32)> = (0..keys).filter_map(order_of).collect();
        ghosts.sort_unstable();
        contents.push(ghosts.into_iter().map(|(_, key)| key).collect());
        writer.unlock();
        contents
    }
}
