//! The arguments and results of operations on one entry.

/// For `and_compute_with` and its relatives.
pub mod compute {
    use crate::Entry;
    use std::sync::Arc;

    /// What a compute does with its key.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum Op<V> {
        /// Leaves it as it is.
        Nop,
        /// Gives it this value.
        Put(V),
        /// Removes it.
        Remove,
    }

    /// What a compute did.
    #[derive(Debug)]
    pub enum CompResult<K, V> {
        /// The key was absent, and was given no value.
        StillNone(Arc<K>),
        /// It keeps this value.
        Unchanged(Entry<K, V>),
        /// It was absent, and now has this value.
        Inserted(Entry<K, V>),
        /// It had another value, and now has this one.
        ReplacedWith(Entry<K, V>),
        /// It had this value, and is now absent.
        Removed(Entry<K, V>),
    }

    impl<K, V> CompResult<K, V> {
        /// The entry, unless this is `StillNone`.
        pub fn into_entry(self) -> Option<Entry<K, V>> {
            match self {
                Self::Unchanged(it) | Self::Inserted(it) => Some(it),
                Self::ReplacedWith(it) | Self::Removed(it) => Some(it),
                Self::StillNone(_) => None,
            }
        }

        /// The entry.
        ///
        /// # Panics
        /// If this is `StillNone`.
        #[track_caller]
        pub fn unwrap(self) -> Entry<K, V> {
            self.into_entry().expect("the compute left its key absent (`StillNone`)")
        }
    }
}
