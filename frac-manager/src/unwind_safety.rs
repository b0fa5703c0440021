//! A store publishes a change only once it is complete, so a panic leaves it as it was.

use crate::{CacheMaintainer, FracManager, Fraction, Snapshot};
use std::panic::{RefUnwindSafe, UnwindSafe};

impl UnwindSafe for CacheMaintainer {}
impl RefUnwindSafe for CacheMaintainer {}

impl UnwindSafe for FracManager {}
impl RefUnwindSafe for FracManager {}

impl UnwindSafe for Fraction {}
impl RefUnwindSafe for Fraction {}

impl UnwindSafe for Snapshot {}
impl RefUnwindSafe for Snapshot {}
