//! Cache workloads made of phases, and how a cache does on them beside an exact LRU.
//!
//! A *stream* is one kind of traffic. A *phase* interleaves a few streams, and a *mix* is a run of
//! phases under one limit. A *turnover* passes whenever the LRU has taken in a limit's worth of
//! keys that it did not hold.

mod exact_lru;
mod named;
mod recording;
mod seeded;
mod stream;

pub use exact_lru::ExactLru;
pub use named::named;
pub use recording::{Outcome, Recording, Subject};
pub use seeded::seeded;

use stream::Stream;

/// A workload, and the limit that it is meant for.
#[derive(Clone, Debug)]
pub struct Mix {
    limit_bytes: u64,
    phases: Vec<Phase>,
    seed: u64,
}

#[derive(Clone, Debug)]
struct Phase {
    /// Each with its weight in the choice of the next step.
    streams: Vec<(f64, Stream)>,
    /// It ends at the first of these, since data that fits never turns the cache over.
    turnovers: u64,
    max_steps: u64,
}

/// One call on a cache, for a key whose value has `size` bytes.
#[derive(Clone, Copy, Debug)]
struct Request {
    call: Call,
    key: u32,
    size: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Call {
    Load,
    LookUpOrInsert,
    LookUp,
    Insert,
    Remove,
}
