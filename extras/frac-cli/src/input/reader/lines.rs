//! Files that are read line by line.

use super::{FileReader, Origin};
use crate::input::{Format, hints};
use anyhow::Result;
use frac_manager::index_format::limits::MAX_DOCUMENT_BYTES;
use frac_text::{BulkAction, Document, Line, Lines};

impl FileReader<'_, '_> {
    /// False if the file is cut short.
    pub(super) fn read_lines(&mut self) -> Result<bool> {
        let (input, bar) = (self.input, &self.reader.bar);
        let open =
            input.open().and_then(|file| Lines::new(bar.wrap_read(file), MAX_DOCUMENT_BYTES));
        let mut lines = match open {
            Ok(lines) if input.size.is_some() => lines.with_unlimited_nuls(),
            Ok(lines) => lines,
            Err(error) => return self.unopened(&error).map(|()| false),
        };
        loop {
            self.number = lines.lines_read();
            let line = match lines.next_line() {
                Ok(Some(line)) => line,
                Ok(None) => break,
                Err(error) => return self.unreadable(&error).map(|()| false),
            };
            self.number = line.number;
            if line.is_blank() {
                continue;
            }
            if line.number <= input.skip_lines {
                self.replay_container_line(line);
            } else {
                self.line(line)?;
            }
        }
        if self.action.is_some() {
            self.bad_line("the file ends after an action, without its document")?;
        }
        Ok(true)
    }

    fn line(&mut self, line: Line<'_>) -> Result<()> {
        let problem = match line.bytes() {
            Ok(bytes) if self.reader.container.is_some() => return self.container_line(bytes),
            Ok(bytes) => return self.document(bytes, Origin::Line),
            Err(error) => error.to_string(),
        };
        self.action = None;
        self.note_lost_line();
        if self.reader.args.format == Format::Jsonl && problem.starts_with("the line is over") {
            return self.bad_line(&format!("{problem}; if it is JSON, {}", hints::RECORDS));
        }
        self.bad_line(&problem)
    }

    /// False for a line that the bulk format gives another meaning.
    pub(super) fn is_document(&mut self, line: &Document<'_>, bytes: &[u8]) -> Result<bool> {
        if self.reader.args.format != Format::Bulk {
            self.check_format(bytes, hints::other_container);
            if line.bulk_action().is_some() {
                self.reader.oddities.like_actions.add(self.input, self.number);
            }
            return Ok(true);
        }
        match self.action.take() {
            Some(BulkAction::Add) => return Ok(true),
            Some(_) => self.bad_line("it belongs to an update")?,
            None => self.bulk_action(line)?,
        }
        Ok(false)
    }

    fn bulk_action(&mut self, line: &Document<'_>) -> Result<()> {
        let action = line.bulk_action();
        self.action = action.filter(|&action| action != BulkAction::Delete);
        match action {
            Some(BulkAction::Add) => Ok(()),
            Some(_) => self.bad_line("sealed documents cannot be updated or deleted"),
            None => self.bad_line(r#"expected an action, such as {"index":{}}"#),
        }
    }
}
