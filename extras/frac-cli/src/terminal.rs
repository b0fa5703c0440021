//! Notices and progress on stderr, documents on stdout, and making users' text safe to show.

use frac_manager::Hit;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

const OUTPUT_BUFFER_BYTES: usize = 64 << 10;

/// Prints one line to stderr.
pub(crate) fn notice(message: impl Display) {
    detail(format_args!("frac: {message}"));
}

/// Prints a line that belongs to the notice before it. With no one there to read it, the work
/// still goes on.
pub(crate) fn detail(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

/// Control characters, and those that reorder text.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

pub(crate) fn printable(text: &str) -> String {
    escaped(text, |c| is_unsafe(c).then(|| c.escape_default().to_string()))
}

/// Uses JSON's own escapes, and leaves the white space between values.
pub(crate) fn printable_json(json: &str) -> String {
    escaped(json, |c| match c {
        '\n' | '\t' => None,
        '\r' => Some(" ".to_owned()),
        _ => is_unsafe(c).then(|| format!("\\u{:04x}", u32::from(c))),
    })
}

fn escaped(text: &str, escape: impl Fn(char) -> Option<String>) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match escape(c) {
            Some(escape) => safe.push_str(&escape),
            None => safe.push(c),
        }
    }
    safe
}

/// Prints documents byte for byte, unless it prints to a terminal.
pub(crate) struct DocumentWriter {
    out: BufWriter<StdoutLock<'static>>,
    is_terminal: bool,
}

impl DocumentWriter {
    pub(crate) fn new() -> Self {
        let out = BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, io::stdout().lock());
        Self { out, is_terminal: io::stdout().is_terminal() }
    }

    pub(crate) fn write(&mut self, id: Option<Hit>, document: &[u8]) -> io::Result<()> {
        if let Some(id) = id {
            write!(self.out, "{id}\t")?;
        }
        if self.is_terminal {
            return writeln!(self.out, "{}", printable_json(&String::from_utf8_lossy(document)));
        }
        self.out.write_all(document)?;
        self.out.write_all(b"\n")
    }

    pub(crate) fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// Erases the line of a progress bar, for a thread that does not own it and is ending the process.
pub(crate) fn clear_progress() {
    if io::stderr().is_terminal() {
        let _ = write!(io::stderr(), "\r\x1b[2K");
    }
}

/// Progress through some bytes, drawn only on a terminal.
pub(crate) fn progress(total_bytes: Option<u64>) -> ProgressBar {
    let (bar, template) = match total_bytes {
        Some(total) => {
            (ProgressBar::new(total), "{wide_bar} {binary_bytes}/{binary_total_bytes} {eta}")
        }
        None => (ProgressBar::no_length(), "{spinner} {binary_bytes}"),
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

/// `1 fraction`, `2 fractions`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first few names, and how many more there are.
pub(crate) fn listed(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 10;
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    match names.split_at_checked(SHOWN) {
        Some((shown, rest)) if !rest.is_empty() => {
            format!("{}, and {} more", shown.join(", "), rest.len())
        }
        _ => names.join(", "),
    }
}
