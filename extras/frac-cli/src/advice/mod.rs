//! Notices for a result that is empty or partial because of a name, a spelling, a mapping or a time.
//!
//! Each rests on a small search of its own. One that fails gives no notice.

mod mismatch;
mod names;
mod ranges;
mod tokens;

use crate::terminal::{counted, listed, notice};
use crate::values::show_time;
use frac_manager::index_format::Mid;
use frac_manager::{Order, Query, Search, Snapshot};
use frac_text::{EXISTS_FIELD, Mapping, Request, Term};
use mismatch::Sample;
use std::collections::BTreeSet;
use std::ops::Bound::Unbounded;
use std::ops::RangeInclusive;

/// A program may write a query of thousands of terms. Only so many get searches of their own.
const MAX_TERMS_TRIED: usize = 16;
const NULL: &[u8] = b"null";

pub(crate) struct Advisor<'a> {
    snapshot: Snapshot,
    mapping: &'a Mapping,
    span: RangeInclusive<Mid>,
    /// The part of the span that the search got through.
    covered: RangeInclusive<Mid>,
}

impl<'a> Advisor<'a> {
    pub(crate) fn new(snapshot: Snapshot, mapping: &'a Mapping, span: RangeInclusive<Mid>) -> Self {
        Self { snapshot, mapping, covered: span.clone(), span }
    }

    /// For a search that reached its limit at this time. It passed over nothing beyond it.
    pub(crate) fn stop_at(&mut self, time: Mid, order: Order) {
        let (from, to) = self.span.clone().into_inner();
        let time = time.max(from);
        self.covered = if order == Order::Descending { time..=to } else { from..=time };
    }

    /// `is_empty` is whether the request matched nothing.
    pub(crate) fn explain(&self, request: &Request, is_empty: bool) {
        if is_empty && self.matches(&Query::all(), &self.span) == Some(false) {
            return self.explain_span();
        }
        let mut notices: Vec<String> = Vec::new();
        let (mut checked, mut explained, mut tried) = (BTreeSet::new(), BTreeSet::new(), 0);
        let mut checked_objects = BTreeSet::new();
        for term in request.terms.iter().filter(|term| !term.is_bare) {
            let field = named_field(term);
            let needs_tokens = field == term.field;
            let mut found = self.byte_order_of_addresses(term);
            if found.is_none() && tried < MAX_TERMS_TRIED && term.respelling.is_some() {
                tried += 1;
                found = self.other_syntax(term);
            }
            if found.is_none() && notices.len() < MAX_TERMS_TRIED {
                let is_new = checked.insert((field, needs_tokens));
                if is_new {
                    found = self.missing_field(field, needs_tokens);
                }
            }
            let asks_for_value = needs_tokens && term.literal.as_deref() != Some(NULL);
            if found.is_none() && asks_for_value && checked_objects.insert(field) {
                found = self.object_or_null(field);
            }
            found = found.or_else(|| self.phrase_in_keyword(term));
            if found.is_none() && (term.is_range || term.is_ip_range) && tried < MAX_TERMS_TRIED {
                tried += 1;
                found = self.unsuitable_values(term);
            }
            if found.is_none() && is_empty && tried < MAX_TERMS_TRIED {
                tried += 1;
                found = self.indexed_otherwise(term);
            }
            if found.is_some() {
                explained.insert(field);
            }
            notices.extend(found.filter(|found| !notices.contains(found)));
        }
        let sample = Sample::of(&self.snapshot, &self.span, &self.covered);
        let unexplained = request.terms.iter().filter(|term| explained.insert(named_field(term)));
        for term in unexplained.take(MAX_TERMS_TRIED) {
            notices.extend(sample.mismatch(named_field(term), term.is_text));
        }
        notices.iter().take(MAX_TERMS_TRIED).for_each(notice);
        if is_empty {
            self.explain_bare_words(request);
        }
    }

    /// For a count by a field that some matches have no token in.
    pub(crate) fn explain_without(&self, query: &Query, field: &[u8]) {
        if self.matches(&Query::all(), &self.span) != Some(true) {
            return;
        }
        if let Some(missing) =
            self.missing_field(field, true).or_else(|| self.object_or_null(field))
        {
            return notice(missing);
        }
        if let Some(mismatch) =
            Sample::of(&self.snapshot, &self.span, &self.covered).mismatch(field, false)
        {
            notice(mismatch);
        }
        let query = Query::and([query.clone(), has_no_token(field)]);
        let search = Search::new(&query).span(self.span.clone()).limit(0).with_total(true);
        if let Some(total @ 1..) = self.snapshot.search(&search).ok().and_then(|found| found.total)
        {
            notice(format_args!(
                "{} counted as without {}, though they have it: the value was too long to index, \
                 or has no word",
                counted(total, "document"),
                shown(field)
            ));
        }
    }

    fn explain_span(&self) {
        let infos = || self.snapshot.fractions().filter_map(|fraction| fraction.info().ok());
        let first = infos().map(|info| info.from).min();
        let Some((first, last)) = first.zip(infos().map(|info| info.to).max()) else { return };
        let asked = match self.span.clone().into_inner() {
            (Mid(0), Mid::MAX) => return,
            (Mid(0), to) => format!("up to {}", show_time(to)),
            (from, Mid::MAX) => format!("from {} on", show_time(from)),
            (from, to) => format!("from {} to {}", show_time(from), show_time(to)),
        };
        notice(format_args!(
            "no document has a time {asked}; the store covers {} to {}",
            show_time(first),
            show_time(last)
        ));
    }

    fn explain_bare_words(&self, request: &Request) {
        let bare = || request.terms.iter().filter(|term| term.is_bare);
        let Some(first) = bare().next() else { return };
        let terms: Vec<&Term> = bare().filter(|term| term.text == first.text).collect();
        if self.matches_nothing(&Query::or(terms.iter().map(|term| term.query.clone()))) {
            let fields: BTreeSet<String> = terms.iter().map(|term| shown(&term.field)).collect();
            notice(format_args!(
                "`{}` has no field, so it was sought only {} of {}",
                first.text,
                if first.is_text { "in the text" } else { "as a whole value" },
                listed(&Vec::from_iter(fields))
            ));
        }
    }

    fn other_syntax(&self, term: &Term) -> Option<String> {
        let (text, ours) = (&term.text, self.respelling(term)?);
        if self.matches_nothing(&term.query) {
            Some(format!(
                "`{text}` is taken literally, and matches nothing; did you mean `{ours}`?"
            ))
        } else if term.is_text && term.literal.is_some() {
            Some(format!(
                "a text field ignores the punctuation in `{text}`; did you mean `{ours}`?"
            ))
        } else {
            None
        }
    }

    /// The searched part of the latest fraction that has the field.
    fn latest_span_with(&self, field: &[u8]) -> Option<RangeInclusive<Mid>> {
        let info = self.snapshot.latest_with_field(field, &self.span)?.info().ok()?;
        let from = info.from.max(*self.span.start());
        Some(from..=info.to.min(*self.span.end()).max(from))
    }

    fn is_in_documents(&self, field: &[u8]) -> bool {
        self.matches(&Query::term(EXISTS_FIELD, field), &self.span) == Some(true)
    }

    fn matches_nothing(&self, query: &Query) -> bool {
        self.matches(query, &self.span) == Some(false)
    }

    fn matches(&self, query: &Query, span: &RangeInclusive<Mid>) -> Option<bool> {
        let found = self.snapshot.search(&Search::new(query).span(span.clone()).limit(1)).ok()?;
        Some(!found.hits.is_empty())
    }
}

/// `_exists_:name` is about the field `name`.
fn named_field(term: &Term) -> &[u8] {
    match &term.literal {
        Some(name) if term.field == EXISTS_FIELD.as_bytes() => name,
        _ => &term.field,
    }
}

fn has_a_number(field: &[u8]) -> Query {
    Query::range::<&str>(field, Unbounded, Unbounded)
}

fn has_no_token(field: &[u8]) -> Query {
    Query::and([Query::term(EXISTS_FIELD, field), !Query::wildcard(field, ["", ""])])
}

fn shown(name: &[u8]) -> String {
    String::from_utf8_lossy(name).into_owned()
}
