//! What `search` and `count` share: from a query and a time span to what is asked of a store.

use crate::failure::Failure;
use crate::terminal::{notice, printable};
use crate::values::TimeBound;
use crate::{mappings, values};
use anyhow::{Result, ensure};
use frac_manager::FracManager;
use frac_manager::index_format::Mid;
use frac_text::{Mapping, Phrases, Request, SyntaxError};
use std::io::{self, IsTerminal};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;
use unicode_width::UnicodeWidthStr;

#[derive(clap::Args)]
pub(super) struct FilterArgs {
    /// The YAML mapping [default: the one that the folder keeps, and other fields as keywords]
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// The earliest time, inclusive: RFC 3339, a date, or a number since the epoch
    #[arg(long, value_name = "T", value_parser = values::start_time)]
    from: Option<TimeBound>,
    /// The latest time, inclusive; a date covers its whole day in UTC
    #[arg(long, value_name = "T", value_parser = values::end_time)]
    to: Option<TimeBound>,
    /// Start this long before now, such as 15m or 2d
    #[arg(long, value_name = "DURATION", conflicts_with = "from", value_parser = values::age)]
    since: Option<Duration>,
    /// Match a value's words only next to each other and in order, by reading the documents
    #[arg(long)]
    exact: bool,
    /// Leave out fractions that cannot be read, and say so
    #[arg(long)]
    pub(super) skip_damaged: bool,
}

impl FilterArgs {
    pub(super) fn span(&self) -> Result<RangeInclusive<Mid>> {
        let before_now = |age: Duration| {
            Mid(Mid::now().0.saturating_sub(age.as_nanos().try_into().unwrap_or(u64::MAX)))
        };
        for (flag, bound) in [("--from", self.from), ("--to", self.to)] {
            if let Some(TimeBound { time, is_like_date: true }) = bound {
                notice(format_args!(
                    "{flag} is a number, so it counts from 1970 and means {}; a date is written 2026-09-21",
                    values::show_second(time)
                ));
            }
        }
        let from = self.from.map(|from| from.time).or(self.since.map(before_now));
        let span = from.unwrap_or(Mid(0))..=self.to.map_or(Mid::MAX, |to| to.time);
        let flag = if self.since.is_some() { "--since" } else { "--from" };
        ensure!(!span.is_empty(), Failure::bad_usage(format!("{flag} is later than --to")));
        Ok(span)
    }

    pub(super) fn mapping(&self, store: &FracManager) -> Result<Mapping> {
        let Some(path) = &self.mapping else {
            return Ok(mappings::implied(mappings::kept(store)?));
        };
        let given = mappings::read(path)?;
        mappings::note_difference(store, &given, "a search of those fields may miss documents");
        Ok(given)
    }

    pub(super) fn request(&self, mapping: &Mapping, query: &str) -> Result<Request> {
        let phrases = if self.exact { Phrases::Exact } else { Phrases::AnyOrder };
        Ok(mapping.parse_search(query, phrases).map_err(|error| point_at(query, &error))?)
    }

    /// Only on a terminal, since a script that relies on the rule would hear it on every run.
    pub(super) fn note_phrase(&self, request: &Request) {
        if let Some(term) = request.terms.iter().find(|term| term.is_phrase)
            && !self.exact
            && io::stderr().is_terminal()
        {
            notice(format_args!(
                "`{}` is several words, which match in any order; --exact keeps them together",
                term.text
            ));
        }
    }
}

/// The error, with the nearby text and a caret under the place.
fn point_at(query: &str, error: &SyntaxError) -> Failure {
    const CONTEXT_CHARS: usize = 60;
    let line = query.split('\n').nth(error.line() - 1).unwrap_or_default();
    let hidden = (error.column() - 1).saturating_sub(CONTEXT_CHARS);
    let shown =
        |count: usize| printable(&line.chars().skip(hidden).take(count).collect::<String>());
    let indent = " ".repeat(shown(error.column() - 1 - hidden).width());
    Failure::bad_usage(format!("query, {error}"))
        .with_details([format!("  {}", shown(2 * CONTEXT_CHARS)), format!("  {indent}^")])
}
