//! What the cached types are charged for.

pub(crate) fn heap_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}
