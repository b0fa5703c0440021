//! Going through a cache's entries.

use std::fmt;
use std::sync::Arc;

/// Each key of a cache, with a clone of its value.
pub struct Iter<'i, K, V>(pub(crate) Box<dyn Iterator<Item = (Arc<K>, V)> + Send + Sync + 'i>);

impl<K, V> Iterator for Iter<'_, K, V> {
    type Item = (Arc<K>, V);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}
