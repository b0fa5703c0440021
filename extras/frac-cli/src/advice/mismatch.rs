//! Fractions that were sealed by another mapping than the one that a search uses.
//!
//! A fraction does not record its mapping, so this goes by the look of its tokens. It runs for
//! results that are not empty too, and so it reads only a few blocks of a few fractions.

use frac_manager::cache_core::Reader;
use frac_manager::index_format::{Field, Mid};
use frac_manager::sealed_index::{Error, View};
use frac_manager::{Fraction, Query, Search, Snapshot};
use frac_text::EXISTS_FIELD;
use std::ops::RangeInclusive;

const MAX_FRACTIONS_SAMPLED: usize = 8;
/// Of a field with more runs, only the tokens that the token table has are looked at.
const MAX_RUNS_READ: usize = 4;

/// Some of the fractions of a time span, spread evenly from the first to the last.
pub(crate) struct Sample<'a>(Vec<&'a Fraction>);

impl<'a> Sample<'a> {
    /// Advice is not worth many round trips. So of the remote fractions it takes one, from the times
    /// that the search has `covered`.
    pub(crate) fn of(
        snapshot: &'a Snapshot,
        span: &RangeInclusive<Mid>,
        covered: &RangeInclusive<Mid>,
    ) -> Self {
        let overlaps = |fraction: &Fraction, span: &RangeInclusive<Mid>| {
            fraction.info().is_ok_and(|info| {
                info.from <= *span.end() && info.to >= info.version.round_down(*span.start())
            })
        };
        let remote = snapshot.fractions().find(|it| it.is_remote() && overlaps(it, covered));
        let local = snapshot.fractions().filter(|it| !it.is_remote() && overlaps(it, span));
        let all: Vec<&Fraction> = remote.into_iter().chain(local).collect();
        if all.len() <= MAX_FRACTIONS_SAMPLED {
            return Self(all);
        }
        let nth = |step: usize| all[step * (all.len() - 1) / (MAX_FRACTIONS_SAMPLED - 1)];
        Self((0..MAX_FRACTIONS_SAMPLED).map(nth).collect())
    }

    /// A notice if a search of the field cannot find all that some fraction has in it.
    pub(crate) fn mismatch(&self, field: &[u8], is_text: bool) -> Option<String> {
        self.0.iter().find_map(|fraction| {
            let reader = Reader::new();
            let view = fraction.index().ok()?.view(&reader).ok()?;
            let how = how_it_differs(&view, field, is_text).ok()??;
            Some(format!(
                "documents may be missed in {}: some fractions, such as {}, were sealed with {how}",
                String::from_utf8_lossy(field),
                fraction.name()
            ))
        })
    }
}

fn how_it_differs(view: &View<'_>, name: &[u8], is_text: bool) -> Result<Option<String>, Error> {
    let table = view.token_table()?;
    if let Some(field) = table.field(name) {
        let is_keyword = is_text && some_token(view, field, |token| !may_be_word(token))?;
        return Ok(is_keyword.then(|| "it as a keyword, not as text".to_owned()));
    }
    let exists = |name| view.find_token(EXISTS_FIELD.as_bytes(), name).map(|tid| tid.is_some());
    if exists(name)? {
        return Ok(None);
    }
    if let Some(text) = name.strip_suffix(b".keyword")
        && table.field(text).is_some()
        && !has_members(view, text)?
    {
        return Ok(Some(format!("no keyword beside {}", String::from_utf8_lossy(text))));
    }
    for dot in (0..name.len()).filter(|&at| name[at] == b'.') {
        let parent = &name[..dot];
        let is_whole = match table.field(parent) {
            Some(field) => some_token(view, field, |token| token.starts_with(b"{"))?,
            // Most objects are too long for a keyword, and leave only this trace.
            None => exists(parent)?,
        };
        if is_whole && !has_members(view, parent)? {
            return Ok(Some(format!("{} as one value", String::from_utf8_lossy(parent))));
        }
    }
    Ok(None)
}

fn has_members(view: &View<'_>, parent: &[u8]) -> Result<bool, Error> {
    let members = Query::wildcard(EXISTS_FIELD, [[parent, b"."].concat(), Vec::new()]);
    Ok(!view.search(&Search::new(&members).limit(1))?.hits.is_empty())
}

fn some_token(view: &View<'_>, field: &Field, test: impl Fn(&[u8]) -> bool) -> Result<bool, Error> {
    if field.runs().len() > MAX_RUNS_READ {
        return Ok(field.runs().iter().any(|run| test(run.largest())));
    }
    Ok(view.tokens(field)?.iter().any(|(_, token)| test(token)))
}

pub(super) fn may_be_word(token: &[u8]) -> bool {
    token
        .iter()
        .all(|byte| !byte.is_ascii() || byte.is_ascii_alphanumeric() || b"_*".contains(byte))
}
