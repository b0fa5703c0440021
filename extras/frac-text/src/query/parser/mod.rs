//! The grammar, by recursive descent.
//!
//! ```text
//! request = any ("|" "fields" "except"? name ("," name)*)?
//! any     = all ("or" all)*
//! all     = one ("and" one)*
//! one     = "not" one | "(" any ")" | "*" | name ":" filter | value
//! filter  = "in" "(" value ("," value)* ")" | range | (">" | ">=" | "<" | "<=") number | value
//!         | "ip_range" "(" (network | address "," address) ")"
//! range   = ("[" | "(") value ("," | "to") value ("]" | ")")
//! ```

mod filter;

use super::field::Field;
use super::lookalike::respell_without_colon;
use super::phrase::Phrase;
use super::scanner::{QUOTES, Scanner};
use super::value::Value;
use super::{Dialect, MAX_QUERY_BYTES, MAX_QUERY_NESTING, Phrases, Projection, Request};
use super::{SyntaxError, Term};
use crate::{Mapping, nearest_name};
use sealed_index::Query;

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

    /// A value with no field matches if any text field has it or, with no such field, any keyword.
    fn bare_word(&mut self, value: Value, typed: &str, start: usize) -> Result<Query, SyntaxError> {
        let mut fields = Field::text_fields(self.mapping);
        if fields.is_empty() && self.scanner.dialect.is_search() {
            fields = Field::keyword_fields(self.mapping);
        }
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
            let in_field = |field: &Field| {
                let term = Term { is_bare: true, ..field.matching(value.clone(), typed) };
                self.record_value(field, value.clone(), term)
            };
            return Ok(Query::or(fields.iter().map(in_field)));
        };
        Err(self.scanner.error_at(start, problem))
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
        Ok(Some(Projection::new(names, is_except, self.scanner.dialect.is_search())))
    }

    /// Records the term of a value, and returns what to search for.
    fn record_value(&mut self, field: &Field, value: Value, term: Term) -> Query {
        if !term.is_phrase || self.scanner.dialect != Dialect::Search(Phrases::Exact) {
            return self.record(term);
        }
        let phrase = Phrase::new(self.mapping.place_of(&field.name), field.words(value));
        self.record(term).checked(move |document| phrase.is_in(document))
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
