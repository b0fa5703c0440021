//! The decoded form of each kind of block.

mod docs;
mod letters;
mod lids;
mod token_table;
mod tokens;

pub use docs::{DocBlock, DocPosition};
pub use letters::Letters;
pub use lids::LidBlock;
pub(crate) use lids::{MAX_LIDS_PER_BLOCK, Selection};
pub use token_table::{Field, TokenRun, TokenTable};
pub(crate) use tokens::END_OF_RUN;
pub use tokens::TokenBlock;

pub(crate) fn heap_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}

/// Whether each value and the next are in order. Without an early exit, this compiles to vector
/// comparisons.
#[inline]
pub(crate) fn all_pairs<T: Copy>(values: &[T], in_order: impl Fn(T, T) -> bool) -> bool {
    values.iter().zip(values.iter().skip(1)).fold(true, |all, (&a, &b)| all & in_order(a, b))
}
