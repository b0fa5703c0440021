//! Mappings: which fields are indexed, and how.

mod infer;
mod read;
mod write;

pub use infer::MappingInference;
pub use read::MappingError;

use crate::tokenize::Tokenizer;
use hashbrown::HashMap;
use std::collections::{BTreeMap, BTreeSet};

/// How documents become tokens, and so how a query's text is read.
///
/// A fraction does not record its mapping: search it with the one that it was sealed with. The
/// default makes every top-level field a keyword.
#[derive(Clone, Debug)]
pub struct Mapping {
    /// In order of name, so each comes after the objects around it.
    entries: Vec<Entry>,
    positions: HashMap<Box<[u8]>, usize>,
    /// The fields that queries can name.
    tokenizers: BTreeMap<String, Tokenizer>,
    unlisted_are_keywords: bool,
}

/// A place in a document, by its full dotted name.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) rule: Rule,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    /// A value, and the fields that it is indexed as.
    Leaf(Vec<Target>),
    Object,
    Tags,
    Nested,
    /// Listed, and not indexed.
    Noop,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub(crate) field: String,
    pub(crate) tokenizer: Tokenizer,
}

/// By full dotted name.
type Rules = BTreeMap<String, Rule>;

impl Mapping {
    fn new(rules: Rules) -> Self {
        let entries: Vec<Entry> =
            rules.into_iter().map(|(name, rule)| Entry { name, rule }).collect();
        let (mut positions, mut tokenizers) = (HashMap::new(), BTreeMap::new());
        for (position, entry) in entries.iter().enumerate() {
            positions.insert(entry.name.as_bytes().into(), position);
            if let Rule::Leaf(targets) = &entry.rule {
                tokenizers.extend(targets.iter().map(|to| (to.field.clone(), to.tokenizer)));
            }
        }
        Self { entries, positions, tokenizers, unlisted_are_keywords: false }
    }

    /// Treats the fields that it does not list as the default mapping does: those at the top level
    /// of a document are indexed as keywords, and a query may name any.
    #[must_use]
    pub fn with_unlisted_as_keywords(self) -> Self {
        Self { unlisted_are_keywords: true, ..self }
    }

    /// The names that one of the two lists and the other lacks or indexes in another way. The order
    /// and spelling of their files make no difference.
    pub fn differences<'a>(&'a self, other: &'a Self) -> Vec<&'a str> {
        let names = self.entries.iter().chain(&other.entries).map(|entry| entry.name.as_str());
        let differing: BTreeSet<&str> =
            names.filter(|name| self.rule(name) != other.rule(name)).collect();
        differing.into_iter().collect()
    }

    pub(crate) fn unlisted_are_keywords(&self) -> bool {
        self.unlisted_are_keywords
    }

    pub(crate) fn entries(&self) -> &[Entry] {
        &self.entries
    }

    #[inline]
    pub(crate) fn position(&self, name: &[u8]) -> Option<usize> {
        self.positions.get(name).copied()
    }

    fn rule(&self, name: &str) -> Option<&Rule> {
        self.position(name.as_bytes()).map(|position| &self.entries[position].rule)
    }

    /// How the tokens of a listed field are made.
    pub(crate) fn tokenizer(&self, field: &[u8]) -> Option<Tokenizer> {
        self.tokenizers.get(str::from_utf8(field).ok()?).copied()
    }

    pub(crate) fn fields(&self) -> impl Iterator<Item = (&str, Tokenizer)> {
        self.tokenizers.iter().map(|(name, &tokenizer)| (name.as_str(), tokenizer))
    }
}

impl Default for Mapping {
    fn default() -> Self {
        Self::new(Rules::new()).with_unlisted_as_keywords()
    }
}

impl Rule {
    fn leaf(field: &str, tokenizer: Tokenizer) -> Self {
        Self::Leaf(vec![Target { field: field.to_owned(), tokenizer }])
    }

    fn has_members(&self) -> bool {
        matches!(self, Self::Object | Self::Tags | Self::Nested)
    }
}
