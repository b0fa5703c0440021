//! The `fields` pipe.

use crate::json::Object;

/// The top-level members that `| fields a, b` keeps, or that `| fields except a, b` drops.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Projection {
    pub(super) names: Vec<Vec<u8>>,
    pub(super) is_except: bool,
}

impl Projection {
    /// The document with only the wanted members, each as it was written and in its own order.
    /// Bytes that are not UTF-8 become U+FFFD, and anything but a JSON object is returned whole.
    pub fn apply(&self, document: &[u8]) -> Vec<u8> {
        let text = String::from_utf8_lossy(document);
        let Ok(Object(members)) = serde_json::from_str(&text) else { return document.to_vec() };
        let (mut kept, mut start) = (Vec::new(), 0);
        for (key, value) in members {
            // A value is a slice of the text, and its member ends where it does.
            let end = value.get().as_ptr().addr() - text.as_ptr().addr() + value.get().len();
            if self.names.iter().any(|name| **name == *key) != self.is_except {
                kept.push(text[start..end].trim_start_matches(|c| c != '"'));
            }
            start = end;
        }
        format!("{{{}}}", kept.join(",")).into_bytes()
    }
}
