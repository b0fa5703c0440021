//! The files that are named, and how they are to be read.

mod hints;
mod oddities;
mod reader;

pub(crate) use oddities::Occurrences;
pub(crate) use reader::{DocumentReader, Entry, Origin, Resume};

use crate::failure::Failure;
use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use frac_text::ContainerFormat;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub(crate) struct InputArgs {
    /// How the files are laid out
    #[arg(long, value_enum, default_value = "jsonl")]
    pub(crate) format: Format,
    /// Make a document of each element of the array here, such as Records; '.' is the whole file
    #[arg(long, value_name = "PATH")]
    pub(crate) records: Option<String>,
    /// Store a line that is not a JSON object as a message, with the time of the line before it
    #[arg(long)]
    pub(crate) keep_bad: bool,
    /// Count and skip lines that are not JSON objects, and the end of a cut file, rather than stopping
    #[arg(long)]
    pub(crate) skip_bad: bool,
    /// Take lines with bytes that are not UTF-8, and store them as they are
    #[arg(long)]
    pub(crate) keep_invalid: bool,
    /// Plain, gzip or zstd; '-' is stdin
    #[arg(required = true, value_name = "FILE")]
    pub(crate) files: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
    /// A document on each line
    Jsonl,
    /// Elasticsearch's bulk format: a line with an action before each document
    Bulk,
    /// The files of Docker's json-file driver
    Docker,
    /// The files of containerd and CRI-O, as Kubernetes keeps them
    Cri,
}

impl Format {
    /// As `--format` takes it.
    pub(crate) fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    pub(crate) fn container(self) -> Option<ContainerFormat> {
        match self {
            Self::Jsonl | Self::Bulk => None,
            Self::Docker => Some(ContainerFormat::Docker),
            Self::Cri => Some(ContainerFormat::Cri),
        }
    }
}

/// One of the files.
pub(crate) struct Input {
    pub(crate) name: String,
    /// Lines or records at its start that are passed over.
    pub(crate) skip_lines: u64,
    /// What its places are counted in: `line` or `record`.
    unit: &'static str,
    path: PathBuf,
    /// `None` for a pipe or a device.
    size: Option<u64>,
    /// Where a pipe is copied as it is read, to be read again.
    copy: Option<File>,
}

impl InputArgs {
    /// Finds a mistyped name before anything is read.
    pub(crate) fn inputs(&self) -> Result<Vec<Input>> {
        let problem = format!("--records cannot be used with --format {}", self.format.name());
        ensure!(
            self.records.is_none() || self.format == Format::Jsonl,
            Failure::bad_usage(problem)
        );
        let unit = if self.records.is_some() { "record" } else { "line" };
        self.files.iter().map(|path| Input::new(path, unit)).collect()
    }
}

impl Input {
    fn new(path: &Path, unit: &'static str) -> Result<Self> {
        let (name, metadata) = if path == "-" {
            ("stdin".to_owned(), stdin().and_then(|stdin| stdin.metadata()))
        } else {
            (path.display().to_string(), path.metadata())
        };
        let metadata = metadata.with_context(|| format!("cannot read {name}"))?;
        ensure!(!metadata.is_dir(), "{name} is a folder, not a file");
        let size = metadata.is_file().then_some(metadata.len());
        Ok(Self { name, skip_lines: 0, unit, path: path.to_owned(), size, copy: None })
    }

    /// A line or record of it, as messages name it.
    pub(crate) fn place(&self, number: u64) -> String {
        format!("{}, {} {number}", self.name, self.unit)
    }

    /// Makes it possible to read it twice. A pipe is copied to a nameless file in `dir`.
    pub(crate) fn make_repeatable(&mut self, dir: &Path) -> Result<()> {
        if self.size.is_none() || self.is_stdin() {
            let copy = tempfile::tempfile_in(dir);
            self.copy = Some(copy.with_context(|| format!("cannot copy {}", self.name))?);
        }
        Ok(())
    }

    fn is_stdin(&self) -> bool {
        self.path.as_path() == "-"
    }

    fn open(&self) -> io::Result<Box<dyn Read + '_>> {
        if let Some(mut copy) = self.copy.as_ref()
            && copy.stream_position()? > 0
        {
            copy.rewind()?;
            return Ok(Box::new(copy));
        }
        let file = if self.is_stdin() { stdin()? } else { File::open(&self.path)? };
        Ok(match &self.copy {
            Some(copy) => Box::new(Tee { file, copy }),
            None => Box::new(file),
        })
    }
}

fn stdin() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

struct Tee<'a> {
    file: File,
    copy: &'a File,
}

impl Read for Tee<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read(buffer)?;
        let failed = |error| io::Error::other(format!("cannot keep a copy to read again: {error}"));
        self.copy.write_all(&buffer[..read]).map_err(failed)?;
        Ok(read)
    }
}
