//! The query syntax.

mod parser;
mod scanner;
mod value;

use crate::Mapping;
use sealed_index::Query;

/// The longest query text.
pub const MAX_QUERY_BYTES: usize = 64 << 10;

/// The most parentheses and `not`s around any part of a query.
pub const MAX_QUERY_NESTING: usize = 100;

/// What is wrong with a query, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}column {column}: {problem}", if *.line > 1 { format!("line {}, ", .line) } else { String::new() })]
pub struct SyntaxError {
    line: usize,
    column: usize,
    problem: String,
}

impl SyntaxError {
    fn new(query: &str, offset: usize, problem: impl Into<String>) -> Self {
        let before = &query[..query.floor_char_boundary(offset)];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Self { line: before.matches('\n').count() + 1, column, problem: problem.into() }
    }

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The character in that line, from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

impl Mapping {
    /// Parses a query over the fields of this mapping.
    pub fn parse_query(&self, text: &str) -> Result<Query, SyntaxError> {
        if text.len() > MAX_QUERY_BYTES {
            return Err(SyntaxError::new(
                text,
                MAX_QUERY_BYTES,
                format!("the query is over the limit of {MAX_QUERY_BYTES} bytes"),
            ));
        }
        parser::parse(self, text)
    }
}
