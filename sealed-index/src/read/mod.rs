//! Look-ups through a [`View`](crate::View), of which searches and cursors are made.

pub(crate) mod fetch;
pub(crate) mod ids;
pub(crate) mod lists;
mod prefetch;
pub(crate) mod tokens;
