//! Finding the folder of the process's memory cgroup.
//!
//! The `cgroup` file gives its path in the hierarchy, and `mountinfo` says which part of the hierarchy
//! is mounted where. Both are relative to the root of the process's cgroup namespace.

use super::cgroup::{Cgroup, Version};
use super::file::KernelFile;
use crate::WatchError;
use std::path::{Component, Path};

pub(super) fn find_cgroup(proc_dir: &Path) -> Result<Cgroup, WatchError> {
    let mounts_path = proc_dir.join("mountinfo");
    let groups = KernelFile::read_if_present(proc_dir.join("cgroup"))?;
    let mounts = KernelFile::read(mounts_path.clone())?;
    let membership = groups.as_ref().and_then(|groups| membership(groups.text()));
    let cgroup = membership.and_then(|(version, path)| {
        let views = mounts.text().lines().filter_map(|line| through_mount(line, version, path));
        // The mount that shows the most ancestors shows the most limits.
        views.max_by_key(Cgroup::depth)
    });
    cgroup.ok_or(WatchError::NoCgroup { path: mounts_path })
}

/// Lines are `id:controllers:path`. Where both versions are in use, memory is v1's if that lists it.
fn membership(text: &str) -> Option<(Version, &Path)> {
    let mut unified = None;
    for line in text.lines() {
        match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, controllers, path] if lists_memory(controllers) => {
                return Some((Version::V1, Path::new(path)));
            }
            ["0", "", path] => unified = Some((Version::V2, Path::new(path))),
            _ => {}
        }
    }
    unified
}

/// Lines are `id parent device root mount-point options [tags] - type source options`.
fn through_mount(line: &str, version: Version, path: &Path) -> Option<Cgroup> {
    let (mount, filesystem) = line.split_once(" - ")?;
    let is_memory = match (version, &filesystem.split(' ').collect::<Vec<_>>()[..]) {
        (Version::V1, ["cgroup", _, options, ..]) => lists_memory(options),
        (Version::V2, ["cgroup2", ..]) => true,
        _ => false,
    };
    if !is_memory {
        return None;
    }
    let mut fields = mount.split(' ').skip(3).map(unescape);
    let (root, mount_point) = (fields.next()?, fields.next()?);
    let below_root = path.strip_prefix(root).ok()?;
    // A cgroup outside the namespace has a path that begins with `/..`.
    let is_outside = below_root.components().any(|part| part == Component::ParentDir);
    if is_outside { None } else { Some(Cgroup::new(version, Path::new(&mount_point), below_root)) }
}

fn lists_memory(names: &str) -> bool {
    names.split(',').any(|name| name == "memory")
}

/// The backslash is last, so that what it leaves is not read as another escape.
fn unescape(field: &str) -> String {
    field.replace(r"\040", " ").replace(r"\011", "\t").replace(r"\012", "\n").replace(r"\134", r"\")
}
