//! Why a watch cannot work.

use std::io;
use std::path::PathBuf;

/// Why a watch could not [start](crate::MemoryWatchBuilder::start).
///
/// ```
/// # if cfg!(not(target_os = "linux")) { return; }
/// use memory_watch::{MemoryWatch, WatchError, cache_core::Cleaner};
///
/// let cleaner = Cleaner::new(256 << 20);
/// let watch = MemoryWatch::builder(cleaner.budget()).process_limit(300).start(); // bytes, not MiB
/// assert!(matches!(watch, Err(WatchError::LimitTooSmall { bytes: 300, .. })));
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WatchError {
    /// The platform is not Linux.
    #[error("a memory watch needs Linux, and this is {}", std::env::consts::OS)]
    Unsupported,
    /// No process limit was given, and the process's memory cgroup is not mounted where it can see it.
    #[error("{} shows no mount of this process's memory cgroup; set a process_limit", path.display())]
    #[non_exhaustive]
    NoCgroup {
        /// The list of mounts.
        path: PathBuf,
    },
    /// No process limit was given, and no cgroup has one.
    #[error("neither {} nor a cgroup above it has a memory limit; set a process_limit", path.display())]
    #[non_exhaustive]
    NoLimit {
        /// The folder of the process's cgroup.
        path: PathBuf,
    },
    /// The process limit is under 1 MiB, so it is probably in another unit.
    #[error("a process_limit of {bytes} bytes is too small for any process")]
    #[non_exhaustive]
    LimitTooSmall {
        /// The limit that was given.
        bytes: u64,
    },
    /// The floor alone would fill the process.
    #[error("a floor of {floor_bytes} bytes leaves no room in a process of {limit_bytes} bytes")]
    #[non_exhaustive]
    FloorTooHigh {
        /// The floor that was given.
        floor_bytes: u64,
        /// The process's limit.
        limit_bytes: u64,
    },
    /// One of the kernel's files could not be read, or does not say what it should.
    #[error("cannot read {}: {source}", path.display())]
    #[non_exhaustive]
    Read {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        source: io::Error,
    },
    /// The watch's thread could not be started.
    #[error("cannot start the thread of a memory watch: {0}")]
    Spawn(#[source] io::Error),
}
