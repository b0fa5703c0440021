//! A write guard that is dropped by a panic undoes its changes, so a pool and its files stay whole.

use crate::{PageFile, Pool};
use std::panic::{RefUnwindSafe, UnwindSafe};

impl UnwindSafe for Pool {}
impl RefUnwindSafe for Pool {}

impl UnwindSafe for PageFile {}
impl RefUnwindSafe for PageFile {}
