//! Times as people and programs write them.

use index_format::Mid;
use jiff::civil::{Date, DateTime};
use jiff::fmt::rfc2822::DateTimeParser;
use jiff::{Timestamp, tz::Offset};
use std::ops::RangeInclusive;

const NANOS_PER_MILLI: i128 = 1_000_000;
const NANOS_PER_DAY: i128 = 86_400_000 * NANOS_PER_MILLI;
/// In March 1973. A smaller number in a document is a duration or a count.
const EARLIEST_EPOCH_NANOS: i128 = 100_000_000_000 * NANOS_PER_MILLI;

/// Reads a date and time. One with no zone is UTC. `None` outside 1970 to 2554.
///
/// ```
/// for text in [
///     "2026-09-21T17:13:20+03:00",
///     "2026-09-21 14:13:20",
///     "2026-09-21 15:13:20 +0100",
///     "2026/09/21 14:13:20 UTC",
///     "21/Sep/2026:14:13:20 +0000",
///     "Mon, 21 Sep 2026 14:13:20 GMT",
/// ] {
///     assert_eq!(frac_text::parse_time(text).unwrap().as_millis(), 1_790_000_000_000);
/// }
/// ```
pub fn parse_time(text: &str) -> Option<Mid> {
    u64::try_from(timestamp(text)?.as_nanosecond()).ok().map(Mid)
}

/// The first and last moment that one end of a search's time span covers.
///
/// It reads what [`parse_time`] does, and numbers since the epoch, whose digits give their unit as
/// in a document. A bare date covers its day in UTC. A whole millisecond covers all of it, so that
/// every format version gives the same answer. Times beyond 1970 and 2554 become those limits.
///
/// ```
/// let day = frac_text::parse_period("2026-09-21").unwrap();
/// assert!(day.contains(frac_text::parse_period("1790000000").unwrap().start()));
/// ```
pub fn parse_period(text: &str) -> Option<RangeInclusive<Mid>> {
    let text = text.trim();
    let number =
        epoch_nanos(text.strip_prefix('+').unwrap_or(text)).or_else(|| with_exponent(text));
    let start = number.or_else(|| Some(timestamp(text)?.as_nanosecond()))?;
    let is_date = number.is_none() && is_bare_date(text);
    let length = match start % NANOS_PER_MILLI {
        0 if is_date => NANOS_PER_DAY,
        0 => NANOS_PER_MILLI,
        _ => 1,
    };
    let clamped = |nanos: i128| Mid(u64::try_from(nanos.max(0)).unwrap_or(u64::MAX));
    Some(clamped(start)..=clamped(start + length - 1))
}

/// The parser also takes a date with a time after it, hence the length.
fn is_bare_date(text: &str) -> bool {
    text.len() == "2026-09-21".len() && text.replace('/', "-").parse::<Date>().is_ok()
}

/// Reads a document's time, which may also be a number since the epoch.
pub(crate) fn document_time(text: &str) -> Option<Mid> {
    let text = text.trim();
    let nanos = if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        epoch_nanos(text)?
    } else if let Some(time) = parse_time(text) {
        return Some(time);
    } else {
        with_exponent(text)?
    };
    if nanos < EARLIEST_EPOCH_NANOS {
        return None;
    }
    u64::try_from(nanos).ok().map(Mid)
}

fn with_exponent(number: &str) -> Option<i128> {
    epoch_nanos(&number.parse::<f64>().ok()?.to_string())
}

/// The size of the number gives its unit: any time from 1973 on has only one reading.
fn epoch_nanos(decimal: &str) -> Option<i128> {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    let whole: u64 = whole.parse().ok()?;
    let mut unit_nanos: i128 = match whole.checked_ilog10().unwrap_or(0) {
        0..11 => 1_000_000_000,
        11..14 => 1_000_000,
        14..17 => 1_000,
        _ => 1,
    };
    let mut nanos = i128::from(whole) * unit_nanos;
    for digit in fraction.chars() {
        unit_nanos /= 10;
        nanos += i128::from(digit.to_digit(10)?) * unit_nanos;
    }
    Some(nanos)
}

fn timestamp(text: &str) -> Option<Timestamp> {
    iso_8601(text)
        .or_else(|| with_slashes(text))
        .or_else(|| web_server(text))
        .or_else(|| DateTimeParser::new().parse_timestamp(text).ok())
}

fn iso_8601(text: &str) -> Option<Timestamp> {
    text.parse().ok().or_else(|| in_utc(text)).or_else(|| with_zone_apart(text))
}

fn in_utc(local: &str) -> Option<Timestamp> {
    Offset::UTC.to_timestamp(local.parse::<DateTime>().ok()?).ok()
}

/// Names other than those of UTC are not read, since `CST` and its like each mean several zones.
fn with_zone_apart(text: &str) -> Option<Timestamp> {
    if let Some(local) = ["UTC", "GMT", " Z"].iter().find_map(|name| text.strip_suffix(name))
        && let Ok(time) = format!("{}Z", local.trim_end()).parse()
    {
        return Some(time);
    }
    let colon = text.find(':')?;
    let (local, rest) = text.split_at(colon + text[colon..].find(' ')?);
    // Go writes the zone's name after the offset.
    let offset = rest.split_whitespace().next().filter(|word| word.starts_with(['+', '-']))?;
    format!("{local}{offset}").parse().ok()
}

/// `2026/09/21 14:13:20`, as Go and nginx write it. With the year first, the order is certain.
fn with_slashes(text: &str) -> Option<Timestamp> {
    let [_, _, _, _, b'/', _, _, b'/', ..] = text.as_bytes() else { return None };
    iso_8601(&text.replacen('/', "-", 2))
}

fn web_server(text: &str) -> Option<Timestamp> {
    let text = text.trim_start_matches('[').trim_end_matches(']');
    Timestamp::strptime("%d/%b/%Y:%H:%M:%S%.f %z", text).ok()
}
