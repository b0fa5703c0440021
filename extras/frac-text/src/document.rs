//! A JSON document, and its time.

use crate::json::{Object, at_path, content};
use crate::time::document_time;
use crate::value::is_journal_entry;
use index_format::Mid;
use serde::de::IgnoredAny;

/// The fields in which a document's time is sought, in this order.
pub const TIME_FIELDS: &[&str] = &[
    "timestamp",
    "time",
    "ts",
    "@timestamp",
    "@t",
    "Timestamp",
    "__REALTIME_TIMESTAMP",
    "timeMillis",
    "asctime",
    "time_iso8601",
    "time_local",
];

/// A JSON object, parsed far enough to be indexed.
///
/// It borrows its text. Read its [time](Self::time), and then [index](Self::index) it.
#[derive(Debug)]
pub struct Document<'a> {
    /// What a fraction stores.
    pub(crate) bytes: &'a [u8],
    pub(crate) root: Object<'a>,
    pub(crate) is_journal_entry: bool,
}

/// Text that is not a JSON object.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a JSON object: {0}")]
pub struct DocumentError(String);

impl DocumentError {
    fn new(text: &str, error: &serde_json::Error) -> Self {
        // A document is one line, which its caller can number better.
        let problem = error.to_string().replace(" at line 1 column ", " at byte ");
        let rest = text.get(error.column().saturating_sub(1)..).unwrap_or_default();
        let cause = if error.is_eof() {
            "; it is cut short, or spread over several lines"
        } else if rest.starts_with("NaN") || rest.starts_with("Infinity") {
            "; JSON has no NaN or Infinity"
        } else {
            ""
        };
        Self(problem + cause)
    }
}

impl<'a> Document<'a> {
    /// Checks that all of `text` is one JSON object.
    ///
    /// ```
    /// use frac_text::Document;
    ///
    /// assert!(Document::parse(r#"{"level":"warn"}"#).is_ok());
    /// let error = Document::parse("[1, 2]").unwrap_err();
    /// assert_eq!(error.to_string(), "not a JSON object: it starts with '['");
    /// ```
    ///
    /// # Errors
    /// If it is not JSON, or is some other value.
    pub fn parse(text: &'a str) -> Result<Self, DocumentError> {
        if let Some(first) = text.trim_start().chars().next().filter(|&first| first != '{') {
            return Err(DocumentError(format!("it starts with {first:?}")));
        }
        let invalid = |error| DocumentError::new(text, &error);
        let root: Object<'a> = serde_json::from_str(text).map_err(invalid)?;
        // Keys are read as bytes, which lets a control character through even if it is not escaped.
        if root.0.iter().any(|(key, _)| key.iter().any(u8::is_ascii_control)) {
            serde_json::from_str::<IgnoredAny>(text).map_err(invalid)?;
        }
        Ok(Self { bytes: text.as_bytes(), is_journal_entry: is_journal_entry(&root), root })
    }

    /// Stores these bytes in place of the text that was parsed. This keeps a line that is not
    /// valid UTF-8 as it is: parse a lossy copy of its [`bytes`](crate::Line::bytes), and store
    /// those.
    #[must_use]
    pub fn stored_as(self, bytes: &'a [u8]) -> Self {
        Self { bytes, ..self }
    }

    /// The time in the first of the [`TIME_FIELDS`] that has a usable one.
    ///
    /// ```
    /// use frac_text::Document;
    ///
    /// // A number as small as this `time` is a duration.
    /// let document = Document::parse(r#"{"time":0.023,"@timestamp":"2026-09-21T14:13:20Z"}"#)?;
    /// assert_eq!(document.time().unwrap().as_millis(), 1_790_000_000_000);
    /// # Ok::<(), frac_text::DocumentError>(())
    /// ```
    pub fn time(&self) -> Option<Mid> {
        TIME_FIELDS.iter().find_map(|name| self.time_at(name))
    }

    /// The time at a dotted path, such as `event.created`. It may be text as
    /// [`parse_time`](crate::parse_time) takes it, or a number of nine digits or more, which is
    /// seconds to nanoseconds since the epoch.
    ///
    /// ```
    /// let document = frac_text::Document::parse(r#"{"event":{"created":1790000000}}"#)?;
    /// assert_eq!(document.time_at("event.created").unwrap().as_millis(), 1_790_000_000_000);
    /// # Ok::<(), frac_text::DocumentError>(())
    /// ```
    pub fn time_at(&self, path: &str) -> Option<Mid> {
        document_time(str::from_utf8(&content(at_path(&self.root, path)?)).ok()?)
    }
}
