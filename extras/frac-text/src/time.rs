//! Times as people and programs write them.

use index_format::Mid;
use jiff::{Timestamp, civil::DateTime, tz::Offset};

/// Reads RFC 3339, or a date and time with no offset as UTC. `None` outside 1970 to 2554.
pub fn parse_time(text: &str) -> Option<Mid> {
    let utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let timestamp = text.parse::<Timestamp>().ok().or_else(utc)?;
    u64::try_from(timestamp.as_nanosecond()).ok().map(Mid)
}

/// Reads a document's time, which may also be a number since the epoch.
pub(crate) fn document_time(text: &str) -> Option<Mid> {
    let text = text.trim();
    if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return epoch_time(text);
    }
    parse_time(text).or_else(|| epoch_time(&text.parse::<f64>().ok()?.to_string()))
}

/// The size of the number gives its unit: any time from 1973 on has only one reading.
fn epoch_time(decimal: &str) -> Option<Mid> {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    let whole: u64 = whole.parse().ok()?;
    let mut unit_nanos: u64 = match whole.checked_ilog10().unwrap_or(0) {
        0..11 => 1_000_000_000,
        11..14 => 1_000_000,
        14..17 => 1_000,
        _ => 1,
    };
    let mut nanos = whole.checked_mul(unit_nanos)?;
    for digit in fraction.chars() {
        unit_nanos /= 10;
        nanos = nanos.checked_add(u64::from(digit.to_digit(10)?) * unit_nanos)?;
    }
    Some(Mid(nanos))
}
