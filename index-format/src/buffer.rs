//! Memory for a decompressed block.
//!
//! An allocator keeps large blocks after they are freed, in an arena for each thread, and a cache
//! that turns over would leave it holding several times the cache's limit. So those are mapped.

use memmap2::MmapMut;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, PoisonError};

const SMALLEST_MAP_BYTES: usize = 512 << 10;
/// Blocks of one file differ a little in size, and this lets them share maps.
const MAP_STEP_BYTES: usize = 64 << 10;
/// Two of seq-db's largest blocks. Reusing a map saves a fault for each of its pages.
const MAX_SPARE_BYTES: usize = 9 << 20;

/// Oldest first.
static SPARE_MAPS: Mutex<Vec<MmapMut>> = Mutex::new(Vec::new());

/// A block's bytes, borrowed from the map if they are not compressed.
#[derive(Debug)]
pub(crate) enum Raw<'a> {
    Borrowed(&'a [u8]),
    Owned(Buffer),
}

#[derive(Debug)]
pub(crate) struct Buffer {
    /// If there is none, the bytes are in `heap`.
    map: Option<MmapMut>,
    heap: Vec<u8>,
    len: usize,
}

impl Raw<'_> {
    pub(crate) fn into_owned(self) -> Raw<'static> {
        match self {
            Self::Borrowed(bytes) => {
                let mut copy = Buffer::new(bytes.len());
                copy.copy_from_slice(bytes);
                Raw::Owned(copy)
            }
            Self::Owned(buffer) => Raw::Owned(buffer),
        }
    }
}

impl Deref for Raw<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Owned(buffer) => buffer,
        }
    }
}

impl Buffer {
    /// Its contents are left from its last use.
    pub(crate) fn new(len: usize) -> Self {
        match map(len) {
            Some(map) => Self { map: Some(map), heap: Vec::new(), len },
            None => Self::from(vec![0; len]),
        }
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    pub(crate) fn capacity(&self) -> usize {
        self.map.as_ref().map_or(self.heap.capacity(), |map| map.len())
    }
}

fn map(len: usize) -> Option<MmapMut> {
    if len < SMALLEST_MAP_BYTES {
        return None;
    }
    let mut spares = SPARE_MAPS.lock().unwrap_or_else(PoisonError::into_inner);
    let fitting = len..=len + len / 8;
    if let Some(at) = spares.iter().rposition(|map| fitting.contains(&map.len())) {
        return Some(spares.remove(at));
    }
    drop(spares);
    MmapMut::map_anon(len.next_multiple_of(MAP_STEP_BYTES)).ok()
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let Some(map) = self.map.take().filter(|map| map.len() <= MAX_SPARE_BYTES) else { return };
        // Declared first, so that they are unmapped after the unlock.
        let mut surplus = Vec::new();
        let mut spares = SPARE_MAPS.lock().unwrap_or_else(PoisonError::into_inner);
        spares.push(map);
        while spares.iter().map(|map| map.len()).sum::<usize>() > MAX_SPARE_BYTES {
            surplus.push(spares.remove(0));
        }
    }
}

impl From<Vec<u8>> for Buffer {
    fn from(heap: Vec<u8>) -> Self {
        Self { map: None, len: heap.len(), heap }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.map.as_deref().unwrap_or(&self.heap)[..self.len]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.map.as_deref_mut().unwrap_or(&mut self.heap)[..self.len]
    }
}
