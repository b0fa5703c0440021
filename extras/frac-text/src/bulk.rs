//! The action lines of Elasticsearch's bulk format.

use crate::Document;
use crate::json::Object;

/// What an action may say besides the keys that start with an underscore.
const PARAMETERS: [&str; 11] = [
    "dynamic_templates",
    "if_primary_term",
    "if_seq_no",
    "list_executed_pipelines",
    "pipeline",
    "require_alias",
    "require_data_stream",
    "retry_on_conflict",
    "routing",
    "version",
    "version_type",
];

/// What a line of a bulk file asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BulkAction {
    /// `index` or `create`: the next line is a document.
    Add,
    /// The next line is a change to a document.
    Update,
    /// No line belongs to it.
    Delete,
}

impl Document<'_> {
    /// The action that it would be in a bulk file, if it has the form of one.
    ///
    /// ```
    /// use frac_text::{BulkAction, Document};
    ///
    /// let action = |line| Document::parse(line).unwrap().bulk_action();
    /// assert_eq!(action(r#"{"create":{"_index":"logs"}}"#), Some(BulkAction::Add));
    /// assert_eq!(action(r#"{"create":{"user":"ann"}}"#), None);
    /// ```
    pub fn bulk_action(&self) -> Option<BulkAction> {
        let [(name, parameters)] = &self.root.0[..] else { return None };
        let action = match &**name {
            b"index" | b"create" => BulkAction::Add,
            b"update" => BulkAction::Update,
            b"delete" => BulkAction::Delete,
            _ => return None,
        };
        let is_parameter = |key: &[u8]| {
            key.starts_with(b"_") || PARAMETERS.iter().any(|known| known.as_bytes() == key)
        };
        Object::of(parameters)?.0.iter().all(|(key, _)| is_parameter(key)).then_some(action)
    }
}
