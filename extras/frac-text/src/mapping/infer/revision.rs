//! Bringing a store's mapping up to date, in ways that leave its sealed fractions searchable.

use super::place::{MAX_SHORT_BYTES, Place};
use super::{MappingInference, insert_wider};
use crate::Mapping;
use crate::mapping::{Rule, Rules, Target};
use crate::tokenize::Tokenizer;
use std::collections::BTreeSet;

/// A mapping for new documents, and how it relates to the earlier one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Revision {
    /// The earlier mapping, with room for what was seen.
    pub mapping: Mapping,
    /// The fields that the earlier one lacks.
    pub added: Vec<String>,
    /// The fields whose size has grown.
    pub resized: Vec<String>,
    /// The fields that keep their type, though another would suit the new documents better.
    pub outgrown: Vec<TypeChange>,
}

/// A change of type that is not made, since searches of the sealed fractions would then go wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TypeChange {
    /// The field's name.
    pub field: String,
    /// Its `type`.
    pub kept: &'static str,
    /// The `type` that the new documents alone would give it.
    pub inferred: &'static str,
}

impl MappingInference {
    /// A mapping that suits what was seen, and keeps the types of `base`. For a new store, `base` is
    /// the default mapping.
    ///
    /// Sizes grow to fit, and a field that was only `null` gets no type yet. A text field of short
    /// values gets the keyword `NAME.keyword` beside it. An object counts in `_exists_`, and one
    /// that is sometimes another value is text as well.
    ///
    /// ```
    /// use frac_text::{Document, Mapping, MappingInference};
    ///
    /// let monday = Mapping::read(&b"mapping-list: [{name: error, type: keyword}]"[..])?;
    /// let mut inference = MappingInference::new();
    /// inference.add(&Document::parse(r#"{"error":"refused by peer","port":80}"#)?);
    /// let tuesday = inference.revise(&monday);
    /// assert_eq!(tuesday.added, ["port"]);
    /// assert_eq!((&*tuesday.outgrown[0].field, tuesday.outgrown[0].inferred), ("error", "text"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn revise(&self, base: &Mapping) -> Revision {
        let (rules, untyped, outgrown) = Default::default();
        let mut reviser = Reviser { base, rules, untyped, outgrown };
        reviser.visit(&self.root, "");
        let Reviser { mut rules, untyped, outgrown, .. } = reviser;
        for entry in &base.entries {
            rules.entry(entry.name.clone()).or_insert_with(|| entry.rule.clone());
        }
        let mapping = Mapping { untyped, ..Mapping::new(rules) };
        let (added, resized) = added_and_resized(base, &mapping);
        Revision { mapping, added, resized, outgrown }
    }
}

struct Reviser<'a> {
    base: &'a Mapping,
    rules: Rules,
    untyped: BTreeSet<Vec<u8>>,
    outgrown: Vec<TypeChange>,
}

impl Reviser<'_> {
    fn visit(&mut self, place: &Place, prefix: &str) {
        for (key, member) in place.members() {
            let name = format!("{prefix}{key}");
            if member.is_always_null() {
                self.untyped.insert(name.into_bytes());
                continue;
            }
            let suitable = member.tokenizer(key);
            let mut rule = match self.base.rule(&name) {
                Some(kept) => {
                    self.outgrown.extend(type_change(&name, kept, member, suitable));
                    widened(&name, kept, member)
                }
                None if member.has_named_members() => Rule::Object(own_types(&name, member)),
                None => Rule::leaf(&name, suitable),
            };
            if matches!(rule, Rule::Object(_)) {
                self.visit(member, &format!("{name}."));
            }
            if member.is_mostly_short() {
                self.add_keyword(&name, &mut rule, place, key);
            }
            insert_wider(&mut self.rules, name, rule);
        }
    }

    /// Puts a keyword beside a text field, unless the documents have a field of that name.
    fn add_keyword(&self, name: &str, rule: &mut Rule, parent: &Place, key: &str) {
        let (Rule::Leaf(targets) | Rule::Object(targets)) = rule else { return };
        let field = format!("{name}.keyword");
        let is_taken = self.rules.contains_key(&field)
            || self.base.rule(&field).is_some()
            || parent.has_member(&format!("{key}.keyword"));
        if let [only] = &targets[..]
            && only.field == name
            && only.tokenizer.splits_words()
            && !is_taken
        {
            targets
                .push(Target { field, tokenizer: Tokenizer::KEYWORD.with_size(MAX_SHORT_BYTES) });
        }
    }
}

/// A rule that gives all the tokens of the kept one, and more where the new values need them.
fn widened(name: &str, kept: &Rule, place: &Place) -> Rule {
    let mut targets = kept.targets().to_vec();
    for target in targets.iter_mut().filter(|target| target.field == name) {
        target.tokenizer = place.fitted(target.tokenizer);
    }
    let own = own_tokenizer(name, kept);
    let is_inferable = own.is_some_and(|own| own.keeps_whole() || own.splits_words());
    match kept {
        Rule::Object(_) if targets.iter().any(|target| target.tokenizer.makes_tokens()) => {
            Rule::Object(targets)
        }
        Rule::Object(_) => Rule::Object(own_types(name, place)),
        Rule::Leaf(_) if is_inferable && place.has_named_members() => Rule::Object(targets),
        Rule::Leaf(_) => Rule::Leaf(targets),
        Rule::Tags | Rule::Nested | Rule::Noop => kept.clone(),
    }
}

fn own_types(name: &str, place: &Place) -> Vec<Target> {
    let tokenizer =
        if place.has_other_values() { place.fitted(Tokenizer::TEXT) } else { Tokenizer::EXISTS };
    vec![Target { field: name.to_owned(), tokenizer }]
}

fn own_tokenizer(name: &str, rule: &Rule) -> Option<Tokenizer> {
    rule.targets().iter().find(|target| target.field == name).map(|target| target.tokenizer)
}

/// A night without prose is no reason to give up text, unless text would split its values.
fn type_change(name: &str, kept: &Rule, place: &Place, suitable: Tokenizer) -> Option<TypeChange> {
    let change = |kept, inferred| Some(TypeChange { field: name.to_owned(), kept, inferred });
    if place.has_named_members() {
        return None;
    }
    if matches!(kept, Rule::Object(_)) && place.has_objects() {
        return change("object", "text");
    }
    let own = own_tokenizer(name, kept)?;
    if own.keeps_whole() && suitable.splits_words() {
        change("keyword", "text")
    } else if own.splits_words() && suitable.keeps_whole() && place.is_mostly_compounds() {
        change("text", "keyword")
    } else {
        None
    }
}

/// The new entries come before the new fields of old entries.
fn added_and_resized(base: &Mapping, revised: &Mapping) -> (Vec<String>, Vec<String>) {
    let (mut added, mut beside, mut resized) = (Vec::new(), Vec::new(), Vec::new());
    for entry in &revised.entries {
        if base.rule(&entry.name).is_none() {
            added.push(entry.name.clone());
            continue;
        }
        for target in entry.rule.targets().iter().filter(|it| it.tokenizer.makes_tokens()) {
            match base.tokenizer(target.field.as_bytes()) {
                None => beside.push(target.field.clone()),
                Some(kept) if kept != target.tokenizer => resized.push(target.field.clone()),
                Some(_) => {}
            }
        }
    }
    added.extend(beside);
    (added, resized)
}
