//! Which files a fraction has, and what that says about it.

use Suffix::*;

/// In the order of removal: a file that marks the others as dead goes after them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Suffix {
    Index,
    Sdocs,
    Meta,
    Wal,
    Docs,
    TempSdocs,
    TempIndex,
    DeadSdocs,
    DeadDocs,
    DeadIndex,
    /// The five files that replace `.index` from format version 3 on.
    Info,
    Tokens,
    Offsets,
    Ids,
    Lids,
}

const SUFFIXES: [(Suffix, &str); 15] = [
    (Index, "index"),
    (Sdocs, "sdocs"),
    (Meta, "meta"),
    (Wal, "wal"),
    (Docs, "docs"),
    (TempSdocs, "_sdocs"),
    (TempIndex, "_index"),
    (DeadSdocs, "sdocs.del"),
    (DeadDocs, "docs.del"),
    (DeadIndex, "index.del"),
    (Info, "info"),
    (Tokens, "tokens"),
    (Offsets, "offsets"),
    (Ids, "ids"),
    (Lids, "lids"),
];

impl Suffix {
    pub(super) fn parse(text: &str) -> Option<Self> {
        SUFFIXES.iter().find(|(_, known)| *known == text).map(|&(suffix, _)| suffix)
    }

    pub(super) fn as_str(self) -> &'static str {
        SUFFIXES[self as usize].1
    }

    /// What deletion renames it to.
    pub(crate) fn dead(self) -> Self {
        match self {
            Sdocs => DeadSdocs,
            Docs => DeadDocs,
            Index => DeadIndex,
            other => other,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FileSet(u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// With the suffix of its documents file.
    Sealed(Suffix),
    /// Sealed, in the five-file layout.
    Later,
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
}

impl FileSet {
    pub(crate) fn of(suffixes: &[Suffix]) -> Self {
        Self(suffixes.iter().fold(0, |bits, &suffix| bits | 1 << suffix as u16))
    }

    pub(crate) fn insert(&mut self, suffix: Suffix) {
        self.0 |= 1 << suffix as u16;
    }

    pub(crate) fn has_any(self, suffixes: &[Suffix]) -> bool {
        self.0 & Self::of(suffixes).0 != 0
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Suffix> {
        SUFFIXES
            .into_iter()
            .map(|(suffix, _)| suffix)
            .filter(move |&suffix| self.has_any(&[suffix]))
    }

    pub(crate) fn has_later_layout(self) -> bool {
        self.has_any(&[Info, Tokens, Offsets, Ids, Lids])
    }

    pub(crate) fn state(self) -> State {
        let has = |suffix| self.has_any(&[suffix]);
        let has_log = has(Meta) || has(Wal);
        if self.has_any(&[DeadSdocs, DeadDocs, DeadIndex]) {
            State::Unsealed(UnsealedState::Deleting)
        } else if has(Index) && has(Sdocs) {
            State::Sealed(Sdocs)
        } else if has(Index) && has(Docs) && !has_log {
            State::Sealed(Docs)
        } else if has(Info) && (has(Sdocs) || !has_log) {
            State::Later
        } else if has_log && (has(Docs) || !has(Index) && !has(Sdocs)) {
            State::Unsealed(UnsealedState::Active)
        } else if has(Index) {
            State::Incomplete(Sdocs)
        } else if has(Docs) && !has(Sdocs) {
            // seq-db makes an active fraction's files one after the other.
            State::Unsealed(UnsealedState::Active)
        } else if has(TempIndex) || has(TempSdocs) {
            State::Unsealed(UnsealedState::Sealing)
        } else {
            State::Incomplete(if self.has_later_layout() { Info } else { Index })
        }
    }
}
