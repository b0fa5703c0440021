//! A workspace that a panic may have spoilt is dropped, so a manager stays whole.

use crate::Manager;
use std::panic::{RefUnwindSafe, UnwindSafe};

impl UnwindSafe for Manager {}
impl RefUnwindSafe for Manager {}
