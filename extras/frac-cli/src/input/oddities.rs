//! What was odd about the input, and the notices that say so.

use super::Input;
use crate::terminal::{counted, notice};

#[derive(Default)]
pub(super) struct Oddities {
    pub(super) skipped: u64,
    pub(super) kept_as_messages: Occurrences,
    pub(super) invalid: Occurrences,
    pub(super) like_actions: Occurrences,
    /// Split lines that a file's end left without their last part.
    pub(super) cut: Occurrences,
    /// Those that a bad line or a stop of the container left so.
    pub(super) interrupted: Occurrences,
    /// Split lines that began in the file before.
    pub(super) rejoined: Occurrences,
}

impl Oddities {
    pub(super) fn report(&self) {
        if self.skipped > 0 {
            notice(format_args!("skipped {}", counted(self.skipped, "bad line")));
        }
        if let Some((lines, first)) = self.kept_as_messages.summary("bad line") {
            notice(format_args!("kept {lines} as text in `message`; the first is {first}"));
        }
        if let Some((lines, first)) = self.invalid.summary("line") {
            notice(format_args!(
                "kept {lines} with bytes that are not UTF-8; the first is {first}"
            ));
        }
        if let Some((lines, first)) = self.like_actions.summary("bulk action line") {
            notice(format_args!(
                "took {lines} for documents; the first is {first}, and --format bulk leaves them out"
            ));
        }
        if let Some((lines, first)) = self.rejoined.summary("split line") {
            notice(format_args!("joined {lines} across rotated files; the first ends at {first}"));
        }
        if let Some((lines, first)) = self.interrupted.summary("unfinished line") {
            notice(format_args!(
                "kept {lines} that a bad line or a restart cut short; the first is before {first}"
            ));
        }
        if let Some((lines, first)) = self.cut.summary("split line") {
            notice(format_args!(
                "kept {lines} whose last part is missing; the first is at the end of {first}; \
                 rotated files are joined if they are given together, oldest first"
            ));
        }
    }
}

/// Counts the lines of some kind, and remembers where the first was.
#[derive(Default)]
pub(crate) struct Occurrences {
    pub(crate) count: u64,
    pub(crate) first: String,
}

impl Occurrences {
    pub(crate) fn add(&mut self, input: &Input, number: u64) {
        self.add_at(|| input.place(number));
    }

    pub(crate) fn add_at(&mut self, place: impl FnOnce() -> String) {
        if self.count == 0 {
            self.first = place();
        }
        self.count += 1;
    }

    /// Their number with the noun, and the first place, if there were any.
    pub(crate) fn summary(&self, noun: &str) -> Option<(String, &str)> {
        (self.count > 0).then(|| (counted(self.count, noun), self.first.as_str()))
    }
}
