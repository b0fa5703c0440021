//! The mapping that a folder keeps beside its fractions. Here it is only bytes.

use super::Folder;
use crate::Error;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

/// Like the lock, these lack seq-db's prefix, so seq-db ignores them.
const MAPPING_FILE: &str = ".fracache.mapping.yaml";
const TEMPORARY_FILE: &str = ".fracache.mapping.tmp";

impl Folder {
    pub(crate) fn mapping_path(&self) -> PathBuf {
        self.dir.join(MAPPING_FILE)
    }

    /// Replaces it at one stroke, and durably.
    pub(crate) fn write_mapping(&self, yaml: &[u8]) -> Result<(), Error> {
        let (path, temporary) = (self.mapping_path(), self.dir.join(TEMPORARY_FILE));
        let write = || -> io::Result<()> {
            match self.disk.remove(&temporary) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => removed?,
            }
            let mut file = self.disk.create(&temporary)?;
            file.write_all(yaml)?;
            file.sync()?;
            self.disk.rename(&temporary, &path)
        };
        write().map_err(Error::io("write", &path))?;
        self.sync()
    }
}
