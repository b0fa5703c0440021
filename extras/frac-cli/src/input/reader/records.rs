//! Files whose documents are the elements of an array.

use super::{FileReader, Origin};
use anyhow::Result;
use frac_manager::index_format::limits::MAX_DOCUMENT_BYTES;
use frac_text::{RecordError, Records};

impl FileReader<'_, '_> {
    /// False if the file is cut short.
    pub(super) fn read_records(&mut self, path: &str) -> Result<bool> {
        let (input, bar) = (self.input, &self.reader.bar);
        let open = input
            .open()
            .and_then(|file| Records::new(bar.wrap_read(file), path, MAX_DOCUMENT_BYTES));
        let mut records = match open {
            Ok(records) => records,
            Err(error) => return self.unopened(&error).map(|()| false),
        };
        loop {
            let is_skipped = self.number < input.skip_lines;
            match records.next_record() {
                Ok(None) => return Ok(true),
                Ok(Some(record)) => {
                    self.number += 1;
                    if !is_skipped {
                        self.document(record, Origin::Record)?;
                    }
                }
                Err(RecordError::Io(error)) => return self.unreadable(&error).map(|()| false),
                Err(_) if is_skipped => {}
                Err(error) => self.skip_or_fail(&format!("{}, {error}", input.name))?,
            }
        }
    }
}
