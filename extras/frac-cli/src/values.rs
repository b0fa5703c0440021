//! Sizes, times and durations as arguments give them.

use bytesize::ByteSize;
use frac_manager::index_format::Mid;
use jiff::{Span, SpanRelativeTo, Timestamp};
use std::time::Duration;

pub(crate) fn size(text: &str) -> Result<u64, String> {
    text.parse::<ByteSize>()
        .map(|size| size.0)
        .map_err(|_| "expected a size such as 4096, 512KiB or 1.5GB".to_owned())
}

pub(crate) fn limit(text: &str) -> Result<usize, String> {
    match text {
        "all" => Ok(usize::MAX),
        number => number.parse().map_err(|_| "expected a number, or 'all'".to_owned()),
    }
}

pub(crate) fn start_time(text: &str) -> Result<Mid, String> {
    let before_epoch = || {
        text.parse::<Timestamp>()
            .ok()
            .map(|time| if time < Timestamp::UNIX_EPOCH { Mid(0) } else { Mid::MAX })
    };
    let time = text
        .parse()
        .ok()
        .map(Mid::from_millis)
        .or_else(|| frac_text::parse_time(text))
        .or_else(before_epoch);
    time.ok_or_else(|| {
        "expected RFC 3339, such as 2026-09-21T15:04:05Z, or epoch milliseconds".to_owned()
    })
}

/// A whole millisecond includes all of it, so that every format version gives the same answer.
pub(crate) fn end_time(text: &str) -> Result<Mid, String> {
    let time = start_time(text)?;
    let is_whole = Mid::from_millis(time.as_millis()) == time;
    Ok(if is_whole { Mid(Mid::from_millis(time.as_millis() + 1).0 - 1) } else { time })
}

pub(crate) fn age(text: &str) -> Result<Duration, String> {
    let signed =
        text.parse::<Span>().and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
    let age = signed.and_then(Duration::try_from);
    age.map_err(|_| {
        "expected a duration in weeks or smaller units, such as 90m, 36h or 30d".to_owned()
    })
}

pub(crate) fn show_time(time: Mid) -> String {
    Timestamp::from_nanosecond(time.0.into())
        .map_or_else(|_| time.to_string(), |time| format!("{time:.3}"))
}
