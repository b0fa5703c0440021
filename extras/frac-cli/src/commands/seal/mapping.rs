//! Which mapping a run seals with.

use super::Args;
use crate::input::{DocumentReader, Input};
use crate::terminal::{counted, listed, notice};
use crate::{commands, mappings};
use anyhow::Result;
use frac_manager::FracManager;
use frac_manager::index_format::Mid;
use frac_text::{MESSAGE_FIELD, Mapping, Revision, TypeChange};

pub(super) struct Choice {
    pub(super) mapping: Mapping,
    /// Whether it is to replace the one that the store keeps.
    pub(super) is_new: bool,
}

pub(super) fn choose(
    args: &Args,
    store: &FracManager,
    given: Option<Mapping>,
    inputs: &mut [Input],
) -> Result<Choice> {
    let earlier = store.snapshot().fractions().len() as u64;
    if (given.is_some() || args.infer_mapping) && earlier > 0 && !store.mapping_path().exists() {
        notice(format_args!(
            "{} has {} and no kept mapping; searches may miss documents there if the mappings differ",
            args.out.display(),
            counted(earlier, "fraction")
        ));
    }
    if let Some(given) = given {
        let mapping = with_message(args, &given, || true).unwrap_or(given);
        let consequence =
            "it takes that one's place, and earlier fractions stay as they were indexed";
        mappings::note_difference(store, &mapping, consequence);
        return Ok(Choice { mapping, is_new: true });
    }
    let kept = mappings::kept(store)?;
    if args.infer_mapping {
        return Ok(Choice { mapping: infer(args, kept, inputs)?, is_new: true });
    }
    if kept.is_some() {
        notice(format_args!("using the mapping kept in {}", store.mapping_path().display()));
    }
    let implied = mappings::implied(kept);
    // Searches of the sealed fractions would go wrong if their keyword became text.
    let all_times = Mid(0)..=Mid::MAX;
    let is_free =
        || store.snapshot().latest_with_field(MESSAGE_FIELD.as_bytes(), &all_times).is_none();
    Ok(match with_message(args, &implied, is_free) {
        Some(mapping) => Choice { mapping, is_new: true },
        None => Choice { mapping: implied, is_new: false },
    })
}

/// The mapping with a text field for lines of plain text, if the run needs one and may add it.
fn with_message(args: &Args, mapping: &Mapping, is_free: impl Fn() -> bool) -> Option<Mapping> {
    let makes_messages = args.input.keep_bad || args.input.format.container().is_some();
    if !makes_messages || mapping.is_text(MESSAGE_FIELD) {
        return None;
    }
    let extended = mapping.clone().with_text_field(MESSAGE_FIELD);
    if !extended.is_text(MESSAGE_FIELD) || !is_free() {
        notice(format_args!(
            "lines of plain text go in `{MESSAGE_FIELD}`, which this store does not index as text"
        ));
        return None;
    }
    notice(format_args!(
        "the mapping gets the text field `{MESSAGE_FIELD}`, for lines of plain text"
    ));
    Some(extended)
}

fn infer(args: &Args, kept: Option<Mapping>, inputs: &mut [Input]) -> Result<Mapping> {
    inputs.iter_mut().try_for_each(|input| input.make_repeatable(&args.out))?;
    let mut reader = DocumentReader::new(&args.input, inputs);
    reader.is_quiet = true;
    let is_first = kept.is_none();
    let revision = commands::mapping::infer(&mut reader, inputs, &kept.unwrap_or_default())?;
    if !is_first {
        note_changes(&revision);
    }
    Ok(revision.mapping)
}

fn note_changes(revision: &Revision) {
    let mut changes = Vec::new();
    for (verb, fields) in [("adds", &revision.added), ("raises the size of", &revision.resized)] {
        if !fields.is_empty() {
            changes.push(format!("it {verb} {}", listed(fields)));
        }
    }
    if !changes.is_empty() {
        notice(format_args!("the mapping differs from the kept one: {}", changes.join("; ")));
    }
    let describe = |TypeChange { field, kept, inferred, .. }: &TypeChange| {
        format!("{field} ({inferred}, not {kept})")
    };
    let outgrown: Vec<String> = revision.outgrown.iter().map(describe).collect();
    if !outgrown.is_empty() {
        notice(format_args!(
            "these fields would now be inferred differently: {}; they keep their types, which the \
             earlier fractions have, unless you give --mapping or seal into a new store",
            listed(&outgrown)
        ));
    }
}
