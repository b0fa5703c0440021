//! The crate's errors.

use crate::Handle;
use std::{error::Error, fmt};

/// A setting that cannot work. The message names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    setting: String,
    problem: String,
}

impl ConfigError {
    pub(crate) fn new(setting: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { setting: setting.into(), problem: problem.into() }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.setting, self.problem)
    }
}

impl Error for ConfigError {}

/// Why a read with a timeout gave no value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WaitError<E> {
    /// Another caller's load of the key outlasted the timeout. That load goes on.
    TimedOut,
    /// This caller's own loader failed.
    Load(E),
}

impl<E> WaitError<E> {
    /// For reads that set no timeout.
    pub(crate) fn into_load_error(self) -> E {
        match self {
            Self::Load(error) => error,
            Self::TimedOut => unreachable!("no timeout was set"),
        }
    }
}

impl<E: fmt::Display> fmt::Display for WaitError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TimedOut => f.write_str("timed out waiting for another caller's load"),
            Self::Load(error) => error.fmt(f),
        }
    }
}

impl<E: Error> Error for WaitError<E> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::TimedOut => None,
            Self::Load(error) => error.source(),
        }
    }
}

/// A value that [`Cache::try_insert`](crate::Cache::try_insert) could not keep.
#[non_exhaustive]
pub struct Refused<V> {
    /// The value, for the caller to use or to store elsewhere.
    pub value: Handle<V>,
    /// It is larger than the layer can ever hold. If not, there was no room to be had just now.
    pub is_oversized: bool,
}

impl<V> fmt::Debug for Refused<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Refused").field("is_oversized", &self.is_oversized).finish_non_exhaustive()
    }
}

impl<V> fmt::Display for Refused<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.is_oversized {
            true => "the value is larger than its cache can hold",
            false => "the cache has no room for the value",
        })
    }
}

impl<V> Error for Refused<V> {}
