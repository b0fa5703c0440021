//! What a watch has seen and done, as plain numbers.

/// A watch as of its latest reading. Counters run from its start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WatchStats {
    /// The memory in use that the kernel cannot simply drop.
    pub used_bytes: u64,
    /// What the watch keeps that within: the limit that it was given, or 80% of the container's. It is
    /// `None` if the container's limit has been removed.
    pub process_limit_bytes: Option<u64>,
    /// The budget's present limit.
    pub budget_limit_bytes: u64,
    /// The limit that you last gave the budget, which the watch never passes.
    pub ceiling_bytes: u64,
    /// The process is over its limit and the budget is at its floor, so the watch can do no more.
    pub is_exhausted: bool,
    /// Times that the allocator was asked to return its free memory.
    pub trims: u64,
    /// The time that those took.
    pub trim_nanos: u64,
    /// Times that the budget's limit was lowered.
    pub lowerings: u64,
    /// Times that it was raised.
    pub raises: u64,
    /// Readings that failed, and panics of the trim hook or of code that an eviction ran.
    pub errors: u64,
}
