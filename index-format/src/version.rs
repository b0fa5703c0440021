//! The one place where format versions are told apart.

use crate::ids::NANOS_PER_MILLI;
use crate::{ErrorKind, Mid, Part};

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
    /// The index is five files.
    V3,
    /// MIDs and posting lists are bit-packed.
    V4,
    /// Tokens have frequencies, and their runs have letters.
    V5,
    /// A posting list may be a bitmap, and a lid block's header has its first and last LID.
    V6,
}

/// How a block holds a column of 64-bit numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ColumnCoding {
    Plain,
    Deltas,
    Packed,
}

/// How a block holds tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TokenCoding {
    /// Each behind its length.
    Strings,
    /// Likewise, between a byte of flags and the frequencies.
    FlaggedStrings,
    /// End to end with packed bounds, between a byte of flags and the frequencies.
    FlaggedBytes,
}

/// How a block holds posting lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ListCoding {
    Varints,
    Packed,
    /// Each list is packed or a bitmap.
    Mixed,
}

impl Version {
    pub(crate) const LATEST: Self = Self::V6;

    /// Its `binary_data_ver`.
    pub fn number(self) -> u64 {
        self as u64
    }

    /// Whether an index and its documents file make a sealed fraction, whatever lies beside them.
    /// Before version 2, a `.meta` keeps an unsorted fraction active, and any `.del` makes it dead.
    pub fn ignores_leftover_files(self) -> bool {
        self >= Self::V2
    }

    /// The time that a fraction of this version keeps for a document of that time.
    ///
    /// ```
    /// use index_format::{Mid, Version};
    ///
    /// assert_eq!(Version::V1.round_down(Mid(7_654_321)), Mid::from_millis(7));
    /// assert_eq!(Version::V2.round_down(Mid(7_654_321)), Mid(7_654_321));
    /// ```
    pub fn round_down(self, time: Mid) -> Mid {
        Mid(time.0 - time.0 % self.nanos_per_mid())
    }

    /// The files of its index. The first has the info.
    pub fn parts(self) -> &'static [Part] {
        if self.has_five_files() { &Part::FIVE } else { &[Part::Index] }
    }

    pub(crate) fn from_number(number: u64) -> Result<Self, ErrorKind> {
        match number {
            0 => Ok(Self::V0),
            1 => Ok(Self::V1),
            2 => Ok(Self::V2),
            3 => Ok(Self::V3),
            4 => Ok(Self::V4),
            5 => Ok(Self::V5),
            6 => Ok(Self::V6),
            later => Err(ErrorKind::UnsupportedVersion(later)),
        }
    }

    pub(crate) fn has_five_files(self) -> bool {
        self >= Self::V3
    }

    pub(crate) fn mid_coding(self) -> ColumnCoding {
        if self >= Self::V4 { ColumnCoding::Packed } else { ColumnCoding::Deltas }
    }

    pub(crate) fn rid_coding(self) -> ColumnCoding {
        if self >= Self::V1 { ColumnCoding::Plain } else { ColumnCoding::Deltas }
    }

    pub(crate) fn token_coding(self) -> TokenCoding {
        match self {
            Self::V0 | Self::V1 | Self::V2 | Self::V3 | Self::V4 => TokenCoding::Strings,
            Self::V5 => TokenCoding::FlaggedStrings,
            Self::V6 => TokenCoding::FlaggedBytes,
        }
    }

    pub(crate) fn list_coding(self) -> ListCoding {
        match self {
            Self::V0 | Self::V1 | Self::V2 | Self::V3 => ListCoding::Varints,
            Self::V4 | Self::V5 => ListCoding::Packed,
            Self::V6 => ListCoding::Mixed,
        }
    }

    pub(crate) fn has_letters(self) -> bool {
        self >= Self::V5
    }

    pub(crate) fn has_lids_in_headers(self) -> bool {
        self >= Self::V6
    }

    pub(crate) fn has_id_count_in_positions(self) -> bool {
        self < Self::V6
    }

    pub(crate) fn nanos_per_mid(self) -> u64 {
        if self >= Self::V2 { 1 } else { NANOS_PER_MILLI }
    }

    pub(crate) fn id_separator(self) -> char {
        if self >= Self::V2 { '_' } else { '-' }
    }
}
