//! The yardstick: least recently used, by bytes, with no approximation.

use super::Subject;
use lru::LruCache;

/// It keeps no value that is larger than its limit, and evicts nothing for one.
#[derive(Debug)]
pub struct ExactLru {
    sizes: LruCache<u32, u32>,
    limit_bytes: u64,
    resident_bytes: u64,
    admitted_bytes: u64,
}

impl ExactLru {
    /// An empty one.
    pub fn new(limit_bytes: u64) -> Self {
        Self { sizes: LruCache::unbounded(), limit_bytes, resident_bytes: 0, admitted_bytes: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.sizes.len()
    }

    pub(super) fn turnovers(&self) -> u64 {
        self.admitted_bytes / self.limit_bytes
    }
}

impl Subject for ExactLru {
    fn look_up(&mut self, key: u32) -> bool {
        self.sizes.get(&key).is_some()
    }

    fn insert(&mut self, key: u32, size: u32) {
        if u64::from(size) > self.limit_bytes {
            return self.remove(key);
        }
        match self.sizes.put(key, size) {
            Some(old_size) => self.resident_bytes -= u64::from(old_size),
            None => self.admitted_bytes += u64::from(size),
        }
        self.resident_bytes += u64::from(size);
        while self.resident_bytes > self.limit_bytes {
            let (_, size) = self.sizes.pop_lru().expect("resident bytes belong to some key");
            self.resident_bytes -= u64::from(size);
        }
    }

    fn remove(&mut self, key: u32) {
        self.resident_bytes -= self.sizes.pop(&key).map_or(0, u64::from);
    }
}
