//! Deciding which tokens of a field a query means.

use super::number::Number;
use index_format::Letters;
use std::cmp::Ordering;
use std::net::IpAddr;
use std::ops::{Bound, RangeBounds, RangeInclusive};

/// Matches the tokens in a stretch of byte order that also pass a test.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Matcher {
    from: Bound<Vec<u8>>,
    to: Bound<Vec<u8>>,
    test: Option<Test>,
    /// Every match has each of these kinds of byte.
    letters: Letters,
}

#[derive(Clone, Debug, PartialEq)]
enum Test {
    Pattern { prefix_len: usize, middle: Vec<Vec<u8>>, suffix: Vec<u8> },
    Number(Bound<Number>, Bound<Number>),
    Address(RangeInclusive<IpAddr>),
}

impl Matcher {
    pub(crate) fn pattern(mut pieces: Vec<Vec<u8>>) -> Self {
        let letters = pieces.iter().fold(Letters::default(), |all, piece| all | Letters::of(piece));
        let suffix = pieces.pop().unwrap_or_default();
        if pieces.is_empty() {
            return Self {
                from: Bound::Included(suffix.clone()),
                to: Bound::Included(suffix),
                test: None,
                letters,
            };
        }
        let prefix = pieces.remove(0);
        pieces.retain(|piece| !piece.is_empty());
        let is_prefix_alone = pieces.is_empty() && suffix.is_empty();
        let test = (!is_prefix_alone).then_some(Test::Pattern {
            prefix_len: prefix.len(),
            middle: pieces,
            suffix,
        });
        Self { to: after_all_with_prefix(&prefix), from: Bound::Included(prefix), test, letters }
    }

    pub(super) fn range(from: Bound<Vec<u8>>, to: Bound<Vec<u8>>) -> Self {
        let numeric = |end: &Bound<Vec<u8>>| match end {
            Bound::Included(end) => Number::parse(end).map(Bound::Included),
            Bound::Excluded(end) => Number::parse(end).map(Bound::Excluded),
            Bound::Unbounded => Some(Bound::Unbounded),
        };
        match numeric(&from).zip(numeric(&to)) {
            Some((from, to)) => Self {
                from: Bound::Unbounded,
                to: Bound::Unbounded,
                test: Some(Test::Number(from, to)),
                // A finite number has a digit, and all digits are one kind.
                letters: Letters::of(b"0"),
            },
            None => Self { from, to, test: None, letters: Letters::default() },
        }
    }

    pub(super) fn addresses(range: RangeInclusive<IpAddr>) -> Self {
        let (from, to) = (Bound::Unbounded, Bound::Unbounded);
        Self { from, to, test: Some(Test::Address(range)), letters: Letters::default() }
    }

    pub(crate) fn is_before(&self, token: &[u8]) -> bool {
        match &self.from {
            Bound::Included(from) => compare(token, from).is_lt(),
            Bound::Excluded(from) => compare(token, from).is_le(),
            Bound::Unbounded => false,
        }
    }

    pub(crate) fn is_after(&self, token: &[u8]) -> bool {
        match &self.to {
            Bound::Included(to) => compare(token, to).is_gt(),
            Bound::Excluded(to) => compare(token, to).is_ge(),
            Bound::Unbounded => false,
        }
    }

    /// Whether no token above this one can match.
    pub(crate) fn ends_by(&self, token: &[u8]) -> bool {
        matches!(&self.to, Bound::Included(to) | Bound::Excluded(to) if compare(token, to).is_ge())
    }

    /// Whether a token made of these kinds of byte could match.
    pub(crate) fn can_match(&self, letters: Letters) -> bool {
        letters.contains(self.letters)
    }

    /// Whether every token of the stretch matches.
    pub(crate) fn takes_all(&self) -> bool {
        self.test.is_none()
    }

    /// Tests a token that is within the stretch.
    #[inline]
    pub(crate) fn passes(&self, token: &[u8]) -> bool {
        match &self.test {
            None => true,
            Some(Test::Number(from, to)) => {
                Number::parse(token).is_some_and(|number| (*from, *to).contains(&number))
            }
            Some(Test::Address(range)) => address(token).is_some_and(|address| {
                range.contains(&address) || range.contains(&address.to_canonical())
            }),
            // The leftmost place for each piece leaves the most for the next, so none is retried.
            Some(Test::Pattern { prefix_len, middle, suffix }) => token
                .get(*prefix_len..)
                .and_then(|rest| strip_suffix(rest, suffix))
                .and_then(|rest| {
                    middle.iter().try_fold(rest, |rest, piece| {
                        Some(&rest[memchr::memmem::find(rest, piece)? + piece.len()..])
                    })
                })
                .is_some(),
        }
    }
}

/// Byte order, with no call to `memcmp` for an empty side. Its pointer may dangle, and glibc's
/// AVX-512 version then spends over 100 ns on a masked load from the unmapped page.
#[inline]
fn compare(token: &[u8], end: &[u8]) -> Ordering {
    if token.is_empty() || end.is_empty() { token.len().cmp(&end.len()) } else { token.cmp(end) }
}

/// Like [`compare`], this keeps empty slices from `memcmp`.
#[inline]
fn strip_suffix<'t>(token: &'t [u8], suffix: &[u8]) -> Option<&'t [u8]> {
    match suffix.last() {
        None => Some(token),
        Some(last) if token.last() == Some(last) => token.strip_suffix(suffix),
        Some(_) => None,
    }
}

fn after_all_with_prefix(prefix: &[u8]) -> Bound<Vec<u8>> {
    let Some(last) = prefix.iter().rposition(|&byte| byte < u8::MAX) else {
        return Bound::Unbounded;
    };
    Bound::Excluded([&prefix[..last], &[prefix[last] + 1]].concat())
}

fn address(token: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(token).ok()?;
    match text.split_once('%') {
        Some((address, _zone)) => address.parse().ok().map(IpAddr::V6),
        None => text.parse().ok(),
    }
}
