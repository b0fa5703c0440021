//! A page in memory.

use crate::SequenceNo;
use parking_lot::RwLock;
use std::sync::Arc;

/// The one buffer of a page, which the read cache, the write cache and guards all share.
pub(crate) type Frame = Arc<RwLock<Page>>;

pub(crate) struct Page {
    /// Without the checksum.
    pub(crate) bytes: Vec<u8>,
    /// False while the bytes mean nothing, since the frame was made to be overwritten. Whoever else
    /// locks it must load it first. A dirty page is always loaded.
    pub(crate) is_loaded: bool,
    /// The highest that a change has had since the frame was made.
    pub(crate) sequence: Option<SequenceNo>,
}

impl Page {
    pub(crate) fn loaded(bytes: Vec<u8>) -> Self {
        Self { bytes, is_loaded: true, sequence: None }
    }

    pub(crate) fn unloaded(size: usize) -> Self {
        Self { bytes: vec![0; size], is_loaded: false, sequence: None }
    }
}
