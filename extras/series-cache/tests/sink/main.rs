//! What reaches the sink, and what is kept when it fails.

mod common;
mod fault_at_every_call;
mod full_disk;
mod live_checkpoints;
