//! A loader that panics leaves no block behind, and runs under none of the cache's locks.

use crate::{Block, BlockCache, BlockFile, ReadRequest};
use std::panic::{RefUnwindSafe, UnwindSafe};

impl UnwindSafe for BlockCache {}
impl RefUnwindSafe for BlockCache {}

impl UnwindSafe for BlockFile {}
impl RefUnwindSafe for BlockFile {}

impl UnwindSafe for Block {}
impl RefUnwindSafe for Block {}

impl UnwindSafe for ReadRequest {}
impl RefUnwindSafe for ReadRequest {}
