//! A query resolved against one fraction, and its evaluation over a window.

use crate::postings::{PostingBlock, WORD_BITS};
use crate::query::{Matcher, Node};
use crate::{Order, Query, View};
use cache_core::{Reader, Ref};
use index_format::{Error, Section, TokenTable};
use std::ops::Range;

pub(super) enum Plan<'a> {
    Lists(Lists<'a>),
    /// Of nothing, matches everything.
    And(Vec<Plan<'a>>),
    /// Of nothing, matches nothing.
    Or(Vec<Plan<'a>>),
    Not(Box<Plan<'a>>),
}

/// A union of posting lists.
pub(super) struct Lists<'a> {
    reader: &'a Reader,
    blocks: Vec<BlockLists<'a>>,
}

struct BlockLists<'a> {
    index: u32,
    lists: Vec<Range<u32>>,
    /// All that is wanted here is the rest of a list from the block before.
    only_tail: bool,
    /// All that is wanted here is the start of a list that goes on in the next.
    only_head: bool,
    /// Kept to the end of the search, so that no window loads it again.
    loaded: Option<Ref<'a, PostingBlock>>,
}

/// Consecutive words of the bitmap of all LIDs.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub(super) first_word: u32,
    words: u32,
    order: Order,
}

impl Window {
    pub(super) fn split_off(remaining: &mut Range<u32>, most_words: u32, order: Order) -> Self {
        let words = most_words.min(remaining.len() as u32);
        if order == Order::Descending {
            remaining.start += words;
            Self { first_word: remaining.start - words, words, order }
        } else {
            remaining.end -= words;
            Self { first_word: remaining.end, words, order }
        }
    }

    /// Clears the bits outside `lids`, which can only be in the first and last word.
    pub(super) fn keep_only(self, lids: &Range<u32>, bits: &mut [u64]) {
        let (start, last) = (lids.start, lids.end - 1);
        let edges = [
            (start, u64::MAX << (start % WORD_BITS)),
            (last, u64::MAX >> (WORD_BITS - 1 - last % WORD_BITS)),
        ];
        for (lid, mask) in edges {
            if let Some(word) =
                bits.get_mut((lid / WORD_BITS).wrapping_sub(self.first_word) as usize)
            {
                *word &= mask;
            }
        }
    }
}

impl<'a> Plan<'a> {
    pub(super) fn new(view: &View<'a>, query: &Query, scanner: &'a Reader) -> Result<Self, Error> {
        Self::resolve(view, query, scanner, &mut None)
    }

    fn resolve(
        view: &View<'a>,
        query: &Query,
        scanner: &'a Reader,
        table: &mut Option<Ref<'a, TokenTable>>,
    ) -> Result<Self, Error> {
        let mut parts = Vec::new();
        match &query.node {
            Node::Tokens { field, matcher } => {
                let table = match table {
                    Some(table) => table,
                    empty => empty.insert(view.token_table()?),
                };
                Self::lists(view, table, field, matcher, scanner)
            }
            Node::Not(query) => {
                Ok(Self::Not(Box::new(Self::resolve(view, query, scanner, table)?)))
            }
            Node::And(queries) => {
                for query in queries {
                    match Self::resolve(view, query, scanner, table)? {
                        nothing if nothing.is_nothing() => return Ok(nothing),
                        part => parts.push(part),
                    }
                }
                // Negations are rarely selective, and an empty window spares the later parts.
                parts.sort_by_key(|part| matches!(part, Self::Not(_)));
                Ok(Self::And(parts))
            }
            Node::Or(queries) => {
                for query in queries {
                    parts.extend(
                        Some(Self::resolve(view, query, scanner, table)?)
                            .filter(|part| !part.is_nothing()),
                    );
                }
                Ok(Self::Or(parts))
            }
        }
    }

    fn lists(
        view: &View<'a>,
        table: &TokenTable,
        field: &[u8],
        matcher: &Matcher,
        scanner: &'a Reader,
    ) -> Result<Self, Error> {
        let tids = table
            .field(field)
            .map(|field| view.matching_tids(field, matcher, scanner))
            .transpose()?;
        let spans = view.registry.lid_spans();
        let mut blocks: Vec<BlockLists<'a>> = Vec::new();
        for tids in tids.unwrap_or_default() {
            for index in view.lid_blocks(tids.clone()) {
                let span = spans[index as usize];
                let (first, last) = (tids.start.max(span.first.0), (tids.end - 1).min(span.last.0));
                let lists = first - span.first.0..last - span.first.0 + 1;
                if let Some(block) = blocks.last_mut().filter(|block| block.index == index) {
                    block.lists.push(lists);
                    (block.only_tail, block.only_head) = (false, false);
                } else {
                    let goes_on = spans.get(index as usize + 1).is_some_and(|next| next.continues);
                    let (only_tail, only_head) =
                        (span.continues && last == span.first.0, goes_on && first == span.last.0);
                    blocks.push(BlockLists {
                        index,
                        lists: vec![lists],
                        only_tail,
                        only_head,
                        loaded: None,
                    });
                }
            }
        }
        if blocks.is_empty() {
            return Ok(Self::Or(Vec::new()));
        }
        // One long list is loaded piece by piece and becomes a small bitmap, so it is not wide.
        let distinct = blocks.iter().filter(|block| !block.only_tail);
        let raw_bytes = distinct.map(|block| view.raw_bytes(Section::Lids, block.index)).sum();
        Ok(Self::Lists(Lists {
            reader: view.reader_for(&view.cache.lids, raw_bytes, scanner),
            blocks,
        }))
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

impl<'a> Lists<'a> {
    fn add_to(&mut self, view: &View<'a>, window: Window, bits: &mut [u64]) -> Result<(), Error> {
        let forward = window.order == Order::Descending;
        // Whether the list that crosses into the next block has already passed the window.
        let mut is_past = false;
        for block in window.order.walk(self.blocks.iter_mut()) {
            if is_past && if forward { block.only_tail } else { block.only_head } {
                continue;
            }
            let loaded = match &mut block.loaded {
                Some(loaded) => loaded,
                empty => empty.insert(view.posting_block(self.reader, block.index)?),
            };
            block
                .lists
                .iter()
                .for_each(|lists| loaded.add_to(lists.clone(), window.first_word, bits));
            is_past = if forward {
                loaded.last_lid / WORD_BITS >= window.first_word + window.words
            } else {
                loaded.first_lid / WORD_BITS < window.first_word
            };
        }
        Ok(())
    }
}
