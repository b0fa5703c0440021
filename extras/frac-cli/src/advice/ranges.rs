//! Ranges that meet values of another kind than their ends.

use super::{Advisor, NULL, has_a_number, shown};
use frac_manager::{Query, Search};
use frac_text::{EXISTS_FIELD, Term};
use std::net::{Ipv4Addr, Ipv6Addr};

const MAX_EXAMPLE_CHARS: usize = 60;

impl Advisor<'_> {
    pub(super) fn byte_order_of_addresses(&self, term: &Term) -> Option<String> {
        if !term.is_range || !term.is_like_ip_range {
            return None;
        }
        let (text, ours) = (&term.text, self.respelling(term)?);
        Some(format!(
            "`{text}` compares addresses as text, in which .15 is before .9; did you mean `{ours}`?"
        ))
    }

    /// An `ip_range` is no advice for a text field of prose, in which a network is just words.
    pub(super) fn respelling<'t>(&self, term: &'t Term) -> Option<&'t str> {
        if term.is_text && term.is_like_ip_range {
            let keyword = self.mapping.keyword_beside(&shown(&term.field))?;
            if self.matches(&has_an_address(keyword.as_bytes()), &self.span) != Some(true) {
                return None;
            }
        }
        term.respelling.as_deref()
    }

    pub(super) fn unsuitable_values(&self, term: &Term) -> Option<String> {
        let name = shown(&term.field);
        if term.is_ip_range {
            self.passed_over(&term.field, has_an_address(&term.field), "IP addresses")
        } else if !term.is_numeric {
            self.byte_order_of_numbers(term)
        } else if term.is_text {
            let keyword = self.mapping.keyword_beside(&name);
            let hint = keyword.map(|keyword| format!("; {keyword} has its whole values"));
            Some(format!(
                "{name} is text, so a range takes each word that is a number, and passes over the \
                 rest: 1.5 is the words 1 and 5{}",
                hint.unwrap_or_default()
            ))
        } else {
            self.passed_over(&term.field, has_a_number(&term.field), "plain numbers")
        }
    }

    /// `comparable` matches the values that a range could take. A `null` is no value.
    fn passed_over(&self, field: &[u8], comparable: Query, kind: &str) -> Option<String> {
        let others =
            Query::and([Query::term(EXISTS_FIELD, field), !comparable, !Query::term(field, NULL)]);
        let search = Search::new(&others).span(self.covered.clone()).limit(1);
        let time = self.snapshot.search(&search).ok()?.hits.first()?.id.mid;
        let values = self.snapshot.count_by(&search.span(time..=time), field).ok()?.counts;
        let example = values.first().map(|(value, _)| {
            let start: String = shown(value).chars().take(MAX_EXAMPLE_CHARS).collect();
            format!(", such as {start:?}")
        });
        Some(format!(
            "the range passed over some documents, whose values of {} are not {kind}{}",
            shown(field),
            example.unwrap_or_else(|| ", or were too long to index".to_owned())
        ))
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
}

fn has_an_address(field: &[u8]) -> Query {
    Query::or([
        Query::ip_range(field, Ipv4Addr::UNSPECIFIED.into()..=Ipv4Addr::BROADCAST.into()),
        Query::ip_range(
            field,
            Ipv6Addr::UNSPECIFIED.into()..=Ipv6Addr::from_bits(u128::MAX).into(),
        ),
    ])
}
