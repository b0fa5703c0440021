//! `frac seal`.

mod checkpoint;
mod mapping;
mod report;
mod sealer;
mod times;

use crate::failure::Failure;
use crate::input::{DocumentReader, Format, Input, InputArgs};
use crate::terminal::notice;
use crate::{mappings, values};
use anyhow::{Result, ensure};
use bytesize::ByteSize;
use checkpoint::Checkpoint;
use frac_manager::index_format::DEFAULT_DOC_BLOCK_BYTES;
use frac_manager::index_format::limits::MAX_DOC_BLOCK_TARGET;
use frac_manager::{FracManager, Options};
use frac_text::Mapping;
use sealer::Sealer;
use std::path::PathBuf;

const DEFAULT_FRACTION_SIZE: ByteSize = ByteSize::mib(128);
const DEFAULT_BLOCK_SIZE: ByteSize = ByteSize(DEFAULT_DOC_BLOCK_BYTES as u64);
/// Above this, the format's 32-bit counts could run out.
const LARGEST_FRACTION_BYTES: u64 = 4 << 30;

const EXAMPLES: &str = "\
Examples:
  frac seal --out store --infer-mapping app.jsonl
  frac seal --out store --mapping mapping.yaml monday.jsonl tuesday.jsonl.gz
  frac seal --out store --infer-mapping --format cri /var/log/pods/shop_cart_*/*/0.log
  frac seal --out store --infer-mapping --records Records cloudtrail/*.json.gz
  tail -n 1000 app.jsonl | frac seal --out store --skip-bad -

Each file starts a new fraction. Sealing a file twice stores its documents twice.";

/// Seal JSON logs into new fractions
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The folder of fractions, made if it is missing
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The YAML mapping, which the folder then keeps [default: the kept one, and other top-level fields as keywords]
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// Make the mapping from the documents, adding to the one that the folder keeps
    #[arg(long, conflicts_with = "mapping")]
    infer_mapping: bool,
    /// Look for the time here first, such as event.created; may be repeated
    #[arg(long, value_name = "PATH")]
    time_field: Vec<String>,
    /// Start a new fraction after this much of documents
    #[arg(long, value_name = "SIZE", default_value_t = DEFAULT_FRACTION_SIZE, value_parser = values::size)]
    fraction_size: ByteSize,
    /// Compress documents in blocks of this size; smaller is larger on disk, and quicker to fetch
    #[arg(long, value_name = "SIZE", default_value_t = DEFAULT_BLOCK_SIZE, value_parser = values::size)]
    block_size: ByteSize,
    /// Pass over this many lines or records of the first file, to go on where a run stopped
    #[arg(long, value_name = "N", default_value_t = 0)]
    skip_lines: u64,
    #[command(flatten)]
    input: InputArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    for (flag, size, most) in [
        ("--fraction-size", args.fraction_size, LARGEST_FRACTION_BYTES),
        ("--block-size", args.block_size, MAX_DOC_BLOCK_TARGET as u64),
    ] {
        let problem = format!("{flag} must be from 1 byte to {}", ByteSize(most));
        ensure!((1..=most).contains(&size.0), Failure::bad_usage(problem));
    }
    let given = args.mapping.as_deref().map(mappings::read).transpose()?;
    let mut inputs = args.input.inputs()?;
    inputs[0].skip_lines = args.skip_lines;
    let store = Options::new().writable(true).open(&args.out)?;

    let checkpoint = Checkpoint::watch_signals(args)?;
    let outcome = seal(args, &store, given, &mut inputs, &checkpoint);
    let sealed = checkpoint.lock();
    outcome
        .map_err(|error| Failure::new(format!("{error:#}")).with_details(sealed.how_to_go_on()))?;
    notice(format_args!("sealed {} into {}", sealed.summary(), args.out.display()));
    Ok(())
}

fn seal(
    args: &Args,
    store: &FracManager,
    given: Option<Mapping>,
    inputs: &mut [Input],
    checkpoint: &Checkpoint,
) -> Result<()> {
    let choice = mapping::choose(args, store, given, inputs)?;
    let mut reader = DocumentReader::new(&args.input, inputs);
    let mut sealer = Sealer::new(args, store, &choice, checkpoint);
    let outcome =
        inputs.iter().enumerate().try_for_each(|(at, input)| sealer.file(&mut reader, input, at));
    reader.bar.finish_and_clear();

    sealer.times.report();
    outcome.and(reader.finish())?;
    if checkpoint.lock().documents > 0 {
        report::unindexed(&sealer.indexer, &choice.mapping);
    }
    Ok(())
}

impl Args {
    /// The command line, up to the part that says what to read.
    fn words(&self) -> Vec<String> {
        let (input, shown) = (&self.input, |path: &PathBuf| path.display().to_string());
        let size =
            |size: ByteSize, default: ByteSize| (size != default).then(|| size.0.to_string());
        let mut with_values = vec![
            ("--out", Some(shown(&self.out))),
            ("--mapping", self.mapping.as_ref().map(shown)),
            ("--format", (input.format != Format::Jsonl).then(|| input.format.name())),
            ("--records", input.records.clone()),
            ("--fraction-size", size(self.fraction_size, DEFAULT_FRACTION_SIZE)),
            ("--block-size", size(self.block_size, DEFAULT_BLOCK_SIZE)),
        ];
        with_values.extend(self.time_field.iter().map(|path| ("--time-field", Some(path.clone()))));

        let mut words = vec!["frac".to_owned(), "seal".to_owned()];
        for (flag, value) in with_values {
            words.extend(value.into_iter().flat_map(|value| [flag.to_owned(), value]));
        }
        for (flag, is_set) in [
            ("--infer-mapping", self.infer_mapping),
            ("--keep-bad", input.keep_bad),
            ("--skip-bad", input.skip_bad),
            ("--keep-invalid", input.keep_invalid),
        ] {
            words.extend(is_set.then(|| flag.to_owned()));
        }
        words
    }
}
