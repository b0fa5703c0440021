//! The text files of procfs and cgroupfs, with errors that name them.

use crate::WatchError;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::PathBuf;

/// These files report no size, so this is what lets one call read most of them.
const USUAL_BYTES: usize = 4096;

pub(super) struct KernelFile {
    path: PathBuf,
    text: String,
}

impl KernelFile {
    pub(super) fn read(path: PathBuf) -> Result<Self, WatchError> {
        let mut bytes = Vec::with_capacity(USUAL_BYTES);
        match File::open(&path).and_then(|mut file| file.read_to_end(&mut bytes)) {
            // The names of a process and of unrelated mounts need not be UTF-8.
            Ok(_) => Ok(Self { path, text: String::from_utf8_lossy(&bytes).into_owned() }),
            Err(source) => Err(WatchError::Read { path, source }),
        }
    }

    pub(super) fn read_if_present(path: PathBuf) -> Result<Option<Self>, WatchError> {
        match Self::read(path) {
            Err(WatchError::Read { source, .. }) if source.kind() == ErrorKind::NotFound => {
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// The value of a file that has only one. `max` is the largest number.
    pub(super) fn number(&self) -> Result<u64, WatchError> {
        match self.text.trim() {
            "max" => Ok(u64::MAX),
            word => self.parse(word),
        }
    }

    /// The number after `key`, if a line begins with that word.
    pub(super) fn field(&self, key: &str) -> Result<Option<u64>, WatchError> {
        for mut words in self.text.lines().map(str::split_ascii_whitespace) {
            let first_word = words.next();
            if first_word == Some(key) {
                return self.parse(words.next().unwrap_or_default()).map(Some);
            }
        }
        Ok(None)
    }

    /// The sum of fields that must all be there.
    pub(super) fn sum(&self, keys: &[&str]) -> Result<u64, WatchError> {
        keys.iter().try_fold(0u64, |sum, key| match self.field(key)? {
            Some(value) => Ok(sum.saturating_add(value)),
            None => Err(self.invalid(format!("it has no line for {key:?}"))),
        })
    }

    fn parse(&self, word: &str) -> Result<u64, WatchError> {
        word.parse().map_err(|_| self.invalid(format!("{word:?} is not a number")))
    }

    fn invalid(&self, why: String) -> WatchError {
        let source = io::Error::new(ErrorKind::InvalidData, why);
        WatchError::Read { path: self.path.clone(), source }
    }
}
