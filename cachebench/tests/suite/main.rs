//! The commands, and the crates together. The stress test is apart, since it sets a panic hook.

mod auto_traits;
mod bench_command;
mod curves;
mod moka_agreement;
mod replay_command;
mod sister_callbacks;
mod trace_command;
