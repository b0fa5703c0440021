//! The one place where format versions are told apart.

use crate::ErrorKind;
use crate::ids::NANOS_PER_MILLI;

/// A format version that this release reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Version {
    /// RIDs are a delta list.
    V0,
    /// RIDs are plain. This is the version that is written.
    V1,
    /// MIDs are nanoseconds.
    V2,
}

impl Version {
    /// Its `binary_data_ver`.
    pub fn number(self) -> u64 {
        self as u64
    }

    pub(crate) fn from_number(number: u64) -> Result<Self, ErrorKind> {
        match number {
            0 => Ok(Self::V0),
            1 => Ok(Self::V1),
            2 => Ok(Self::V2),
            later => Err(ErrorKind::UnsupportedVersion(later)),
        }
    }

    pub(crate) fn has_delta_rids(self) -> bool {
        self == Self::V0
    }

    pub(crate) fn nanos_per_mid(self) -> u64 {
        if self >= Self::V2 { 1 } else { NANOS_PER_MILLI }
    }

    pub(crate) fn id_separator(self) -> char {
        if self >= Self::V2 { '_' } else { '-' }
    }
}
