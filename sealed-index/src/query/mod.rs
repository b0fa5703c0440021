//! What to search for.

mod check;
mod matcher;
mod number;

pub(crate) use check::Check;
pub(crate) use matcher::Matcher;

use std::net::IpAddr;
use std::ops::{Bound, RangeInclusive};
use std::panic::RefUnwindSafe;
use std::sync::Arc;

/// A search refuses a query with more levels of `and`, `or` and `not` than this.
pub const MAX_QUERY_DEPTH: usize = 256;

/// A condition on a document's tokens. Values are compared as bytes, exactly as they were indexed.
///
/// ```
/// # use sealed_index::{cache_core::*, index_format::*, *};
/// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
/// # let level = logs.field(b"level");
/// # for (second, text) in [(10, "error"), (20, "info"), (70, "error")] {
/// #     logs.push(Id { mid: Mid::from_millis(second * 1000), rid: Rid(0) }, text.as_bytes())?;
/// #     logs.token(level, text.as_bytes())?;
/// # }
/// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
/// # let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(1 << 20)));
/// # let fraction = SealedIndex::new(Source::from_bytes("i", index), Source::from_bytes("d", docs), cache);
/// # let reader = Reader::new();
/// # let view = fraction.view(&reader)?;
/// // The fraction has two documents of level `error`, and one of `info`.
/// let count = |query: Query| view.search(&Search::new(&query)).map(|found| found.hits.len());
/// assert_eq!(count(Query::wildcard("level", ["err", ""]))?, 2);
/// assert_eq!(count(Query::or([Query::term("level", "info"), Query::term("level", "warn")]))?, 1);
/// assert_eq!(count(!Query::term("level", "INFO"))?, 3); // letter case counts
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub(crate) node: Node,
    depth: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node {
    Tokens { field: Vec<u8>, matcher: Matcher },
    And(Vec<Query>),
    Or(Vec<Query>),
    Not(Box<Query>),
    Checked(Box<Query>, Check),
}

impl Query {
    /// Every document.
    pub fn all() -> Self {
        Self::and([])
    }

    /// Documents in which the field has this token.
    pub fn term(field: impl Into<Vec<u8>>, token: impl Into<Vec<u8>>) -> Self {
        Self::wildcard(field, [token])
    }

    /// Tokens made of these pieces in order, with any bytes between them: `["ab", "cd", ""]` is
    /// `ab*cd*`. Matching takes time linear in the token.
    pub fn wildcard<Piece: Into<Vec<u8>>>(
        field: impl Into<Vec<u8>>,
        pieces: impl IntoIterator<Item = Piece>,
    ) -> Self {
        Self::tokens(field.into(), Matcher::pattern(pieces.into_iter().map(Into::into).collect()))
    }

    /// Tokens between two ends. If each end is a number or open, it compares the tokens that are
    /// numbers; otherwise all tokens, as bytes. Integers compare exactly, in all of `i64` and
    /// `u64`.
    ///
    /// ```
    /// use sealed_index::Query;
    /// use std::ops::Bound::{Excluded, Included};
    ///
    /// let client_errors = Query::range("status", Included("400"), Excluded("500"));
    /// ```
    pub fn range<End: Into<Vec<u8>>>(
        field: impl Into<Vec<u8>>,
        from: Bound<End>,
        to: Bound<End>,
    ) -> Self {
        Self::tokens(field.into(), Matcher::range(from.map(Into::into), to.map(Into::into)))
    }

    /// Tokens that are IP addresses in this range, however they are spelt. An IPv4 address counts
    /// in its IPv6 form too, as in `::ffff:10.0.0.1`, and a zone such as `%eth0` is ignored.
    ///
    /// ```
    /// let private = sealed_index::Query::ip_range("ip", "10.0.0.0".parse()?..="10.255.255.255".parse()?);
    /// # Ok::<(), std::net::AddrParseError>(())
    /// ```
    pub fn ip_range(field: impl Into<Vec<u8>>, addresses: RangeInclusive<IpAddr>) -> Self {
        Self::tokens(field.into(), Matcher::addresses(addresses))
    }

    /// The matches whose documents also pass a test. A search reads each of those documents, even
    /// to count them. It may test one several times, and on several threads.
    ///
    /// ```
    /// use sealed_index::Query;
    ///
    /// let large_errors = Query::term("level", "error").checked(|document| document.len() > 4096);
    /// ```
    #[must_use]
    pub fn checked(
        self,
        test: impl Fn(&[u8]) -> bool + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        Self::nest(self.depth + 1, Node::Checked(Box::new(self), Check::new(Arc::new(test))))
    }

    /// All of these.
    pub fn and(queries: impl IntoIterator<Item = Self>) -> Self {
        Self::join(queries.into_iter().collect(), Node::And)
    }

    /// Any of these.
    pub fn or(queries: impl IntoIterator<Item = Self>) -> Self {
        Self::join(queries.into_iter().collect(), Node::Or)
    }

    /// Checks that it is within [`MAX_QUERY_DEPTH`].
    ///
    /// # Errors
    /// [`Error::QueryTooDeep`](crate::Error::QueryTooDeep) if it is not.
    pub fn check_depth(&self) -> Result<(), crate::Error> {
        if self.depth <= MAX_QUERY_DEPTH { Ok(()) } else { Err(crate::Error::QueryTooDeep) }
    }

    /// Visits each field and matcher, of a query whose depth has been checked.
    pub(crate) fn for_each_leaf(&self, visit: &mut impl FnMut(&[u8], &Matcher)) {
        match &self.node {
            Node::Tokens { field, matcher } => visit(field, matcher),
            Node::Not(query) | Node::Checked(query, _) => query.for_each_leaf(visit),
            Node::And(queries) | Node::Or(queries) => {
                queries.iter().for_each(|query| query.for_each_leaf(visit));
            }
        }
    }

    /// Whether the index alone cannot answer it.
    pub(crate) fn reads_documents(&self) -> bool {
        match &self.node {
            Node::Tokens { .. } => false,
            Node::Checked(..) => true,
            Node::Not(query) => query.reads_documents(),
            Node::And(queries) | Node::Or(queries) => queries.iter().any(Self::reads_documents),
        }
    }

    fn tokens(field: Vec<u8>, matcher: Matcher) -> Self {
        Self { node: Node::Tokens { field, matcher }, depth: 0 }
    }

    fn join(mut queries: Vec<Self>, node: fn(Vec<Self>) -> Node) -> Self {
        if queries.len() == 1 {
            return queries.remove(0);
        }
        let depth = queries.iter().map(|query| query.depth + 1).max().unwrap_or(0);
        Self::nest(depth, node(queries))
    }

    /// Past the limit only the depth is kept, so that dropping a query cannot overflow the stack.
    fn nest(depth: usize, node: Node) -> Self {
        Self { node: if depth <= MAX_QUERY_DEPTH { node } else { Node::Or(Vec::new()) }, depth }
    }
}

impl std::ops::Not for Query {
    type Output = Self;

    fn not(self) -> Self {
        Self::nest(self.depth + 1, Node::Not(Box::new(self)))
    }
}
