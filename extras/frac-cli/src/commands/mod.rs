//! One module per subcommand, and the arguments that they share.

mod bucket;
pub(crate) mod count;
mod filter;
pub(crate) mod get;
pub(crate) mod inspect;
pub(crate) mod mapping;
pub(crate) mod retain;
pub(crate) mod seal;
pub(crate) mod search;
mod seq_db_config;
pub(crate) mod verify;

use crate::terminal::{counted, listed, notice};
use anyhow::Result;
use bucket::BucketArgs;
use frac_manager::index_format::{Access, Error};
use frac_manager::{CacheMaintainer, FracManager, Fraction, Options, Snapshot, UnsealedState};
use frac_remote::Bucket;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const DEFAULT_CACHE_BYTES: u64 = 64 << 20;

#[derive(clap::Args)]
struct StoreArgs {
    /// The folder of fractions
    dir: PathBuf,
    /// Read by position, for network disks and files that others may truncate
    #[arg(long)]
    no_mmap: bool,
    /// Also read the newest documents, which seq-db has not sealed yet
    #[arg(long)]
    active: bool,
    #[command(flatten)]
    masks: MaskArgs,
    /// Show the documents that seq-db's skip masks hide
    #[arg(long, conflicts_with = "skip_masks")]
    no_skip_masks: bool,
    #[command(flatten)]
    bucket: BucketArgs,
}

#[derive(clap::Args)]
struct MaskArgs {
    /// The folder of seq-db's skip masks [default: skipmasks in the store]
    #[arg(long, value_name = "DIR")]
    skip_masks: Option<PathBuf>,
}

impl MaskArgs {
    fn add_to(&self, options: Options) -> Options {
        match &self.skip_masks {
            Some(dir) => options.skip_masks_dir(dir),
            None => options,
        }
    }
}

impl StoreArgs {
    fn open(&self, options: Options) -> Result<FracManager> {
        Ok(self.open_with(CacheMaintainer::new(DEFAULT_CACHE_BYTES)?, options)?.0)
    }

    /// Also returns the bucket, if there is one.
    fn open_with(
        &self,
        cache: CacheMaintainer,
        options: Options,
    ) -> Result<(FracManager, Option<Bucket>)> {
        let config = self.bucket.config()?;
        let bucket = self.bucket.open(&config.offloading, &cache)?;
        let options = match config.skip_masks_dir {
            Some(dir) => options.skip_masks_dir(dir),
            None => options,
        };
        let options = match &bucket {
            Some(bucket) => options.bucket(bucket.clone()),
            None => options,
        };
        let store = self
            .masks
            .add_to(options)
            .cache(cache)
            .active(self.active)
            .ignore_skip_masks(self.no_skip_masks)
            .access(if self.no_mmap { Access::Read } else { Access::Map })
            .open(&self.dir)?;
        if store.snapshot().fractions().len() == 0 {
            let meant = store_inside(&self.dir);
            let hint = meant.map(|dir| format!("; did you mean {}?", dir.display()));
            let (dir, hint) = (self.dir.display(), hint.unwrap_or_default());
            notice(format_args!("{dir} has no sealed fractions{hint}"));
        }
        note_queued_masks(&store.snapshot());
        note_log_faults(&store.snapshot());
        Ok((store, bucket))
    }
}

/// A folder just below this one that has fractions, as `data` has in an installation of seq-db.
fn store_inside(dir: &Path) -> Option<PathBuf> {
    const MAX_FOLDERS_TRIED: usize = 16;
    let paths = dir.read_dir().ok()?.flatten().map(|entry| entry.path());
    let mut folders = paths.filter(|path| path.is_dir()).take(MAX_FOLDERS_TRIED);
    folders.find(|folder| {
        FracManager::open(folder).is_ok_and(|store| store.snapshot().fractions().len() > 0)
    })
}

fn note_log_faults(snapshot: &Snapshot) {
    for faults in snapshot.fractions().map(Fraction::log_faults) {
        if let Some(first) = faults.first() {
            let count = counted(faults.len() as u64, "unreadable part");
            notice(format_args!("passed over {count} of an active fraction, the first at {first}"));
        }
    }
}

fn note_queued_masks(snapshot: &Snapshot) {
    let queued = snapshot.fractions().filter(|fraction| fraction.has_queued_mask());
    let names: Vec<&str> = queued.map(Fraction::name).collect();
    if !names.is_empty() {
        notice(format_args!(
            "a skip mask is still queued for {}, so documents that it will hide may show: {}",
            counted(names.len() as u64, "fraction"),
            listed(&names)
        ));
    }
}

/// Names the fractions that may hold documents and are not read.
fn note_left_out(snapshot: &Snapshot) {
    let kinds = [
        (UnsealedState::Active, "active fraction", ""),
        (
            UnsealedState::Remote,
            "remote fraction",
            ", left out because seq-db moved the files to object storage",
        ),
        (
            UnsealedState::BadPlan,
            "compacted fraction",
            ", left out because the .compaction-plan file cannot be read or leads in a circle",
        ),
        (UnsealedState::NoIndex, "fraction", " whose documents have lost their index"),
    ];
    for (state, noun, reason) in kinds {
        let of_kind = snapshot.unsealed().iter().filter(|fraction| fraction.state == state);
        let names: Vec<&str> = of_kind.map(|fraction| fraction.name.as_str()).collect();
        if !names.is_empty() {
            let count = counted(names.len() as u64, noun);
            let remedy = match state {
                UnsealedState::Active => "; --active reads what seq-db has not sealed",
                UnsealedState::Remote => "; --bucket reads from there",
                _ => "",
            };
            notice(format_args!("skipped {count}{reason}: {}{remedy}", listed(&names)));
        }
    }
}

/// Names the fractions that `--skip-damaged` left out.
fn note_skipped(skipped: &[Error]) {
    let by_fraction: BTreeMap<_, _> =
        skipped.iter().map(|error| (error.path().with_extension(""), error)).collect();
    by_fraction.values().for_each(|error| notice(format_args!("skipped {error}")));
    if !by_fraction.is_empty() {
        notice(format_args!(
            "the result is partial: {} could not be read",
            counted(by_fraction.len() as u64, "fraction")
        ));
    }
}
