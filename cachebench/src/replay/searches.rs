//! A log of searches, as JSON Lines.

use anyhow::{Context, Result, bail, ensure};
use frac_manager::{Order, Query, Search};
use frac_text::{Lines, Mapping};
use index_format::Mid;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const MAX_LINE_BYTES: usize = 4 << 20;
const DEFAULT_FETCH_LIMIT: usize = 100;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LoggedSearch {
    pub(crate) query: String,
    pub(crate) mode: Mode,
    pub(crate) limit: usize,
    pub(crate) is_ascending: bool,
    /// Inclusive, in nanoseconds.
    pub(crate) span: (u64, u64),
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mode {
    #[default]
    Fetch,
    Count,
}

#[derive(Deserialize)]
struct Line {
    query: String,
    mode: Option<Mode>,
    limit: Option<usize>,
    order: Option<String>,
    from: Option<Value>,
    to: Option<Value>,
    #[serde(flatten)]
    others: BTreeMap<String, Value>,
}

/// The contents of a file of searches.
#[derive(Default)]
pub(super) struct Log {
    pub(super) searches: Vec<LoggedSearch>,
    /// A real log has keys of its own, so these get a notice and not an error.
    pub(super) ignored_keys: BTreeSet<String>,
}

impl LoggedSearch {
    pub(super) fn with<'q>(&self, query: &'q Query) -> Search<'q> {
        Search::new(query)
            .span(Mid(self.span.0)..=Mid(self.span.1))
            .order(if self.is_ascending { Order::Ascending } else { Order::Descending })
            .limit(self.limit)
            .with_total(self.mode == Mode::Count)
    }
}

pub(super) fn read(path: &Path, mapping: &Mapping) -> Result<Log> {
    let input: Box<dyn Read> =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut lines = Lines::new(input, MAX_LINE_BYTES)?;
    let mut log = Log::default();
    while let Some(line) = lines.next_line()? {
        if !line.is_blank() {
            let text = line.text().map_err(Into::into);
            let search = text.and_then(|text| parse(text, mapping, &mut log.ignored_keys));
            log.searches.push(search.with_context(|| format!("line {}", line.number))?);
        }
    }
    ensure!(!log.searches.is_empty(), "there are no searches");
    Ok(log)
}

fn parse(text: &str, mapping: &Mapping, ignored: &mut BTreeSet<String>) -> Result<LoggedSearch> {
    let is_array = text.trim_start().starts_with('[');
    ensure!(!is_array, "it starts a JSON array; put each search on a line of its own");
    // Through a value, so that an error does not call every line the first.
    let object: Value = serde_json::from_str(text).ok().context("it is not JSON")?;
    ensure!(object.is_object(), "it is not a JSON object");
    let Line { query, mode, limit, order, from, to, others } = serde_json::from_value(object)?;
    ignored.extend(others.into_keys());
    mapping.parse_query(&query).context("the query")?;
    let is_ascending = match order.as_deref() {
        None | Some("desc") => false,
        Some("asc") => true,
        Some(other) => bail!("the order {other:?} is not \"asc\" or \"desc\""),
    };
    let from = from.as_ref().map_or(Ok(Mid(0)), time).context("from")?;
    let to = to.as_ref().map_or(Ok(Mid::MAX), time).context("to")?;
    ensure!(from <= to, "from is later than to");
    let end_of_millisecond = to.0.max(Mid::from_millis(to.as_millis() + 1).0 - 1);
    let mode = mode.unwrap_or_default();
    let limit = limit.unwrap_or(if mode == Mode::Count { 0 } else { DEFAULT_FETCH_LIMIT });
    Ok(LoggedSearch { query, mode, limit, is_ascending, span: (from.0, end_of_millisecond) })
}

fn time(value: &Value) -> Result<Mid> {
    let time = match value {
        Value::String(text) => {
            text.parse().ok().map(Mid::from_millis).or_else(|| frac_text::parse_time(text))
        }
        number => number.as_u64().map(Mid::from_millis),
    };
    time.with_context(|| format!("{value} is not epoch milliseconds or RFC 3339"))
}
