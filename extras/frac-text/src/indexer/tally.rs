//! What an indexer has met, and what it has had to leave out.

use super::Omission;
use crate::Mapping;
use crate::mapping::Rule;
use std::collections::BTreeMap;

#[derive(Debug)]
pub(super) struct Tally {
    /// For each entry of the mapping, whether a document had it.
    seen: Vec<bool>,
    omitted: BTreeMap<Omission, BTreeMap<Vec<u8>, u64>>,
    /// What comes before each dot of a mapped name, and whether an object there was not entered.
    parents: BTreeMap<Vec<u8>, bool>,
}

impl Tally {
    pub(super) fn new(mapping: &Mapping) -> Self {
        let mut parents = BTreeMap::new();
        for entry in mapping.entries() {
            for (dot, _) in entry.name.match_indices('.') {
                parents.insert(entry.name[..dot].into(), false);
            }
        }
        Self { seen: vec![false; mapping.entries().len()], omitted: BTreeMap::new(), parents }
    }

    pub(super) fn note_entry(&mut self, position: usize) {
        self.seen[position] = true;
    }

    pub(super) fn note_omission(&mut self, omission: Omission, field: &[u8]) {
        let fields = self.omitted.entry(omission).or_default();
        match fields.get_mut(field) {
            Some(count) => *count += 1,
            None => _ = fields.insert(field.to_vec(), 1),
        }
    }

    pub(super) fn note_object_not_entered(&mut self, name: &[u8]) {
        if let Some(is_missed) = self.parents.get_mut(name) {
            *is_missed = true;
        }
    }

    pub(super) fn omitted(&self, omission: Omission) -> Vec<(String, u64)> {
        let by_name = self.omitted.get(&omission).into_iter().flatten();
        let mut fields: Vec<(String, u64)> =
            by_name.map(|(name, &count)| (String::from_utf8_lossy(name).into(), count)).collect();
        fields.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        fields
    }

    pub(super) fn absent_fields<'m>(&self, mapping: &'m Mapping) -> Vec<&'m str> {
        let entries = mapping.entries().iter().zip(&self.seen);
        let absent = entries.filter(|&(entry, &seen)| !seen && matches!(entry.rule, Rule::Leaf(_)));
        absent.map(|(entry, _)| entry.name.as_str()).collect()
    }

    pub(super) fn unmapped_parents(&self) -> Vec<String> {
        let missed = self.parents.iter().filter(|&(_, &is_missed)| is_missed);
        missed.map(|(name, _)| String::from_utf8_lossy(name).into()).collect()
    }
}
