//! A query resolved against one fraction, and its evaluation over a window.

use super::lists::Lists;
use super::window::Window;
use crate::query::Node;
use crate::{Query, View};
use cache_core::{Reader, Ref};
use index_format::{Error, TokenTable};

pub(super) enum Plan<'a> {
    Lists(Lists<'a>),
    /// Of nothing, matches everything.
    And(Vec<Plan<'a>>),
    /// Of nothing, matches nothing.
    Or(Vec<Plan<'a>>),
    Not(Box<Plan<'a>>),
}

impl<'a> Plan<'a> {
    pub(super) fn new(view: &View<'a>, query: &Query, scanner: &'a Reader) -> Result<Self, Error> {
        Self::resolve(view, query, scanner, &mut None, false)
    }

    /// Only the parts of an `and` are put in order, so only they are worth an estimate.
    fn resolve(
        view: &View<'a>,
        query: &Query,
        scanner: &'a Reader,
        table: &mut Option<Ref<'a, TokenTable>>,
        is_in_and: bool,
    ) -> Result<Self, Error> {
        let mut parts = Vec::new();
        match &query.node {
            Node::Tokens { field, matcher } => {
                let table = match table {
                    Some(table) => table,
                    empty => empty.insert(view.token_table()?),
                };
                let matching = table
                    .field(field)
                    .map(|field| view.matching(field, matcher, scanner, is_in_and));
                Ok(match matching.transpose()? {
                    Some(matching) if !matching.tids.is_empty() => {
                        Self::Lists(Lists::new(view, matching, scanner))
                    }
                    _ => Self::Or(Vec::new()),
                })
            }
            Node::Not(query) => {
                Ok(Self::Not(Box::new(Self::resolve(view, query, scanner, table, false)?)))
            }
            Node::And(queries) => {
                for query in queries {
                    match Self::resolve(view, query, scanner, table, true)? {
                        nothing if nothing.is_nothing() => return Ok(nothing),
                        part => parts.push(part),
                    }
                }
                // An empty window spares the later parts, so the rarest go first. Negations are
                // seldom rare.
                parts.sort_by_key(|part| {
                    (matches!(part, Self::Not(_)), part.estimate().unwrap_or(u64::MAX))
                });
                Ok(Self::And(parts))
            }
            Node::Or(queries) => {
                for query in queries {
                    parts.extend(
                        Some(Self::resolve(view, query, scanner, table, is_in_and)?)
                            .filter(|part| !part.is_nothing()),
                    );
                }
                Ok(Self::Or(parts))
            }
        }
    }

    /// About how many LIDs match, if the fraction's frequencies tell that.
    fn estimate(&self) -> Option<u64> {
        match self {
            Self::Lists(lists) => lists.postings,
            Self::And(parts) => parts.first()?.estimate(),
            Self::Or(parts) => parts.iter().map(Self::estimate).sum(),
            Self::Not(_) => None,
        }
    }

    pub(super) fn is_nothing(&self) -> bool {
        matches!(self, Self::Or(parts) if parts.is_empty())
    }

    /// Fills `bits` with the window's matches. `spares` lends buffers to the inner levels.
    pub(super) fn evaluate(
        &mut self,
        view: &View<'a>,
        window: Window,
        bits: &mut Vec<u64>,
        spares: &mut Vec<Vec<u64>>,
    ) -> Result<(), Error> {
        bits.clear();
        bits.resize(window.words as usize, if matches!(self, Self::And(_)) { u64::MAX } else { 0 });
        let Self::And(parts) = self else { return self.add_to(view, window, bits, spares) };
        let mut other = spares.pop().unwrap_or_default();
        for part in parts {
            part.evaluate(view, window, &mut other, spares)?;
            let mut any = 0;
            for (word, other) in bits.iter_mut().zip(&other) {
                *word &= other;
                any |= *word;
            }
            if any == 0 {
                break;
            }
        }
        spares.push(other);
        Ok(())
    }

    /// Sets the window's matches in `bits`, leaving what is there.
    fn add_to(
        &mut self,
        view: &View<'a>,
        window: Window,
        bits: &mut [u64],
        spares: &mut Vec<Vec<u64>>,
    ) -> Result<(), Error> {
        let (inner, flip) = match self {
            Self::Lists(lists) => return lists.add_to(view, window, bits),
            Self::Or(parts) => {
                return parts
                    .iter_mut()
                    .try_for_each(|part| part.add_to(view, window, bits, spares));
            }
            Self::Not(inner) => (&mut **inner, u64::MAX),
            and @ Self::And(_) => (and, 0),
        };
        let mut other = spares.pop().unwrap_or_default();
        inner.evaluate(view, window, &mut other, spares)?;
        bits.iter_mut().zip(&other).for_each(|(word, other)| *word |= other ^ flip);
        spares.push(other);
        Ok(())
    }
}
