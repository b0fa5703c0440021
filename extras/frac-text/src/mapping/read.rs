//! Reading seq-db's YAML.

use super::source::{Size, read_text};
use super::{Mapping, Rule, Rules, Target};
use crate::nearest_name;
use crate::tokenize::Tokenizer;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_saphyr::options::DuplicateKeyPolicy;
use std::collections::BTreeMap;
use std::io::{self, Read};

const KEYS: [&str; 7] = ["name", "type", "types", "own-types", "title", "size", "mapping-list"];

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

impl Mapping {
    /// Reads seq-db's YAML, in any encoding that [`Lines`](crate::Lines) takes.
    ///
    /// ```
    /// let yaml = "mapping-list: [{name: level, type: keyword}, {name: message, type: text}]";
    /// let mapping = frac_text::Mapping::read(yaml.as_bytes())?;
    /// assert!(mapping.parse_query("level:error and timeout").is_ok());
    /// # Ok::<(), frac_text::MappingError>(())
    /// ```
    ///
    /// # Errors
    /// If the input cannot be read or is not the YAML of a mapping, if an entry makes no sense, or if
    /// a field is listed twice in different ways.
    pub fn read(yaml: impl Read) -> Result<Self, MappingError> {
        let loaded = Loader::load(yaml)?;
        match loaded.contradicted {
            Some(name) => Err(MappingError::Field { name, problem: "it is listed twice" }),
            None => Ok(Self::new(loaded.rules)),
        }
    }

    /// [Reads](Self::read) a mapping, and describes each part of the file that has no effect. Of
    /// two entries for one field, the last holds.
    ///
    /// ```
    /// let yaml = "mapping-list: [{name: uri, type: path, sise: 200}]";
    /// let (_mapping, warnings) = frac_text::Mapping::read_with_warnings(yaml.as_bytes())?;
    /// assert_eq!(warnings, [r#"field "uri": the key "sise" is ignored; did you mean "size"?"#]);
    /// # Ok::<(), frac_text::MappingError>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::read`], except for a field that is listed twice.
    pub fn read_with_warnings(yaml: impl Read) -> Result<(Self, Vec<String>), MappingError> {
        let loaded = Loader::load(yaml)?;
        Ok((Self::new(loaded.rules), loaded.warnings))
    }
}

#[derive(Deserialize)]
struct File {
    #[serde(rename = "mapping-list")]
    items: Vec<Item>,
}

#[derive(Deserialize)]
struct Item {
    name: String,
    #[serde(rename = "type")]
    kind: Option<Kind>,
    size: Option<Size>,
    types: Option<Vec<Variant>>,
    /// Ours alone. seq-db ignores it, and takes the entry for a plain object.
    #[serde(rename = "own-types")]
    own_types: Option<Vec<Variant>>,
    #[serde(rename = "mapping-list")]
    members: Option<Vec<Item>>,
    #[serde(flatten)]
    unknown: BTreeMap<String, IgnoredAny>,
}

#[derive(Deserialize)]
struct Variant {
    title: Option<String>,
    #[serde(rename = "type")]
    kind: Kind,
    size: Option<Size>,
    #[serde(flatten)]
    unknown: BTreeMap<String, IgnoredAny>,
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
    Noop,
}

#[derive(Default)]
struct Loader {
    rules: Rules,
    warnings: Vec<String>,
    /// The first field with two entries that differ.
    contradicted: Option<String>,
}

impl Loader {
    fn load(yaml: impl Read) -> Result<Self, MappingError> {
        let (text, mut loader) = (read_text(yaml)?, Self::default());
        let file = parse(&text, DuplicateKeyPolicy::Error)
            .or_else(|error| loader.with_repeated_keys(&text, &error).ok_or(error))
            .map_err(|error| MappingError::Syntax(error.to_string()))?;
        if file.items.is_empty() {
            loader.warnings.push("it lists no field, so nothing is indexed".to_owned());
        }
        loader.add_items("", &file.items)?;
        Ok(loader)
    }

    /// The file, if all that is wrong with it is that keys are repeated.
    fn with_repeated_keys(&mut self, text: &str, error: &serde_saphyr::Error) -> Option<File> {
        let serde_saphyr::Error::DuplicateMappingKey { location, .. } = error.without_snippet()
        else {
            return None;
        };
        let line = location.line();
        self.warnings
            .push(format!("line {line}: a key is repeated, and only its last value holds"));
        // A struct would refuse the repeat, so a plain tree takes it first.
        File::deserialize(parse::<serde_json::Value>(text, DuplicateKeyPolicy::LastWins).ok()?).ok()
    }

    fn add_items(&mut self, prefix: &str, items: &[Item]) -> Result<(), MappingError> {
        for item in items {
            let name = format!("{prefix}{}", item.name);
            let error = |problem| MappingError::Field { name: name.clone(), problem };
            self.warn_of_keys(&name, &item.unknown);
            let mut rule = match (item.kind, item.types.as_deref().unwrap_or_default()) {
                _ if item.name.is_empty() => return Err(error("it has no name")),
                (None, []) => return Err(error("it needs a `type` or `types`")),
                (Some(kind), []) => kind.rule(&name, item.size),
                (kind, variants) => {
                    if kind.is_some() || item.size.is_some() {
                        self.warn(&name, "beside `types`, its own `type` and `size` are ignored");
                    }
                    self.rule_of_variants(&name, variants).map_err(error)?
                }
            };
            match (&mut rule, item.own_types.as_deref().unwrap_or_default()) {
                (_, []) => {}
                (Rule::Object(own), variants) => {
                    *own = self.rule_of_variants(&name, variants).map_err(error)?.targets().into();
                }
                _ => self.warn(&name, "its `own-types` are ignored: only an object has them"),
            }
            let members = item.members.as_deref().unwrap_or_default();
            if rule.has_members() {
                self.add_items(&format!("{name}."), members)?;
            } else if !members.is_empty() {
                self.warn(
                    &name,
                    "its `mapping-list` is ignored: only object, tags and nested have one",
                );
            }
            if self.rules.insert(name.clone(), rule.clone()).is_some_and(|earlier| earlier != rule)
            {
                self.warn(&name, "it is listed twice, and only the last entry holds");
                self.contradicted.get_or_insert(name);
            }
        }
        Ok(())
    }

    fn rule_of_variants(&mut self, name: &str, variants: &[Variant]) -> Result<Rule, &'static str> {
        let mut targets: Vec<Target> = Vec::new();
        for variant in variants {
            self.warn_of_keys(name, &variant.unknown);
            let title = variant.title.as_deref().filter(|title| !title.is_empty());
            let field = title.map_or_else(|| name.to_owned(), |title| format!("{name}.{title}"));
            if targets.iter().any(|earlier| earlier.field == field) {
                return Err("two of its `types` have the same title");
            }
            match variant.kind.rule(&field, variant.size) {
                Rule::Leaf(target) => targets.extend(target),
                Rule::Noop => {}
                only if variants.len() == 1 && title.is_none() => return Ok(only),
                _ => self.warn(name, "object, tags and nested are ignored among several `types`"),
            }
        }
        targets.sort_by(|a, b| a.field.cmp(&b.field));
        Ok(if targets.is_empty() { Rule::Noop } else { Rule::Leaf(targets) })
    }

    fn warn_of_keys(&mut self, name: &str, unknown: &BTreeMap<String, IgnoredAny>) {
        for key in unknown.keys() {
            let meant = nearest_name(key, KEYS).filter(|meant| meant != key);
            let hint = meant.map(|meant| format!("; did you mean {meant:?}?")).unwrap_or_default();
            self.warn(name, &format!("the key {key:?} is ignored{hint}"));
        }
    }

    fn warn(&mut self, name: &str, problem: &str) {
        self.warnings.push(format!("field {name:?}: {problem}"));
    }
}

impl Kind {
    fn rule(self, field: &str, size: Option<Size>) -> Rule {
        let tokenizer = match self {
            Self::Keyword => Tokenizer::KEYWORD,
            Self::Path => Tokenizer::PATH,
            Self::Text => Tokenizer::TEXT,
            Self::Exists => Tokenizer::EXISTS,
            Self::Object => return Rule::Object(Vec::new()),
            Self::Tags => return Rule::Tags,
            Self::Nested => return Rule::Nested,
            Self::Noop => return Rule::Noop,
        };
        let size = size.map(|Size(bytes)| bytes).filter(|&bytes| bytes > 0);
        Rule::leaf(field, size.map_or(tokenizer, |size| tokenizer.with_size(size)))
    }
}

/// Every field may be an alias of one anchor. The parser's limit on what aliases expand to remains.
fn parse<T: DeserializeOwned>(
    text: &str,
    duplicate_keys: DuplicateKeyPolicy,
) -> Result<T, serde_saphyr::Error> {
    const MAX_NODES: usize = 2_000_000;
    let options = serde_saphyr::options! {
        duplicate_keys: duplicate_keys,
        budget: serde_saphyr::budget! {
            enforce_alias_anchor_ratio: false,
            max_aliases: MAX_NODES,
            max_merge_keys: MAX_NODES,
            max_nodes: MAX_NODES,
            max_events: 2 * MAX_NODES,
        },
    };
    serde_saphyr::from_str_with_options(text, options)
}
