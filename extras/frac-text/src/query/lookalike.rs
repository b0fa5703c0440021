//! The operators of other tools, which are plain characters here, and how this syntax says them.

use super::scanner::{QUOTES, is_number};
use std::ops::Bound::{self, Excluded, Included};

/// For `field:value`, both as they were typed.
pub(super) fn respell(field: &str, value: &str) -> Option<String> {
    if let Some(field) = after_any(field, &["!", "-"]) {
        return Some(format!("not {field}:{value}"));
    }
    if let Some(field) = after_any(field, &["+"]) {
        return Some(format!("{field}:{value}"));
    }
    let is_negative_number = value.parse::<f64>().is_ok();
    match after_any(value, &["!=", "!", "<>", "-"]) {
        Some(value) if !is_negative_number => Some(format!("not {field}:{value}")),
        _ => respell_value(value).map(|value| format!("{field}:{value}")),
    }
}

/// For a condition with no colon, such as `status>=500`.
pub(super) fn respell_without_colon(text: &str) -> Option<String> {
    if let Some(word) = after_any(text, &["!", "-"]) {
        return Some(format!("not {word}"));
    }
    let (field, value) = text.split_at(text.find(['=', '<', '>', '!', '~'])?);
    let has_both =
        !field.is_empty() && !value.trim_start_matches(['=', '<', '>', '!', '~']).is_empty();
    has_both.then(|| respell(field, value).unwrap_or_else(|| format!("{field}:{value}")))
}

/// For a range whose first end is the greater, which matches nothing.
pub(super) fn respell_backward_range(
    field: &str,
    from: &Bound<Vec<u8>>,
    to: &Bound<Vec<u8>>,
) -> Option<String> {
    let (Included(first) | Excluded(first), Included(second) | Excluded(second)) = (from, to)
    else {
        return None;
    };
    let (first, second) = (str::from_utf8(first).ok()?, str::from_utf8(second).ok()?);
    let open = if matches!(to, Included(_)) { '[' } else { '(' };
    let close = if matches!(from, Included(_)) { ']' } else { ')' };
    if is_number(first) && is_number(second) {
        let is_backward = match (first.parse::<i128>(), second.parse::<i128>()) {
            (Ok(first), Ok(second)) => first > second,
            _ => first.parse::<f64>().ok()? > second.parse::<f64>().ok()?,
        };
        is_backward.then(|| format!("{field}:{open}{second}, {first}{close}"))
    } else {
        (first > second).then(|| format!("{field}:{open}{second:?}, {first:?}{close}"))
    }
}

fn respell_value(value: &str) -> Option<String> {
    if let Some(pattern) = after_any(value, &["=~", "~"]) {
        return Some(wildcards_for(pattern));
    }
    if let Some(rest) = after_any(value, &["=>"]) {
        return Some(format!(">={rest}"));
    }
    if let Some(rest) = after_any(value, &["=<"]) {
        return Some(format!("<={rest}"));
    }
    if let Some(value) = after_any(value, &["==", "="]) {
        return Some(value.to_owned());
    }
    for (sign, before, after) in
        [(">=", "[", ", *]"), (">", "(", ", *]"), ("<=", "[*, ", "]"), ("<", "[*, ", ")")]
    {
        if let Some(end) = after_any(value, &[sign]) {
            if end.parse::<f64>().is_ok() {
                return None;
            }
            // A range up from `100ms` would go by byte order, and take `9`.
            let number = end.trim_end_matches(|c: char| c.is_alphabetic() || c == '%');
            if is_number(number) {
                return Some(format!("{sign}{number}"));
            }
            return Some(format!("{before}{end}{after}"));
        }
    }
    if value.contains(QUOTES) {
        return None;
    }
    // Editors and chat programs curl the quotes of a query that is pasted.
    if let Some(quoted) = after_any(value, &["“", "‘"]).and_then(|it| it.strip_suffix(['”', '’']))
    {
        return Some(format!("\"{quoted}\""));
    }
    if let Some(pattern) = after_any(value, &["/"]).and_then(|rest| rest.strip_suffix('/')) {
        return Some(wildcards_for(pattern));
    }
    if let Some((from, to)) = value.split_once("..")
        && from.parse::<f64>().is_ok()
        && to.parse::<f64>().is_ok()
    {
        return Some(format!("[{from}, {to}]"));
    }
    let has_wildcard = value.contains('?') || value.starts_with('%') || value.ends_with(['%', '~']);
    has_wildcard.then(|| value.replace(['?', '%', '~'], "*"))
}

/// The nearest pattern to a simple regular expression.
fn wildcards_for(regex: &str) -> String {
    let regex = regex.trim_matches('/').trim_start_matches('^').trim_end_matches('$');
    let pattern = regex.replace(".*", "*").replace(".+", "*").replace(['.', '?', '+'], "*");
    if pattern.contains('*') { pattern } else { format!("*{pattern}*") }
}

/// What follows the first of the prefixes that the text has, unless that is nothing.
fn after_any<'a>(text: &'a str, prefixes: &[&str]) -> Option<&'a str> {
    prefixes.iter().find_map(|prefix| text.strip_prefix(prefix)).filter(|rest| !rest.is_empty())
}
