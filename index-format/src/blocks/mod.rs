//! The decoded form of each kind of block.

mod docs;
mod lids;
mod token_table;
mod tokens;

pub use docs::{DocBlock, DocPosition};
pub use lids::LidBlock;
pub(crate) use lids::MAX_LIDS_PER_BLOCK;
pub use token_table::{Field, TokenRun, TokenTable};
pub(crate) use tokens::END_OF_RUN;
pub use tokens::TokenBlock;

pub(crate) fn heap_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}
