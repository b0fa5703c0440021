//! seq-db's skip masks: a folder for each mask, with a file for each fraction that it touches.

use super::{Folder, Stamp, until_stable};
use crate::Error;
use index_format::{Access, Lid, Source, read_skip_mask};
use std::collections::BTreeMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

const DEFAULT_DIR: &str = "skipmasks";
/// Ends the name of a mask's folder while that is being made.
const TEMPORARY: &str = "_tmp";
const DONE: &str = "skipmask";
const QUEUED: &str = "queue";

/// What all the masks have for one fraction.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Masks {
    files: Vec<MaskFile>,
    is_queued: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct MaskFile {
    path: PathBuf,
    /// seq-db makes a mask again under the same name.
    stamp: Option<Stamp>,
}

impl Masks {
    pub(crate) fn hide_any(&self) -> bool {
        !self.files.is_empty()
    }

    pub(crate) fn is_queued(&self) -> bool {
        self.is_queued
    }

    /// The LIDs of all the files, with repeats.
    pub(crate) fn read(&self, last_lid: Lid) -> Result<Vec<Lid>, index_format::Error> {
        let mut lids = Vec::new();
        for MaskFile { path, .. } in &self.files {
            lids.extend(read_skip_mask(&Source::open(path, Access::Read)?, last_lid)?);
        }
        Ok(lids)
    }
}

impl Folder {
    /// By the name of their fraction.
    pub(crate) fn list_masks(&self) -> Result<BTreeMap<String, Masks>, Error> {
        until_stable(|| {
            let mut all = BTreeMap::<String, Masks>::new();
            for dir in self.mask_dirs()? {
                for path in paths_in(&dir).or_else(none_if_absent).map_err(listing(&dir))? {
                    let file_name = path.file_name().and_then(|name| name.to_str());
                    match file_name.and_then(|name| name.split_once('.')) {
                        Some((name, QUEUED)) => {
                            all.entry(name.into()).or_default().is_queued = true
                        }
                        Some((name, DONE)) => {
                            let masks = all.entry(name.into()).or_default();
                            masks.files.push(MaskFile { stamp: Stamp::of(&path), path });
                        }
                        _ => {}
                    }
                }
            }
            Ok(all)
        })
    }

    /// For a fraction that is dead already, or its hidden documents would show.
    pub(super) fn remove_masks(&self, name: &str) -> Result<(), Error> {
        for dir in self.mask_dirs()? {
            for suffix in [DONE, QUEUED] {
                let path = dir.join(format!("{name}.{suffix}"));
                match self.disk.remove(&path) {
                    Err(error) if error.kind() == ErrorKind::NotFound => {}
                    result => result.map_err(Error::io("remove", &path))?,
                }
            }
        }
        Ok(())
    }

    /// Only the usual folder may be absent. A mistyped one must not turn the masks off.
    fn mask_dirs(&self) -> Result<Vec<PathBuf>, Error> {
        let root = self.masks_dir.clone().unwrap_or_else(|| self.dir.join(DEFAULT_DIR));
        let mut dirs = match paths_in(&root) {
            Err(_) if self.masks_dir.is_none() && !self.dir.is_dir() => Ok(Vec::new()),
            Err(error) if self.masks_dir.is_none() && !root.is_symlink() => none_if_absent(error),
            listed => listed,
        }
        .map_err(listing(&root))?;
        if dirs.iter().any(|path| path.extension().is_some_and(|suffix| suffix == DONE)) {
            let problem = "it is the folder of one mask; name the folder above it";
            return Err(listing(&root)(io::Error::new(ErrorKind::InvalidInput, problem)));
        }
        if root.join(DEFAULT_DIR).is_dir() {
            let problem = format!("name the folder `{DEFAULT_DIR}` inside it");
            return Err(listing(&root)(io::Error::new(ErrorKind::InvalidInput, problem)));
        }
        dirs.retain(|dir| !dir.to_string_lossy().ends_with(TEMPORARY) && !dir.is_file());
        Ok(dirs)
    }
}

fn paths_in(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(dir)?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    paths.sort();
    Ok(paths)
}

fn none_if_absent(error: io::Error) -> io::Result<Vec<PathBuf>> {
    if error.kind() == ErrorKind::NotFound { Ok(Vec::new()) } else { Err(error) }
}

fn listing(dir: &Path) -> impl FnOnce(io::Error) -> Error {
    Error::io("list the skip masks in", dir)
}
