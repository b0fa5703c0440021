//! Mappings: which fields are indexed, and how.

mod infer;
mod read;
mod source;
mod write;

pub use infer::{MappingInference, Revision, TypeChange};
pub use read::MappingError;

use crate::tokenize::Tokenizer;
use hashbrown::HashMap;
use std::collections::{BTreeMap, BTreeSet};

/// How documents become tokens, and so how a query's text is read.
///
/// A fraction does not record its mapping: search it with the one that it was sealed with. The
/// default makes every top-level field a keyword.
///
/// ```
/// use frac_text::{Mapping, sealed_index::Query};
///
/// let (keywords, prose) = (Mapping::default(), Mapping::default().with_text_field("note"));
/// let text = r#"note:"disk full""#;
/// assert_eq!(keywords.parse_query(text)?, Query::term("note", "disk full"));
/// assert_eq!(prose.parse_query(text)?, prose.parse_query("note:disk and note:full")?);
/// # Ok::<(), frac_text::SyntaxError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Mapping {
    /// In order of name, so each comes after the objects around it.
    entries: Vec<Entry>,
    positions: HashMap<Box<[u8]>, usize>,
    /// The fields that queries can name.
    tokenizers: BTreeMap<String, Tokenizer>,
    unlisted_are_keywords: bool,
    /// Inference has seen only `null` in these. They are not listed, so that they may get any type.
    untyped: BTreeSet<Vec<u8>>,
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
    /// Its members are fields. The value itself is indexed as these, which may be none.
    Object(Vec<Target>),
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
            for target in entry.rule.targets() {
                if target.tokenizer.makes_tokens() || !entry.rule.has_members() {
                    tokenizers.insert(target.field.clone(), target.tokenizer);
                }
            }
        }
        Self {
            entries,
            positions,
            tokenizers,
            unlisted_are_keywords: false,
            untyped: BTreeSet::new(),
        }
    }

    /// Treats the fields that it does not list as the default mapping does: those at the top level
    /// of a document are indexed as keywords, and a query may name any.
    #[must_use]
    pub fn with_unlisted_as_keywords(self) -> Self {
        Self { unlisted_are_keywords: true, ..self }
    }

    /// The names that one of the two lists and the other lacks or indexes in another way. The order
    /// and spelling of their files make no difference.
    ///
    /// ```
    /// let read = |yaml: &str| frac_text::Mapping::read(yaml.as_bytes());
    /// let old = read("mapping-list: [{name: host, type: keyword}, {name: note, type: keyword}]")?;
    /// let new = read("mapping-list: [{name: note, type: text}, {name: host, type: keyword}]")?;
    /// assert_eq!(old.differences(&new), ["note"]);
    /// # Ok::<(), frac_text::MappingError>(())
    /// ```
    pub fn differences<'a>(&'a self, other: &'a Self) -> Vec<&'a str> {
        let names = self.entries.iter().chain(&other.entries).map(|entry| entry.name.as_str());
        let differing: BTreeSet<&str> =
            names.filter(|name| self.rule(name) != other.rule(name)).collect();
        differing.into_iter().collect()
    }

    /// Adds a text field, unless it lists that name already.
    ///
    /// ```
    /// let mapping = frac_text::Mapping::default().with_text_field(frac_text::MESSAGE_FIELD);
    /// assert!(mapping.is_text("message") && mapping.parse_query("panic").is_ok());
    /// ```
    #[must_use]
    pub fn with_text_field(self, name: &str) -> Self {
        let mut rules: Rules =
            self.entries.into_iter().map(|entry| (entry.name, entry.rule)).collect();
        rules.entry(name.to_owned()).or_insert_with(|| Rule::leaf(name, Tokenizer::TEXT));
        let (unlisted_are_keywords, untyped) = (self.unlisted_are_keywords, self.untyped);
        Self { unlisted_are_keywords, untyped, ..Self::new(rules) }
    }

    /// Whether a field's values are split into words.
    pub fn is_text(&self, field: &str) -> bool {
        self.tokenizer(field.as_bytes()).is_some_and(Tokenizer::splits_words)
    }

    /// Whether it lists the name with the type `object`.
    pub fn is_object(&self, name: &str) -> bool {
        matches!(self.rule(name), Some(Rule::Object(_)))
    }

    /// The keyword that has the whole values of a text field, such as `msg.keyword` for `msg`.
    pub fn keyword_beside(&self, field: &str) -> Option<&str> {
        if !self.is_text(field) {
            return None;
        }
        let keyword = self.rule(field)?.targets().iter().find(|to| to.tokenizer.keeps_whole())?;
        Some(&keyword.field)
    }

    /// Whether both index a field in the same way, whatever other fields they put beside it.
    pub fn indexes_alike(&self, other: &Self, field: &str) -> bool {
        let [ours, theirs] = [self, other].map(|mapping| {
            Some((mapping.tokenizer(field.as_bytes())?, mapping.rule(field)?.has_members()))
        });
        ours.is_some() && ours == theirs
    }

    pub(crate) fn is_untyped(&self, name: &[u8]) -> bool {
        self.untyped.contains(name)
    }

    /// The place in a document that a field's tokens come from: its name, less any title.
    pub(crate) fn place_of<'f>(&self, field: &'f [u8]) -> &'f [u8] {
        let ends = [field.len()].into_iter().chain(memchr::memrchr_iter(b'.', field));
        let has_field = |name: &&[u8]| {
            let targets = self.position(name).map(|at| self.entries[at].rule.targets());
            targets.unwrap_or_default().iter().any(|target| target.field.as_bytes() == field)
        };
        ends.map(|end| &field[..end]).find(has_field).unwrap_or(field)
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

    fn targets(&self) -> &[Target] {
        match self {
            Self::Leaf(targets) | Self::Object(targets) => targets,
            Self::Tags | Self::Nested | Self::Noop => &[],
        }
    }

    pub(crate) fn has_members(&self) -> bool {
        matches!(self, Self::Object(_) | Self::Tags | Self::Nested)
    }
}
