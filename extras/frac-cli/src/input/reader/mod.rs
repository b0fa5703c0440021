//! From a file to its documents, and what becomes of those that are bad.

mod container;
mod lines;
mod records;

use super::oddities::Oddities;
use super::{Input, InputArgs, hints};
use crate::terminal::{counted, notice, progress};
use anyhow::{Result, bail, ensure};
use container::Container;
use frac_manager::index_format::{BuildError, Mid};
use frac_text::{BulkAction, Document, message_document};
use indicatif::ProgressBar;
use std::borrow::Cow;
use std::io::{self, ErrorKind};

const MAX_BAD_LINES_SHOWN: u64 = 10;

/// One pass over the inputs.
pub(crate) struct DocumentReader<'a> {
    args: &'a InputArgs,
    pub(crate) bar: ProgressBar,
    /// Skipped lines are not shown, since another pass will show them.
    pub(crate) is_quiet: bool,
    inputs_left: usize,
    container: Option<Container>,
    /// Whether a notice has named the format that the files seem to have.
    has_named_format: bool,
    documents: u64,
    oddities: Oddities,
}

/// A document, and where it came from.
pub(crate) struct Entry<'a> {
    pub(crate) document: &'a Document<'a>,
    pub(crate) bytes: &'a [u8],
    pub(crate) origin: Origin,
    /// The line or record that completed it.
    pub(crate) number: u64,
    /// Whether a run that skips this many lines of the file gives exactly the later documents.
    pub(crate) can_resume_after: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Line,
    Record,
    /// With the wrapper's time.
    Container(Mid),
    /// A message made of a line that was not a document.
    BadLine,
}

/// Where a later run would have to start, once a file has been read.
pub(crate) enum Resume {
    AtNextFile,
    /// After this many lines of the same file, whose last split line goes on in the next.
    AfterLines(u64),
    /// Before this file, since a split line runs through all of it.
    Earlier,
}

/// The reading of one file.
struct FileReader<'a, 'r> {
    reader: &'r mut DocumentReader<'a>,
    input: &'r Input,
    take: &'r mut dyn FnMut(&Entry<'_>) -> Result<()>,
    /// The lines or records so far.
    number: u64,
    can_resume: bool,
    /// The action whose line comes next, in a bulk file.
    action: Option<BulkAction>,
    is_format_checked: bool,
}

impl<'a> DocumentReader<'a> {
    pub(crate) fn new(args: &'a InputArgs, inputs: &[Input]) -> Self {
        Self {
            args,
            bar: progress(inputs.iter().map(|input| input.size).sum()),
            is_quiet: false,
            inputs_left: inputs.len(),
            container: args.format.container().map(Container::new),
            has_named_format: false,
            documents: 0,
            oddities: Oddities::default(),
        }
    }

    /// Gives `take` each document of the next input. A [`BuildError`] from it makes the line a bad
    /// one, and any other error ends the reading.
    pub(crate) fn read(
        &mut self,
        input: &Input,
        mut take: impl FnMut(&Entry<'_>) -> Result<()>,
    ) -> Result<Resume> {
        self.inputs_left -= 1;
        let args = self.args;
        let mut file = FileReader {
            reader: self,
            input,
            take: &mut take,
            number: 0,
            can_resume: true,
            action: None,
            is_format_checked: false,
        };
        let is_whole = match &args.records {
            Some(path) => file.read_records(path)?,
            None => file.read_lines()?,
        };
        ensure!(
            file.number >= input.skip_lines || !is_whole,
            "{} has {}, fewer than --skip-lines",
            input.name,
            counted(file.number, input.unit)
        );
        file.end_container_file()
    }

    /// Says what was odd about the lines, and fails if none was good.
    pub(crate) fn finish(&self) -> Result<()> {
        self.bar.finish_and_clear();
        self.oddities.report();
        ensure!(self.documents > 0 || self.oddities.skipped == 0, "every line was bad");
        Ok(())
    }

    fn show(&self, message: std::fmt::Arguments<'_>) {
        if !self.is_quiet {
            self.bar.suspend(|| notice(message));
        }
    }
}

impl FileReader<'_, '_> {
    /// Takes what should be a JSON object.
    fn document(&mut self, bytes: &[u8], origin: Origin) -> Result<()> {
        let args = self.reader.args;
        let text = match str::from_utf8(bytes) {
            Ok(text) => Cow::Borrowed(text),
            Err(_) if args.keep_invalid || args.keep_bad => String::from_utf8_lossy(bytes),
            Err(error) => {
                let at = match origin {
                    // These bytes are not those of any line in the file.
                    Origin::Container(_) => String::new(),
                    _ => format!(" at byte {}", error.valid_up_to() + 1),
                };
                self.action = None;
                return self
                    .bad_line(&format!("not valid UTF-8{at}; --keep-invalid takes such lines"));
            }
        };
        let document = match Document::parse(&text) {
            Ok(document) => document.stored_as(bytes),
            Err(error) => return self.unparsed(bytes, &error.to_string()),
        };
        if origin == Origin::Line && !self.is_document(&document, bytes)? {
            return Ok(());
        }
        let (number, can_resume_after) = (self.number, self.can_resume);
        match (self.take)(&Entry { document: &document, bytes, origin, number, can_resume_after }) {
            Err(error) if error.is::<BuildError>() => return self.bad_line(&error.to_string()),
            taken => taken?,
        }
        self.reader.documents += 1;
        if origin == Origin::BadLine {
            self.reader.oddities.kept_as_messages.add(self.input, number);
        }
        if matches!(text, Cow::Owned(_)) {
            self.reader.oddities.invalid.add(self.input, number);
        }
        Ok(())
    }

    /// A line that is not in the file's format, which `--keep-bad` makes a message of.
    fn unparsed(&mut self, line: &[u8], problem: &str) -> Result<()> {
        self.action = None;
        if self.reader.args.keep_bad {
            self.check_format(line, hints::other_layout);
            return self.document(&message_document(line), Origin::BadLine);
        }
        match hints::other_layout(self.reader.args, line) {
            Some(hint) => self.bad_line(&format!("{problem}; {hint}")),
            None => self.bad_line(problem),
        }
    }

    /// Looks at one line of each file, and speaks at once, while the run can still be stopped.
    fn check_format(&mut self, line: &[u8], hint_for: fn(&InputArgs, &[u8]) -> Option<String>) {
        if self.is_format_checked || self.reader.has_named_format {
            return;
        }
        self.is_format_checked = true;
        if let Some(hint) = hint_for(self.reader.args, line) {
            self.reader.has_named_format = true;
            self.reader.show(format_args!("{}: {hint}", self.input.name));
        }
    }

    fn unopened(&mut self, error: &io::Error) -> Result<()> {
        if error.kind() != ErrorKind::UnexpectedEof {
            bail!("cannot read {}: {error}", self.input.name);
        }
        self.unreadable(error)
    }

    /// For an error on the way to the next line or record.
    fn unreadable(&mut self, error: &io::Error) -> Result<()> {
        let place = self.input.place(self.number + 1);
        if error.kind() != ErrorKind::UnexpectedEof {
            bail!("{place}: {error}");
        }
        self.note_lost_line();
        let mut problem = format!("{place}: the file is cut short ({error})");
        if !self.reader.args.skip_bad {
            problem += &format!("; --skip-bad takes its whole {}s", self.input.unit);
        } else if self.reader.oddities.skipped >= MAX_BAD_LINES_SHOWN {
            // However many bad lines came before, this one is worth showing.
            self.reader.show(format_args!("skipped {problem}"));
        }
        self.skip_or_fail(&problem)
    }

    fn bad_line(&mut self, problem: &str) -> Result<()> {
        self.skip_or_fail(&format!("{}: {problem}", self.input.place(self.number)))
    }

    fn skip_or_fail(&mut self, placed_problem: &str) -> Result<()> {
        ensure!(self.reader.args.skip_bad, "{placed_problem}");
        self.reader.oddities.skipped += 1;
        if self.reader.oddities.skipped <= MAX_BAD_LINES_SHOWN {
            self.reader.show(format_args!("skipped {placed_problem}"));
        }
        Ok(())
    }
}
