//! From a field and a matcher to token numbers.

use crate::View;
use crate::query::Matcher;
use cache_core::{Reader, Ref};
use index_format::{Damage, Error, Field, Section, Tid, TokenBlock, TokenRun};
use std::ops::Range;

/// The tokens of a field that a matcher takes.
pub(crate) struct Matching {
    /// Ascending and disjoint.
    pub(crate) tids: Vec<Range<u32>>,
    /// About how many postings they have, if that was asked and the blocks that were read tell it.
    pub(crate) postings: Option<u64>,
}

impl Matching {
    /// Takes some of a run's tokens. `block` is the run's, if it was read.
    fn add(&mut self, run: &TokenRun, indexes: Range<u32>, block: Option<&TokenBlock>) {
        if indexes.is_empty() {
            return;
        }
        let tid = |index: u32| run.first().0 + (index - run.indexes().start);
        match self.tids.last_mut() {
            Some(last) if last.end == tid(indexes.start) => last.end = tid(indexes.end),
            _ => self.tids.push(tid(indexes.start)..tid(indexes.end)),
        }
        let Some(known) = self.postings else { return };
        // A token with no frequency is rare, and counts as one posting.
        let frequent = block.and_then(|block| block.frequencies(indexes.clone()));
        self.postings = frequent.map(|frequent| {
            let more: u64 =
                frequent.map(|(_, postings)| u64::from(postings.saturating_sub(1))).sum();
            known + indexes.len() as u64 + more
        });
    }
}

impl<'a> View<'a> {
    /// The number of a token, if the fraction has it.
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn find_token(&self, field: &[u8], token: &[u8]) -> Result<Option<Tid>, Error> {
        let table = self.token_table()?;
        let Some(field) = table.field(field) else { return Ok(None) };
        let matcher = Matcher::pattern(vec![token.to_vec()]);
        Ok(self
            .matching(field, &matcher, self.reader, false)?
            .tids
            .first()
            .map(|tids| Tid(tids.start)))
    }

    /// Every token of a field, with its number, in byte order.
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
    /// let table = view.token_table()?;
    /// let levels = view.tokens(table.field(b"level").unwrap())?;
    /// assert!(levels.iter().map(|(_, token)| &token[..]).eq([&b"error"[..], b"info"]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn tokens(&self, field: &Field) -> Result<Vec<(Tid, Vec<u8>)>, Error> {
        self.prefetch_tokens(field.runs().iter().map(TokenRun::block_index))?;
        let mut tokens = Vec::new();
        for run in field.runs() {
            let block = self.block_of(run, self.reader)?;
            tokens.extend(
                (run.first().0..).map(Tid).zip(block.range(run.indexes()).map(<[u8]>::to_vec)),
            );
        }
        Ok(tokens)
    }

    pub(crate) fn matching(
        &self,
        field: &Field,
        matcher: &Matcher,
        scanner: &'a Reader,
        with_estimate: bool,
    ) -> Result<Matching, Error> {
        let mut matching = Matching { tids: Vec::new(), postings: with_estimate.then_some(0) };
        let runs = candidate_runs(field, matcher);
        let raw_bytes_of =
            |it: Candidate<'_>| self.raw_bytes(Section::Tokens, it.run.block_index());
        let raw_bytes = if matcher.takes_all() { 0 } else { runs.clone().map(raw_bytes_of).sum() };
        let reader = self.reader_for(&self.cache.tokens, raw_bytes, scanner);

        for Candidate { run, is_taken_whole } in runs {
            if is_taken_whole {
                matching.add(run, run.indexes(), None);
                continue;
            }
            let block = self.block_of(run, reader)?;
            let start = partition(&block, run.indexes(), |token| matcher.is_before(token));
            let end = partition(&block, start..run.indexes().end, |token| !matcher.is_after(token));
            if matcher.takes_all() {
                matching.add(run, start..end, Some(&block));
            } else {
                let passing = (start..)
                    .zip(block.range(start..end))
                    .filter(|(_, token)| matcher.passes(token));
                passing.for_each(|(index, _)| matching.add(run, index..index + 1, Some(&block)));
            }
        }
        Ok(matching)
    }

    pub(crate) fn block_of(
        &self,
        run: &TokenRun,
        reader: &'a Reader,
    ) -> Result<Ref<'a, TokenBlock>, Error> {
        let block = self.token_block(reader, run.block_index())?;
        check_run(run, &block)
            .map_err(|damage| self.damage_in_index(Section::Tokens, run.block_index(), damage))?;
        Ok(block)
    }
}

/// A run in which a matcher may take some tokens.
pub(super) struct Candidate<'a> {
    pub(super) run: &'a TokenRun,
    /// It takes them all, so their block need not be read.
    pub(super) is_taken_whole: bool,
}

/// The token table alone settles the runs that lack a letter of the matcher's, and those that
/// lie wholly outside its stretch or, if it has no test, wholly inside.
pub(super) fn candidate_runs<'a>(
    field: &'a Field,
    matcher: &'a Matcher,
) -> impl Iterator<Item = Candidate<'a>> + Clone {
    let all = if matcher.is_after(field.smallest()) { &[] } else { field.runs() };
    let first = all.partition_point(|run| matcher.is_before(run.largest()));
    let runs = &all[first..];
    let reached = runs.partition_point(|run| !matcher.ends_by(run.largest())) + 1;
    let runs = runs.iter().take(reached).enumerate();
    runs.filter(|(_, run)| matcher.can_match(run.letters())).map(move |(at, run)| {
        let starts_inside = at > 0 || first == 0 && !matcher.is_before(field.smallest());
        let is_taken_whole =
            matcher.takes_all() && starts_inside && !matcher.is_after(run.largest());
        Candidate { run, is_taken_whole }
    })
}

/// The numbers of a field's tokens.
pub(crate) fn tids_of(field: &Field) -> Range<u32> {
    let (Some(first), Some(last)) = (field.runs().first(), field.runs().last()) else {
        return 0..0;
    };
    first.first().0..last.first().0 + last.indexes().len() as u32
}

pub(crate) fn check_run(run: &TokenRun, block: &TokenBlock) -> Result<(), Damage> {
    if block.get(run.indexes().end - 1) == Some(run.largest()) {
        return Ok(());
    }
    Err(Damage::new(format!(
        "the run from token {} does not end as the token table says",
        run.first()
    )))
}

/// The first index whose token is not `is_left`.
fn partition(block: &TokenBlock, mut indexes: Range<u32>, is_left: impl Fn(&[u8]) -> bool) -> u32 {
    while !indexes.is_empty() {
        let middle = indexes.start.midpoint(indexes.end);
        if block.get(middle).is_some_and(&is_left) {
            indexes.start = middle + 1;
        } else {
            indexes.end = middle;
        }
    }
    indexes.start
}
