//! A field that no searched fraction has.

use super::{Advisor, NULL, shown};
use crate::terminal::listed;
use frac_manager::Query;
use frac_manager::index_format::ALL_FIELD;
use frac_text::{EXISTS_FIELD, nearest_name};

impl Advisor<'_> {
    /// `needs_tokens` is false if the query asks only whether the field exists.
    pub(super) fn missing_field(&self, field: &[u8], needs_tokens: bool) -> Option<String> {
        if self.snapshot.latest_with_field(field, &self.span).is_some() {
            return None;
        }
        let name = shown(field);
        let is_present = self.is_in_documents(field);
        if !needs_tokens && (is_present || self.mapping.is_object(&name) && self.has_members(&name))
        {
            return None;
        }
        let all = self.snapshot.field_names(&self.span);
        let mut known: Vec<String> = all.iter().map(|name| shown(name)).collect();
        known.retain(|name| name != ALL_FIELD && name != EXISTS_FIELD);
        let as_parent = format!("{name}.");
        let member = known.iter().find(|known| known.starts_with(&as_parent));
        if is_present && member.is_none() {
            return Some(format!(
                "no value of {name} is indexed: they were too long, or its type is `exists`"
            ));
        }
        if all.is_empty() {
            return None;
        }
        let mut parents = name.rmatch_indices('.').map(|(dot, _)| &name[..dot]);
        let is_one_value =
            |parent: &&str| self.is_in_documents(parent.as_bytes()) && !self.has_members(parent);
        let hint = if let Some(text) = name.strip_suffix(".keyword").filter(is_one_value) {
            format!("; {text:?} was sealed with no keyword beside it")
        } else if let Some(member) = member {
            format!("; name one of its members, such as {member:?}")
        } else if let Some(nearest) = nearest_name(&name, known.iter().map(String::as_str)) {
            format!("; did you mean {nearest:?}?")
        } else if let Some(parent) = parents.find(is_one_value) {
            format!(
                "; {parent:?} is indexed as one value, and has members only if it is sealed with \
                 the type `object` or, for an array, `nested`"
            )
        } else if known.is_empty() {
            String::new()
        } else {
            format!("; they have {}", listed(&known))
        };
        Some(format!("no searched fraction has the field {name:?}{hint}"))
    }

    /// For a field whose only token is that of the documents which lack the object.
    pub(super) fn object_or_null(&self, field: &[u8]) -> Option<String> {
        let name = shown(field);
        if !self.mapping.is_object(&name) || self.latest_span_with(field).is_none() {
            return None;
        }
        let values = Query::and([Query::wildcard(field, ["", ""]), !Query::term(field, NULL)]);
        self.matches_nothing(&values).then(|| {
            format!("{name} is an object, with no value but `null`; name one of its members")
        })
    }

    fn has_members(&self, name: &str) -> bool {
        let members = Query::wildcard(EXISTS_FIELD, [format!("{name}."), String::new()]);
        self.matches(&members, &self.span) == Some(true)
    }
}
