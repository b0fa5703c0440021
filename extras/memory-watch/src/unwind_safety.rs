//! A watch only hands out copies of its counts, so a caller's panic cannot spoil it.

use crate::MemoryWatch;
use std::panic::{RefUnwindSafe, UnwindSafe};

impl UnwindSafe for MemoryWatch {}
impl RefUnwindSafe for MemoryWatch {}
