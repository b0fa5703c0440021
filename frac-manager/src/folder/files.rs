//! The kinds of file that a fraction can have.

use Suffix::*;
use index_format::Part;

/// In the order of removal: a file that marks the others as dead goes after them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Suffix {
    Index,
    Info,
    Tokens,
    Offsets,
    Ids,
    Lids,
    Sdocs,
    Meta,
    Wal,
    Docs,
    /// Names the fractions that were compacted into this one.
    Plan,
    RemoteInfo,
    Remote,
    TempRemote,
    DeadRemote,
    TempInfo,
    TempTokens,
    TempOffsets,
    TempIds,
    TempLids,
    TempDocs,
    TempSdocs,
    TempIndex,
    DeadSdocs,
    DeadDocs,
    DeadIndex,
}

const SUFFIXES: [(Suffix, &str); 26] = [
    (Index, "index"),
    (Info, "info"),
    (Tokens, "tokens"),
    (Offsets, "offsets"),
    (Ids, "ids"),
    (Lids, "lids"),
    (Sdocs, "sdocs"),
    (Meta, "meta"),
    (Wal, "wal"),
    (Docs, "docs"),
    (Plan, "compaction-plan"),
    (RemoteInfo, "remote-info"),
    (Remote, "remote"),
    (TempRemote, "_remote"),
    (DeadRemote, "remote.del"),
    (TempInfo, "_info"),
    (TempTokens, "_tokens"),
    (TempOffsets, "_offsets"),
    (TempIds, "_ids"),
    (TempLids, "_lids"),
    (TempDocs, "_docs"),
    (TempSdocs, "_sdocs"),
    (TempIndex, "_index"),
    (DeadSdocs, "sdocs.del"),
    (DeadDocs, "docs.del"),
    (DeadIndex, "index.del"),
];

/// The files that replace `.index` from format version 3 on.
pub(super) const FIVE: [Suffix; 5] = [Info, Tokens, Offsets, Ids, Lids];
/// The temporary files that only those versions have.
pub(super) const LATER_TEMPORARY: [Suffix; 6] =
    [TempInfo, TempTokens, TempOffsets, TempIds, TempLids, TempDocs];
pub(super) const DEAD: [Suffix; 3] = [DeadSdocs, DeadDocs, DeadIndex];
/// By these seq-db knows that it has objects to delete, so they are never ours to remove.
pub(super) const UNFINISHED_MARKERS: [Suffix; 2] = [TempRemote, DeadRemote];

impl Suffix {
    pub(super) fn parse(text: &str) -> Option<Self> {
        SUFFIXES.iter().find(|(_, known)| *known == text).map(|&(suffix, _)| suffix)
    }

    pub(crate) fn of_part(part: Part) -> Self {
        Self::parse(part.extension()).unwrap_or(Index)
    }

    pub(crate) fn as_str(self) -> &'static str {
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

    /// What it is called while it is written.
    pub(crate) fn temporary(self) -> Option<Self> {
        Self::parse(&format!("_{}", self.as_str()))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FileSet(u32);

impl FileSet {
    pub(crate) fn of(suffixes: &[Suffix]) -> Self {
        Self(suffixes.iter().fold(0, |bits, &suffix| bits | 1 << suffix as u32))
    }

    pub(crate) fn insert(&mut self, suffix: Suffix) {
        self.0 |= 1 << suffix as u32;
    }

    pub(crate) fn without(self, suffixes: &[Suffix]) -> Self {
        Self(self.0 & !Self::of(suffixes).0)
    }

    pub(crate) fn has(self, suffix: Suffix) -> bool {
        self.has_any(&[suffix])
    }

    pub(crate) fn has_any(self, suffixes: &[Suffix]) -> bool {
        self.0 & Self::of(suffixes).0 != 0
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Suffix> {
        SUFFIXES.into_iter().map(|(suffix, _)| suffix).filter(move |&suffix| self.has(suffix))
    }

    /// Whether it has any file that came with format version 3 or later.
    pub(crate) fn has_later_layout(self) -> bool {
        self.has_any(&FIVE) || self.has_any(&LATER_TEMPORARY) || self.has(Plan)
    }

    /// The file that has, or should have, the fraction's info.
    pub(crate) fn head(self) -> Suffix {
        if self.has_later_layout() && !self.has(Index) { Info } else { Index }
    }

    /// The file that stands for a remote fraction.
    pub(crate) fn marker(self) -> Suffix {
        if self.has(RemoteInfo) && !self.has(Remote) { RemoteInfo } else { Remote }
    }

    /// The documents file. Beside `.sdocs`, a `.docs` is left over from sealing.
    pub(crate) fn docs(self) -> Suffix {
        if self.has(Docs) && !self.has_any(&[Sdocs, DeadSdocs]) { Docs } else { Sdocs }
    }
}
