//! `frac verify`.

use super::{StoreArgs, note_left_out};
use crate::terminal::{counted, printable, progress};
use anyhow::{Result, ensure};
use frac_manager::{Fraction, Options, UnsealedState};
use std::io::{self, Write};

/// Decode every fraction and name each fault
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  frac verify store --no-mmap\n\nExits with 1 if there is a fault, or nothing to verify."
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
    let mut checked = snapshot.fractions().len() as u64;
    for lost in snapshot.unsealed().iter().filter(|other| other.state == UnsealedState::NoIndex) {
        let path = args.store.dir.join(format!("{}.docs", lost.name));
        let fault = format!("{}: damaged: these documents have lost their index", path.display());
        let _ = writeln!(io::stdout(), "{}", printable(&fault));
        (faults, damaged, checked) = (faults + 1, damaged + 1, checked + 1);
    }
    let all = counted(checked, "fraction");
    ensure!(faults == 0, "{} in {damaged} of {all}", counted(faults, "fault"));
    ensure!(checked > 0, "there is nothing to verify");
    Ok(writeln!(io::stdout(), "no faults in {all}")?)
}
