//! The call that lets a write-ahead log go first.

use crate::io::callback;
use crate::{Error, PageNo, SequenceNo};
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

/// A page that is about to be written, as [`PoolBuilder::write_ahead`](crate::PoolBuilder::write_ahead)
/// shows it.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct PendingWrite<'a> {
    /// Where its file was opened.
    pub path: &'a Path,
    /// Which page it is.
    pub page: PageNo,
    /// A copy of the page. These very bytes are written, even if the page changes meanwhile.
    pub bytes: &'a [u8],
    /// The highest number among the changes in those bytes. The log must be durable up to here.
    pub sequence: Option<SequenceNo>,
}

type Function = dyn Fn(&PendingWrite<'_>) -> io::Result<()> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Hook(Arc<Function>);

impl Hook {
    pub(crate) fn new(
        function: impl Fn(&PendingWrite<'_>) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(function))
    }

    pub(crate) fn call(&self, write: &PendingWrite<'_>) -> Result<(), Error> {
        let outcome = callback::call(|| (self.0)(write));
        outcome.map_err(Error::io("prepare to write", write.path, Some(write.page)))
    }
}

impl fmt::Debug for PendingWrite<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PendingWrite")
            .field("path", &self.path)
            .field("page", &self.page)
            .field("sequence", &self.sequence)
            .finish_non_exhaustive()
    }
}
