//! Reading the memory in use, and its limit, from the kernel's files.

mod cgroup;
mod file;
mod mounts;
#[cfg(test)]
mod tests;

use crate::WatchError;
use crate::usage::Usage;
use cgroup::Cgroup;
use file::KernelFile;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How often to look whether the process has been moved to another cgroup.
const LOOKUP_PERIOD: Duration = Duration::from_secs(1);

pub(crate) struct Probe {
    proc_dir: PathBuf,
    source: Source,
}

enum Source {
    Process { limit_bytes: u64 },
    Container { cgroup: Cgroup, next_lookup: Duration },
}

impl Probe {
    pub(crate) fn process(proc_dir: &Path, limit_bytes: u64) -> Self {
        Self { proc_dir: proc_dir.to_owned(), source: Source::Process { limit_bytes } }
    }

    /// Fails unless some cgroup limits the process now.
    pub(crate) fn container(proc_dir: &Path) -> Result<Self, WatchError> {
        let cgroup = mounts::find_cgroup(proc_dir)?;
        if cgroup.usage()?.is_none() {
            return Err(WatchError::NoLimit { path: cgroup.dir().to_owned() });
        }
        let source = Source::Container { cgroup, next_lookup: LOOKUP_PERIOD };
        Ok(Self { proc_dir: proc_dir.to_owned(), source })
    }

    pub(crate) fn read(&mut self, now: Duration) -> Result<Usage, WatchError> {
        match &mut self.source {
            Source::Process { limit_bytes } => process_usage(&self.proc_dir, *limit_bytes),
            Source::Container { cgroup, next_lookup } => {
                if now >= *next_lookup {
                    *next_lookup = now + LOOKUP_PERIOD;
                    *cgroup = mounts::find_cgroup(&self.proc_dir)?;
                }
                cgroup.usage()?.map_or_else(|| process_usage(&self.proc_dir, Usage::UNLIMITED), Ok)
            }
        }
    }
}

/// Mapped files are left out, since the kernel can drop their pages.
fn process_usage(proc_dir: &Path, limit_bytes: u64) -> Result<Usage, WatchError> {
    let used_kib = KernelFile::read(proc_dir.join("status"))?.sum(&["RssAnon:", "RssShmem:"])?;
    Ok(Usage { used_bytes: used_kib.saturating_mul(1024), limit_bytes })
}
