//! Notices for a result that is empty or partial because of a name, a spelling, a mapping or a time.
//!
//! Each rests on a small search of its own. One that fails gives no notice.

use crate::mismatch::Sample;
use crate::terminal::{counted, listed, notice};
use crate::values::show_time;
use frac_manager::index_format::{ALL_FIELD, Mid};
use frac_manager::{Query, Search, Snapshot};
use frac_text::{EXISTS_FIELD, Request, Term, nearest_name};
use std::collections::BTreeSet;
use std::ops::Bound::Unbounded;
use std::ops::RangeInclusive;

/// A program may write a query of thousands of terms. Only so many get searches of their own.
const MAX_TERMS_TRIED: usize = 16;

pub(crate) struct Advisor {
    snapshot: Snapshot,
    span: RangeInclusive<Mid>,
}

impl Advisor {
    pub(crate) fn new(snapshot: Snapshot, span: RangeInclusive<Mid>) -> Self {
        Self { snapshot, span }
    }

    /// `is_empty` is whether the request matched nothing.
    pub(crate) fn explain(&self, request: &Request, is_empty: bool) {
        if is_empty && self.matches(&Query::all(), &self.span) == Some(false) {
            return self.explain_span();
        }
        let mut notices: Vec<String> = Vec::new();
        let (mut checked, mut explained, mut tried) = (BTreeSet::new(), BTreeSet::new(), 0);
        for term in request.terms.iter().filter(|term| !term.is_bare) {
            let field = named_field(term);
            let needs_tokens = field == term.field;
            let mut found = None;
            if tried < MAX_TERMS_TRIED && term.respelling.is_some() {
                tried += 1;
                found = self.other_syntax(term);
            }
            if found.is_none() && notices.len() < MAX_TERMS_TRIED {
                let is_new = checked.insert((field, needs_tokens));
                if is_new {
                    found = self.missing_field(field, needs_tokens);
                }
            }
            found = found.or_else(|| phrase_in_keyword(term));
            if found.is_none() && term.is_range && !term.is_numeric && tried < MAX_TERMS_TRIED {
                tried += 1;
                found = self.byte_order_of_numbers(term);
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
        let sample = Sample::of(&self.snapshot, &self.span);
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
        if let Some(missing) = self.missing_field(field, true) {
            return notice(missing);
        }
        if let Some(mismatch) = Sample::of(&self.snapshot, &self.span).mismatch(field, false) {
            notice(mismatch);
        }
        let query = Query::and([query.clone(), has_no_token(field)]);
        let search = Search::new(&query).span(self.span.clone()).limit(0).with_total(true);
        if let Some(total @ 1..) = self.snapshot.search(&search).ok().and_then(|found| found.total)
        {
            notice(format_args!(
                "{} counted as without {}, though they have it: the value was too long to index",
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
                "`{}` has no field, so it was sought only in the text of {}",
                first.text,
                listed(&Vec::from_iter(fields))
            ));
        }
    }

    fn other_syntax(&self, term: &Term) -> Option<String> {
        let (text, ours) = (&term.text, term.respelling.as_ref()?);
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

    fn missing_field(&self, field: &[u8], needs_tokens: bool) -> Option<String> {
        if self.snapshot.latest_with_field(field, &self.span).is_some() {
            return None;
        }
        let (name, all) = (shown(field), self.snapshot.field_names(&self.span));
        if self.is_in_documents(field) {
            let problem = format!(
                "no value of {name} is indexed: they were too long, or its type is `exists`"
            );
            return needs_tokens.then_some(problem);
        }
        if all.is_empty() {
            return None;
        }
        let mut known: Vec<String> = all.iter().map(|name| shown(name)).collect();
        known.retain(|name| name != ALL_FIELD && name != EXISTS_FIELD);
        let mut parents = name.rmatch_indices('.').map(|(dot, _)| &name[..dot]);
        let as_parent = format!("{name}.");
        let hint = if let Some(nearest) = nearest_name(&name, known.iter().map(String::as_str)) {
            format!("; did you mean {nearest:?}?")
        } else if let Some(member) = known.iter().find(|known| known.starts_with(&as_parent)) {
            format!("; name one of its members, such as {member:?}")
        } else if let Some(parent) = parents.find(|parent| self.is_in_documents(parent.as_bytes()))
        {
            format!(
                "; {parent:?} is indexed as one value, and has members only if it is sealed with \
                 the type `object` or, for an array, `nested`"
            )
        } else if known.is_empty() {
            String::new()
        } else {
            format!("; they have {}", listed(&known))
        };
        Some(format!("no searched fraction has the field {name:?}{hint}"))
    }

    /// Looks in one fraction for signs that the documents are there, and their tokens are not
    /// those that the term expects.
    fn indexed_otherwise(&self, term: &Term) -> Option<String> {
        let span = self.latest_span_with(&term.field)?;
        let has = |query: &Query| self.matches(query, &span) == Some(true);
        let containing = |piece: &[u8]| Query::wildcard(term.field.clone(), [&b""[..], piece, b""]);
        let (text, name) = (&term.text, shown(&term.field));
        let literal = term.literal.as_deref().filter(|literal| !literal.is_empty());

        let cause = if term.field == EXISTS_FIELD.as_bytes() || has(&term.query) {
            return None;
        } else if term.is_numeric && !has(&has_a_number(&term.field)) {
            format!("the values of {name} are not plain numbers")
        } else if literal.is_some_and(|literal| !is_number(literal))
            && self.has_only_numbers(&term.field, &span)
        {
            format!("the values of {name} are numbers")
        } else if term.is_text
            && has(&Query::or([b" ", b"-", b"/", b"."].map(|gap| containing(gap))))
        {
            format!(
                "{name} is text in the mapping, which differs from the one that it was sealed with"
            )
        } else if literal.is_some_and(|literal| has(&containing(literal))) {
            let (how, tokens) =
                if term.is_text { ("by whole words", "words") } else { ("as a whole", "values") };
            format!(
                "{name} is matched {how}, and some {tokens} only contain that; put `*` around it"
            )
        } else if !term.is_text && has(&has_no_token(&term.field)) {
            format!("some values of {name} were too long to index")
        } else {
            return None;
        };
        self.matches_nothing(&term.query).then(|| format!("`{text}` matches nothing: {cause}"))
    }

    /// Such a range may match too much as well as too little: `9` comes after `100ms`.
    fn byte_order_of_numbers(&self, term: &Term) -> Option<String> {
        let span = self.latest_span_with(&term.field)?;
        self.has_only_numbers(&term.field, &span).then(|| {
            format!(
                "the values of {} are numbers, but `{}` compares them as text, since an end of it \
                 is not a number; times go in --from and --to",
                shown(&term.field),
                term.text
            )
        })
    }

    /// The searched part of the latest fraction that has the field.
    fn latest_span_with(&self, field: &[u8]) -> Option<RangeInclusive<Mid>> {
        let info = self.snapshot.latest_with_field(field, &self.span)?.info().ok()?;
        Some(info.from.max(*self.span.start())..=info.to.min(*self.span.end()))
    }

    fn has_only_numbers(&self, field: &[u8], span: &RangeInclusive<Mid>) -> bool {
        let other = Query::and([Query::term(EXISTS_FIELD, field), !has_a_number(field)]);
        self.matches(&has_a_number(field), span) == Some(true)
            && self.matches(&other, span) == Some(false)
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

fn phrase_in_keyword(term: &Term) -> Option<String> {
    let is_phrase = term.literal.as_ref()?.trim_ascii().contains(&b' ');
    (is_phrase && !term.is_mapped).then(|| {
        format!(
            "no mapping makes {} text, so a phrase matches only a whole value of that keyword; \
             give --mapping, or seal with --infer-mapping",
            shown(&term.field)
        )
    })
}

fn is_number(token: &[u8]) -> bool {
    shown(token).parse::<f64>().is_ok_and(f64::is_finite)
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
