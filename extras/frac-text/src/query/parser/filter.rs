//! What follows a field's name and its colon.

use super::Parser;
use crate::EXISTS_FIELD;
use crate::query::field::Field;
use crate::query::lookalike::{respell, respell_backward_range};
use crate::query::scanner::is_number;
use crate::query::{SyntaxError, Term, address};
use sealed_index::Query;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

/// One end of a range.
type End = Bound<Vec<u8>>;

impl Parser<'_> {
    /// `name` is the field as it was typed.
    pub(super) fn filter(&mut self, field: &Field, name: &str) -> Result<Query, SyntaxError> {
        let start = self.scanner.position();
        if self.function("re") {
            let problem = "`re(…)` is not supported; use wildcards, as in `ab*cd*`";
            return Err(self.scanner.error_at(start, problem));
        }
        if self.function("ip_range") {
            return self.ip_range(field, name, start);
        }
        let query = self.list_range_or_value(field, name, start);
        // The colons of IPv6, and other tools' brackets, end a filter before its user meant it to.
        let is_cut = query.is_err() || matches!(self.scanner.peek(), Some(':' | '(' | ','));
        if is_cut
            && !field.is_text
            && let Some(ours) = self.as_ip_range(field, name, self.scanner.loose_filter(start))
        {
            return Err(self.scanner.error_at(start, format!("write `{ours}`")));
        }
        query
    }

    fn ip_range(&mut self, field: &Field, name: &str, start: usize) -> Result<Query, SyntaxError> {
        if !self.scanner.dialect.is_search() {
            let problem = "`ip_range(…)` is not supported; use a wildcard, as in `192.0.2.*`";
            return Err(self.scanner.error_at(start, problem));
        }
        if field.is_text {
            let keyword = self.mapping.keyword_beside(&String::from_utf8_lossy(&field.name));
            let hint = keyword.map(|keyword| format!("; {keyword} has its whole values"));
            let problem = format!(
                "`ip_range(…)` needs a keyword, and {name} is text, which splits addresses{}",
                hint.unwrap_or_default()
            );
            return Err(self.scanner.error_at(start, problem));
        }
        let addresses = address::arguments(&mut self.scanner)?;
        self.expect(')', "`)`")?;
        let text = format!("{name}:{}", self.scanner.text_from(start));
        let term = field.term(Query::ip_range(field.name.clone(), addresses), &text);
        Ok(self.record(Term { is_ip_range: true, ..term }))
    }

    /// The condition with `ip_range`, if that is what it seems to mean and would work.
    fn as_ip_range(&self, field: &Field, name: &str, typed: &str) -> Option<String> {
        if !self.scanner.dialect.is_search() {
            return None;
        }
        let filter = address::respell(typed)?;
        if !field.is_text {
            return Some(format!("{name}:{filter}"));
        }
        let keyword = self.mapping.keyword_beside(&String::from_utf8_lossy(&field.name))?;
        Some(format!("{keyword}:{filter}"))
    }

    fn list_range_or_value(
        &mut self,
        field: &Field,
        name: &str,
        start: usize,
    ) -> Result<Query, SyntaxError> {
        if self.function("in") {
            let mut choices = vec![self.value(field, name)?];
            while self.scanner.eat(',') {
                choices.push(self.value(field, name)?);
            }
            self.expect(')', "`,` or `)`")?;
            return Ok(Query::or(choices));
        }
        let (from, to) = match self.scanner.comparison() {
            Some((">=", number)) => (Included(number.into()), Unbounded),
            Some((">", number)) => (Excluded(number.into()), Unbounded),
            Some(("<=", number)) => (Unbounded, Included(number.into())),
            Some((_, number)) => (Unbounded, Excluded(number.into())),
            None if matches!(self.scanner.peek(), Some('[' | '(')) => self.range(field)?,
            None => return self.value(field, name),
        };
        let typed = self.scanner.text_from(start);
        // `(a, b)` is a list in some tools.
        let is_like_list =
            matches!((&from, &to), (Excluded(_), Excluded(_))) && typed.contains(',');
        let as_ip_range = self.as_ip_range(field, name, typed);
        let is_like_ip_range = as_ip_range.is_some();
        let respelling = if is_like_ip_range {
            as_ip_range
        } else if is_like_list {
            Some(format!("{name}:in{typed}"))
        } else {
            respell_backward_range(name, &from, &to)
        };
        let is_numeric = is_open_or_number(&from) && is_open_or_number(&to);
        let term =
            field.term(Query::range(field.name.clone(), from, to), &format!("{name}:{typed}"));
        Ok(self.record(Term { is_range: true, is_numeric, is_like_ip_range, respelling, ..term }))
    }

    /// Takes a name and the parenthesis after it.
    fn function(&mut self, name: &str) -> bool {
        self.scanner.eat_word(name, |next| next == Some('(')) && self.scanner.eat('(')
    }

    fn value(&mut self, field: &Field, name: &str) -> Result<Query, SyntaxError> {
        let start = self.scanner.position();
        let value = self.scanner.value("a value")?;
        let typed = self.scanner.text_from(start);
        let mut term = field.matching(value.clone(), &format!("{name}:{typed}"));
        let as_ip_range = self.as_ip_range(field, name, typed);
        term.is_like_ip_range = as_ip_range.is_some();
        term.respelling = as_ip_range.or_else(|| respell(name, typed));
        // Fractions that were sealed without an object's own types have only its members.
        if let Some(object) = &term.literal
            && field.name == EXISTS_FIELD.as_bytes()
            && self.scanner.dialect.is_search()
            && self.mapping.is_object(&String::from_utf8_lossy(object))
        {
            let members = Query::wildcard(EXISTS_FIELD, [[&object[..], b"."].concat(), Vec::new()]);
            term.query = Query::or([term.query, members]);
        }
        Ok(self.record_value(field, value, term))
    }

    fn range(&mut self, field: &Field) -> Result<(End, End), SyntaxError> {
        let includes_from = if self.scanner.eat('(') { false } else { self.scanner.eat('[') };
        let from = self.range_end(field)?;
        if self.scanner.clone().eat_word("or", |_| true) {
            let at = self.scanner.position();
            return Err(self.scanner.error_at(at, "for any of several values, write `in(a, b)`"));
        }
        if !self.scanner.eat_word("to", |_| true) {
            self.expect(',', "`,` between the ends of the range")?;
        }
        let to = self.range_end(field)?;
        let includes_to = self.scanner.eat(']');
        if !includes_to {
            self.expect(')', "`]` or `)`")?;
        }
        let bound = |end: Option<Vec<u8>>, included| {
            end.map_or(Unbounded, if included { Included } else { Excluded })
        };
        Ok((bound(from, includes_from), bound(to, includes_to)))
    }

    /// `None` for an open end.
    fn range_end(&mut self, field: &Field) -> Result<Option<Vec<u8>>, SyntaxError> {
        let start = self.scanner.position();
        let value = self.scanner.value("an end of the range")?;
        if value.is_lone_wildcard() {
            return Ok(None);
        }
        let end = field.normalise(value).literal();
        end.map(Some).ok_or_else(|| {
            self.scanner.error_at(start, "an end of a range is a value or `*`, not a pattern")
        })
    }
}

fn is_open_or_number(end: &End) -> bool {
    let (Included(end) | Excluded(end)) = end else { return true };
    str::from_utf8(end).is_ok_and(is_number)
}
