//! A pass over the entries that a table had at one moment.

use super::typed::Table;
use super::untyped::ScanCursor;
use crate::key::sealed::Space;
use crate::raw::entry::refs::EntryArc;
use crate::raw::hazard::record::LocalHandle;
use std::sync::atomic::Ordering::SeqCst;

/// It changes the table's colour as it begins, and gives the new one to each entry that it meets.
///
/// A sweep that begins during another cannot, so that one meets later entries too.
pub(crate) struct Sweep<'a, S: Space, V: Send + Sync + 'static, M> {
    table: &'a Table<S, V, M>,
    thread: &'a LocalHandle,
    cursor: ScanCursor,
    old_colour: Option<bool>,
}

impl<'a, S: Space, V: Send + Sync + 'static, M> Sweep<'a, S, V, M> {
    pub(crate) fn begin(table: &'a Table<S, V, M>, thread: &'a LocalHandle) -> Self {
        let raw = &table.shared().table;
        let is_second = raw.is_being_swept.swap(true, SeqCst);
        let old_colour = (!is_second).then(|| raw.colour.fetch_not(SeqCst));
        Self { table, thread, cursor: ScanCursor::default(), old_colour }
    }

    /// One that meets every entry, however new.
    pub(crate) fn of_all(table: &'a Table<S, V, M>, thread: &'a LocalHandle) -> Self {
        Self { table, thread, cursor: ScanCursor::default(), old_colour: None }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.cursor.is_done()
    }

    /// Adds the next bucket's entries to `entries`.
    pub(crate) fn step(&mut self, entries: &mut Vec<EntryArc<S, V>>) {
        self.table.scan_where(self.thread, &mut self.cursor, entries, |entry| {
            let Some(old_colour) = self.old_colour else { return true };
            let is_old = entry.state().colour() == old_colour;
            if is_old {
                entry.state.flip_colour();
            }
            is_old
        });
    }
}

impl<S: Space, V: Send + Sync + 'static, M> Drop for Sweep<'_, S, V, M> {
    fn drop(&mut self) {
        if self.old_colour.is_none() {
            return;
        }
        // After a panic. An entry that kept the old colour would pass for new in the next sweep.
        while !self.is_done() {
            self.step(&mut Vec::new());
        }
        self.table.shared().table.is_being_swept.store(false, SeqCst);
    }
}
