//! From the lines of a file to its documents.

use super::{Format, Input, InputArgs};
use crate::terminal::{counted, notice, progress};
use anyhow::{Result, bail, ensure};
use frac_manager::index_format::BuildError;
use frac_manager::index_format::limits::MAX_DOCUMENT_BYTES;
use frac_text::{BulkAction, Document, Line, Lines};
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
    /// The action whose line comes next, in a bulk file.
    action: Option<BulkAction>,
    documents: u64,
    bad_lines: u64,
    invalid: Occurrences,
    like_actions: Occurrences,
}

impl<'a> DocumentReader<'a> {
    pub(crate) fn new(args: &'a InputArgs, inputs: &[Input]) -> Self {
        Self {
            args,
            bar: progress(inputs.iter().map(|input| input.size).sum()),
            is_quiet: false,
            action: None,
            documents: 0,
            bad_lines: 0,
            invalid: Occurrences::default(),
            like_actions: Occurrences::default(),
        }
    }

    /// Gives `take` each document and the number of its line. A [`BuildError`] from it makes the
    /// line a bad one, and any other error ends the reading.
    pub(crate) fn read(
        &mut self,
        input: &Input,
        mut take: impl FnMut(&Document<'_>, u64) -> Result<()>,
    ) -> Result<()> {
        let open =
            input.open().and_then(|file| Lines::new(self.bar.wrap_read(file), MAX_DOCUMENT_BYTES));
        let mut lines = match open {
            Ok(lines) if input.size.is_some() => lines.with_unlimited_nuls(),
            Ok(lines) => lines,
            Err(error) => {
                return self.unreadable(error, &format!("cannot read {}", input.name), input, 1);
            }
        };
        self.action = None;
        loop {
            let number = lines.lines_read() + 1;
            let line = match lines.next_line() {
                Ok(Some(line)) => line,
                Ok(None) => break,
                Err(error) => return self.unreadable(error, &place(input, number), input, number),
            };
            if number > input.skip_lines && !line.is_blank() {
                self.line(input, line, &mut take)?;
            }
        }
        let (name, last) = (&input.name, lines.lines_read());
        ensure!(
            last >= input.skip_lines,
            "{name} has {}, fewer than --skip-lines",
            counted(last, "line")
        );
        if self.action.is_some() {
            self.bad_line(input, last, "the file ends after an action, without its document")?;
        }
        Ok(())
    }

    fn line(
        &mut self,
        input: &Input,
        line: Line<'_>,
        take: &mut impl FnMut(&Document<'_>, u64) -> Result<()>,
    ) -> Result<()> {
        let (number, action) = (line.number, self.action.take());
        let (text, bytes) = match self.text_and_bytes(line) {
            Ok(both) => both,
            Err(problem) => return self.bad_line(input, number, &problem),
        };
        let document = match Document::parse(&text) {
            Ok(document) => document.stored_as(bytes),
            Err(error) => return self.bad_line(input, number, &error.to_string()),
        };
        match (self.args.format, action) {
            (Format::Bulk, None) => return self.bulk_action(input, number, &document),
            (Format::Bulk, Some(BulkAction::Add)) => {}
            (Format::Bulk, Some(_)) => {
                return self.bad_line(input, number, "it belongs to an update");
            }
            (Format::Jsonl, _) if document.bulk_action().is_some() => {
                self.like_actions.add(input, number)
            }
            (Format::Jsonl, _) => {}
        }
        match take(&document, number) {
            Err(error) if error.is::<BuildError>() => {
                return self.bad_line(input, number, &error.to_string());
            }
            taken => taken?,
        }
        self.documents += 1;
        if matches!(text, Cow::Owned(_)) {
            self.invalid.add(input, number);
        }
        Ok(())
    }

    fn text_and_bytes<'l>(&self, line: Line<'l>) -> Result<(Cow<'l, str>, &'l [u8]), String> {
        let bytes = line.bytes().map_err(|error| error.to_string())?;
        match line.text() {
            Ok(text) => Ok((Cow::Borrowed(text), bytes)),
            Err(_) if self.args.keep_invalid => Ok((String::from_utf8_lossy(bytes), bytes)),
            Err(error) => Err(format!("{error}; --keep-invalid takes such lines")),
        }
    }

    fn bulk_action(&mut self, input: &Input, number: u64, line: &Document<'_>) -> Result<()> {
        let action = line.bulk_action();
        self.action = action.filter(|&action| action != BulkAction::Delete);
        match action {
            Some(BulkAction::Add) => Ok(()),
            Some(_) => {
                self.bad_line(input, number, "sealed documents cannot be updated or deleted")
            }
            None => self.bad_line(input, number, r#"expected an action, such as {"index":{}}"#),
        }
    }

    fn unreadable(
        &mut self,
        error: io::Error,
        context: &str,
        input: &Input,
        number: u64,
    ) -> Result<()> {
        if error.kind() != ErrorKind::UnexpectedEof {
            bail!("{context}: {error}");
        }
        let remedy = if self.args.skip_bad { "" } else { "; --skip-bad takes its whole lines" };
        let problem = format!("the file is cut short ({error}){remedy}");
        // However many bad lines came before, this one is worth showing.
        if self.bad_lines >= MAX_BAD_LINES_SHOWN {
            self.show_skipped(input, number, &problem);
        }
        self.bad_line(input, number, &problem)
    }

    fn bad_line(&mut self, input: &Input, number: u64, problem: &str) -> Result<()> {
        ensure!(self.args.skip_bad, "{}: {problem}", place(input, number));
        self.bad_lines += 1;
        if self.bad_lines <= MAX_BAD_LINES_SHOWN {
            self.show_skipped(input, number, problem);
        }
        Ok(())
    }

    fn show_skipped(&self, input: &Input, number: u64, problem: &str) {
        if !self.is_quiet {
            self.bar
                .suspend(|| notice(format_args!("skipped {}: {problem}", place(input, number))));
        }
    }

    /// Says what was odd about the lines, and fails if none was good.
    pub(crate) fn finish(&self) -> Result<()> {
        self.bar.finish_and_clear();
        if self.bad_lines > 0 {
            notice(format_args!("skipped {}", counted(self.bad_lines, "bad line")));
        }
        if let Occurrences { count: count @ 1.., first } = &self.invalid {
            let lines = counted(*count, "line");
            notice(format_args!(
                "kept {lines} with bytes that are not UTF-8; the first is {first}"
            ));
        }
        if let Occurrences { count: count @ 1.., first } = &self.like_actions {
            notice(format_args!(
                "took {} for documents; the first is {first}, and --format bulk leaves them out",
                counted(*count, "bulk action line")
            ));
        }
        ensure!(self.documents > 0 || self.bad_lines == 0, "every line was bad");
        Ok(())
    }
}

/// Counts the lines of some kind, and remembers where the first was.
#[derive(Default)]
pub(crate) struct Occurrences {
    pub(crate) count: u64,
    pub(crate) first: String,
}

impl Occurrences {
    pub(crate) fn add(&mut self, input: &Input, line: u64) {
        if self.count == 0 {
            self.first = place(input, line);
        }
        self.count += 1;
    }
}

pub(crate) fn place(input: &Input, line: u64) -> String {
    format!("{}, line {line}", input.name)
}
