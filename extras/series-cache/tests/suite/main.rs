//! What the caches keep, what reaches the sink, and what happens when it fails.

mod accounting;
mod accounting_at_size;
mod any_spacing;
mod common;
mod empty_buffer;
mod failing_sink;
mod fault_at_every_call;
mod full_disk;
mod live_checkpoints;
#[cfg(target_os = "linux")]
mod many_writers;
mod nothing_is_lost;
mod refused_keys;

/// The meters here count their own thread alone, so other tests may run beside them.
#[global_allocator]
static HEAP: testkit::heap::Counting = testkit::heap::Counting;
