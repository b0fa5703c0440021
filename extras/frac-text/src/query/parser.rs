//! The grammar, by recursive descent.
//!
//! ```text
//! any    = all ("or" all)*
//! all    = one ("and" one)*
//! one    = "not" one | "(" any ")" | "*" | field ":" filter
//! filter = "in" "(" value ("," value)* ")" | ("[" | "(") value "," value ("]" | ")") | value
//! ```

use super::scanner::Scanner;
use super::value::Value;
use super::{MAX_QUERY_NESTING, SyntaxError};
use crate::Mapping;
use crate::indexer::EXISTS_FIELD;
use crate::tokenize::Tokenizer;
use index_format::ALL_FIELD;
use sealed_index::Query;
use std::ops::Bound;

pub(super) fn parse(mapping: &Mapping, text: &str) -> Result<Query, SyntaxError> {
    let mut parser = Parser { mapping, scanner: Scanner::new(text) };
    let query = parser.any(0)?;
    match parser.scanner.peek() {
        None => Ok(query),
        Some(_) => Err(parser.scanner.unexpected("`and` or `or`")),
    }
}

struct Parser<'a> {
    mapping: &'a Mapping,
    scanner: Scanner<'a>,
}

struct Field {
    name: Vec<u8>,
    tokenizer: Tokenizer,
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
            return Err(self.scanner.error_at(
                start,
                format!("the query is nested more than {MAX_QUERY_NESTING} deep"),
            ));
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
        let name = self.scanner.value("a field name")?.literal();
        let name = name
            .ok_or_else(|| self.scanner.error_at(start, "a field name cannot have a wildcard"))?;
        self.expect(':', "`:` after the field name")?;
        let is_built_in = name == EXISTS_FIELD || name == ALL_FIELD.as_bytes();
        let tokenizer =
            if is_built_in { Some(Tokenizer::KEYWORD) } else { self.mapping.tokenizer(&name) };
        let unknown =
            || format!("the mapping does not index the field {:?}", String::from_utf8_lossy(&name));
        let tokenizer = tokenizer.ok_or_else(|| self.scanner.error_at(start, unknown()))?;
        self.filter(&Field { name, tokenizer })
    }

    fn filter(&mut self, field: &Field) -> Result<Query, SyntaxError> {
        if self.scanner.eat_word("in", |next| next == Some('(')) && self.scanner.eat('(') {
            let mut choices = vec![field.matching(self.scanner.value("a value")?)];
            while self.scanner.eat(',') {
                choices.push(field.matching(self.scanner.value("a value")?));
            }
            self.expect(')', "`,` or `)`")?;
            return Ok(Query::or(choices));
        }
        let includes_from = self.scanner.eat('[');
        if !includes_from && !self.scanner.eat('(') {
            return Ok(field.matching(self.scanner.value("a value")?));
        }
        let from = self.range_end(field)?;
        self.expect(',', "`,` between the ends of the range")?;
        let to = self.range_end(field)?;
        let includes_to = self.scanner.eat(']');
        if !includes_to {
            self.expect(')', "`]` or `)`")?;
        }
        let bound = |end: Option<Vec<u8>>, included| {
            end.map_or(Bound::Unbounded, if included { Bound::Included } else { Bound::Excluded })
        };
        Ok(Query::range(field.name.clone(), bound(from, includes_from), bound(to, includes_to)))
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

    fn expect(&mut self, punctuation: char, expected: &str) -> Result<(), SyntaxError> {
        if self.scanner.eat(punctuation) { Ok(()) } else { Err(self.scanner.unexpected(expected)) }
    }
}

impl Field {
    fn matching(&self, value: Value) -> Query {
        let words = if self.tokenizer.splits_words() { value.words() } else { vec![value] };
        Query::and(
            words
                .into_iter()
                .map(|word| Query::wildcard(self.name.clone(), self.normalise(word).pieces())),
        )
    }

    fn normalise(&self, value: Value) -> Value {
        if self.name == EXISTS_FIELD { value } else { value.lower_cased() }
    }
}
