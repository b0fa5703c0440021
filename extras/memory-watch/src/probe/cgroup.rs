//! The limits of a memory cgroup and of its ancestors, and what counts against each.

use super::file::KernelFile;
use crate::WatchError;
use crate::usage::{Usage, percent_of};
use std::path::{Path, PathBuf};

/// The part of a cgroup's limit that the watch works with. Passing that limit kills or throttles, so
/// the rest is left for bursts between readings, and for the file pages that programs run from.
const USABLE_PERCENT: u8 = 80;
/// Version 1 writes "no limit" as a number just under 2⁶³, which depends on the size of a page.
const MIN_UNLIMITED_BYTES: u64 = 1 << 62;

#[derive(Clone, Copy)]
pub(super) enum Version {
    V1,
    V2,
}

pub(super) struct Cgroup {
    version: Version,
    /// Its own folder, and then those of its ancestors as far as they are mounted.
    dirs: Vec<PathBuf>,
}

impl Cgroup {
    pub(super) fn new(version: Version, mount_point: &Path, path: &Path) -> Self {
        Self { version, dirs: path.ancestors().map(|path| mount_point.join(path)).collect() }
    }

    pub(super) fn dir(&self) -> &Path {
        &self.dirs[0]
    }

    pub(super) fn depth(&self) -> usize {
        self.dirs.len()
    }

    /// That of the cgroup with the least room, or `None` if none has a limit. It need not be the one
    /// with the lowest limit, since an ancestor also pays for other processes.
    pub(super) fn usage(&self) -> Result<Option<Usage>, WatchError> {
        // A cgroup that has gone must not pass for one without a limit.
        std::fs::metadata(self.dir())
            .map_err(|source| WatchError::Read { path: self.dir().to_owned(), source })?;
        let mut usages = Vec::new();
        for (level, dir) in self.dirs.iter().enumerate() {
            let limit_bytes = self.limit_bytes(level)?;
            if limit_bytes < MIN_UNLIMITED_BYTES {
                let limit_bytes = percent_of(limit_bytes, USABLE_PERCENT);
                usages.push(Usage { used_bytes: self.used_bytes(dir)?, limit_bytes });
            }
        }
        Ok(usages.into_iter().min_by_key(|usage| usage.slack()))
    }

    fn limit_bytes(&self, level: usize) -> Result<u64, WatchError> {
        // Version 2 has no such files in its root, nor where the controller is off.
        let number = |name: &str| match KernelFile::read_if_present(self.dirs[level].join(name))? {
            Some(file) => file.number(),
            None => Ok(u64::MAX),
        };
        match self.version {
            Version::V2 => Ok(number("memory.max")?.min(number("memory.high")?)),
            Version::V1 => {
                let own_bytes = number("memory.limit_in_bytes")?.min(self.hidden_v1_limit(level)?);
                // In old kernels a cgroup can choose not to pay for its children.
                let is_binding = level == 0
                    || own_bytes >= MIN_UNLIMITED_BYTES
                    || number("memory.use_hierarchy")? != 0;
                Ok(if is_binding { own_bytes } else { u64::MAX })
            }
        }
    }

    /// Version 1 tells the topmost folder of the limits above it, which are not mounted.
    fn hidden_v1_limit(&self, level: usize) -> Result<u64, WatchError> {
        if level + 1 < self.dirs.len() {
            return Ok(u64::MAX);
        }
        let stat = KernelFile::read_if_present(self.dirs[level].join("memory.stat"))?;
        let Some(stat) = stat else { return Ok(u64::MAX) };
        Ok(stat.field("hierarchical_memory_limit")?.unwrap_or(u64::MAX))
    }

    /// What is charged, less what the kernel can drop at once. The lists of file pages leave out tmpfs
    /// and locked pages, which the `file` and `cache` fields include.
    fn used_bytes(&self, dir: &Path) -> Result<u64, WatchError> {
        let (usage_name, file_keys, unwritten_keys) = match self.version {
            Version::V1 => (
                "memory.usage_in_bytes",
                ["total_active_file", "total_inactive_file"],
                ["total_dirty", "total_writeback"],
            ),
            Version::V2 => (
                "memory.current",
                ["active_file", "inactive_file"],
                ["file_dirty", "file_writeback"],
            ),
        };
        let charged_bytes = KernelFile::read(dir.join(usage_name))?.number()?;
        let stat = KernelFile::read(dir.join("memory.stat"))?;
        let mut clean_bytes = stat.sum(&file_keys)?;
        for key in unwritten_keys {
            clean_bytes = clean_bytes.saturating_sub(stat.field(key)?.unwrap_or(0));
        }
        let slab_bytes = stat.field("slab_reclaimable")?.unwrap_or(0);
        Ok(charged_bytes.saturating_sub(clean_bytes).saturating_sub(slab_bytes))
    }
}
