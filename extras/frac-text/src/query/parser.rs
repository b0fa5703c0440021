//! The grammar, by recursive descent.
//!
//! ```text
//! request = any ("|" "fields" "except"? name ("," name)*)?
//! any     = all ("or" all)*
//! all     = one ("and" one)*
//! one     = "not" one | "(" any ")" | "*" | name ":" filter | value
//! filter  = "in" "(" value ("," value)* ")" | range | (">" | ">=" | "<" | "<=") number | value
//! range   = ("[" | "(") value ("," | "to") value ("]" | ")")
//! ```

use super::field::Field;
use super::lookalike::{respell, respell_backward_range, respell_without_colon};
use super::scanner::{QUOTES, Scanner, is_number};
use super::value::Value;
use super::{Dialect, MAX_QUERY_BYTES, MAX_QUERY_NESTING, Projection, Request, SyntaxError, Term};
use crate::{Mapping, nearest_name};
use sealed_index::Query;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

/// One end of a range.
type End = Bound<Vec<u8>>;

/// Bare words are repeated for each text field, and may come to this much.
const MAX_EXPANDED_BYTES: usize = 16 * MAX_QUERY_BYTES;

pub(super) fn parse(
    mapping: &Mapping,
    text: &str,
    dialect: Dialect,
) -> Result<Request, SyntaxError> {
    if text.len() > MAX_QUERY_BYTES {
        let problem = format!("the query is over the limit of {MAX_QUERY_BYTES} bytes");
        return Err(SyntaxError::new(text, MAX_QUERY_BYTES, problem));
    }
    let scanner = Scanner::new(text, dialect);
    let mut parser = Parser { mapping, scanner, terms: Vec::new(), expanded_bytes: 0 };
    let query = parser.any(0)?;
    let projection = parser.pipe()?;
    match (parser.scanner.peek(), &projection) {
        (None, _) => Ok(Request { query, projection, terms: parser.terms }),
        (Some(':'), None) => Err(parser.scanner.unexpected("quotes around a value with a colon")),
        (Some('=' | '<' | '>'), None) => {
            Err(parser.scanner.unexpected("`:` after a field, as in `a:b` or `a:>=5`"))
        }
        (Some(_), None) => Err(parser.scanner.unexpected("`and` or `or`")),
        (Some(_), Some(_)) => {
            Err(parser.scanner.unexpected("`,` or the end, as there is one pipe at most"))
        }
    }
}

struct Parser<'a> {
    mapping: &'a Mapping,
    scanner: Scanner<'a>,
    terms: Vec<Term>,
    expanded_bytes: usize,
}

impl Parser<'_> {
    fn any(&mut self, depth: usize) -> Result<Query, SyntaxError> {
        let mut parts = vec![self.all(depth)?];
        while self.operator("or") {
            parts.push(self.all(depth)?);
        }
        Ok(Query::or(parts))
    }

    fn all(&mut self, depth: usize) -> Result<Query, SyntaxError> {
        let mut parts = vec![self.one(depth)?];
        while self.operator("and") {
            parts.push(self.one(depth)?);
        }
        Ok(Query::and(parts))
    }

    /// Before a colon, an operator's name is a field's.
    fn operator(&mut self, name: &str) -> bool {
        self.scanner.eat_word(name, |next| next != Some(':'))
    }

    fn one(&mut self, depth: usize) -> Result<Query, SyntaxError> {
        let start = self.scanner.position();
        if depth > MAX_QUERY_NESTING {
            let problem = format!("the query is nested more than {MAX_QUERY_NESTING} deep");
            return Err(self.scanner.error_at(start, problem));
        }
        if self.operator("not") {
            return Ok(!self.one(depth + 1)?);
        }
        if self.scanner.eat('(') {
            let inner = self.any(depth + 1)?;
            self.expect(')', "`and`, `or` or `)`")?;
            return Ok(inner);
        }
        if self.operator("*") {
            return Ok(Query::all());
        }
        self.condition(start)
    }

    fn condition(&mut self, start: usize) -> Result<Query, SyntaxError> {
        let first = self.scanner.value("a field name")?;
        let typed = self.scanner.text_from(start);
        if !self.scanner.eat(':') {
            return self.bare_word(first, typed, start);
        }
        let name = self.name(first, start)?;
        let Some(field) = Field::named(self.mapping, &name) else {
            return Err(self.scanner.error_at(start, self.unknown_field(&name)));
        };
        self.filter(&field, typed)
    }

    fn name(&self, value: Value, start: usize) -> Result<Vec<u8>, SyntaxError> {
        value
            .literal()
            .ok_or_else(|| self.scanner.error_at(start, "a field name cannot have a wildcard"))
    }

    fn unknown_field(&self, name: &[u8]) -> String {
        let name = String::from_utf8_lossy(name);
        let known = self.mapping.fields().map(|(name, _)| name);
        let hint = match (name.strip_prefix(['!', '-']), nearest_name(&name, known)) {
            (Some(rest), _) => format!("; to negate, write `not {rest}:`"),
            (None, Some(nearest)) => format!("; did you mean {nearest:?}?"),
            (None, None) => String::new(),
        };
        format!("the mapping does not index the field {name:?}{hint}")
    }

    /// A value with no field matches if any text field has it.
    fn bare_word(&mut self, value: Value, typed: &str, start: usize) -> Result<Query, SyntaxError> {
        let fields = Field::text_fields(self.mapping);
        self.expanded_bytes +=
            fields.iter().map(|field| field.name.len() + typed.len()).sum::<usize>();
        let respelling =
            if typed.starts_with(QUOTES) { None } else { respell_without_colon(typed) };
        let problem = if let Some(ours) = respelling {
            format!("write `{ours}`, or put quotes around text to search for")
        } else if ["and", "or"].iter().any(|operator| operator.eq_ignore_ascii_case(typed)) {
            format!("expected a field name, found {typed:?}")
        } else if fields.is_empty() {
            "expected `:` after the field name; a bare word needs a mapping with a text field"
                .to_owned()
        } else if self.expanded_bytes > MAX_EXPANDED_BYTES {
            "too many bare words for so many text fields; name a field".to_owned()
        } else {
            let in_field =
                |field: &Field| Term { is_bare: true, ..field.matching(value.clone(), typed) };
            let terms: Vec<Term> = fields.iter().map(in_field).collect();
            return Ok(Query::or(terms.into_iter().map(|term| self.record(term))));
        };
        Err(self.scanner.error_at(start, problem))
    }

    /// `name` is the field as it was typed.
    fn filter(&mut self, field: &Field, name: &str) -> Result<Query, SyntaxError> {
        let start = self.scanner.position();
        for (function, instead) in
            [("re", "wildcards, as in `ab*cd*`"), ("ip_range", "a wildcard, as in `192.0.2.*`")]
        {
            if self.function(function) {
                let problem = format!("`{function}(…)` is not supported; use {instead}");
                return Err(self.scanner.error_at(start, problem));
            }
        }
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
        let respelling = if is_like_list {
            Some(format!("{name}:in{typed}"))
        } else {
            respell_backward_range(name, &from, &to)
        };
        let is_numeric = is_open_or_number(&from) && is_open_or_number(&to);
        let term =
            field.term(Query::range(field.name.clone(), from, to), &format!("{name}:{typed}"));
        Ok(self.record(Term { is_range: true, is_numeric, respelling, ..term }))
    }

    /// Takes a name and the parenthesis after it.
    fn function(&mut self, name: &str) -> bool {
        self.scanner.eat_word(name, |next| next == Some('(')) && self.scanner.eat('(')
    }

    fn value(&mut self, field: &Field, name: &str) -> Result<Query, SyntaxError> {
        let start = self.scanner.position();
        let value = self.scanner.value("a value")?;
        let typed = self.scanner.text_from(start);
        let term = field.matching(value, &format!("{name}:{typed}"));
        Ok(self.record(Term { respelling: respell(name, typed), ..term }))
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

    fn pipe(&mut self) -> Result<Option<Projection>, SyntaxError> {
        let mut ahead = self.scanner.clone();
        if ahead.dialect == Dialect::Filter || !ahead.eat('|') || ahead.peek() == Some('|') {
            return Ok(None);
        }
        self.scanner = ahead;
        if !self.scanner.eat_word("fields", |_| true) {
            return Err(self.scanner.unexpected("`fields`, which is the only pipe"));
        }
        let is_except = self.scanner.eat_word("except", |next| next != Some(','));
        let mut names = Vec::new();
        while names.is_empty() || self.scanner.eat(',') {
            let start = self.scanner.position();
            let value = self.scanner.value("a field name")?;
            names.push(self.name(value, start)?);
        }
        Ok(Some(Projection { names, is_except }))
    }

    fn record(&mut self, term: Term) -> Query {
        if self.scanner.dialect == Dialect::Filter {
            return term.query;
        }
        let query = term.query.clone();
        self.terms.push(term);
        query
    }

    fn expect(&mut self, punctuation: char, expected: &str) -> Result<(), SyntaxError> {
        if self.scanner.eat(punctuation) { Ok(()) } else { Err(self.scanner.unexpected(expected)) }
    }
}

fn is_open_or_number(end: &End) -> bool {
    let (Included(end) | Excluded(end)) = end else { return true };
    str::from_utf8(end).is_ok_and(is_number)
}
