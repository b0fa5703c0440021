//! The names of fields: the built-in ones, and the one that a user may have meant.

use index_format::ALL_FIELD;

/// The field whose tokens are the names of the mapped fields that a document has.
pub const EXISTS_FIELD: &str = "_exists_";

pub(crate) fn is_built_in(name: &[u8]) -> bool {
    name == EXISTS_FIELD.as_bytes() || name == ALL_FIELD.as_bytes()
}

/// The known name that `name` most likely stands for, if any is close: the same but for letter
/// case or a slip of the keys, or the same but for the objects around it.
///
/// ```
/// let known = ["level", "k8s.pod"];
/// assert_eq!(frac_text::nearest_name("levle", known), Some("level"));
/// assert_eq!(frac_text::nearest_name("pod", known), Some("k8s.pod"));
/// assert_eq!(frac_text::nearest_name("colour", known), None);
/// ```
pub fn nearest_name<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// One slip is allowed for every so many characters.
    const CHARS_PER_SLIP: usize = 3;
    /// Comparing takes quadratic time, and no one types a longer name.
    const LONGEST_NAME_BYTES: usize = 256;
    if name.len() > LONGEST_NAME_BYTES {
        return None;
    }
    let name = name.to_lowercase();
    let most_slips = name.chars().count() / CHARS_PER_SLIP;
    let distance = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let slips = strsim::osa_distance(&name, &candidate);
        let is_last_part = candidate.strip_suffix(&name).is_some_and(|start| start.ends_with('.'));
        (slips <= most_slips || is_last_part).then_some(slips)
    };
    let close = known.into_iter().filter_map(|candidate| Some((distance(candidate)?, candidate)));
    close.min().map(|(_, candidate)| candidate)
}
