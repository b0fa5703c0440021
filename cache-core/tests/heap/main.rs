//! Tests under a counting allocator. Their meters take turns.

mod counters;
mod emptying;
mod hard_limit;
mod tables;
mod timers;

use testkit::heap::Counting;

#[global_allocator]
static HEAP: Counting = Counting;
