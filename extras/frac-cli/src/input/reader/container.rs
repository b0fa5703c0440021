//! The files of container runtimes, where a document may take several lines, or even files.

use super::{FileReader, Origin, Resume};
use anyhow::Result;
use frac_manager::index_format::limits::MAX_DOCUMENT_BYTES;
use frac_text::{ContainerFormat, ContainerLine, ContainerLog, Line};

pub(super) struct Container {
    log: ContainerLog,
    /// The file in which any carried line began.
    previous_file: String,
}

impl Container {
    pub(super) fn new(format: ContainerFormat) -> Self {
        Self { log: ContainerLog::new(format, MAX_DOCUMENT_BYTES), previous_file: String::new() }
    }

    fn take_lines(&mut self) -> Vec<ContainerLine> {
        std::iter::from_fn(|| self.log.pop()).collect()
    }
}

impl FileReader<'_, '_> {
    pub(super) fn container_line(&mut self, bytes: &[u8]) -> Result<()> {
        let Some(container) = &mut self.reader.container else { return Ok(()) };
        let pushed = container.log.push(bytes);
        let (lines, is_carrying) = (container.take_lines(), container.log.is_carrying());
        for (at, line) in lines.iter().enumerate() {
            self.can_resume = at + 1 == lines.len() && !is_carrying && pushed.is_ok();
            if line.is_cut && !line.is_carried {
                self.reader.oddities.interrupted.add(self.input, self.number);
            }
            self.joined_line(line)?;
        }
        self.can_resume = !is_carrying;
        match pushed {
            Ok(()) => Ok(()),
            Err(error) if error.is_too_long() => self.bad_line(&error.to_string()),
            Err(error) => self.unparsed(bytes, &error.to_string()),
        }
    }

    /// A line that an earlier run has read may be the start of one that it has not sealed.
    pub(super) fn replay_container_line(&mut self, line: Line<'_>) {
        let Ok(bytes) = line.bytes() else { return self.note_lost_line() };
        if let Some(container) = &mut self.reader.container {
            // That run has reported any fault.
            let _ = container.log.push(bytes);
            container.take_lines();
        }
    }

    /// Keeps parts from being joined across what could not be read, as a line in no format does.
    pub(super) fn note_lost_line(&mut self) {
        if let Some(container) = &mut self.reader.container {
            let _ = container.log.push(b"");
        }
    }

    pub(super) fn end_container_file(&mut self) -> Result<Resume> {
        let Some(container) = &mut self.reader.container else { return Ok(Resume::AtNextFile) };
        if self.reader.inputs_left == 0 {
            container.log.end_input();
            self.can_resume = false;
            for line in container.take_lines() {
                if !line.is_carried {
                    self.reader.oddities.cut.add_at(|| self.input.name.clone());
                }
                self.joined_line(&line)?;
            }
            return Ok(Resume::AtNextFile);
        }
        if container.log.is_carrying() {
            container.log.end_file();
            return Ok(Resume::Earlier);
        }
        container.log.end_file();
        container.previous_file.clone_from(&self.input.name);
        let is_carrying = container.log.is_carrying();
        Ok(if is_carrying { Resume::AfterLines(self.number) } else { Resume::AtNextFile })
    }

    fn joined_line(&mut self, line: &ContainerLine) -> Result<()> {
        let oddities = &mut self.reader.oddities;
        match &self.reader.container {
            Some(container) if line.is_carried && line.is_cut => {
                oddities.cut.add_at(|| container.previous_file.clone());
            }
            _ if line.is_carried => oddities.rejoined.add(self.input, self.number),
            _ => {}
        }
        self.document(&line.document, Origin::Container(line.time))
    }
}
