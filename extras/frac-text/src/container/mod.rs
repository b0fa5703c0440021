//! The log files of Docker and Kubernetes, in which each line that a program printed is wrapped.

mod wrapper;

use index_format::Mid;
use std::collections::VecDeque;
use wrapper::{Members, Part, Stream};

/// A line that may have no rest waits this long for one, by the lines' own times.
const MAX_WAIT_NANOS: u64 = 5_000_000_000;
/// After so many lines without a line's rest, the next file is taken for another container's.
const MAX_CARRY_LINES: u32 = 4096;

/// How a container runtime wraps a program's lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ContainerFormat {
    /// Docker's `json-file` driver.
    Docker,
    /// containerd and CRI-O, as under `/var/log/pods`.
    Cri,
}

/// A line that is not in the format, or that makes a split line too long.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem}")]
pub struct ContainerError {
    problem: String,
    is_too_long: bool,
}

impl ContainerError {
    /// Whether the line was in the format, and what it is a part of has been dropped for its length.
    pub fn is_too_long(&self) -> bool {
        self.is_too_long
    }
}

/// Turns the lines of a container's log files into documents. Runtimes split a long line into
/// parts, and this joins them, for stdout and stderr apart.
///
/// ```
/// use frac_text::{ContainerFormat, ContainerLog};
///
/// let mut log = ContainerLog::new(ContainerFormat::Cri, 1024);
/// log.push(br#"2026-09-21T14:13:20Z stderr P {"level":"#)?;
/// assert!(log.pop().is_none());
/// log.push(br#"2026-09-21T14:13:21Z stderr F "error"}"#)?;
/// let line = log.pop().unwrap();
/// assert_eq!(line.document, br#"{"level":"error","stream":"stderr","time":"2026-09-21T14:13:20Z"}"#);
/// # Ok::<(), frac_text::ContainerError>(())
/// ```
#[derive(Debug)]
pub struct ContainerLog {
    format: ContainerFormat,
    max_line_bytes: usize,
    /// At most one for each stream, in the order in which they began.
    unfinished: Vec<Unfinished>,
    ready: VecDeque<ContainerLine>,
}

/// A line that a program printed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ContainerLine {
    /// When the runtime got its first part.
    pub time: Mid,
    /// The program's JSON object, or its text as a [message](crate::message_document). The
    /// wrapper's members, such as `stream` and `time`, are added. Where the program has one of the
    /// same name, the wrapper's gets `container_` before it.
    pub document: Vec<u8>,
    /// Whether its last part never came. If that splits a character, U+FFFD takes its place.
    pub is_cut: bool,
    /// Whether it began in an earlier file.
    pub is_carried: bool,
}

#[derive(Debug)]
struct Unfinished {
    stream: Stream,
    first_time: Mid,
    last_time: Mid,
    members: Members,
    /// `None` once it has passed the limit. Its remaining parts are then dropped.
    text: Option<Vec<u8>>,
    /// If it began in an earlier file, the lines since the end of that file.
    carried_lines: Option<u32>,
    /// Whether the program may have stopped after its latest part.
    may_end_output: bool,
    /// Whether a line that could not be read, and may have been its next part, has come since.
    has_gap: bool,
}

impl ContainerLog {
    /// A line whose parts come to more than `max_line_bytes` is an error, and is not held.
    pub fn new(format: ContainerFormat, max_line_bytes: usize) -> Self {
        Self { format, max_line_bytes, unfinished: Vec::new(), ready: VecDeque::new() }
    }

    /// Takes the next line of a file. [`pop`](Self::pop) then gives any that it has completed.
    ///
    /// Parts are not joined across a line that is not in the format, since that may have been one.
    ///
    /// # Errors
    /// If the line is not in the format, or makes a split line longer than the limit. Reading can go on.
    pub fn push(&mut self, line: &[u8]) -> Result<(), ContainerError> {
        let part = match self.format.parse(line) {
            Ok(part) => part,
            Err(error) => {
                self.unfinished.iter_mut().for_each(|line| line.has_gap = true);
                return Err(error);
            }
        };
        self.cut_stale_lines(&part);
        let Part { stream, time, text: more, ends_line, may_end_output, members } = part;
        let at = self.unfinished.iter().position(|line| line.stream == stream);
        let at = at.unwrap_or_else(|| {
            self.unfinished.push(Unfinished::new(stream, time, members));
            self.unfinished.len() - 1
        });

        let (line, limit) = (&mut self.unfinished[at], self.max_line_bytes);
        (line.last_time, line.may_end_output) = (time, may_end_output);
        let too_long = line.text.take_if(|text| text.len() + more.len() > limit);
        if let Some(text) = &mut line.text {
            text.extend(more);
        }
        if ends_line {
            self.ready.extend(self.unfinished.remove(at).finish(false));
        }
        if too_long.is_some() {
            let problem =
                format!("with its other parts, the line is over the limit of {limit} bytes");
            return Err(ContainerError { problem, is_too_long: true });
        }
        Ok(())
    }

    /// The next complete line. Blank ones are left out.
    pub fn pop(&mut self) -> Option<ContainerLine> {
        self.ready.pop_front()
    }

    /// Ends a file after which another comes. A file may be rotated between the parts of a line, so
    /// an unfinished line goes on in the next file if that starts within seconds.
    pub fn end_file(&mut self) {
        for line in &mut self.unfinished {
            line.carried_lines.get_or_insert(0);
        }
    }

    /// Ends the last file. [`pop`](Self::pop) then gives the unfinished lines, as far as they got.
    ///
    /// ```
    /// use frac_text::{ContainerFormat, ContainerLog};
    ///
    /// let mut log = ContainerLog::new(ContainerFormat::Cri, 1024);
    /// log.push(b"2026-09-21T14:13:20Z stdout P killed in mid-sen")?;
    /// log.end_input();
    /// assert!(log.pop().unwrap().is_cut);
    /// # Ok::<(), frac_text::ContainerError>(())
    /// ```
    pub fn end_input(&mut self) {
        self.ready.extend(self.unfinished.drain(..).filter_map(|line| line.finish(true)));
    }

    /// Whether it holds parts from a file that has ended.
    pub fn is_carrying(&self) -> bool {
        self.unfinished.iter().any(|line| line.carried_lines.is_some())
    }

    fn cut_stale_lines(&mut self, next: &Part) {
        for lines in self.unfinished.iter_mut().filter_map(|line| line.carried_lines.as_mut()) {
            *lines += 1;
        }
        let stale = self.unfinished.extract_if(.., |line| line.is_stale(next));
        self.ready.extend(stale.filter_map(|line| line.finish(true)));
    }
}

impl Unfinished {
    fn new(stream: Stream, time: Mid, members: Members) -> Self {
        Self {
            stream,
            first_time: time,
            last_time: time,
            members,
            text: Some(Vec::new()),
            carried_lines: None,
            may_end_output: false,
            has_gap: false,
        }
    }

    /// Whether its rest can no longer be expected, now that this part has come.
    fn is_stale(&self, next: &Part) -> bool {
        let is_late = self.last_time.0.abs_diff(next.time.0) > MAX_WAIT_NANOS;
        let goes_back = self.stream == next.stream && next.time < self.last_time;
        match self.carried_lines {
            _ if self.has_gap => true,
            Some(lines) => is_late || goes_back || lines > MAX_CARRY_LINES,
            None => is_late && self.may_end_output,
        }
    }

    fn finish(self, is_cut: bool) -> Option<ContainerLine> {
        let mut text = self.text?;
        if text.trim_ascii().is_empty() {
            return None;
        }
        if is_cut
            && let Err(error) = str::from_utf8(&text)
            && error.error_len().is_none()
        {
            text.splice(error.valid_up_to().., "\u{fffd}".bytes());
        }
        // A container with a terminal ends its lines in CRLF.
        let document = self.members.add_to(text.strip_suffix(b"\r").unwrap_or(&text));
        let is_carried = self.carried_lines.is_some();
        Some(ContainerLine { time: self.first_time, document, is_cut, is_carried })
    }
}
