//! When entries expire: the clock, a cache's rules, and a cleaner's timers.

pub(crate) mod clock;
mod rules;
mod timers;

pub use rules::{Event, Expiry};
pub(crate) use rules::{Renewal, Rules};
pub(crate) use timers::{Due, SCHEDULE_BYTES_PER_ENTRY, Timers};
