//! Counts as tables with bars.

use crate::table::Table;
use crate::terminal::counted;
use crate::values::{show_second, show_time};
use frac_manager::index_format::Mid;
use frac_manager::{Counts, Histogram};
use std::time::Duration;

const BAR_CELLS: u64 = 40;
/// A longer run of empty intervals becomes one row.
const MAX_EMPTY_ROWS: u64 = 5;

/// The `top` most frequent values, and the sum of the rest.
pub(crate) fn by_value(field: &str, found: &Counts, top: usize) -> Table {
    let mut table = Table::new(&[field], &["count"]);
    let (shown, rest) = found.counts.split_at(top.min(found.counts.len()));
    for (token, count) in shown {
        let value = if token.is_empty() { "\"\"".into() } else { String::from_utf8_lossy(token) };
        table.row(&[&value, count, &bar(*count, shown[0].1)]);
    }
    if !rest.is_empty() {
        let sum: u64 = rest.iter().map(|(_, count)| count).sum();
        table.row(&[&format!("({})", counted(rest.len() as u64, "other")), &sum]);
    }
    if found.without > 0 {
        table.row(&[&"(without)", &found.without]);
    }
    table.row(&[&"(total)", &found.total]);
    table
}

/// Every interval from the first match to the last, so that gaps show.
pub(crate) fn by_time(found: &Histogram, interval: Duration) -> Table {
    let mut table = Table::new(&["from"], &["count"]);
    let step = u64::try_from(interval.as_nanos()).unwrap_or(u64::MAX);
    let show = if interval.subsec_nanos() == 0 { show_second } else { show_time };
    let largest = found.buckets.iter().map(|&(_, count)| count).max().unwrap_or(0);
    let mut previous: Option<Mid> = None;
    for &(start, count) in &found.buckets {
        let empty = previous.map_or(0, |previous| (start.0 - previous.0) / step - 1);
        if empty > MAX_EMPTY_ROWS {
            table.row(&[&format!("({empty} intervals)"), &0]);
        } else {
            (1..=empty).rev().for_each(|back| table.row(&[&show(Mid(start.0 - back * step)), &0]));
        }
        table.row(&[&show(start), &count, &bar(count, largest)]);
        previous = Some(start);
    }
    table.row(&[&"(total)", &found.total]);
    table
}

/// In eighths of a cell, rounded up so that any count shows.
fn bar(count: u64, largest: u64) -> String {
    const PARTS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (count * BAR_CELLS * 8).div_ceil(largest.max(1)) as usize;
    "█".repeat(eighths / 8) + PARTS[eighths % 8]
}
