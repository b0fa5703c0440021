//! One module per subcommand, and the arguments that they share.

pub(crate) mod inspect;
pub(crate) mod retain;
pub(crate) mod seal;
pub(crate) mod search;
pub(crate) mod verify;

use crate::terminal::{counted, listed, notice};
use anyhow::{Context, Result};
use frac_manager::index_format::Access;
use frac_manager::{FracManager, Options, Snapshot, UnsealedState};
use frac_text::Mapping;
use std::fs::File;
use std::path::PathBuf;

#[derive(clap::Args)]
struct StoreArgs {
    /// The folder of fractions
    dir: PathBuf,
    /// Read by position, for network disks and files that others may truncate
    #[arg(long)]
    no_mmap: bool,
}

impl StoreArgs {
    fn open(&self, options: Options) -> Result<FracManager> {
        let store = options
            .access(if self.no_mmap { Access::Read } else { Access::Map })
            .open(&self.dir)?;
        if store.snapshot().fractions().len() == 0 {
            notice(format_args!("{} has no sealed fractions", self.dir.display()));
        }
        Ok(store)
    }
}

#[derive(clap::Args)]
struct MappingArg {
    /// The YAML mapping; without one, every top-level field is a keyword
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
}

impl MappingArg {
    fn load(&self) -> Result<Mapping> {
        let Some(path) = &self.mapping else { return Ok(Mapping::default()) };
        let read = || anyhow::Ok(Mapping::read(File::open(path)?)?);
        read().with_context(|| format!("mapping {}", path.display()))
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
    ];
    for (state, noun, reason) in kinds {
        let of_kind = snapshot.unsealed().iter().filter(|fraction| fraction.state == state);
        let names: Vec<&str> = of_kind.map(|fraction| fraction.name.as_str()).collect();
        if !names.is_empty() {
            let count = counted(names.len() as u64, noun);
            notice(format_args!("skipped {count}{reason}: {}", listed(&names)));
        }
    }
}
