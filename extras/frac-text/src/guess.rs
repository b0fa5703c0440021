//! Where a document that has no time in the usual fields seems to keep one.

use crate::Document;
use crate::json::{Object, content, elements};
use crate::time::document_time;

const MAX_LEVELS: usize = 4;
/// Parts of the names of times, in lower case.
const TIME_WORDS: [&str; 7] = ["time", "date", "created", "epoch", "msec", "_at", "_ts"];

impl Document<'_> {
    /// The path of a field that looks as if it holds the document's time, for
    /// [`time_at`](Self::time_at). A number counts only under a name that suggests a time.
    ///
    /// ```
    /// let json = r#"{"user":1790000000,"event":{"seen":"2026-09-21T14:13:20Z"}}"#;
    /// assert_eq!(frac_text::Document::parse(json)?.likely_time_field().unwrap(), "event.seen");
    /// # Ok::<(), frac_text::DocumentError>(())
    /// ```
    pub fn likely_time_field(&self) -> Option<String> {
        time_field(&self.root, MAX_LEVELS)
    }

    /// The path of an array of objects that have times of their own, for [`Records`](crate::Records).
    ///
    /// ```
    /// let json = r#"{"Records":[{"eventTime":"2026-09-21T14:13:20Z"}]}"#;
    /// assert_eq!(frac_text::Document::parse(json)?.likely_records().unwrap(), "Records");
    /// # Ok::<(), frac_text::DocumentError>(())
    /// ```
    pub fn likely_records(&self) -> Option<String> {
        records(&self.root, MAX_LEVELS)
    }
}

/// One of the object's own members comes before any further in.
fn time_field(object: &Object<'_>, levels: usize) -> Option<String> {
    let mut unnamed = None;
    for (key, value) in &object.0 {
        let (key, text) = (String::from_utf8_lossy(key), content(value));
        if str::from_utf8(&text).ok().and_then(document_time).is_none() {
            continue;
        }
        let lower = key.to_lowercase();
        if TIME_WORDS.iter().any(|word| lower.contains(word)) {
            return Some(key.into_owned());
        }
        if unnamed.is_none() && text.contains(&b':') {
            unnamed = Some(key.into_owned());
        }
    }
    if unnamed.is_some() || levels == 1 {
        return unnamed;
    }
    object.0.iter().find_map(|(key, value)| {
        let inner = time_field(&Object::of(value)?, levels - 1)?;
        Some(format!("{}.{inner}", String::from_utf8_lossy(key)))
    })
}

fn records(object: &Object<'_>, levels: usize) -> Option<String> {
    object.0.iter().find_map(|(key, value)| {
        let key = String::from_utf8_lossy(key);
        let first = elements(value).first().copied();
        let inner = Object::of(first.unwrap_or(value))?;
        if first.is_some() && time_field(&inner, MAX_LEVELS).is_some() {
            return Some(key.into_owned());
        }
        if levels == 1 {
            return None;
        }
        Some(format!("{key}.{}", records(&inner, levels - 1)?))
    })
}
