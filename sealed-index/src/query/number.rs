//! Tokens as numbers.

/// From here on, neighbouring integers may round to the same `f64`.
const MIN_INEXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// A finite number. Its order is that of `f64`, with the ties between large integers broken.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) struct Number {
    rounded: f64,
    /// For a large number, twice its whole part, and one more for any fraction.
    halves: i128,
}

impl Number {
    #[inline]
    pub(super) fn parse(token: &[u8]) -> Option<Self> {
        let text = str::from_utf8(token).ok()?;
        let rounded: f64 = text.parse().ok()?;
        if rounded.abs() < MIN_INEXACT {
            return Some(Self { rounded, halves: 0 });
        }
        if !rounded.is_finite() {
            return None;
        }
        let halves = halves_of_decimal(text).unwrap_or((rounded * 2.0) as i128);
        Some(Self { rounded, halves })
    }
}

/// `None` if it has an exponent, or does not fit.
fn halves_of_decimal(text: &str) -> Option<i128> {
    if text.contains(['e', 'E']) {
        return None;
    }
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let whole: i128 = whole.parse().ok()?;
    let has_fraction = fraction.bytes().any(|digit| digit != b'0');
    whole.checked_mul(2)?.checked_add(if has_fraction { whole.signum() } else { 0 })
}
