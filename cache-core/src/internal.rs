//! What the sister crates share with this one. It is no part of the public API.

pub use crate::block_on::block_on;
pub use crate::callbacks::panic::{Panic, catch_panic};
