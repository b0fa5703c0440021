//! What sealing says about documents that a search could miss.

use super::Args;
use super::sealer::Times;
use crate::terminal::{counted, listed, notice};
use frac_text::{Indexer, Omission, TIME_FIELDS};

pub(super) fn untimed(args: &Args, times: &Times) {
    let named: Vec<&str> = args.time_field.iter().map(String::as_str).collect();
    if !named.is_empty() && times.in_named_field == 0 && times.in_usual_field > 0 {
        notice(format_args!(
            "no document had a time in {}, so the usual fields were used",
            listed(&named)
        ));
    }
    if times.sealed_without > 0 {
        notice(format_args!(
            "{} is the first with no time in {}; --time-field names another field",
            times.missing.first,
            [&named[..], TIME_FIELDS].concat().join(", ")
        ));
        let documents = counted(times.sealed_without, "document");
        notice(format_args!("{documents} had no usable time and got the time of sealing"));
    }
}

pub(super) fn unindexed(indexer: &Indexer<'_>) {
    for (omission, problem, remedy) in [
        (
            Omission::LongValue,
            "values too long to index",
            "; a mapping can make them text, or raise their size",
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
        let omitted = indexer.omitted(omission);
        let fields: Vec<String> =
            omitted.iter().map(|(name, count)| format!("{count} in {name}")).collect();
        if !fields.is_empty() {
            notice(format_args!("{problem}: {}{remedy}", listed(&fields)));
        }
    }
    let absent = indexer.absent_fields();
    if !absent.is_empty() {
        let is_dotted = absent.iter().any(|name| name.contains('.'));
        let remedy = if is_dotted {
            "; a field inside an object needs its parent mapped as `type: object`"
        } else {
            ""
        };
        notice(format_args!("mapped fields that no document had: {}{remedy}", listed(&absent)));
    }
}
