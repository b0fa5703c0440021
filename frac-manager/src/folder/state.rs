//! What a fraction's files say about it.

use super::Suffix::{self, *};
use super::files::{DEAD, FIVE, FileSet, LATER_TEMPORARY};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Sealed,
    /// It was sealed once, and this file is lost.
    Incomplete(Suffix),
    Unsealed(UnsealedState),
}

/// A fraction of the folder that is not searched.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unsealed {
    /// Its files' name without a suffix.
    pub name: String,
    /// Why it is not searched.
    pub state: UnsealedState,
    /// The size of its files when it was listed.
    pub disk_bytes: u64,
}

/// Why a fraction is not searched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnsealedState {
    /// seq-db is still writing it.
    Active,
    /// It is being sealed, or a crash stopped that.
    Sealing,
    /// It is being deleted, or a crash stopped that.
    Deleting,
    /// seq-db has moved it to object storage.
    Remote,
    /// Other fractions are being compacted into it, or a crash stopped that. They are searched.
    Compacting,
    /// It was compacted into another fraction, which is searched in its place.
    Merged,
    /// It is a compaction's result, and its plan cannot be read or leads in a circle. The inputs
    /// are searched, since seq-db drops a result whose plan it cannot read.
    BadPlan,
    /// It has documents, and neither an index nor the log from which seq-db would make one.
    NoIndex,
    /// It is active, and [would be searched](crate::Options::active), but has no documents yet.
    Empty,
}

impl UnsealedState {
    /// Whether it may hold live documents that no searched fraction has.
    pub(crate) fn hides_documents(self) -> bool {
        matches!(self, Self::Active | Self::Remote | Self::BadPlan | Self::NoIndex)
    }
}

impl FileSet {
    /// The state by the names of its own files alone.
    pub(super) fn state(self) -> State {
        if self.has(Remote) || self == Self::of(&[RemoteInfo]) {
            return State::Unsealed(UnsealedState::Remote);
        }
        let local =
            if self.head() == Info { self.five_file_state() } else { self.one_file_state() };
        // An upload that has not finished leaves the local files in charge, if they are whole.
        let is_dead = self.has(DeadRemote) || self.has(TempRemote) && local != State::Sealed;
        if is_dead { State::Unsealed(UnsealedState::Deleting) } else { local }
    }

    /// The first that is absent of the five files and the documents.
    pub(super) fn first_missing(self) -> Option<Suffix> {
        let docs =
            if self.has(Sdocs) || self.has(TempSdocs) && !self.has(Docs) { Sdocs } else { Docs };
        FIVE.into_iter().chain([docs]).find(|&suffix| !self.has(suffix))
    }

    fn five_file_state(self) -> State {
        let has_docs = self.has(self.docs());
        if has_docs && self.first_missing().is_none() {
            State::Sealed
        } else if has_docs && self.has(Docs) && self.has_any(&[Meta, Wal]) {
            State::Unsealed(UnsealedState::Active)
        } else if self.has_any(&DEAD) {
            State::Unsealed(UnsealedState::Deleting)
        } else if self.has(Plan) || !has_docs && self.has_any(&LATER_TEMPORARY) {
            // A compaction gives the documents file its name last.
            State::Unsealed(UnsealedState::Compacting)
        } else {
            State::Incomplete(self.first_missing().unwrap_or(Docs))
        }
    }

    fn one_file_state(self) -> State {
        let has = |suffix| self.has(suffix);
        if self.has_any(&DEAD) {
            State::Unsealed(UnsealedState::Deleting)
        } else if has(Index) && (has(Sdocs) || has(Docs) && !has(Meta)) {
            State::Sealed
        } else if self.has_any(&[Meta, Wal]) && (has(Docs) || !has(Index) && !has(Sdocs)) {
            State::Unsealed(UnsealedState::Active)
        } else if has(Index) {
            State::Incomplete(Sdocs)
        } else if has(Docs) && !has(Sdocs) {
            // seq-db makes an active fraction's files one after the other.
            State::Unsealed(UnsealedState::Active)
        } else if has(TempIndex) || has(TempSdocs) {
            State::Unsealed(UnsealedState::Sealing)
        } else {
            State::Incomplete(Index)
        }
    }
}
