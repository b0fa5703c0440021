//! The query syntax.

mod address;
mod field;
mod lookalike;
mod parser;
mod phrase;
mod projection;
mod scanner;
mod value;

pub use projection::Projection;

use crate::Mapping;
use sealed_index::Query;

/// The longest query text.
pub const MAX_QUERY_BYTES: usize = 64 << 10;

/// The most parentheses and `not`s around any part of a query.
pub const MAX_QUERY_NESTING: usize = 100;

impl Mapping {
    /// Parses all that a user may type: a query over the fields of this mapping, and its pipe.
    ///
    /// ```
    /// use frac_text::{Mapping, Phrases};
    ///
    /// let text = r#"ip:ip_range(10.0.0.0/8) and message:"not found" | fields req.url"#;
    /// let mapping = Mapping::default().with_text_field("message");
    /// let request = mapping.parse_search(text, Phrases::Exact)?;
    /// assert!(request.terms[1].is_phrase);
    ///
    /// let shown = request.projection.unwrap().apply(br#"{"req":{"id":7,"url":"/cart"}}"#);
    /// assert_eq!(shown, br#"{"req":{"url":"/cart"}}"#);
    /// # Ok::<(), frac_text::SyntaxError>(())
    /// ```
    ///
    /// # Errors
    /// If the text breaks the syntax, names a field that the mapping does not index, or passes
    /// [`MAX_QUERY_BYTES`] or [`MAX_QUERY_NESTING`].
    pub fn parse_search(&self, text: &str, phrases: Phrases) -> Result<Request, SyntaxError> {
        parser::parse(self, text, Dialect::Search(phrases))
    }

    /// Like [`parse_search`](Self::parse_search), but closer to seq-db 0.56. It refuses `ip_range`,
    /// `| fields` takes only top-level members, `_exists_` does not look for the members of an
    /// object, and a bare word needs a text field.
    ///
    /// ```
    /// use frac_text::Mapping;
    ///
    /// let request = Mapping::default().parse_request("status:>=500 | fields uri")?;
    /// assert_eq!(request.terms[0].field, b"status");
    ///
    /// let shown = request.projection.unwrap().apply(br#"{"status":503,"uri":"/cart"}"#);
    /// assert_eq!(shown, br#"{"uri":"/cart"}"#);
    /// # Ok::<(), frac_text::SyntaxError>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::parse_search`], and what it refuses besides.
    pub fn parse_request(&self, text: &str) -> Result<Request, SyntaxError> {
        parser::parse(self, text, Dialect::Request)
    }

    /// Parses a query alone. It is stricter than [`parse_request`](Self::parse_request) in two
    /// ways: it refuses a pipe, which a `Query` cannot hold, and a backslash that starts no escape.
    ///
    /// ```
    /// use frac_text::{Mapping, sealed_index::Query};
    ///
    /// let query = Mapping::default().parse_query("not level:INFO")?;
    /// assert_eq!(query, !Query::term("level", "info"));
    /// # Ok::<(), frac_text::SyntaxError>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::parse_request`], and what it refuses besides.
    pub fn parse_query(&self, text: &str) -> Result<Query, SyntaxError> {
        parser::parse(self, text, Dialect::Filter).map(|request| request.query)
    }
}

/// How a value of several words matches a text field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phrases {
    /// The field has all the words, anywhere. This is seq-db's rule, and needs only the index.
    #[default]
    AnyOrder,
    /// It has them next to each other and in order. A search reads the documents to check that.
    Exact,
}

/// A query as a user typed it. See [`Mapping::parse_search`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// Which documents match.
    pub query: Query,
    /// Which of their members to show, if the text ends in `| fields`.
    pub projection: Option<Projection>,
    /// The conditions that make up the query, in order. They help to explain an empty result.
    pub terms: Vec<Term>,
}

/// One condition on one field.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Term {
    /// The field's name.
    pub field: Vec<u8>,
    /// The condition as it was typed.
    pub text: String,
    /// The condition alone, without any `not` around it, and with its words in any order.
    pub query: Query,
    /// The value in the letter case of tokens, unless it is a range or has a wildcard.
    pub literal: Option<Vec<u8>>,
    /// Whether the mapping lists the field. If not, it was taken for a keyword.
    pub is_mapped: bool,
    /// Whether the value was split into words.
    pub is_text: bool,
    /// Whether that gave several words.
    pub is_phrase: bool,
    /// Whether it is an `ip_range`.
    pub is_ip_range: bool,
    /// Whether it looks like a network or a range of IP addresses, though it is no `ip_range`. Its
    /// respelling is then one, on the keyword beside the field if that is text.
    pub is_like_ip_range: bool,
    /// Whether it is a range, of numbers or by byte order.
    pub is_range: bool,
    /// Whether it is a range that takes only the tokens that are numbers.
    pub is_numeric: bool,
    /// Whether it was typed without a field. Such a word gives a term for each text field.
    pub is_bare: bool,
    /// How to say it in this syntax, if it looks like an operator of another tool or a range
    /// with its ends swapped.
    pub respelling: Option<String>,
}

/// Which entry point is parsing.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Dialect {
    Filter,
    Request,
    Search(Phrases),
}

impl Dialect {
    fn is_search(self) -> bool {
        matches!(self, Self::Search(_))
    }
}

/// What is wrong with a query, and where.
///
/// ```
/// let mapping = frac_text::Mapping::read(&b"mapping-list: [{name: level, type: keyword}]"[..])?;
/// let error = mapping.parse_query("level:warn\nor levle:error").unwrap_err();
/// assert_eq!((error.line(), error.column()), (2, 4));
/// # Ok::<(), frac_text::MappingError>(())
/// ```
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
