//! The error of a read with a timeout.

use std::{error::Error, fmt};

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
