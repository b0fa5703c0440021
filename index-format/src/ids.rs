//! The numbers of a fraction, each with a type of its own.

use crate::Version;
use std::time::SystemTime;
use std::{fmt, str::FromStr};

macro_rules! numbers {
    ($($(#[$doc:meta])* $name:ident($inner:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

numbers! {
    /// A document's time, in nanoseconds since the Unix epoch whatever the file stores.
    Mid(u64);
    /// The part of an ID that tells apart documents of the same time.
    Rid(u64);
    /// A position in a fraction's IDs, sorted descending: 1 is the newest.
    Lid(u32);
    /// A token's number, from 1, in the order of fields and then values.
    Tid(u32);
    /// A block's number in its file, from 0.
    BlockNo(u32);
}

pub(crate) const NANOS_PER_MILLI: u64 = 1_000_000;

impl Mid {
    /// The latest time that there is, in the year 2554.
    pub const MAX: Self = Self(u64::MAX);

    /// Saturates at [`Self::MAX`].
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(NANOS_PER_MILLI))
    }

    /// Rounds down.
    pub const fn as_millis(self) -> u64 {
        self.0 / NANOS_PER_MILLI
    }

    /// The system clock.
    pub fn now() -> Self {
        Self(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_nanos() as u64))
    }
}

/// A document's identity. IDs order by time first.
///
/// ```
/// use index_format::{Id, Mid, Rid, Version};
///
/// let id = Id { mid: Mid::from_millis(1_790_000_000_000), rid: Rid(7) };
/// assert!(id < Id { mid: Mid::MAX, rid: Rid(0) });
/// assert_eq!(id.display(Version::V1).to_string().parse(), Ok(id));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    /// Its time.
    pub mid: Mid,
    /// Its random part.
    pub rid: Rid,
}

impl Id {
    /// The ID as seq-db prints it for a fraction of that version. [`FromStr`] reads either form.
    pub fn display(self, version: Version) -> impl fmt::Display {
        let (mid, separator) = (self.mid.0 / version.nanos_per_mid(), version.id_separator());
        fmt::from_fn(move |f| {
            write!(f, "{:016x}{separator}{:016x}", mid.swap_bytes(), self.rid.0.swap_bytes())
        })
    }
}

/// Text that is not an ID.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not an ID: expected 16 hex digits, `-` or `_`, and 16 more")]
pub struct ParseIdError(String);

impl FromStr for Id {
    type Err = ParseIdError;

    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        let half = |digits: &str| {
            let is_hex =
                digits.len() == 16 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            if !is_hex {
                return None;
            }
            u64::from_str_radix(digits, 16).ok().map(u64::swap_bytes)
        };
        let parse = |version: Version| {
            let (mid, rid) = text.split_once(version.id_separator())?;
            Some(Self {
                mid: Mid(half(mid)?.checked_mul(version.nanos_per_mid())?),
                rid: Rid(half(rid)?),
            })
        };
        parse(Version::V1)
            .or_else(|| parse(Version::V2))
            .ok_or_else(|| ParseIdError(text.to_owned()))
    }
}
