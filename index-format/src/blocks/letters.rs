//! The kinds of byte in a run of tokens, by which a search rules the run out unread.

/// A set of kinds of byte: each Latin letter whatever its case, the digits, each of the two lead
/// bytes of Cyrillic, and all the rest.
///
/// ```
/// use index_format::Letters;
///
/// let run = Letters::of(b"timeout") | Letters::of(b"503");
/// assert!(run.contains(Letters::of(b"OUT7")));
/// assert!(!run.contains(Letters::of(b"error")));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Letters(pub(super) u32);

impl Letters {
    pub(super) const ALL: Self = Self(u32::MAX);

    /// The kinds that these bytes are of.
    pub fn of(bytes: &[u8]) -> Self {
        Self(bytes.iter().fold(0, |set, &byte| set | 1 << kind_of(byte)))
    }

    /// Whether it has every kind that `other` has.
    pub fn contains(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }
}

impl std::ops::BitOr for Letters {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

fn kind_of(byte: u8) -> u8 {
    match byte {
        b'a'..=b'z' => byte - b'a',
        b'A'..=b'Z' => byte - b'A',
        b'0'..=b'9' => 26,
        0xd0 => 27,
        0xd1 => 28,
        _ => 29,
    }
}
