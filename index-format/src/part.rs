//! The files that an index is made of.

/// One file of a fraction's index: [`Part::Index`] up to version 2, and [`Part::FIVE`] from 3 on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Part {
    /// The whole index.
    Index,
    /// The fraction's description.
    Info,
    /// The token blocks and the token table.
    Tokens,
    /// The offsets of the document blocks.
    Offsets,
    /// The mids, rids and params.
    Ids,
    /// The posting lists.
    Lids,
}

impl Part {
    /// The files that together replace [`Part::Index`].
    pub const FIVE: [Self; 5] = [Self::Info, Self::Tokens, Self::Offsets, Self::Ids, Self::Lids];

    /// What follows the dot in its file's name.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Index => "index",
            Self::Info => "info",
            Self::Tokens => "tokens",
            Self::Offsets => "offsets",
            Self::Ids => "ids",
            Self::Lids => "lids",
        }
    }
}
