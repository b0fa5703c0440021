//! `frac search`.

use super::{MappingArg, StoreArgs, note_left_out};
use crate::table::Table;
use crate::terminal::{counted, listed, notice, printable};
use crate::{BadUsage, values};
use anyhow::Result;
use bytesize::ByteSize;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use frac_manager::cache_core::{Policy, Sharing, Stats};
use frac_manager::index_format::{Error, Mid};
use frac_manager::{CacheMaintainer, Export, FracManager, Options, Order, Search};
use frac_text::SyntaxError;
use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use unicode_width::UnicodeWidthStr;

const DEFAULT_LIMIT: usize = 100;
const OUTPUT_BUFFER_BYTES: usize = 64 << 10;

const EXAMPLES: &str = "\
Examples:
  frac search store 'level:error and not service:auth-*' --limit 20
  frac search store 'message:\"connection timeout\"' --mapping mapping.yaml --count
  frac search store '*' --from 2026-09-21T15:00:00Z --order asc --with-ids --limit all";

/// Print the documents that match a query
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(flatten)]
    store: StoreArgs,
    /// Such as 'level:error and status:[500, *]', or '*' for everything
    query: String,
    #[command(flatten)]
    mapping: MappingArg,
    /// The earliest time, inclusive: RFC 3339 or epoch milliseconds
    #[arg(long, value_name = "T", value_parser = values::start_time)]
    from: Option<Mid>,
    /// The latest time, inclusive
    #[arg(long, value_name = "T", value_parser = values::end_time)]
    to: Option<Mid>,
    /// Oldest or newest first
    #[arg(long, value_enum, default_value = "desc")]
    order: OrderArg,
    /// The most documents to print, or 'all' [default: 100]
    #[arg(long, value_name = "N", value_parser = values::limit)]
    limit: Option<usize>,
    /// Put each document's ID and a tab before it
    #[arg(long)]
    with_ids: bool,
    /// Print only the number of matches
    #[arg(long)]
    count: bool,
    /// Leave out fractions that cannot be read, and say so
    #[arg(long)]
    skip_damaged: bool,
    /// The caches' budget
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = values::size)]
    cache_size: u64,
    /// How the caches evict
    #[arg(long, default_value_t, value_parser = PossibleValuesParser::new(Policy::ALL.iter().map(|policy| policy.name())).try_map(|name| name.parse::<Policy>()))]
    policy: Policy,
    /// How the layers share the budget
    #[arg(long, value_enum, default_value = "auto")]
    budget: SharingArg,
    /// Print each cache layer's metrics to stderr
    #[arg(long)]
    stats: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum OrderArg {
    Asc,
    Desc,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SharingArg {
    Auto,
    Balanced,
    Fixed,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let query = args
        .mapping
        .load()?
        .parse_query(&args.query)
        .map_err(|error| point_at(&args.query, &error))?;
    let span = args.from.unwrap_or(Mid(0))..=args.to.unwrap_or(Mid::MAX);
    if span.is_empty() {
        return Err(BadUsage("--from is later than --to".into()).into());
    }
    let (sharing, order) = (args.budget.into(), args.order.into());
    let budget = CacheMaintainer::shares(args.cache_size, sharing).policy(args.policy).build()?;
    let store = args.store.open(
        Options::new().cache(CacheMaintainer::with_budget(budget)?).skip_damaged(args.skip_damaged),
    )?;

    let search = Search::new(&query).span(span).order(order);
    let mut skipped = Vec::new();
    let printed = if args.count {
        print_total(&store, &search.limit(0).with_total(true), &mut skipped)
    } else {
        let mut export = store.export(&search.limit(args.limit.unwrap_or(DEFAULT_LIMIT)));
        let printed = print_documents(args, &mut export);
        report_deleted(export.deleted());
        skipped.extend_from_slice(export.skipped());
        printed
    };
    // Afterwards, since a search lists the folder again if a fraction goes from under it.
    note_left_out(&store.snapshot());
    report_skipped(&skipped);
    if args.stats {
        let _ = write!(io::stderr(), "{}", layer_table(&store.cache().stats()));
    }
    printed
}

fn print_total(store: &FracManager, search: &Search<'_>, skipped: &mut Vec<Error>) -> Result<()> {
    let found = store.search(search)?;
    skipped.extend(found.skipped);
    Ok(writeln!(io::stdout(), "{}", found.total.unwrap_or(0))?)
}

fn print_documents(args: &Args, export: &mut Export<'_>) -> Result<()> {
    let mut out = BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, io::stdout().lock());
    let (mut printed, mut last) = (0, None);
    for found in export {
        let (hit, document) = found.inspect_err(|_| {
            if let Some(last) = last {
                let count = counted(printed as u64, "document");
                notice(format_args!(
                    "stopped after {count}; the last has the time {}",
                    values::show_time(last)
                ));
            }
        })?;
        if args.with_ids {
            write!(out, "{hit}\t")?;
        }
        out.write_all(&document)?;
        out.write_all(b"\n")?;
        (printed, last) = (printed + 1, Some(hit.id.mid));
    }
    out.flush()?;
    if args.limit.is_none() && printed == DEFAULT_LIMIT {
        notice(format_args!("stopped at {DEFAULT_LIMIT} documents; --limit changes that"));
    }
    Ok(())
}

fn report_deleted(names: &[String]) {
    if !names.is_empty() {
        let count = counted(names.len() as u64, "fraction");
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        notice(format_args!(
            "the result may be partial: another process deleted {count} during the search: {}",
            listed(&names)
        ));
    }
}

fn report_skipped(skipped: &[Error]) {
    let by_fraction: BTreeMap<_, _> =
        skipped.iter().map(|error| (error.path().file_stem(), error)).collect();
    by_fraction.values().for_each(|error| notice(format_args!("skipped {error}")));
    if !by_fraction.is_empty() {
        notice(format_args!(
            "the result is partial: {} could not be read",
            counted(by_fraction.len() as u64, "fraction")
        ));
    }
}

/// The error, with the nearby text and a caret under the place.
fn point_at(query: &str, error: &SyntaxError) -> BadUsage {
    const CONTEXT_CHARS: usize = 60;
    let line = query.split('\n').nth(error.line() - 1).unwrap_or_default();
    let hidden = (error.column() - 1).saturating_sub(CONTEXT_CHARS);
    let shown =
        |count: usize| printable(&line.chars().skip(hidden).take(count).collect::<String>());
    let indent = " ".repeat(shown(error.column() - 1 - hidden).width());
    BadUsage(format!("query, {error}\n  {}\n  {indent}^", shown(2 * CONTEXT_CHARS)))
}

fn layer_table(stats: &Stats) -> Table {
    let mut table = Table::new(
        &["layer"],
        &["hits", "misses", "hit %", "loaded", "load ms", "entries", "resident"],
    );
    for layer in &stats.layers {
        let (ratio, millis) = (
            format!("{:.1}", layer.hit_ratio() * 100.0),
            format!("{:.2}", layer.miss_nanos as f64 / 1e6),
        );
        let (loaded, resident) = (ByteSize(layer.miss_bytes), ByteSize(layer.resident_bytes));
        table.row(&[
            &layer.name,
            &layer.hits,
            &layer.misses,
            &ratio,
            &loaded,
            &millis,
            &layer.entries,
            &resident,
        ]);
    }
    table
}

impl From<OrderArg> for Order {
    fn from(order: OrderArg) -> Self {
        match order {
            OrderArg::Asc => Self::Ascending,
            OrderArg::Desc => Self::Descending,
        }
    }
}

impl From<SharingArg> for Sharing {
    fn from(sharing: SharingArg) -> Self {
        match sharing {
            SharingArg::Auto => Self::Auto,
            SharingArg::Balanced => Self::Balanced,
            SharingArg::Fixed => Self::Fixed,
        }
    }
}
