//! Counts that many threads add to, without writing to one cache line.

mod layer;
mod striped;

pub(crate) use layer::{Count, LayerCounters, ThreadCounters};
pub(crate) use striped::StripedSum;
