//! The state of every dirty page. Plain single-threaded code, with no I/O.
//!
//! A page is charged once for as long as it is dirty or has a write guard, or both. The methods that
//! can end that say so, and their caller releases the charge.

use super::marks::{Mark, Marks, Stage};
use super::ring::{Address, Ring};
use crate::SequenceNo;
use crate::frame::Frame;
use crate::io::open_file::OpenFile;
use std::sync::Arc;
use std::time::Instant;

pub(crate) struct DirtyPages {
    ring: Ring<Dirty>,
    sequences: Marks<SequenceNo>,
    /// Empty unless pages have a longest time unwritten.
    ages: Marks<Instant>,
    /// How many of the dirty pages have a write guard, and how many are being written.
    guarded: usize,
    being_written: usize,
}

#[derive(Clone)]
pub(crate) struct Dirty {
    pub(crate) file: Arc<OpenFile>,
    pub(crate) frame: Frame,
    has_guard: bool,
    write: Write,
}

/// One thread at a time writes a page, or an older copy could land on top of a newer one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Write {
    NotStarted,
    UnderWay,
    /// The page has changed since it was copied, so it stays dirty when the write ends.
    Outdated,
}

/// A page as it was when it was listed. It may have been written or cut off since.
pub(crate) type Listed = (Address, Dirty);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Waiting,
    BeingWritten,
    Gone,
}

impl DirtyPages {
    pub(crate) fn new() -> Self {
        let (sequences, ages) = (Marks::new(), Marks::new());
        Self { ring: Ring::new(), sequences, ages, guarded: 0, being_written: 0 }
    }

    pub(crate) fn pages(&self) -> usize {
        self.ring.pages()
    }

    pub(crate) fn unguarded_pages(&self) -> usize {
        self.ring.pages() - self.guarded
    }

    pub(crate) fn is_any_being_written(&self) -> bool {
        self.being_written > 0
    }

    pub(crate) fn oldest_sequence(&self) -> Option<SequenceNo> {
        self.sequences.after(None).next().map(|mark| mark.key)
    }

    pub(crate) fn frame(&self, address: Address) -> Option<Frame> {
        self.ring.get(address).map(|dirty| Arc::clone(&dirty.frame))
    }

    /// Notes a write guard on a page if that is dirty, and so charged already. False if it is clean.
    pub(crate) fn add_guard(&mut self, address: Address) -> bool {
        let Some(dirty) = self.ring.get_mut(address) else { return false };
        dirty.has_guard = true;
        self.guarded += 1;
        true
    }

    pub(crate) fn note_sequence(&mut self, address: Address, sequence: SequenceNo) {
        self.sequences.note(address, Stage::UnderGuard, sequence);
    }

    /// Ends a guard that has changed its page. `now` is for pools that limit a page's age.
    pub(crate) fn end_guard_with_change(
        &mut self,
        address: Address,
        file: &Arc<OpenFile>,
        frame: &Frame,
        now: Option<Instant>,
    ) {
        let dirty = self.ring.change(address, || Dirty {
            file: Arc::clone(file),
            frame: Arc::clone(frame),
            has_guard: false,
            write: Write::NotStarted,
        });
        self.guarded -= usize::from(std::mem::take(&mut dirty.has_guard));
        if dirty.write == Write::UnderWay {
            dirty.write = Write::Outdated;
        }
        self.sequences.advance(address, Stage::UnderGuard, Some(Stage::Waiting));
        if let Some(now) = now {
            self.ages.note(address, Stage::Waiting, now);
        }
    }

    /// Ends a guard that has left its page as it was. True if that ends the page's charge.
    pub(crate) fn end_guard(&mut self, address: Address) -> bool {
        self.sequences.take(address, Stage::UnderGuard);
        let Some(dirty) = self.ring.get_mut(address) else { return true };
        dirty.has_guard = false;
        self.guarded -= 1;
        false
    }

    pub(crate) fn status(&self, (address, listed): &Listed) -> Status {
        match self.ring.get(*address).filter(|dirty| Arc::ptr_eq(&dirty.frame, &listed.frame)) {
            None => Status::Gone,
            Some(dirty) if dirty.write == Write::NotStarted => Status::Waiting,
            Some(_) => Status::BeingWritten,
        }
    }

    /// For a page that is [`Status::Waiting`], and that the caller has locked in order to copy it.
    pub(crate) fn start_write(&mut self, address: Address) {
        let Some(dirty) = self.ring.get_mut(address) else { return };
        dirty.write = Write::UnderWay;
        self.being_written += 1;
        self.advance(address, Stage::Waiting, Some(Stage::BeingWritten));
    }

    /// True if that ends the page's charge.
    pub(crate) fn end_write(&mut self, (address, listed): &Listed, has_succeeded: bool) -> bool {
        let dirty = self.ring.get_mut(*address);
        let Some(dirty) = dirty.filter(|dirty| Arc::ptr_eq(&dirty.frame, &listed.frame)) else {
            return false;
        };
        let is_clean = has_succeeded && dirty.write == Write::UnderWay;
        dirty.write = Write::NotStarted;
        self.being_written -= 1;
        let next_stage = if has_succeeded { None } else { Some(Stage::Waiting) };
        self.advance(*address, Stage::BeingWritten, next_stage);
        is_clean && self.remove(*address)
    }

    /// Forgets a page, written or not. True if that ends its charge.
    pub(crate) fn remove(&mut self, address: Address) -> bool {
        let Some(dirty) = self.ring.remove(address) else { return false };
        self.guarded -= usize::from(dirty.has_guard);
        self.being_written -= usize::from(dirty.write != Write::NotStarted);
        self.advance(address, Stage::Waiting, None);
        self.advance(address, Stage::BeingWritten, None);
        !dirty.has_guard
    }

    /// The first `most` of a file's pages from `start` on.
    pub(crate) fn list(&self, start: Address, most: usize) -> Vec<Listed> {
        self.ring.pages_from(start).take(most).map(|(at, dirty)| (at, dirty.clone())).collect()
    }

    /// The next `most` pages that have been dirty since `cutoff` or longer, oldest first.
    pub(crate) fn list_overdue(
        &self,
        cutoff: Instant,
        cursor: &mut Option<Mark<Instant>>,
        most: usize,
    ) -> Vec<Listed> {
        let mut overdue = Vec::new();
        for mark in self.ages.after(*cursor).take_while(|mark| mark.key <= cutoff) {
            *cursor = Some(mark);
            if let (Stage::Waiting, Some(dirty)) = (mark.stage, self.ring.get(mark.address)) {
                overdue.push((mark.address, dirty.clone()));
            }
            if overdue.len() == most {
                break;
            }
        }
        overdue
    }

    /// The next few pages in the ring's order, from the files that are eligible.
    pub(crate) fn choose(
        &mut self,
        fill: f64,
        is_eligible: impl Fn(&OpenFile) -> bool,
    ) -> Vec<Listed> {
        let is_busy = |dirty: &Dirty| dirty.has_guard || dirty.write != Write::NotStarted;
        self.ring.choose_among(fill, |dirty| is_eligible(&dirty.file), is_busy)
    }

    pub(crate) fn choices_per_pass(&self, fill: f64) -> usize {
        self.ring.choices_per_pass(fill)
    }

    pub(crate) fn find_file(&self, is_wanted: impl Fn(&OpenFile) -> bool) -> Option<Arc<OpenFile>> {
        self.ring.find_file(|dirty| is_wanted(&dirty.file)).map(|dirty| Arc::clone(&dirty.file))
    }

    fn advance(&mut self, address: Address, from: Stage, to: Option<Stage>) {
        self.sequences.advance(address, from, to);
        self.ages.advance(address, from, to);
    }
}
