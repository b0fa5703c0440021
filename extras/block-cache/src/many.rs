//! Turning the absent blocks of one call into few requests, and the answers back into blocks.

use crate::bookkeeping::with_size;
use crate::charge::{ChargedPool, Reservation};
use crate::memory::Buffer;
use cache_core::Equivalent;
use std::hash::{Hash, Hasher};
use std::{fmt, io};

/// A longer request gains little, and is in memory twice while its blocks are copied out.
const MAX_JOINED_BYTES: usize = 4 << 20;

/// A range of a file that the loader of [`BlockFile::get_many`](crate::BlockFile::get_many) is to read.
pub struct ReadRequest {
    offset: u64,
    buffer: Buffer,
    /// Its blocks, as positions among the absent ones, in the order of their offsets.
    blocks: Vec<usize>,
}

impl ReadRequest {
    /// Where the range begins in the file.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Where its bytes go. All of it must be filled, since it may hold those of an earlier block.
    pub fn buffer(&mut self) -> &mut [u8] {
        self.buffer.bytes_mut()
    }
}

/// A block as a key. It is looked up by its offset, and brings its length along to the loader.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    offset: u64,
    len: usize,
}

/// The requests for some absent blocks.
pub(crate) struct Reads<'a> {
    pool: &'a ChargedPool,
    absent: Vec<Wanted>,
    requests: Vec<ReadRequest>,
    _room: Option<Reservation<'a>>,
}

impl<'a> Reads<'a> {
    pub(crate) fn new(pool: &'a ChargedPool, absent: Vec<Wanted>) -> io::Result<Self> {
        let room =
            pool.reserve(absent.iter().map(|block| block.len).fold(0, usize::saturating_add));
        let mut order: Vec<usize> = (0..absent.len()).collect();
        order.sort_unstable_by_key(|&position| absent[position].offset);
        let (mut requests, mut rest) = (Vec::new(), order.as_slice());
        while let Some(&first) = rest.first() {
            let (mut joined, mut count) = (absent[first], 1);
            while let Some(longer) = rest.get(count).and_then(|&next| joined.join(absent[next])) {
                (joined, count) = (longer, count + 1);
            }
            let (buffer, blocks) = (pool.allocate(joined.len)?, rest[..count].to_vec());
            requests.push(ReadRequest { offset: joined.offset, buffer, blocks });
            rest = &rest[count..];
        }
        Ok(Self { pool, absent, requests, _room: room })
    }

    pub(crate) fn requests(&mut self) -> &mut [ReadRequest] {
        &mut self.requests
    }

    /// Each block with its size, in the order that they were wanted. A joined request is copied rather
    /// than divided, since its blocks can then go into the scattered places that victims leave.
    pub(crate) fn into_blocks(self) -> io::Result<Vec<(Buffer, usize)>> {
        let mut loaded = Vec::with_capacity(self.absent.len());
        for ReadRequest { buffer, blocks, .. } in self.requests {
            if let [position] = blocks[..] {
                loaded.push((position, buffer));
                continue;
            }
            let mut rest = buffer.bytes();
            for position in blocks {
                let mut block = self.pool.allocate(self.absent[position].len)?;
                let (bytes, after) = rest.split_at(block.len());
                block.bytes_mut().copy_from_slice(bytes);
                loaded.push((position, block));
                rest = after;
            }
        }
        loaded.sort_unstable_by_key(|&(position, _)| position);
        Ok(loaded.into_iter().map(|(_, buffer)| with_size(buffer)).collect())
    }
}

/// A request for one block, whose bytes the caller copies out.
pub(crate) fn request(pool: &ChargedPool, offset: u64, len: usize) -> io::Result<[ReadRequest; 1]> {
    Ok([ReadRequest { offset, buffer: pool.allocate(len)?, blocks: Vec::new() }])
}

impl Wanted {
    pub(crate) fn offset(self) -> u64 {
        self.offset
    }

    pub(crate) fn len(self) -> usize {
        self.len
    }

    /// Both as one range, if `next` follows this one and they are short enough.
    fn join(self, next: Self) -> Option<Self> {
        let len = self.len.checked_add(next.len)?;
        let follows = self.offset.checked_add(self.len as u64)? == next.offset;
        (follows && len <= MAX_JOINED_BYTES).then_some(Self { offset: self.offset, len })
    }
}

impl From<(u64, usize)> for Wanted {
    #[inline]
    fn from((offset, len): (u64, usize)) -> Self {
        Self { offset, len }
    }
}

impl From<&Wanted> for u64 {
    fn from(wanted: &Wanted) -> Self {
        wanted.offset
    }
}

impl Hash for Wanted {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.offset.hash(state);
    }
}

impl Equivalent<u64> for Wanted {
    #[inline]
    fn equivalent(&self, offset: &u64) -> bool {
        self.offset == *offset
    }
}

impl fmt::Debug for ReadRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (offset, len) = (self.offset, self.buffer.len());
        f.debug_struct("ReadRequest").field("offset", &offset).field("len", &len).finish()
    }
}
