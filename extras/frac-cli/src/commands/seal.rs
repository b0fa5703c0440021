//! `frac seal`.

use super::MappingArg;
use crate::terminal::{counted, notice, progress};
use crate::{BadUsage, values};
use anyhow::{Context, Result, anyhow, ensure};
use frac_manager::index_format::limits::{MAX_DOC_BLOCK_TARGET, MAX_DOCUMENT_BYTES};
use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{FracManager, Options};
use frac_text::{Document, Line, Lines, Mapping};
use indicatif::ProgressBar;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// Tiny or token-heavy documents close a fraction early, at this multiple of its size in memory.
const MEMORY_PER_FRACTION_BYTE: u64 = 4;
const LEAST_MEMORY_BYTES: u64 = 16 << 20;
/// Above this, the format's 32-bit counts could run out.
const LARGEST_FRACTION_BYTES: u64 = 4 << 30;
const MOST_BAD_LINES_SHOWN: u64 = 10;

const EXAMPLES: &str = "\
Examples:
  frac seal --out store --mapping mapping.yaml monday.jsonl tuesday.jsonl.gz
  tail -n 1000 app.jsonl | frac seal --out store --skip-bad -";

/// Seal JSON Lines into new fractions
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The folder of fractions, made if it is missing
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    mapping: MappingArg,
    /// Start a new fraction after this much of documents
    #[arg(long, value_name = "SIZE", default_value = "128MiB", value_parser = values::size)]
    fraction_size: u64,
    /// Compress documents in blocks of this size; smaller is larger on disk, and quicker to fetch
    #[arg(long, value_name = "SIZE", default_value = "64KiB", value_parser = values::size)]
    block_size: u64,
    /// Count and skip lines that are not JSON objects, rather than stopping
    #[arg(long)]
    skip_bad: bool,
    /// Plain or gzip; '-' is stdin. Each starts a new fraction
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    for (flag, size, most) in [
        ("--fraction-size", args.fraction_size, LARGEST_FRACTION_BYTES),
        ("--block-size", args.block_size, MAX_DOC_BLOCK_TARGET as u64),
    ] {
        ensure!(
            (1..=most).contains(&size),
            BadUsage(format!("{flag} must be from 1 byte to {}", bytesize::ByteSize(most)))
        );
    }
    let mapping = args.mapping.load()?;
    // A mistyped name is found before anything is sealed.
    let sizes = args.files.iter().map(|path| input_size(path)).collect::<Result<Vec<_>>>()?;
    let store = Options::new().writable(true).open(&args.out)?;
    let bar = progress(sizes.into_iter().sum());
    let mut sealer = Sealer {
        args,
        mapping,
        store,
        bar,
        next_rid: fastrand::u64(..u64::MAX / 2),
        done: Tally::default(),
        last_sealed: None,
    };
    let outcome = args.files.iter().try_for_each(|path| sealer.file(path));
    sealer.bar.finish_and_clear();

    let Tally { documents, fractions, untimed, bad_lines } = sealer.done;
    let summary =
        format!("{} in {}", counted(documents, "document"), counted(fractions, "fraction"));
    if untimed > 0 {
        notice(format_args!(
            "{} had no usable time and got the time of sealing",
            counted(untimed, "document")
        ));
    }
    if bad_lines > 0 {
        notice(format_args!("skipped {}", counted(bad_lines, "bad line")));
    }
    outcome.map_err(|error| match sealer.last_sealed {
        Some(place) => anyhow!("{error:#}\nalready sealed: {summary}, up to {place}"),
        None => anyhow!("{error:#}\nnothing is sealed"),
    })?;
    notice(format_args!("sealed {summary} into {}", args.out.display()));
    Ok(())
}

fn is_stdin(path: &Path) -> bool {
    path == "-"
}

fn input_size(path: &Path) -> Result<Option<u64>> {
    if is_stdin(path) {
        return Ok(None);
    }
    let file = path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(!file.is_dir(), "{} is a folder, not a file", path.display());
    Ok(file.is_file().then_some(file.len()))
}

#[derive(Clone, Copy, Default)]
struct Tally {
    documents: u64,
    fractions: u64,
    untimed: u64,
    bad_lines: u64,
}

struct Sealer<'a> {
    args: &'a Args,
    mapping: Mapping,
    store: FracManager,
    bar: ProgressBar,
    /// Counts up from a random start, so that documents of one millisecond keep their order.
    next_rid: u64,
    done: Tally,
    last_sealed: Option<String>,
}

/// A fraction that is not yet sealed.
struct Pending {
    builder: FractionBuilder,
    documents: u64,
    untimed: u64,
    started: Mid,
}

impl Sealer<'_> {
    fn file(&mut self, path: &Path) -> Result<()> {
        let name = if is_stdin(path) { "stdin".to_owned() } else { path.display().to_string() };
        let unreadable = || format!("cannot read {name}");
        let input: Box<dyn Read> = if is_stdin(path) {
            Box::new(io::stdin().lock())
        } else {
            Box::new(File::open(path).with_context(unreadable)?)
        };
        let mut lines =
            Lines::new(self.bar.wrap_read(input), MAX_DOCUMENT_BYTES).with_context(unreadable)?;
        let most_memory =
            (self.args.fraction_size * MEMORY_PER_FRACTION_BYTE).max(LEAST_MEMORY_BYTES);
        let mut pending = self.new_fraction();
        loop {
            let number = lines.lines_read() + 1;
            let place = || format!("{name}, line {number}");
            let Some(line) = lines.next_line().with_context(place)? else {
                return self.seal(pending, format!("the end of {name}"));
            };
            if line.is_blank() {
                continue;
            }
            if let Err(error) = self.add(&mut pending, line) {
                ensure!(self.args.skip_bad, "{}: {error}", place());
                self.done.bad_lines += 1;
                if self.done.bad_lines <= MOST_BAD_LINES_SHOWN {
                    self.bar.suspend(|| notice(format_args!("skipped {}: {error}", place())));
                }
            }
            let builder = &pending.builder;
            if builder.document_bytes() as u64 >= self.args.fraction_size
                || builder.memory_bytes() as u64 >= most_memory
            {
                self.seal(std::mem::replace(&mut pending, self.new_fraction()), place())?;
            }
        }
    }

    fn new_fraction(&self) -> Pending {
        let builder = FractionBuilder::new().with_doc_block_bytes(self.args.block_size as usize);
        Pending { builder, documents: 0, untimed: 0, started: Mid::now() }
    }

    fn add(&mut self, pending: &mut Pending, line: Line<'_>) -> Result<()> {
        let document = Document::parse(line.text()?)?;
        let time = document.time();
        self.next_rid += 1;
        let id = Id { mid: time.unwrap_or(pending.started), rid: Rid(self.next_rid) };
        document.index(id, &self.mapping, &mut pending.builder)?;
        pending.documents += 1;
        pending.untimed += u64::from(time.is_none());
        Ok(())
    }

    fn seal(&mut self, pending: Pending, up_to: String) -> Result<()> {
        if !pending.builder.is_empty() {
            self.store.seal(&pending.builder)?;
            self.done.fractions += 1;
            self.done.documents += pending.documents;
            self.done.untimed += pending.untimed;
            self.last_sealed = Some(up_to);
        }
        Ok(())
    }
}
