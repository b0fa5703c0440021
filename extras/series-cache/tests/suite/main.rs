//! What the caches keep, what reaches the sink, and what happens when it fails.

mod any_spacing;
mod common;
mod failing_sink;
mod fault_at_every_call;
mod full_disk;
mod live_checkpoints;
mod nothing_is_lost;
