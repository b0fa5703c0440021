//! Sizes, times and durations as arguments give them.

use bytesize::ByteSize;
use frac_manager::index_format::Mid;
use jiff::{Span, SpanRelativeTo, Timestamp};
use std::ops::RangeInclusive;
use std::time::Duration;

pub(crate) fn size(text: &str) -> Result<ByteSize, String> {
    text.parse().map_err(|_| "expected a size such as 4096, 512KiB or 1.5GB".to_owned())
}

pub(crate) fn limit(text: &str) -> Result<usize, String> {
    match text {
        "all" => Ok(usize::MAX),
        number => number.parse().map_err(|_| "expected a number, or 'all'".to_owned()),
    }
}

/// One end of a time span.
#[derive(Clone, Copy)]
pub(crate) struct TimeBound {
    pub(crate) time: Mid,
    /// It was read as a number since the epoch, but looks like `2026` or `20260921`.
    pub(crate) is_like_date: bool,
}

pub(crate) fn start_time(text: &str) -> Result<TimeBound, String> {
    Ok(TimeBound { time: *period(text)?.start(), is_like_date: is_like_date(text) })
}

pub(crate) fn end_time(text: &str) -> Result<TimeBound, String> {
    Ok(TimeBound { time: *period(text)?.end(), is_like_date: is_like_date(text) })
}

/// Ten digits are left out, since those are the seconds of today.
fn is_like_date(text: &str) -> bool {
    let is_digits = text.bytes().all(|byte| byte.is_ascii_digit());
    is_digits && text.starts_with("20") && [4, 6, 8, 12, 14].contains(&text.len())
}

fn period(text: &str) -> Result<RangeInclusive<Mid>, String> {
    frac_text::parse_period(text).ok_or_else(|| {
        "expected RFC 3339, such as 2026-09-21T15:04:05Z, a date, or a number since the epoch"
            .to_owned()
    })
}

pub(crate) fn interval(text: &str) -> Result<Duration, String> {
    let interval = age(text)?;
    if interval.is_zero() || !interval.subsec_nanos().is_multiple_of(1_000_000) {
        return Err("expected whole milliseconds, and at least one".to_owned());
    }
    Ok(interval)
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
    show_with_decimals(time, 3)
}

pub(crate) fn show_second(time: Mid) -> String {
    show_with_decimals(time, 0)
}

fn show_with_decimals(time: Mid, decimals: usize) -> String {
    Timestamp::from_nanosecond(time.0.into())
        .map_or_else(|_| time.to_string(), |time| format!("{time:.decimals$}"))
}
