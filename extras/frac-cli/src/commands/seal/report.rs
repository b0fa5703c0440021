//! What sealing says about documents that a search could miss.

use crate::terminal::{listed, notice};
use frac_text::{Indexer, Mapping, Omission};

pub(super) fn unindexed(indexer: &Indexer<'_>, mapping: &Mapping) {
    for (omission, problem, remedy) in [
        (
            Omission::LongValue,
            "values too long to index",
            "; a mapping can raise their size, or make a keyword text",
        ),
        (Omission::LongWord, "values with a word too long to index", ""),
        (
            Omission::ColourCode,
            "values with a colour code joined to a word",
            "; to find such a word, put `*` before it",
        ),
        (
            Omission::WholeArray,
            "arrays indexed as one keyword",
            "; as text, their elements could be found",
        ),
        (
            Omission::WrongShape,
            "values not indexed, as the mapping expects an object or an array",
            "",
        ),
    ] {
        let is_beside_text = |(field, _): &(String, u64)| {
            let text = field.rsplit_once('.').map_or("", |(text, _title)| text);
            omission == Omission::LongValue && mapping.keyword_beside(text) == Some(field)
        };
        let (beside, omitted): (Vec<_>, Vec<_>) =
            indexer.omitted(omission).into_iter().partition(is_beside_text);
        note_fields(problem, &omitted, remedy);
        let remedy = "; their words are indexed in the text field";
        note_fields("values too long to count as a whole", &beside, remedy);
    }
    absent(indexer);
}

fn note_fields(problem: &str, counts: &[(String, u64)], remedy: &str) {
    let fields: Vec<String> =
        counts.iter().map(|(name, count)| format!("{count} in {name}")).collect();
    if !fields.is_empty() {
        notice(format_args!("{problem}: {}{remedy}", listed(&fields)));
    }
}

fn absent(indexer: &Indexer<'_>) {
    let absent = indexer.absent_fields();
    if absent.is_empty() {
        return;
    }
    let mut parents = indexer.unmapped_parents();
    parents.retain(|parent| absent.iter().any(|name| name.starts_with(&format!("{parent}."))));
    let mut remedy = String::new();
    if !parents.is_empty() {
        let parents = listed(&parents);
        remedy = format!("; a field inside an object needs {parents} mapped as `type: object`");
    }
    notice(format_args!("mapped fields that no document had: {}{remedy}", listed(&absent)));
}
