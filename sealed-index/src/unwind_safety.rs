//! An index only reads its files, and a load that panics is not cached.

use crate::SealedIndex;
use std::panic::{RefUnwindSafe, UnwindSafe};

impl UnwindSafe for SealedIndex {}
impl RefUnwindSafe for SealedIndex {}
