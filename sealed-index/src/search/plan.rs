//! A query resolved against one fraction, and its evaluation over a window.

use super::check::keep_passing;
use super::lists::Lists;
use super::window::{Window, is_clear};
use crate::View;
use crate::hidden::Hidden;
use crate::query::Check;
use cache_core::Ref;
use index_format::Error;

pub(super) enum Plan<'a> {
    Lists(Lists<'a>),
    /// Of nothing, matches everything.
    And(Vec<Plan<'a>>),
    /// Of nothing, matches nothing.
    Or(Vec<Plan<'a>>),
    Not(Box<Plan<'a>>),
    /// The matches whose documents pass all the checks.
    Checked(Box<Plan<'a>>, Vec<Check>),
    /// The matches that are not hidden.
    Visible(Box<Plan<'a>>, Ref<'a, Hidden>),
    /// A part that has been evaluated for every window already.
    Bits {
        first_word: u32,
        words: Vec<u64>,
    },
}

impl<'a> Plan<'a> {
    pub(super) const NOTHING: Self = Self::Or(Vec::new());

    pub(super) fn checked(self, checks: Vec<Check>) -> Self {
        if checks.is_empty() || self.is_nothing() {
            return self;
        }
        Self::Checked(Box::new(self), checks)
    }

    /// About how many LIDs match, if the fraction's frequencies tell that.
    pub(super) fn estimate(&self) -> Option<u64> {
        match self {
            Self::Lists(lists) => lists.postings,
            Self::And(parts) => parts.first()?.estimate(),
            Self::Or(parts) => parts.iter().map(Self::estimate).sum(),
            Self::Not(_) | Self::Checked(..) | Self::Visible(..) | Self::Bits { .. } => None,
        }
    }

    pub(super) fn is_nothing(&self) -> bool {
        matches!(self, Self::Or(parts) if parts.is_empty())
    }

    /// Gets a remote fraction's lists for all of the plan in one round trip.
    pub(super) fn prefetch(&self, view: &View<'_>, window: Window) -> Result<(), Error> {
        if !view.is_remote() {
            return Ok(());
        }
        let (mut pending, mut parts) = (vec![self], Vec::new());
        while let Some(plan) = pending.pop() {
            match plan {
                Self::Lists(lists) => lists.list_parts(view, window, &mut parts),
                Self::And(inner) | Self::Or(inner) => pending.extend(inner.iter().rev()),
                Self::Not(inner) | Self::Checked(inner, _) | Self::Visible(inner, _) => {
                    pending.push(inner);
                }
                Self::Bits { .. } => {}
            }
        }
        view.prefetch_lists(parts)
    }

    /// Fills `bits` with the window's matches. `spares` lends buffers to the inner levels.
    pub(super) fn evaluate(
        &mut self,
        view: &View<'a>,
        window: Window,
        bits: &mut Vec<u64>,
        spares: &mut Vec<Vec<u64>>,
    ) -> Result<(), Error> {
        if let Self::Checked(candidates, checks) = self {
            candidates.evaluate(view, window, bits, spares)?;
            return keep_passing(view, checks, window, bits);
        }
        if let Self::Visible(matches, hidden) = self {
            matches.evaluate(view, window, bits, spares)?;
            (window.first_word..).zip(bits).for_each(|(at, word)| *word &= !hidden.lids.word(at));
            return Ok(());
        }
        bits.clear();
        let Self::And(parts) = self else {
            bits.resize(window.words as usize, 0);
            return self.add_to(view, window, bits, spares);
        };
        let Some((first, rest)) = parts.split_first_mut() else {
            bits.resize(window.words as usize, u64::MAX);
            return Ok(());
        };
        first.evaluate(view, window, bits, spares)?;
        let mut other = spares.pop().unwrap_or_default();
        for part in rest {
            if is_clear(bits) {
                break;
            }
            part.evaluate(view, window, &mut other, spares)?;
            bits.iter_mut().zip(&other).for_each(|(word, other)| *word &= other);
        }
        spares.push(other);
        Ok(())
    }

    /// Sets the window's matches in `bits`, leaving what is there.
    pub(super) fn add_to(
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
            Self::Bits { first_word, words } => {
                let words = &words[(window.first_word - *first_word) as usize..];
                bits.iter_mut().zip(words).for_each(|(word, other)| *word |= other);
                return Ok(());
            }
            Self::Not(inner) => (&mut **inner, u64::MAX),
            narrowing @ (Self::And(_) | Self::Checked(..) | Self::Visible(..)) => (narrowing, 0),
        };
        let mut other = spares.pop().unwrap_or_default();
        inner.evaluate(view, window, &mut other, spares)?;
        bits.iter_mut().zip(&other).for_each(|(word, other)| *word |= other ^ flip);
        spares.push(other);
        Ok(())
    }
}
