//! Mappings: which fields are indexed, and how.

use crate::Lines;
use crate::tokenize::Tokenizer;
use hashbrown::HashMap;
use serde::Deserialize;
use std::io::{self, Read};

const MAX_MAPPING_BYTES: usize = 16 << 20;

/// How documents become tokens, and so how a query's text is read.
///
/// A fraction does not record its mapping: search it with the one that it was sealed with. The
/// default makes every top-level field a keyword.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    /// By full dotted name. `None` for the default.
    rules: Option<HashMap<Box<[u8]>, Rule>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Rule {
    /// A value, and the fields that it is indexed as.
    Leaf(Vec<Target>),
    /// A field named by a `title`, which queries use and documents do not have.
    Derived(Tokenizer),
    Object,
    Tags,
    Nested,
}

#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub(crate) field: Box<[u8]>,
    pub(crate) tokenizer: Tokenizer,
}

/// A mapping file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MappingError {
    /// It could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is not the YAML of a mapping. The message has the line.
    #[error("{0}")]
    Syntax(String),
    /// An entry makes no sense.
    #[error("field {name:?}: {problem}")]
    #[non_exhaustive]
    Field {
        /// The entry's full name.
        name: String,
        /// What is wrong with it.
        problem: &'static str,
    },
}

#[derive(Deserialize)]
struct File {
    #[serde(rename = "mapping-list")]
    entries: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    name: String,
    #[serde(rename = "type")]
    kind: Option<Kind>,
    size: Option<usize>,
    #[serde(default)]
    types: Vec<Variant>,
    #[serde(default, rename = "mapping-list")]
    children: Vec<Entry>,
}

#[derive(Deserialize)]
struct Variant {
    title: Option<String>,
    #[serde(rename = "type")]
    kind: Kind,
    size: Option<usize>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Keyword,
    Path,
    Text,
    Exists,
    Object,
    Tags,
    Nested,
}

impl Mapping {
    /// Reads seq-db's YAML, in any encoding that [`Lines`] takes.
    pub fn read(yaml: impl Read) -> Result<Self, MappingError> {
        let mut lines = Lines::new(yaml, MAX_MAPPING_BYTES)?;
        let mut text = String::new();
        while let Some(line) = lines.next_line()? {
            let number = line.number;
            text.push_str(
                line.text()
                    .map_err(|error| MappingError::Syntax(format!("line {number}: {error}")))?,
            );
            text.push('\n');
            if text.len() > MAX_MAPPING_BYTES {
                return Err(MappingError::Syntax(format!(
                    "a mapping has at most {MAX_MAPPING_BYTES} bytes"
                )));
            }
        }
        if text.trim().is_empty() {
            return Err(MappingError::Syntax(
                "the file is empty; it needs a `mapping-list`".into(),
            ));
        }
        let file: File = serde_saphyr::from_str(&text)
            .map_err(|error| MappingError::Syntax(error.to_string()))?;
        let mut rules = HashMap::new();
        add_entries(&mut rules, "", &file.entries)?;
        Ok(Self { rules: Some(rules) })
    }

    pub(crate) fn is_default(&self) -> bool {
        self.rules.is_none()
    }

    #[inline]
    pub(crate) fn rule(&self, name: &[u8]) -> Option<&Rule> {
        self.rules.as_ref()?.get(name)
    }

    /// How the tokens of a field were made, if it has any.
    pub(crate) fn tokenizer(&self, field: &[u8]) -> Option<Tokenizer> {
        match self.rule(field) {
            Some(Rule::Leaf(targets)) => {
                targets.iter().find(|target| *target.field == *field).map(|target| target.tokenizer)
            }
            Some(Rule::Derived(tokenizer)) => Some(*tokenizer),
            _ => self.is_default().then_some(Tokenizer::KEYWORD),
        }
    }
}

fn add_entries(
    rules: &mut HashMap<Box<[u8]>, Rule>,
    prefix: &str,
    entries: &[Entry],
) -> Result<(), MappingError> {
    for entry in entries {
        let name = format!("{prefix}{}", entry.name);
        let error = |problem| MappingError::Field { name: name.clone(), problem };
        let mut add = |name: &str, rule| match rules.insert(name.as_bytes().into(), rule) {
            None => Ok(()),
            Some(_) => {
                Err(MappingError::Field { name: name.into(), problem: "it is listed twice" })
            }
        };
        let target = |field: &str, kind: Kind, size| {
            let tokenizer = kind
                .tokenizer(size)
                .ok_or_else(|| error("`types` takes only keyword, path, text and exists"))?;
            Ok::<_, MappingError>(Target { field: field.as_bytes().into(), tokenizer })
        };
        let rule = match (entry.kind, entry.types.as_slice()) {
            _ if entry.name.is_empty() => return Err(error("it has no name")),
            (None, []) => return Err(error("it needs a `type` or `types`")),
            (Some(_), [_, ..]) => return Err(error("it has both `type` and `types`")),
            (Some(Kind::Object), _) => Rule::Object,
            (Some(Kind::Tags), _) => Rule::Tags,
            (Some(Kind::Nested), _) => Rule::Nested,
            (Some(kind), _) => Rule::Leaf(vec![target(&name, kind, entry.size)?]),
            (None, variants) => {
                let mut targets: Vec<Target> = Vec::new();
                for variant in variants {
                    let title = variant.title.as_deref().filter(|title| !title.is_empty());
                    let field =
                        title.map_or_else(|| name.clone(), |title| format!("{name}.{title}"));
                    let target = target(&field, variant.kind, variant.size)?;
                    if targets.iter().any(|earlier| earlier.field == target.field) {
                        return Err(error("two of its `types` have the same title"));
                    }
                    if title.is_some() {
                        add(&field, Rule::Derived(target.tokenizer))?;
                    }
                    targets.push(target);
                }
                Rule::Leaf(targets)
            }
        };
        if matches!(rule, Rule::Leaf(_)) && !entry.children.is_empty() {
            return Err(error("only object, tags and nested have a `mapping-list`"));
        }
        add(&name, rule)?;
        add_entries(rules, &format!("{name}."), &entry.children)?;
    }
    Ok(())
}

impl Kind {
    fn tokenizer(self, size: Option<usize>) -> Option<Tokenizer> {
        let tokenizer = match self {
            Self::Keyword => Tokenizer::KEYWORD,
            Self::Path => Tokenizer::PATH,
            Self::Text => Tokenizer::TEXT,
            Self::Exists => Tokenizer::EXISTS,
            Self::Object | Self::Tags | Self::Nested => return None,
        };
        Some(size.filter(|&size| size > 0).map_or(tokenizer, |size| tokenizer.with_size(size)))
    }
}
