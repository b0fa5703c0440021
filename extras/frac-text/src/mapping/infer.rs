//! Making a mapping from documents.

use super::{Mapping, Rule, Rules};
use crate::json::{Object, content};
use crate::names::is_built_in;
use crate::tokenize::{MAX_TOKEN_BYTES, Tokenizer};
use crate::{Document, parse_time};
use hashbrown::HashMap;
use serde_json::value::RawValue;

/// These hold prose, however short their values are in the documents at hand.
const MESSAGE_NAMES: [&str; 4] = ["message", "msg", "@m", "@mt"];
/// A field is text if one in so many of its values is prose.
const VALUES_PER_PROSE: u64 = 20;
/// A keyword's `size` is raised to fit its values, up to this.
const LARGEST_KEYWORD_BYTES: usize = 2048;
/// An object with more distinct keys is keyed by data. It becomes text, as does a deeper one.
const MAX_MEMBERS: usize = 1000;
const MAX_LEVELS: usize = 16;
const MAX_FIELDS: usize = 10_000;
const LONGEST_KEY_BYTES: usize = 256;

/// Looks at documents, and makes a mapping under which all their values can be found.
///
/// Prose and arrays become text, the members of objects get their dotted paths, and the rest are
/// keywords.
///
/// ```
/// use frac_text::{Document, Mapping, MappingInference};
///
/// let mut inference = MappingInference::new();
/// inference.add(&Document::parse(r#"{"k8s":{"pod":"cart-1"},"note":"disk is full"}"#)?);
/// let mapping = inference.extend(&Mapping::default());
/// assert!(mapping.parse_query("k8s.pod:cart-* and disk").is_ok());
/// assert!(mapping.to_yaml().contains("{name: note, type: text}"));
/// # Ok::<(), frac_text::DocumentError>(())
/// ```
#[derive(Debug, Default)]
pub struct MappingInference {
    root: Place,
    fields: usize,
}

/// What has been seen under one key.
#[derive(Debug, Default)]
struct Place {
    objects: u64,
    arrays: u64,
    /// All but `null`.
    scalars: u64,
    prose: u64,
    longest_bytes: usize,
    members: HashMap<String, Place>,
    /// Some key of it got no place among `members`.
    has_lost_keys: bool,
}

impl MappingInference {
    /// One that has seen no document.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes a document into account.
    pub fn add(&mut self, document: &Document<'_>) {
        self.root.add_members(&document.root, 0, &mut self.fields);
    }

    /// Whether every top-level key has a field. There are at most 10,000 fields, and none for a key
    /// that is empty, over 256 bytes, or the name of a built-in field.
    pub fn is_complete(&self) -> bool {
        !self.root.has_lost_keys
    }

    /// The fields that `base` lists, as it has them, and the others that were seen. The default
    /// mapping lists none.
    pub fn extend(&self, base: &Mapping) -> Mapping {
        let mut rules = Rules::new();
        self.root.add_rules("", base, &mut rules);
        rules.extend(base.entries.iter().map(|entry| (entry.name.clone(), entry.rule.clone())));
        Mapping::new(rules)
    }
}

impl Place {
    fn add_members(&mut self, object: &Object<'_>, level: usize, fields: &mut usize) {
        for (key, value) in &object.0 {
            let name = str::from_utf8(key).unwrap_or_default();
            if let Some(member) = self.members.get_mut(name) {
                member.add(value, level + 1, fields);
                continue;
            }
            let is_allowed =
                if level == 0 { !is_built_in(key) } else { self.members.len() < MAX_MEMBERS };
            if is_allowed && *fields < MAX_FIELDS && (1..=LONGEST_KEY_BYTES).contains(&name.len()) {
                *fields += 1;
                self.members.entry(name.to_owned()).or_default().add(value, level + 1, fields);
            } else {
                self.has_lost_keys = true;
            }
        }
    }

    fn add(&mut self, value: &RawValue, level: usize, fields: &mut usize) {
        match value.get().as_bytes() {
            b"null" => {}
            array @ [b'[', ..] => {
                self.arrays += 1;
                self.longest_bytes = self.longest_bytes.max(array.len());
            }
            object @ [b'{', ..] => {
                self.objects += 1;
                self.longest_bytes = self.longest_bytes.max(object.len());
                match Object::of(value) {
                    Some(object) if level < MAX_LEVELS => self.add_members(&object, level, fields),
                    _ => self.has_lost_keys = true,
                }
            }
            _ => {
                let value = content(value);
                self.scalars += 1;
                self.prose += u64::from(is_prose(&value));
                self.longest_bytes = self.longest_bytes.max(value.len());
            }
        }
    }

    fn add_rules(&self, prefix: &str, base: &Mapping, rules: &mut Rules) {
        let mut members: Vec<(&String, &Self)> = self.members.iter().collect();
        members.sort_by_key(|&(key, _)| key);
        for (key, member) in members {
            let name = format!("{prefix}{key}");
            let rule = base.rule(&name).cloned().unwrap_or_else(|| member.rule(key, &name));
            if rule == Rule::Object {
                member.add_rules(&format!("{name}."), base, rules);
            }
            // `a.b` may be both a key and a path. Then the rule that indexes more holds.
            if rules.get(&name).is_none_or(|earlier| reach(earlier) < reach(&rule)) {
                rules.insert(name, rule);
            }
        }
    }

    fn rule(&self, key: &str, name: &str) -> Rule {
        let is_keyed_by_data =
            self.has_lost_keys && !(1..MAX_MEMBERS).contains(&self.members.len());
        if self.objects > 0 && self.objects >= self.scalars + self.arrays && !is_keyed_by_data {
            return Rule::Object;
        }
        let is_text = self.objects + self.arrays > 0
            || self.prose > 0 && self.prose * VALUES_PER_PROSE >= self.scalars
            || MESSAGE_NAMES.iter().any(|known| known.eq_ignore_ascii_case(key));
        let (tokenizer, largest_bytes) = if is_text {
            (Tokenizer::TEXT, usize::MAX)
        } else {
            (Tokenizer::KEYWORD, LARGEST_KEYWORD_BYTES)
        };
        if self.longest_bytes <= tokenizer.max_value_bytes() {
            return Rule::leaf(name, tokenizer);
        }
        let size = self.longest_bytes.next_power_of_two().min(largest_bytes);
        Rule::leaf(name, tokenizer.with_size(size))
    }
}

/// The longest value that a rule indexes.
fn reach(rule: &Rule) -> usize {
    match rule {
        Rule::Leaf(targets) => targets[0].tokenizer.max_value_bytes(),
        _ => usize::MAX,
    }
}

/// Three words or more, or two that are not a name such as `New York`. A time is not prose.
fn is_prose(value: &[u8]) -> bool {
    const LONGEST_TIME_BYTES: usize = 64;
    let mut words = value.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let Some(second) = words.nth(1) else { return false };
    let reads_as_prose = words.next().is_some()
        || value.len() > MAX_TOKEN_BYTES
        || String::from_utf8_lossy(second).starts_with(char::is_lowercase);
    let may_be_time =
        value.len() <= LONGEST_TIME_BYTES && memchr::memchr_iter(b':', value).count() >= 2;
    reads_as_prose && !(may_be_time && str::from_utf8(value).ok().and_then(parse_time).is_some())
}
