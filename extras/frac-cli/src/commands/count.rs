//! `frac count`.

use super::filter::FilterArgs;
use super::{StoreArgs, note_left_out, note_skipped};
use crate::advice::Advisor;
use crate::terminal::{notice, printable_json};
use crate::{chart, values};
use anyhow::Result;
use frac_manager::index_format::Error;
use frac_manager::{FracManager, Options, Search};
use serde::Serialize;
use std::io::{self, Write};
use std::time::Duration;

const EXAMPLES: &str = "\
Examples:
  frac count store 'level:error' --since 1h
  frac count store 'level:error' --by service --top 10
  frac count store 'status:>=500' --every 5m --json";

/// Count the documents that match a query: in all, by a field, or over time
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(flatten)]
    store: StoreArgs,
    /// Such as 'level:error and status:>=500'
    #[arg(default_value = "*")]
    query: String,
    /// Count for each value of this field
    #[arg(long, value_name = "FIELD")]
    by: Option<String>,
    /// Show only the most frequent values
    #[arg(long, value_name = "N", requires = "by")]
    top: Option<usize>,
    /// Count for each interval of this length, such as 30s, 5m or 1d
    #[arg(long, value_name = "DURATION", conflicts_with_all = ["by", "top"], value_parser = values::interval)]
    every: Option<Duration>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

#[derive(Default, Serialize)]
struct Summary {
    total: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    counts: Option<Vec<(String, u64)>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    without: Option<u64>,
    /// Each interval's start in epoch milliseconds, and its count.
    #[serde(skip_serializing_if = "Option::is_none")]
    histogram: Option<Vec<(u64, u64)>>,
    /// The output without `--json`.
    #[serde(skip)]
    text: String,
    /// Whether some match is counted under several values.
    #[serde(skip)]
    has_overlap: bool,
    #[serde(skip)]
    skipped: Vec<Error>,
}

impl Args {
    fn text_of(&self, chart: impl FnOnce() -> String) -> String {
        if self.json { String::new() } else { chart() }
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let span = args.filter.span()?;
    let store = args.store.open(Options::new().skip_damaged(args.filter.skip_damaged))?;
    let mapping = args.filter.mapping(&store)?;
    let request = args.filter.request(&mapping, &args.query)?;
    let search = Search::new(&request.query).span(span.clone());
    let summary = match (&args.by, args.every) {
        (Some(field), _) => by_value(args, &store, &search, field)?,
        (None, Some(interval)) => by_time(args, &store, &search, interval)?,
        (None, None) => in_all(&store, search)?,
    };
    let printed = if args.json {
        writeln!(io::stdout(), "{}", printable_json(&serde_json::to_string(&summary)?))
    } else {
        io::stdout().write_all(summary.text.as_bytes())
    };

    note_left_out(&store.snapshot());
    note_skipped(&summary.skipped);
    args.filter.note_phrase(&request);
    let advisor = Advisor::new(store.snapshot(), &mapping, span);
    advisor.explain(&request, summary.total == 0);
    if let (Some(field), Some(1..)) = (&args.by, summary.without) {
        advisor.explain_without(&request.query, field.as_bytes());
    }
    if let Some(field) = &args.by {
        note_tokens(field, summary.has_overlap, mapping.keyword_beside(field));
    }
    Ok(printed?)
}

/// For a count by a field whose tokens are not its values.
fn note_tokens(field: &str, has_overlap: bool, keyword: Option<&str>) {
    let remedy = keyword.map(|keyword| format!("; --by {keyword} counts whole values"));
    if has_overlap {
        notice(format_args!(
            "the counts add up to more than the total: a document has several tokens in {field}, \
             such as the words of a text or the prefixes of a path{}",
            remedy.unwrap_or_default()
        ));
    } else if let Some(remedy) = remedy {
        notice(format_args!("{field} is text, so these are its words{remedy}"));
    }
}

fn in_all(store: &FracManager, search: Search<'_>) -> Result<Summary> {
    let found = store.search(&search.limit(0).with_total(true))?;
    let total = found.total.unwrap_or(0);
    Ok(Summary { total, text: format!("{total}\n"), skipped: found.skipped, ..Summary::default() })
}

fn by_value(args: &Args, store: &FracManager, search: &Search<'_>, field: &str) -> Result<Summary> {
    let top = args.top.unwrap_or(usize::MAX);
    let found = store.count_by(search, field.as_bytes())?;
    let as_text = |(token, count): &(Vec<u8>, u64)| (String::from_utf8_lossy(token).into(), *count);
    let sum: u64 = found.counts.iter().map(|(_, count)| count).sum();
    Ok(Summary {
        total: found.total,
        counts: Some(found.counts.iter().take(top).map(as_text).collect()),
        without: Some(found.without),
        histogram: None,
        has_overlap: sum + found.without > found.total,
        text: args.text_of(|| chart::by_value(field, &found, top).to_string()),
        skipped: found.skipped,
    })
}

fn by_time(
    args: &Args,
    store: &FracManager,
    search: &Search<'_>,
    interval: Duration,
) -> Result<Summary> {
    let found = store.histogram(search, interval)?;
    let buckets = found.buckets.iter().map(|&(start, count)| (start.as_millis(), count));
    Ok(Summary {
        total: found.total,
        histogram: Some(buckets.collect()),
        text: args.text_of(|| chart::by_time(&found, interval).to_string()),
        skipped: found.skipped,
        ..Summary::default()
    })
}
