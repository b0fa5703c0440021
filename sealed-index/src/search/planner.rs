//! Resolving a query against one fraction, within a bound on what the plan may hold.
//!
//! Each leaf of a plan keeps its blocks from one window to the next. Once they would come to too
//! much, every further part is evaluated at once for the whole search, and merged into one bitmap.

use super::lists::Lists;
use super::plan::Plan;
use super::window::Window;
use crate::query::{Matcher, Node};
use crate::{Query, View};
use cache_core::{Reader, Ref};
use index_format::{Error, TokenTable};

const MAX_HELD_BYTES: u64 = 4 << 20;

struct Planner<'v, 'a> {
    view: &'v View<'a>,
    scanner: &'a Reader,
    table: Option<Ref<'a, TokenTable>>,
    /// All that the search covers.
    whole: Window,
    held_bytes: u64,
    spares: Vec<Vec<u64>>,
}

impl<'a> Plan<'a> {
    /// A plan for the windows within `whole`.
    pub(super) fn new(
        view: &View<'a>,
        query: &Query,
        whole: Window,
        scanner: &'a Reader,
    ) -> Result<Self, Error> {
        let mut planner =
            Planner { view, scanner, table: None, whole, held_bytes: 0, spares: Vec::new() };
        view.prefetch_tokens_of(query)?;
        let mut plan = planner.resolve(query, false)?;
        if plan.is_nothing() {
            return Ok(plan);
        }
        if let Some(hidden) = view.hidden()? {
            plan = Self::Visible(Box::new(plan), hidden);
        }
        if planner.is_full() {
            plan = Self::Bits { first_word: whole.first_word, words: planner.evaluate(plan)? };
        }
        plan.prefetch(view, whole)?;
        Ok(plan)
    }
}

impl<'a> Planner<'_, 'a> {
    /// Only the parts of an `and` are put in order, so only they are worth an estimate.
    fn resolve(&mut self, query: &Query, is_in_and: bool) -> Result<Plan<'a>, Error> {
        match &query.node {
            Node::Tokens { field, matcher } => self.leaf(field, matcher, is_in_and),
            Node::Not(query) => Ok(Plan::Not(Box::new(self.resolve(query, false)?))),
            Node::Checked(query, check) => {
                Ok(self.resolve(query, is_in_and)?.checked(vec![check.clone()]))
            }
            Node::And(queries) => self.and(queries),
            Node::Or(queries) => self.or(queries, is_in_and),
        }
    }

    fn leaf(
        &mut self,
        field: &[u8],
        matcher: &Matcher,
        is_in_and: bool,
    ) -> Result<Plan<'a>, Error> {
        let table = match &mut self.table {
            Some(table) => table,
            empty => empty.insert(self.view.token_table()?),
        };
        let Some(field) = table.field(field) else { return Ok(Plan::NOTHING) };
        let matching = self.view.matching(field, matcher, self.scanner, is_in_and)?;
        if matching.tids.is_empty() {
            return Ok(Plan::NOTHING);
        }
        let lists = Lists::new(self.view, table, field, matching, self.scanner);
        self.held_bytes = self.held_bytes.saturating_add(lists.held_bytes);
        Ok(Plan::Lists(lists))
    }

    fn and(&mut self, queries: &[Query]) -> Result<Plan<'a>, Error> {
        let (mut parts, mut merged) = (Vec::new(), None::<Vec<u64>>);
        let mut checks = Vec::new();
        for query in queries {
            let mut part = self.resolve(query, true)?;
            // Reading documents costs the most, so it waits for all the other parts.
            if let Plan::Checked(candidates, own) = part {
                checks.extend(own);
                part = *candidates;
            }
            if part.is_nothing() {
                return Ok(part);
            }
            if !self.is_full() {
                parts.push(part);
                continue;
            }
            let mut bits = self.evaluate(part)?;
            if let Some(earlier) = merged {
                bits.iter_mut().zip(&earlier).for_each(|(word, earlier)| *word &= earlier);
                self.spares.push(earlier);
            }
            merged = Some(bits);
        }
        // An empty window spares the later parts, so the rarest go first. Negations are seldom rare.
        parts.sort_by_key(|part| {
            (matches!(part, Plan::Not(_)), part.estimate().unwrap_or(u64::MAX))
        });
        if let Some(words) = merged {
            parts.insert(0, Plan::Bits { first_word: self.whole.first_word, words });
        }
        Ok(Plan::And(parts).checked(checks))
    }

    fn or(&mut self, queries: &[Query], is_in_and: bool) -> Result<Plan<'a>, Error> {
        let (mut parts, mut merged) = (Vec::new(), None::<Vec<u64>>);
        for query in queries {
            let mut part = self.resolve(query, is_in_and)?;
            if part.is_nothing() {
                continue;
            }
            if self.is_full() {
                let bits = merged.get_or_insert_with(|| vec![0; self.whole.words as usize]);
                part.prefetch(self.view, self.whole)?;
                part.add_to(self.view, self.whole, bits, &mut self.spares)?;
            } else {
                parts.push(part);
            }
        }
        parts.extend(merged.map(|words| Plan::Bits { first_word: self.whole.first_word, words }));
        Ok(Plan::Or(parts))
    }

    fn is_full(&self) -> bool {
        self.held_bytes > MAX_HELD_BYTES
    }

    fn evaluate(&mut self, mut plan: Plan<'a>) -> Result<Vec<u64>, Error> {
        let mut bits = self.spares.pop().unwrap_or_default();
        plan.prefetch(self.view, self.whole)?;
        plan.evaluate(self.view, self.whole, &mut bits, &mut self.spares)?;
        Ok(bits)
    }
}
