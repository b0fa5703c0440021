//! Noticing that another process has written to a file.

use std::path::Path;
use std::time::{Duration, SystemTime};

/// The coarsest file times in use.
const CLOCK_STEP: Duration = Duration::from_secs(2);

/// A file's size, and the time of its last write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(u64, SystemTime);

impl Stamp {
    pub(crate) fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok()?;
        Some(Self(file.len(), file.modified().ok()?))
    }

    /// Whether any write from now on is sure to give the file another stamp.
    pub(crate) fn is_settled(&self) -> bool {
        self.1.elapsed().is_ok_and(|age| age > CLOCK_STEP)
    }
}
