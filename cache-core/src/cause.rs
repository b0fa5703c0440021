//! Why entries leave.

/// Why an entry left its cache, as a [listener](crate::Cache::with_listener) is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// Its cleaner needed the room.
    Capacity,
    /// An insert gave its key another value.
    Replaced,
    /// It was removed by key or by predicate.
    Removed,
    /// The cache was cleared, released or dropped.
    Cleared,
    /// Its time was up.
    Expired,
    /// There was no room for it. Only a [listener of all values](crate::Cache::with_listener_of_all)
    /// hears of this.
    Refused,
}
