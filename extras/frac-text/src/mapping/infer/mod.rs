//! Making a mapping from documents.

mod place;
mod revision;

pub use revision::{Revision, TypeChange};

use super::{Mapping, Rule, Rules};
use crate::Document;
use place::Place;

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
/// let mapping = inference.revise(&Mapping::default()).mapping;
/// assert!(mapping.parse_query("k8s.pod:cart-* and disk").is_ok());
/// assert_eq!(mapping.keyword_beside("note"), Some("note.keyword"));
/// # Ok::<(), frac_text::DocumentError>(())
/// ```
#[derive(Debug, Default)]
pub struct MappingInference {
    root: Place,
    fields: usize,
}

impl MappingInference {
    /// One that has seen no document.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes a document into account.
    pub fn add(&mut self, document: &Document<'_>) {
        self.root.add_document(document, &mut self.fields);
    }

    /// Whether every top-level key has a field. There are at most 10,000 fields, and none for a key
    /// that is empty, over 256 bytes, or the name of a built-in field.
    pub fn is_complete(&self) -> bool {
        !self.root.has_lost_keys()
    }

    /// The fields that `base` lists, as it has them, and the others that were seen. The default
    /// mapping lists none.
    ///
    /// Each field gets one of seq-db's plain types. [`revise`](Self::revise) makes a mapping under
    /// which more can be asked.
    pub fn extend(&self, base: &Mapping) -> Mapping {
        let mut rules = Rules::new();
        add_plain_rules(&self.root, "", base, &mut rules);
        rules.extend(base.entries.iter().map(|entry| (entry.name.clone(), entry.rule.clone())));
        Mapping::new(rules)
    }
}

fn add_plain_rules(place: &Place, prefix: &str, base: &Mapping, rules: &mut Rules) {
    for (key, member) in place.members() {
        let name = format!("{prefix}{key}");
        let rule = match base.rule(&name) {
            Some(kept) => kept.clone(),
            None if member.is_mostly_objects() && member.has_named_members() => {
                Rule::Object(Vec::new())
            }
            None => Rule::leaf(&name, member.tokenizer(key)),
        };
        if matches!(rule, Rule::Object(_)) {
            add_plain_rules(member, &format!("{name}."), base, rules);
        }
        insert_wider(rules, name, rule);
    }
}

/// `a.b` may be both a key and a path. Then the rule that indexes more holds.
fn insert_wider(rules: &mut Rules, name: String, rule: Rule) {
    if rules.get(&name).is_none_or(|earlier| reach(earlier) < reach(&rule)) {
        rules.insert(name, rule);
    }
}

/// The longest value that a rule indexes.
fn reach(rule: &Rule) -> usize {
    match rule {
        Rule::Leaf(targets) => targets[0].tokenizer.max_value_bytes(),
        _ => usize::MAX,
    }
}
