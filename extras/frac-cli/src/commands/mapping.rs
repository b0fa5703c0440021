//! `frac mapping`.

use crate::input::{DocumentReader, Input, InputArgs};
use crate::terminal::notice;
use anyhow::{Result, ensure};
use frac_text::{Mapping, MappingInference, Revision};
use std::io::{self, Write};

const EXAMPLES: &str = "\
Example:
  frac mapping app.jsonl > mapping.yaml
  frac seal --out store --mapping mapping.yaml app.jsonl";

/// Print the mapping that seal --infer-mapping would make, for editing
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(flatten)]
    input: InputArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let inputs = args.input.inputs()?;
    let mut reader = DocumentReader::new(&args.input, &inputs);
    let mapping = infer(&mut reader, &inputs, &Mapping::default())?.mapping;
    reader.finish()?;
    ensure!(!mapping.differences(&Mapping::default()).is_empty(), "no document has a field");
    Ok(io::stdout().write_all(mapping.to_yaml().as_bytes())?)
}

/// `base`, and the other fields of the inputs.
pub(super) fn infer(
    reader: &mut DocumentReader<'_>,
    inputs: &[Input],
    base: &Mapping,
) -> Result<Revision> {
    let mut inference = MappingInference::new();
    let outcome = inputs.iter().try_for_each(|input| {
        let read = reader.read(input, |entry| {
            inference.add(entry.document);
            Ok(())
        });
        read.map(drop)
    });
    reader.bar.finish_and_clear();
    outcome?;
    if !inference.is_complete() {
        notice("the mapping leaves out some keys: there are too many, or they cannot name a field");
    }
    Ok(inference.revise(base))
}
