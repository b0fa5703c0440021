//! How far the input is sealed, which an error or a signal then reports.

use super::Args;
use crate::terminal::{clear_progress, counted, detail, notice};
use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fs, thread};

/// Locked while a fraction is written, so that a report never leaves one out.
pub(super) struct Checkpoint {
    sealed: Arc<Mutex<Sealed>>,
    is_interrupted: Arc<AtomicBool>,
}

pub(super) struct Sealed {
    pub(super) documents: u64,
    fractions: u64,
    /// Where to go on, and the last line before that in words. `None` until a fraction is sealed.
    up_to: Option<(Position, String)>,
    /// Whether an earlier run sealed the start of the input.
    is_resumed: bool,
    command: Vec<String>,
    files: Vec<String>,
}

/// After some lines of one of the files.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) file: usize,
    pub(super) lines: u64,
}

impl Checkpoint {
    /// A thread of its own waits for the signals, since this one may be blocked on a pipe.
    pub(super) fn watch_signals(args: &Args) -> Result<Self> {
        let files = args.input.files.iter().map(|path| path.display().to_string()).collect();
        let (is_resumed, command) = (args.skip_lines > 0, args.words());
        let sealed = Sealed { documents: 0, fractions: 0, up_to: None, is_resumed, command, files };
        let checkpoint =
            Self { sealed: Arc::new(Mutex::new(sealed)), is_interrupted: Arc::default() };

        let watched: Vec<c_int> =
            [SIGINT, SIGTERM].into_iter().filter(|&it| !is_ignored(it)).collect();
        let mut signals = Signals::new(&watched).context("cannot watch for signals")?;
        for signal in watched {
            signal_hook::flag::register(signal, Arc::clone(&checkpoint.is_interrupted))?;
        }
        let sealed = Arc::clone(&checkpoint.sealed);
        thread::Builder::new().name("frac-signals".into()).spawn(move || {
            let Some(signal) = signals.forever().next() else { return };
            let sealed = sealed.lock().unwrap_or_else(PoisonError::into_inner);
            clear_progress();
            notice("interrupted");
            sealed.how_to_go_on().iter().for_each(detail);
            // Dying of the signal tells a shell to stop its script too.
            let _ = signal_hook::low_level::emulate_default_handler(signal);
            std::process::exit(128 + signal);
        })?;
        Ok(checkpoint)
    }

    /// After a signal it never returns. Ctrl-C also ends the program that feeds a pipe, and that
    /// must not pass for the end of the input.
    pub(super) fn lock(&self) -> MutexGuard<'_, Sealed> {
        while self.is_interrupted.load(SeqCst) {
            thread::park();
        }
        self.sealed.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sealed {
    pub(super) fn add_fraction(&mut self, documents: u64, position: Position, place: String) {
        self.documents += documents;
        self.fractions += 1;
        self.up_to = Some((position, place));
    }

    pub(super) fn summary(&self) -> String {
        format!(
            "{} in {}",
            counted(self.documents, "document"),
            counted(self.fractions, "fraction")
        )
    }

    pub(super) fn how_to_go_on(&self) -> Vec<String> {
        let Some((position, place)) = &self.up_to else {
            let again = "nothing more is sealed than before this run";
            return vec![if self.is_resumed { again } else { "nothing is sealed" }.to_owned()];
        };
        let mut lines = vec![format!("already sealed: {}, up to {place}", self.summary())];
        let files = &self.files[position.file..];
        let mut words = self.command.clone();
        if position.lines > 0 {
            words.extend(["--skip-lines".to_owned(), position.lines.to_string()]);
        }
        if files.iter().any(|file| file.starts_with('-') && file != "-") {
            words.push("--".to_owned());
        }
        if let Ok(command) = shlex::try_join(words.iter().chain(files).map(String::as_str))
            && !files.is_empty()
        {
            lines.push(format!("to go on without duplicates: {command}"));
        }
        lines
    }
}

/// A script's background jobs start with Ctrl-C ignored, and stay so. Only Linux tells.
fn is_ignored(signal: c_int) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok());
    mask.is_some_and(|mask| mask & 1 << (signal - 1) != 0)
}
