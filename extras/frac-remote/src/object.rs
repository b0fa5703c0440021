//! One object, read and cached in pages.
//!
//! Pages have fixed places, so ranges that overlap share them, in this process and the next. The
//! cache joins neighbouring pages that it lacks into one request.

use crate::client::{Answer, Client};
use block_cache::cache_core::Layer;
use block_cache::{Block, BlockFile};
use index_format::RangeReader;
use parking_lot::Mutex;
use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// This takes less time to arrive than a request takes to be answered.
pub(crate) const PAGE_BYTES: u64 = 64 << 10;
/// An object's size is cached as a block too, where no page starts.
const SIZE_OFFSET: u64 = 1;
const MAX_READ_AHEAD_PAGES: u64 = 64;
const MAX_PREFETCH_PAGES: u64 = 256;
/// What is fetched early may take this part of the cache. More might be evicted before its turn.
const CACHE_PER_PREFETCH: u64 = 4;

pub(crate) struct Object {
    client: Arc<Client>,
    key: String,
    size: u64,
    pages: BlockFile,
    layer: Layer,
    /// The pages of the last read that needed a request.
    last_miss: Mutex<Range<u64>>,
}

/// Caches the answer to a request for the first page. It goes in as loads, since a disk tier takes
/// more trouble over a write, which might replace something.
pub(crate) fn remember(pages: &BlockFile, answer: &Answer) {
    for (offset, bytes) in [(0, &*answer.bytes), (SIZE_OFFSET, &answer.object_size.to_le_bytes())] {
        // What finds no memory is asked for again.
        let _ = pages.get(offset, bytes.len(), |buffer| {
            buffer.copy_from_slice(bytes);
            Ok(())
        });
    }
}

pub(crate) fn cached_size(pages: &BlockFile) -> Option<u64> {
    let block = pages.get_if_present(SIZE_OFFSET)?;
    Some(u64::from_le_bytes((*block).try_into().ok()?))
}

impl Object {
    pub(crate) fn new(
        client: Arc<Client>,
        key: &str,
        size: u64,
        pages: BlockFile,
        layer: Layer,
    ) -> Self {
        Self { client, key: key.to_owned(), size, pages, layer, last_miss: Mutex::new(0..0) }
    }

    /// The pages of these numbers, and whether that took a request.
    fn load(&self, numbers: impl IntoIterator<Item = u64>) -> io::Result<(Vec<Block>, bool)> {
        let starts = numbers.into_iter().map(|number| number * PAGE_BYTES);
        let places: Vec<(u64, usize)> =
            starts.map(|start| (start, (self.size - start).min(PAGE_BYTES) as usize)).collect();
        let mut has_missed = false;
        let pages = self.pages.get_many(&places, |requests| {
            has_missed = true;
            let mut started = Vec::new();
            for request in &mut *requests {
                let (start, len) = (request.offset(), request.buffer().len() as u64);
                started.push(self.client.start(&self.key, start..start + len));
            }
            for (request, answer) in requests.iter_mut().zip(started) {
                request.buffer().copy_from_slice(&self.bytes_of(answer()?)?);
            }
            Ok(())
        })?;
        Ok((pages, has_missed))
    }

    /// With the object's size right, so is the length of the answer.
    fn bytes_of(&self, Answer { bytes, object_size }: Answer) -> io::Result<Vec<u8>> {
        if object_size != self.size {
            // It has been replaced, so its pages and its size must not outlive this error.
            self.pages.clear();
            let problem = format!("the object has {object_size} bytes, not {}", self.size);
            return Err(io::Error::other(problem));
        }
        Ok(bytes)
    }

    fn spare_pages(&self) -> u64 {
        self.layer.max_bytes() / CACHE_PER_PREFETCH / PAGE_BYTES
    }

    /// A read that goes on from the last miss, in either direction, takes twice as much further.
    /// That serves the passes that do not prefetch, such as a verification.
    fn with_read_ahead(&self, wanted: Range<u64>) -> Range<u64> {
        let last = self.last_miss.lock().clone();
        let more = (2 * (last.end - last.start)).min(MAX_READ_AHEAD_PAGES).min(self.spare_pages());
        if wanted.contains(&last.end) {
            wanted.start..(wanted.end + more).min(self.size.div_ceil(PAGE_BYTES))
        } else if wanted.start < last.start && last.start <= wanted.end {
            wanted.start.saturating_sub(more)..wanted.end
        } else {
            wanted
        }
    }
}

impl RangeReader for Object {
    fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        if self.layer.max_bytes() < 2 * PAGE_BYTES {
            // The cache cannot keep a page, so the rest of one would come for nothing.
            return self.bytes_of(self.client.start(&self.key, range)()?);
        }
        let numbers = self.with_read_ahead(pages_of(&range));
        let (pages, has_missed) = self.load(numbers.clone())?;
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        for (number, page) in numbers.clone().zip(pages) {
            let within =
                |offset: u64| offset.saturating_sub(number * PAGE_BYTES).min(page.len() as u64);
            bytes
                .extend_from_slice(&page[within(range.start) as usize..within(range.end) as usize]);
        }
        if has_missed {
            *self.last_miss.lock() = numbers;
        }
        Ok(bytes)
    }

    fn prefetch(&self, ranges: &[Range<u64>]) -> io::Result<()> {
        let (most, mut numbers) = (self.spare_pages().min(MAX_PREFETCH_PAGES), BTreeSet::new());
        for number in ranges.iter().flat_map(pages_of) {
            if numbers.len() as u64 == most {
                break;
            }
            numbers.insert(number);
        }
        self.load(numbers).map(drop)
    }
}

fn pages_of(range: &Range<u64>) -> Range<u64> {
    range.start / PAGE_BYTES..range.end.div_ceil(PAGE_BYTES)
}
