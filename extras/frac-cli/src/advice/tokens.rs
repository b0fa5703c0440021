//! A term that expects other tokens than its field has.

use super::mismatch::may_be_word;
use super::{Advisor, has_a_number, has_no_token, shown};
use frac_manager::index_format::Mid;
use frac_manager::{Query, Search};
use frac_text::{EXISTS_FIELD, Term};
use std::ops::RangeInclusive;

const SEALED_AS_TEXT: &str =
    "was sealed as text, and is searched as a keyword; give its mapping with --mapping";

impl Advisor<'_> {
    /// Looks in one fraction for signs that the documents are there, and their tokens are not
    /// those that the term expects.
    pub(super) fn indexed_otherwise(&self, term: &Term) -> Option<String> {
        let span = self.latest_span_with(&term.field)?;
        let has = |query: &Query| self.matches(query, &span) == Some(true);
        let (text, name) = (&term.text, shown(&term.field));
        let literal = term.literal.as_deref().filter(|literal| !literal.is_empty());

        let cause = if term.field == EXISTS_FIELD.as_bytes() || has(&term.query) {
            return None;
        } else if !term.is_text
            && literal.is_some_and(|literal| !may_be_word(literal))
            && self.has_words(&term.field, &span)
        {
            format!("{name} {SEALED_AS_TEXT}")
        } else if literal.is_some_and(|literal| !is_number(literal))
            && self.has_only_numbers(&term.field, &span)
        {
            format!("the values of {name} are numbers")
        } else if term.is_text && has(&has_a_gap(&term.field)) {
            format!(
                "{name} is text in the mapping, which differs from the one that it was sealed with"
            )
        } else if literal.is_some_and(|literal| has(&containing(&term.field, literal))) {
            let (how, tokens) =
                if term.is_text { ("by whole words", "words") } else { ("as a whole", "values") };
            format!(
                "{name} is matched {how}, and some {tokens} only contain that; put `*` around it"
            )
        } else if !term.is_text
            && has(&has_no_token(&term.field))
            && self.object_or_null(&term.field).is_none()
        {
            format!("some values of {name} were too long to index")
        } else {
            return None;
        };
        self.matches_nothing(&term.query).then(|| format!("`{text}` matches nothing: {cause}"))
    }

    pub(super) fn phrase_in_keyword(&self, term: &Term) -> Option<String> {
        let is_phrase = term.literal.as_ref()?.trim_ascii().contains(&b' ');
        if !is_phrase || term.is_mapped {
            return None;
        }
        let name = shown(&term.field);
        let span = self.latest_span_with(&term.field);
        if span.is_some_and(|span| self.has_words(&term.field, &span)) {
            return Some(format!("{name} {SEALED_AS_TEXT}"));
        }
        Some(format!(
            "no mapping makes {name} text, so a phrase matches only a whole value of that keyword; \
             give --mapping, or seal with --infer-mapping"
        ))
    }

    pub(super) fn has_only_numbers(&self, field: &[u8], span: &RangeInclusive<Mid>) -> bool {
        let other = Query::and([Query::term(EXISTS_FIELD, field), !has_a_number(field)]);
        self.matches(&has_a_number(field), span) == Some(true)
            && self.matches(&other, span) == Some(false)
            // Every value of a text may have a number among its words.
            && !self.has_several_tokens(field, span)
    }

    fn has_words(&self, field: &[u8], span: &RangeInclusive<Mid>) -> bool {
        self.matches(&has_a_gap(field), span) == Some(false) && self.has_several_tokens(field, span)
    }

    /// Whether some document has several tokens in the field.
    fn has_several_tokens(&self, field: &[u8], span: &RangeInclusive<Mid>) -> bool {
        let all = Query::all();
        self.snapshot.count_by(&Search::new(&all).span(span.clone()), field).is_ok_and(|found| {
            found.counts.iter().map(|(_, count)| count).sum::<u64>() + found.without > found.total
        })
    }
}

fn containing(field: &[u8], piece: &[u8]) -> Query {
    Query::wildcard(field, [&b""[..], piece, b""])
}

/// Tokens that text would have split.
fn has_a_gap(field: &[u8]) -> Query {
    Query::or([b" ", b"-", b"/", b"."].map(|gap| containing(field, gap)))
}

fn is_number(token: &[u8]) -> bool {
    shown(token).parse::<f64>().is_ok_and(f64::is_finite)
}
