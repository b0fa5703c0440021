//! The `fields` pipe.

use crate::json::{Object, elements, path_below};
use serde_json::value::RawValue;

/// A path is followed no further than this, which bounds the stack.
const MAX_LEVELS: usize = 128;

/// The members that `| fields a, b.c` keeps, or that `| fields except a, b.c` drops.
///
/// ```
/// use frac_text::{Mapping, Phrases};
///
/// let request = Mapping::default().parse_search("* | fields except token", Phrases::AnyOrder)?;
/// let shown = request.projection.unwrap().apply(br#"{"user":7,"token":"secret"}"#);
/// assert_eq!(shown, br#"{"user":7}"#);
/// # Ok::<(), frac_text::SyntaxError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Projection {
    names: Vec<Vec<u8>>,
    is_except: bool,
    /// How many objects deep a name reaches.
    levels: usize,
}

impl Projection {
    pub(super) fn new(names: Vec<Vec<u8>>, is_except: bool, follows_paths: bool) -> Self {
        Self { names, is_except, levels: if follows_paths { MAX_LEVELS } else { 1 } }
    }

    /// The document with only the wanted members, each as it was written and in its own order.
    /// Bytes that are not UTF-8 become U+FFFD, and anything but a JSON object is returned whole.
    pub fn apply(&self, document: &[u8]) -> Vec<u8> {
        let paths: Vec<&[u8]> = self.names.iter().map(Vec::as_slice).collect();
        match self.members(&String::from_utf8_lossy(document), &paths, self.levels) {
            Some(kept) => format!("{{{}}}", kept.join(",")).into_bytes(),
            None => document.to_vec(),
        }
    }

    /// What is left of each member. `None` if the text is not an object.
    fn members(&self, text: &str, paths: &[&[u8]], levels: usize) -> Option<Vec<String>> {
        let Object(members) = serde_json::from_str(text).ok()?;
        let (mut kept, mut start) = (Vec::new(), 0);
        for (key, value) in members {
            // A value is a slice of the text, and its member ends where it does.
            let value_start = value.get().as_ptr().addr() - text.as_ptr().addr();
            let head = text[start..value_start].trim_start_matches(|c| c != '"');
            start = value_start + value.get().len();

            let is_named = paths.contains(&&*key);
            let below: Vec<&[u8]> =
                paths.iter().filter_map(|path| path_below(path, &key)).collect();
            let left = if is_named || below.is_empty() || levels == 1 {
                (is_named != self.is_except).then(|| value.get().to_owned())
            } else if value.get().starts_with('[') {
                self.array(value, &below, levels - 1)
            } else {
                self.object(value, &below, levels - 1)
            };
            kept.extend(left.map(|left| format!("{head}{left}")));
        }
        Some(kept)
    }

    /// What is left of a value that some paths lead into, if it is to be shown.
    fn object(&self, value: &RawValue, paths: &[&[u8]], levels: usize) -> Option<String> {
        let Some(kept) = self.members(value.get(), paths, levels) else {
            return self.is_except.then(|| value.get().to_owned());
        };
        (self.is_except || !kept.is_empty()).then(|| format!("{{{}}}", kept.join(",")))
    }

    fn array(&self, value: &RawValue, paths: &[&[u8]], levels: usize) -> Option<String> {
        let each = |element| self.object(element, paths, levels);
        let kept: Vec<String> = elements(value).into_iter().filter_map(each).collect();
        (self.is_except || !kept.is_empty()).then(|| format!("[{}]", kept.join(",")))
    }
}
