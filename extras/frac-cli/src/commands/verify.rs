//! `frac verify`.

use super::{StoreArgs, note_left_out};
use crate::terminal::{counted, printable, progress};
use anyhow::{Result, ensure};
use frac_manager::{Fraction, Options};
use std::io::{self, Write};

/// Decode every fraction and name each fault
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  frac verify store --no-mmap\n\nExits with 1 if there is a fault."
)]
pub(crate) struct Args {
    #[command(flatten)]
    store: StoreArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let snapshot = args.store.open(Options::new().max_open_fractions(1))?.snapshot();
    note_left_out(&snapshot);
    let bar = progress(Some(snapshot.fractions().map(Fraction::disk_bytes).sum()));
    let (mut faults, mut damaged) = (0, 0);
    for fraction in snapshot.fractions() {
        let found = fraction.verify();
        for fault in &found {
            // A closed pipe must not turn the verdict into a success.
            let _ = bar.suspend(|| writeln!(io::stdout(), "{}", printable(&fault.to_string())));
        }
        faults += found.len() as u64;
        damaged += u64::from(!found.is_empty());
        bar.inc(fraction.disk_bytes());
    }
    bar.finish_and_clear();
    let all = counted(snapshot.fractions().len() as u64, "fraction");
    ensure!(faults == 0, "{} in {damaged} of {all}", counted(faults, "fault"));
    Ok(writeln!(io::stdout(), "no faults in {all}")?)
}
