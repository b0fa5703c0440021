//! `frac retain`.

use super::MaskArgs;
use crate::terminal::{counted, listed, notice, printable};
use crate::values;
use anyhow::Result;
use bytesize::ByteSize;
use frac_manager::{Fraction, Options, Retention, Snapshot};
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

/// Delete sealed fractions by their age or their total size, and print their names
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  frac retain store --max-size 50GiB --by-time\n  frac retain store --max-age 30d --dry-run\n  frac retain store --max-age 30d --later-formats",
    group = clap::ArgGroup::new("limit").required(true).multiple(true)
)]
pub(crate) struct Args {
    /// The folder of fractions
    dir: PathBuf,
    /// Keep the sealed fractions within this size on disk, deleting the earliest sealed first
    #[arg(long, value_name = "SIZE", group = "limit", value_parser = values::size)]
    max_size: Option<ByteSize>,
    /// Delete fractions whose newest document is older, such as 36h or 30d
    #[arg(long, value_name = "DURATION", group = "limit", value_parser = values::age)]
    max_age: Option<Duration>,
    /// For --max-size, go by the documents' times and not by the order of sealing
    #[arg(long)]
    by_time: bool,
    /// Also count and delete fractions of format versions 3 to 6
    #[arg(long)]
    later_formats: bool,
    /// Only say what would be deleted
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    masks: MaskArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let retention =
        args.max_size.map_or(Retention::new(), |size| Retention::new().max_bytes(size.0));
    let retention = args
        .max_age
        .map_or(retention, |age| retention.max_age(age))
        .by_time(args.by_time)
        .later_formats(args.later_formats);
    let options = args.masks.add_to(Options::new());
    // Opened for reading first, so that a mistyped folder is an error and is not made.
    let snapshot = options.clone().open(&args.dir)?.snapshot();
    // Before any file is gone, since this may read some.
    let warnings = warnings(retention, &snapshot, args.dry_run);
    let names = if args.dry_run {
        retention.expired(&snapshot).iter().map(|fraction| fraction.name().to_owned()).collect()
    } else {
        options.writable(true).open(&args.dir)?.retain(retention)?
    };
    let deleted = snapshot.fractions().filter(|fraction| {
        names.binary_search_by(|name| name.as_str().cmp(fraction.name())).is_ok()
    });
    let deleted: Vec<&Fraction> = deleted.collect();
    let bytes = ByteSize(deleted.iter().map(|fraction| fraction.disk_bytes()).sum());
    names.iter().try_for_each(|name| writeln!(io::stdout(), "{}", printable(name)))?;
    if args.dry_run {
        deleted.iter().for_each(|fraction| notice(with_span(fraction)));
    }
    let verb = if args.dry_run { "would delete" } else { "deleted" };
    notice(format_args!(
        "{verb} {} of {}, {bytes}",
        names.len(),
        counted(snapshot.fractions().len() as u64, "fraction")
    ));
    warnings.iter().for_each(notice);
    let exempt = retention.exempt(&snapshot);
    if args.max_age.is_some() || args.by_time {
        note_damaged(&snapshot, &[&deleted[..], &exempt].concat());
    }
    note_exempt(&exempt, args.later_formats);
    Ok(())
}

fn warnings(retention: Retention, snapshot: &Snapshot, is_dry_run: bool) -> Vec<String> {
    let describe = |fractions: &[&Fraction]| {
        listed(&fractions.iter().map(|fraction| with_span(fraction)).collect::<Vec<_>>())
    };
    let mut warnings = Vec::new();
    let newer = retention.expired_before_older(snapshot);
    if !newer.is_empty() {
        warnings.push(format!(
            "warning: this {} newer documents than it keeps, as it goes by the order of \
             sealing: {}; --by-time goes by the documents' times",
            if is_dry_run { "would delete" } else { "deleted" },
            describe(&newer)
        ));
    }
    let held = retention.kept_by_future_times(snapshot);
    if !held.is_empty() {
        warnings.push(format!(
            "only times in the future keep {} within --max-age: {}",
            counted(held.len() as u64, "fraction"),
            describe(&held)
        ));
    }
    warnings
}

fn with_span(fraction: &Fraction) -> String {
    let span = match fraction.info() {
        Ok(info) => format!("{} to {}", values::show_time(info.from), values::show_time(info.to)),
        Err(_) => "damaged".to_owned(),
    };
    format!("{} ({span})", fraction.name())
}

/// `reported` are the fractions that another notice accounts for.
fn note_damaged(snapshot: &Snapshot, reported: &[&Fraction]) {
    let damaged = snapshot.fractions().filter(|fraction| fraction.info().is_err());
    let mut names: Vec<&str> = damaged.map(Fraction::name).collect();
    names.retain(|&name| reported.iter().all(|fraction| fraction.name() != name));
    if !names.is_empty() {
        notice(format_args!(
            "kept {}, whose age may be unknown: {}",
            counted(names.len() as u64, "damaged fraction"),
            listed(&names)
        ));
    }
}

fn note_exempt(exempt: &[&Fraction], later_formats: bool) {
    if exempt.is_empty() {
        return;
    }
    let count = counted(exempt.len() as u64, "fraction");
    let bytes = ByteSize(exempt.iter().map(|fraction| fraction.disk_bytes()).sum());
    let (format, remedy) = if later_formats {
        ("an unsupported format", "")
    } else {
        ("a later format", "; --later-formats includes versions 3 to 6")
    };
    notice(format_args!(
        "left {count} of {format} alone, {bytes}, neither counted nor deleted{remedy}"
    ));
}
