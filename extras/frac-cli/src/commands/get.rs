//! `frac get`.

use super::{StoreArgs, note_left_out, note_skipped};
use crate::terminal::{DocumentWriter, counted, listed};
use anyhow::{Result, ensure};
use frac_manager::Options;
use frac_manager::index_format::{Id, ParseIdError};

/// Documents fetched at one time. Each may have 16 MiB.
const BATCH: usize = 64;

/// Print documents by their IDs
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  frac get store 006c50c4a0010000-5d1f0e8c3a7b2941\n\nExits with 1 if a document is not there."
)]
pub(crate) struct Args {
    #[command(flatten)]
    store: StoreArgs,
    /// As search --with-ids prints them
    #[arg(required = true, value_name = "ID", value_parser = given_id)]
    ids: Vec<GivenId>,
    /// Leave out fractions that cannot be read, and say so
    #[arg(long)]
    skip_damaged: bool,
}

#[derive(Clone)]
struct GivenId {
    id: Id,
    text: String,
}

fn given_id(text: &str) -> Result<GivenId, ParseIdError> {
    Ok(GivenId { id: text.trim().parse()?, text: text.trim().to_owned() })
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let store = args.store.open(Options::new().skip_damaged(args.skip_damaged))?;
    let (mut out, mut missing, mut skipped) = (DocumentWriter::new(), Vec::new(), Vec::new());
    for batch in args.ids.chunks(BATCH) {
        let fetched = store.fetch(&batch.iter().map(|given| given.id).collect::<Vec<Id>>())?;
        skipped.extend(fetched.skipped);
        for (given, document) in batch.iter().zip(fetched.documents) {
            match document {
                Some(document) => out.write(None, &document)?,
                None => missing.push(&given.text),
            }
        }
    }
    out.flush()?;
    note_skipped(&skipped);
    if !missing.is_empty() {
        note_left_out(&store.snapshot());
    }
    let count = counted(missing.len() as u64, "ID");
    ensure!(missing.is_empty(), "no document for {count}: {}", listed(&missing));
    Ok(())
}
