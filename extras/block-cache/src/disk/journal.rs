//! The manifest of an open folder, and its copy in the witness.

use super::format::{FileId, Session, frame};
use super::manifest::{Binding, Event, Manifest, NameHash};
use super::storage::{File, Storage};
use parking_lot::Mutex;
use std::io::ErrorKind;
use std::sync::Arc;

/// The witness is written afresh once its events pass both this and the size of its snapshot.
pub(super) const MIN_TAIL_BYTES: u64 = 16 << 10;

/// Whenever its lock is free, the witness either is absent or says exactly what the manifest says.
pub(super) struct Journal(Mutex<State>);

struct State {
    storage: Arc<dyn Storage>,
    session: Session,
    manifest: Manifest,
    witness: Option<Witness>,
    next_id: u64,
    is_closed: bool,
}

struct Witness {
    file: Box<dyn File>,
    snapshot_bytes: u64,
    len: u64,
}

/// The tier has been closed, so a change was not recorded.
pub(super) struct Closed;

impl Journal {
    pub(super) fn new(storage: &Arc<dyn Storage>, session: Session, manifest: Manifest) -> Self {
        let (storage, next_id) = (Arc::clone(storage), storage.random());
        let mut state =
            State { storage, session, manifest, witness: None, next_id, is_closed: false };
        if let Err(error) = state.write_witness()
            && error.kind() != ErrorKind::Unsupported
        {
            tracing::warn!(%error, "the disk tier cannot use /dev/shm, so a kill will empty it");
        }
        Self(Mutex::new(state))
    }

    pub(super) fn record(&self, events: &[Event<'_>]) {
        self.0.lock().record(events);
    }

    /// What the name stands for, and the number of names if it is a new one.
    pub(super) fn bind(&self, name: &str) -> (Arc<Binding>, Option<usize>) {
        let mut state = self.0.lock();
        let name = state.manifest.hash_name(name);
        let is_new = state.manifest.binding(name).is_none();
        if is_new {
            state.bind_anew(name);
        }
        // A closed journal binds nothing.
        let binding = state.manifest.binding(name).cloned().unwrap_or_default();
        (binding, is_new.then(|| state.manifest.bindings().len()))
    }

    /// Gives the name a new id, which makes all of its records unreachable.
    pub(super) fn rebind(&self, name: &str) -> Result<(), Closed> {
        let mut state = self.0.lock();
        if state.is_closed {
            return Err(Closed);
        }
        let name = state.manifest.hash_name(name);
        state.bind_anew(name);
        Ok(())
    }

    pub(super) fn read<T>(&self, read: impl FnOnce(&Manifest) -> T) -> T {
        read(&self.0.lock().manifest)
    }

    /// The witness may keep the others: each is bound anew, with an event, before it is used again.
    pub(super) fn retain_names(&self, is_kept: impl FnMut(&Arc<Binding>) -> bool) {
        self.0.lock().manifest.retain_names(is_kept);
    }

    /// Tries again to have a witness, if it has lost it.
    pub(super) fn restore_witness(&self) {
        let mut state = self.0.lock();
        if state.witness.is_none() && !state.is_closed {
            _ = state.write_witness();
        }
    }

    /// The manifest and the witness together.
    pub(super) fn memory_bytes(&self) -> u64 {
        let state = self.0.lock();
        state.manifest.memory_bytes() + state.witness.as_ref().map_or(0, |witness| witness.len)
    }

    /// Takes the final manifest. The witness stays as it is.
    pub(super) fn close(&self) -> Manifest {
        let mut state = self.0.lock();
        state.is_closed = true;
        state.witness = None;
        let empty = state.manifest.empty_with_same_key();
        std::mem::replace(&mut state.manifest, empty)
    }
}

impl State {
    fn bind_anew(&mut self, name: NameHash) {
        self.next_id = self.next_id.wrapping_add(1);
        self.record(&[Event::Bind(name, FileId(self.next_id))]);
    }

    fn record(&mut self, events: &[Event<'_>]) {
        if self.is_closed {
            return;
        }
        // The witness comes first, since other threads read a name's id with no lock, and act on it.
        let must_rewrite = self.append_to_witness(events);
        events.iter().for_each(|&event| self.manifest.apply(event));
        if must_rewrite && let Err(error) = self.write_witness() {
            tracing::warn!(%error, "the disk tier cannot use /dev/shm, so a kill will empty it");
        }
    }

    /// Removes the witness if it fails. Returns whether a new one is due.
    fn append_to_witness(&mut self, events: &[Event<'_>]) -> bool {
        let Some(witness) = &mut self.witness else { return false };
        let bytes = frame(self.session.0, |out| events.iter().for_each(|event| event.encode(out)));
        if witness.file.write_all_at(&bytes, witness.len).is_err() {
            self.witness = None;
            self.storage.remove_witness(self.session);
            return true;
        }
        witness.len += bytes.len() as u64;
        witness.len - witness.snapshot_bytes > witness.snapshot_bytes.max(MIN_TAIL_BYTES)
    }

    /// Leaves no witness if it fails.
    fn write_witness(&mut self) -> std::io::Result<()> {
        let snapshot = self.manifest.encode(self.session);
        let len = snapshot.len() as u64;
        match self.storage.replace_witness(self.session, &snapshot) {
            Ok(file) => self.witness = Some(Witness { file, snapshot_bytes: len, len }),
            Err(error) => {
                self.witness = None;
                self.storage.remove_witness(self.session);
                return Err(error);
            }
        }
        Ok(())
    }
}
