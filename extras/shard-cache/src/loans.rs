//! The loans of one transaction, by name and in the order that they were taken.

use crate::loan::Loan;
use crate::state::State;
use foldhash::HashMap;
use std::sync::Arc;

/// Most transactions take no more than this, and so never pay for an index.
const UNINDEXED: usize = 8;

#[derive(Default)]
pub(crate) struct Loans<'m> {
    in_order: Vec<Loan<'m>>,
    /// Of those after the first [`UNINDEXED`].
    places: Option<HashMap<Arc<str>, usize>>,
}

impl<'m> Loans<'m> {
    pub(crate) fn get_or_take(&mut self, state: &'m State, name: &str) -> &mut Loan<'m> {
        if let Some(place) = self.place_of(name) {
            return &mut self.in_order[place];
        }
        let (loan, place) = (Loan::take(state, name), self.in_order.len());
        if place >= UNINDEXED {
            self.places.get_or_insert_default().insert(Arc::clone(&loan.name), place);
        }
        self.in_order.push(loan);
        &mut self.in_order[place]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Loan<'m>> {
        self.in_order.iter()
    }

    /// Ends them all, and shares their workspaces again.
    pub(crate) fn publish(&mut self) {
        self.places = None;
        self.in_order.drain(..).for_each(Loan::publish);
    }

    fn place_of(&self, name: &str) -> Option<usize> {
        let early = self.iter().take(UNINDEXED).position(|loan| &*loan.name == name);
        early.or_else(|| self.places.as_ref()?.get(name).copied())
    }
}
