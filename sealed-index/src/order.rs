//! The direction of a search.

/// The order of hits, by ID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// Newest first.
    #[default]
    Descending,
    /// Oldest first.
    Ascending,
}

impl Order {
    /// Walks items that are newest first in this order.
    pub(crate) fn walk<T>(
        self,
        mut items: impl DoubleEndedIterator<Item = T>,
    ) -> impl Iterator<Item = T> {
        std::iter::from_fn(
            move || if self == Self::Descending { items.next() } else { items.next_back() },
        )
    }
}
