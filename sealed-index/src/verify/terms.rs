//! Checking the tokens against their table, and the posting lists against both.

use super::Check;
use crate::read::tokens::check_run;
use index_format::{ALL_FIELD, Damage, Field, Letters, Section, Tid, TokenBlock, TokenTable};

/// What a token block says of a posting list.
pub(super) struct Frequency {
    tid: Tid,
    postings: u32,
    block_index: u32,
}

impl Check<'_> {
    /// Returns the frequencies, ascending by token.
    pub(super) fn tokens(&mut self, table: Option<&TokenTable>) -> Vec<Frequency> {
        let fields = table.into_iter().flat_map(TokenTable::fields);
        let mut runs =
            fields.flat_map(|field| (0..field.runs().len()).map(move |at| (field, at))).peekable();
        let mut frequencies = Vec::new();
        for index in 0..self.count(Section::Tokens) {
            let block = self.decode(Section::Tokens, |file| file.tokens(index));
            let mut listed = 0;
            while let Some((field, at)) =
                runs.next_if(|(field, at)| field.runs()[*at].block_index() == index)
            {
                let (Some(block), run) = (&block, &field.runs()[at]) else { continue };
                if let Err(damage) = check_tokens(field, at, block, listed) {
                    self.fault(Section::Tokens, index, damage);
                }
                for (token, postings) in block.frequencies(run.indexes()).into_iter().flatten() {
                    let tid = Tid(run.first().0 + (token - run.indexes().start));
                    frequencies.push(Frequency { tid, postings, block_index: index });
                }
                listed = run.indexes().end;
            }
            if let Some(found) =
                block.map(|block| block.count()).filter(|&found| table.is_some() && found != listed)
            {
                let problem = format!("{found} tokens, where the token table lists {listed}");
                self.fault(Section::Tokens, index, problem);
            }
        }
        if runs.next().is_some() {
            self.fault(Section::TokenTable, 0, "the runs are not in the order of their blocks");
        }
        frequencies
    }

    pub(super) fn postings(&mut self, table: Option<&TokenTable>, frequencies: &[Frequency]) {
        let Some(lengths) = self.list_lengths() else { return };
        let length_of = |tid: Tid| lengths.get(tid.0 as usize - 1).copied().unwrap_or(0);
        for &Frequency { tid, postings, block_index } in frequencies {
            let found = length_of(tid);
            if found != postings {
                let problem =
                    format!("token {tid} has {found} postings, and a frequency of {postings}");
                self.fault(Section::Tokens, block_index, problem);
            }
        }
        let Some(table) = table else { return };
        let all = table.field(ALL_FIELD.as_bytes()).and_then(|field| field.runs().first());
        let (found, expected) =
            (all.map_or(0, |run| length_of(run.first())), self.registry.info().lids);
        if found != expected {
            self.fault(
                Section::Info,
                0,
                format!("{expected} LIDs, of which {ALL_FIELD} lists {found}"),
            );
        }
    }

    /// The length of each token's posting list, or `None` if some could not be read.
    fn list_lengths(&mut self) -> Option<Vec<u32>> {
        let (mut lengths, mut is_whole, mut last_lid) = (Vec::<u32>::new(), true, 0);
        for (index, span) in (0..).zip(self.registry.lid_spans()) {
            let Some(block) = self.decode(Section::Lids, |file| file.lids(index)) else {
                (is_whole, last_lid) = (false, 0);
                continue;
            };
            for (tid, list) in (span.first.0..).zip(block.lists()) {
                let continues = span.continues && tid == span.first.0;
                if list.first().map_or(!continues, |&first| continues && first <= last_lid) {
                    let problem = format!("the list of token {tid} is empty or out of order");
                    self.fault(Section::Lids, index, problem);
                }
                last_lid = list.last().map_or(0, |&last| last);
                match lengths.last_mut() {
                    Some(length) if continues => *length = length.saturating_add(list.len() as u32),
                    _ => lengths.push(list.len() as u32),
                }
            }
        }
        is_whole.then_some(lengths)
    }
}

/// Checks a field's `at`th run, which should start at the index `due` of its block.
fn check_tokens(field: &Field, at: usize, block: &TokenBlock, due: u32) -> Result<(), Damage> {
    let run = &field.runs()[at];
    check_run(run, block)?;
    let first = block.get(run.indexes().start).unwrap_or_default();
    let starts_right = match at {
        0 => field.smallest().is_empty() || first == field.smallest(),
        _ => first > field.runs()[at - 1].largest(),
    };
    let tokens = || block.range(run.indexes());
    let problem =
        if !starts_right || run.indexes().start != due || !tokens().is_sorted_by(|a, b| a < b) {
            "is out of order"
        } else if !tokens().all(|token| run.letters().contains(Letters::of(token))) {
            "has letters that the token table denies"
        } else {
            return Ok(());
        };
    Err(Damage::new(format!("the run from token {} {problem}", run.first())))
}
