//! `frac search`.

use super::filter::FilterArgs;
use super::{StoreArgs, note_left_out, note_skipped};
use crate::advice::Advisor;
use crate::table::Table;
use crate::terminal::{DocumentWriter, counted, detail, listed, notice};
use crate::values;
use anyhow::Result;
use bytesize::ByteSize;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use frac_manager::cache_core::{Policy, Sharing, Stats};
use frac_manager::index_format::{Error, Mid};
use frac_manager::{CacheMaintainer, Export, FracManager, Options, Order, Search};
use frac_remote::{Bucket, Traffic};
use frac_text::Projection;
use std::io::{self, Write};

const DEFAULT_LIMIT: usize = 100;

const EXAMPLES: &str = "\
Examples:
  frac search store 'level:error and not service:auth-*' --limit 20
  frac search store 'message:\"connection timeout\"' --exact --since 15m
  frac search store 'status:>=500 | fields uri, message' --from 2026-09-21 --to 2026-09-21
  frac search store '*' --from 2026-09-21T15:00:00Z --order asc --with-ids --limit all
  frac search store 'level:error' --active --bucket logs --endpoint http://127.0.0.1:9000";

/// Print the documents that match a query
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(flatten)]
    store: StoreArgs,
    /// Such as 'level:error and status:>=500', or '*' for everything
    query: String,
    #[command(flatten)]
    filter: FilterArgs,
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
    /// The caches' budget
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = values::size)]
    cache_size: ByteSize,
    /// How the caches evict
    #[arg(long, default_value_t, value_parser = PossibleValuesParser::new(Policy::ALL.iter().map(|policy| policy.name())).try_map(|name| name.parse::<Policy>()))]
    policy: Policy,
    /// How the layers share the budget
    #[arg(long, value_enum, default_value = "auto")]
    budget: SharingArg,
    /// Print each cache layer's metrics, and the requests to a bucket, to stderr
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
    let span = args.filter.span()?;
    let (sharing, order) = (args.budget.into(), args.order.into());
    let budget = CacheMaintainer::shares(args.cache_size.0, sharing).policy(args.policy).build()?;
    let options = Options::new().skip_damaged(args.filter.skip_damaged);
    let (store, bucket) = args.store.open_with(CacheMaintainer::with_budget(budget)?, options)?;
    let mapping = args.filter.mapping(&store)?;
    let request = args.filter.request(&mapping, &args.query)?;

    let search = Search::new(&request.query).span(span.clone()).order(order);
    let mut skipped = Vec::new();
    let printed = if args.count {
        print_total(&store, &search.limit(0).with_total(true), &mut skipped)
    } else {
        let mut export = store.export(&search.limit(args.limit.unwrap_or(DEFAULT_LIMIT)));
        let printed = print_documents(args, &mut export, request.projection.as_ref());
        report_deleted(export.deleted());
        skipped.extend_from_slice(export.skipped());
        printed
    };
    // Afterwards, since a search lists the folder again if a fraction goes from under it.
    note_left_out(&store.snapshot());
    note_skipped(&skipped);
    if args.stats {
        let _ = write!(io::stderr(), "{}", layer_table(&store.cache().stats()));
    }
    if let Ok(Printed { matches, stopped_at }) = printed {
        let is_empty = matches == 0 && (args.count || args.limit != Some(0));
        args.filter.note_phrase(&request);
        let mut advisor = Advisor::new(store.snapshot(), &mapping, span);
        if let Some(time) = stopped_at {
            advisor.stop_at(time, order);
        }
        advisor.explain(&request, is_empty);
    }
    // Last, since the advice may have made requests too.
    if let Some(Traffic { requests, bytes, .. }) = bucket.as_ref().map(Bucket::traffic)
        && args.stats
    {
        detail(format_args!("bucket: {}, {}", counted(requests, "request"), ByteSize(bytes)));
    }
    printed.map(drop)
}

struct Printed {
    matches: u64,
    /// The time of the last document, if the limit was reached.
    stopped_at: Option<Mid>,
}

fn print_total(
    store: &FracManager,
    search: &Search<'_>,
    skipped: &mut Vec<Error>,
) -> Result<Printed> {
    let found = store.search(search)?;
    skipped.extend(found.skipped);
    let total = found.total.unwrap_or(0);
    writeln!(io::stdout(), "{total}")?;
    Ok(Printed { matches: total, stopped_at: None })
}

fn print_documents(
    args: &Args,
    export: &mut Export<'_>,
    projection: Option<&Projection>,
) -> Result<Printed> {
    let mut out = DocumentWriter::new();
    let (mut printed, mut emptied, mut last) = (0, 0, None);
    for found in export {
        let (hit, mut document) = found.inspect_err(|_| {
            if let Some(last) = last {
                let count = counted(printed, "document");
                notice(format_args!(
                    "stopped after {count}; the last has the time {}",
                    values::show_time(last)
                ));
            }
        })?;
        if let Some(projection) = projection {
            document = projection.apply(&document);
            emptied += u64::from(document == b"{}");
        }
        out.write(args.with_ids.then_some(hit), &document)?;
        (printed, last) = (printed + 1, Some(hit.id.mid));
    }
    out.flush()?;
    if args.limit.is_none() && printed == DEFAULT_LIMIT as u64 {
        notice(format_args!("stopped at {DEFAULT_LIMIT} documents; --limit changes that"));
    }
    if printed > 0 && emptied == printed {
        notice(
            "`| fields` left nothing of these documents; it takes \
             their keys and dotted paths, in their own case",
        );
    }
    let is_at_limit = printed == args.limit.unwrap_or(DEFAULT_LIMIT) as u64;
    Ok(Printed { matches: printed, stopped_at: if is_at_limit { last } else { None } })
}

fn report_deleted(names: &[String]) {
    if !names.is_empty() {
        let count = counted(names.len() as u64, "fraction");
        notice(format_args!(
            "the result may be partial: another process deleted {count} during the search: {}",
            listed(names)
        ));
    }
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
