//! Each document's time, and what sealing says about those that lack one or have an odd one.

use crate::input::{Entry, Input, Occurrences, Origin};
use crate::terminal::{counted, listed, notice};
use crate::values::show_time;
use frac_manager::MAX_CLOCK_SKEW;
use frac_manager::index_format::Mid;
use frac_text::{RECORD_TIME_FIELDS, TIME_FIELDS};

/// Only so many of the documents without a time are searched for another field.
const MAX_DOCUMENTS_SEARCHED: u64 = 100;

#[derive(Default)]
pub(super) struct Times<'a> {
    /// The paths of `--time-field`.
    named: &'a [String],
    /// How many had one in a named field, and how many elsewhere.
    in_named_field: u64,
    in_usual_field: u64,
    missing: Occurrences,
    /// Whether any of them was a line of JSON, or a record. The others are plain text.
    is_missing_in_lines: bool,
    is_missing_in_records: bool,
    /// The flag that would give them one.
    remedy: Option<String>,
    future: Occurrences,
    /// A time up to this is known not to be in the future.
    horizon: Mid,
    /// How many of `missing` and of `future` are in sealed fractions.
    sealed_missing: u64,
    sealed_future: u64,
}

impl<'a> Times<'a> {
    pub(super) fn new(named: &'a [String]) -> Self {
        Self { named, ..Self::default() }
    }

    pub(super) fn of(&mut self, entry: &Entry<'_>) -> Option<Mid> {
        let at = |path: &str| entry.document.time_at(path);
        if let Some(time) = self.named.iter().find_map(|path| at(path)) {
            self.in_named_field += 1;
            return Some(time);
        }
        let time = match entry.origin {
            Origin::Container(time) => Some(time),
            Origin::Line | Origin::BadLine => entry.document.time(),
            Origin::Record => entry
                .document
                .time()
                .or_else(|| RECORD_TIME_FIELDS.iter().find_map(|path| at(path))),
        };
        self.in_usual_field += u64::from(time.is_some());
        time
    }

    /// Takes note of the time that a document was given.
    pub(super) fn note(&mut self, entry: &Entry<'_>, input: &Input, time: Option<Mid>) {
        let Some(time) = time else {
            self.missing.add(input, entry.number);
            self.is_missing_in_lines |= entry.origin == Origin::Line;
            self.is_missing_in_records |= entry.origin == Origin::Record;
            if self.remedy.is_none() && self.missing.count <= MAX_DOCUMENTS_SEARCHED {
                self.remedy = remedy(entry);
            }
            return;
        };
        if time > self.horizon {
            self.horizon = Mid(Mid::now().0 + MAX_CLOCK_SKEW.as_nanos() as u64);
        }
        if time > self.horizon {
            self.future
                .add_at(|| format!("{}, with {}", input.place(entry.number), show_time(time)));
        }
    }

    pub(super) fn mark_sealed(&mut self) {
        (self.sealed_missing, self.sealed_future) = (self.missing.count, self.future.count);
    }

    pub(super) fn report(&self) {
        let named: Vec<&str> = self.named.iter().map(String::as_str).collect();
        if !named.is_empty() && self.in_named_field == 0 && self.in_usual_field > 0 {
            notice(format_args!(
                "no document had a time in {}, so the usual fields were used",
                listed(&named)
            ));
        }
        if self.sealed_missing > 0 {
            notice(self.first_missing(&named));
            let documents = counted(self.sealed_missing, "document");
            notice(format_args!("{documents} had no usable time and got the time of sealing"));
        }
        if self.sealed_future > 0 {
            notice(format_args!(
                "{} had a time in the future, which `retain --max-age` will wait for; \
                 the first is {}",
                counted(self.sealed_future, "document"),
                self.future.first
            ));
        }
    }

    fn first_missing(&self, named: &[&str]) -> String {
        let first = &self.missing.first;
        if !self.is_missing_in_lines && !self.is_missing_in_records {
            return format!(
                "{first} is the first with no time: it is plain text, and no document before it has one"
            );
        }
        let of_records = if self.is_missing_in_records { RECORD_TIME_FIELDS } else { &[] };
        format!(
            "{first} is the first with no time in {}; {}",
            [named, TIME_FIELDS, of_records].concat().join(", "),
            self.remedy.as_deref().unwrap_or("--time-field names another field")
        )
    }
}

fn remedy(entry: &Entry<'_>) -> Option<String> {
    let argument = |path: &str| shlex::try_quote(path).ok().map(String::from);
    if let Some(path) = entry.document.likely_time_field() {
        return Some(format!("{path} holds one, and --time-field {} takes it", argument(&path)?));
    }
    if entry.origin != Origin::Line {
        return None;
    }
    let path = entry.document.likely_records()?;
    Some(format!(
        "the elements of {path} have times, and --records {} makes a document of each",
        argument(&path)?
    ))
}
