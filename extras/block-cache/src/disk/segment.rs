//! A pair of files that only ever grow: records, and their keys.

use super::counters::Counter;
use super::format::{Batch, CHECKSUM_BYTES, Input, Key, Position, Record, SegmentId, record_bytes};
use super::manifest::SegmentInfo;
use super::storage::{File, Open, Storage, Wait, context};
use super::table::Location;
use crate::charge::ChargedPool;
use crate::memory::Buffer;
use std::hash::Hasher;
use std::io::{self, ErrorKind, IoSliceMut};
use twox_hash::XxHash3_64;

/// The unit of direct I/O, and of the space that a file takes.
pub(super) const PAGE_BYTES: u64 = 4096;
/// A direct read is copied through a buffer of at most about this size.
const MAX_BOUNCE_BYTES: usize = 1 << 20;

pub(super) struct Segment {
    id: SegmentId,
    slot: u8,
    data: Box<dyn File>,
    is_direct: bool,
    /// What the records that are in the index take.
    pub(super) live_bytes: Counter,
}

/// Where the bytes of a new record come from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Memory(Key, &'a [u8]),
    Disk(&'a Segment, Record),
}

/// A batch whose data has been written.
pub(super) struct Appended {
    pub(super) batch: Batch,
    /// For each record, whether its source could be read and had the right checksum.
    pub(super) is_sound: Vec<bool>,
}

impl Segment {
    pub(super) fn open(
        storage: &dyn Storage,
        id: SegmentId,
        slot: u8,
        how: Open,
    ) -> io::Result<Self> {
        let data = storage.open(&id.data_name(), how)?;
        Ok(Self { id, slot, data, is_direct: how.is_direct, live_bytes: Counter::default() })
    }

    pub(super) fn id(&self) -> SegmentId {
        self.id
    }

    pub(super) fn slot(&self) -> u8 {
        self.slot
    }

    pub(super) fn data(&self) -> &(dyn File + 'static) {
        &*self.data
    }

    pub(super) fn locate(&self, record: &Record) -> Location {
        Location { slot: self.slot, position: record.position, len: record.len }
    }

    /// Damage is [`ErrorKind::InvalidData`] or [`ErrorKind::UnexpectedEof`].
    #[inline]
    pub(super) fn read(
        &self,
        record: &Record,
        pool: &ChargedPool,
        wait: Wait,
    ) -> io::Result<Buffer> {
        let mut block = pool.allocate(usize::try_from(record.len).unwrap_or(usize::MAX))?;
        let mut checksum = [0; CHECKSUM_BYTES];
        self.read_exact([block.bytes_mut(), &mut checksum], record.position.byte(), pool, wait)?;
        if checksum != record.checksum(self.id, XxHash3_64::oneshot(block.bytes())) {
            return Err(ErrorKind::InvalidData.into());
        }
        Ok(block)
    }

    #[inline]
    fn read_exact(
        &self,
        parts: [&mut [u8]; 2],
        at: u64,
        pool: &ChargedPool,
        wait: Wait,
    ) -> io::Result<()> {
        if self.is_direct {
            return self.read_direct(parts, at, pool, wait);
        }
        let len = parts[0].len() + parts[1].len();
        self.data.read_at_least(&mut parts.map(IoSliceMut::new), at, len, wait)
    }

    fn read_direct(
        &self,
        parts: [&mut [u8]; 2],
        mut at: u64,
        pool: &ChargedPool,
        wait: Wait,
    ) -> io::Result<()> {
        // A direct read waits for the device, whatever it is told.
        if wait == Wait::Never {
            return Err(ErrorKind::WouldBlock.into());
        }
        let end = at + (parts[0].len() + parts[1].len()) as u64;
        let mut parts = parts.map(IoSliceMut::new);
        let mut parts = &mut parts[..];
        while at < end {
            let skipped = (at % PAGE_BYTES) as usize;
            let len = (skipped + (end - at) as usize).min(MAX_BOUNCE_BYTES);
            let mut pages = pool.allocate(len.next_multiple_of(PAGE_BYTES as usize))?;
            let into = &mut [IoSliceMut::new(pages.bytes_mut())];
            self.data.read_at_least(into, at - skipped as u64, len, wait)?;
            let copied = io::Read::read_vectored(&mut &pages.bytes()[skipped..len], parts)?;
            IoSliceMut::advance_slices(&mut parts, copied);
            at += copied as u64;
        }
        Ok(())
    }

    /// Visits its batches, up to the first that is damaged.
    pub(super) fn for_each_batch(
        &self,
        storage: &dyn Storage,
        info: &SegmentInfo,
        mut visit: impl FnMut(Batch),
    ) -> io::Result<()> {
        let keys =
            storage.open(&self.id.keys_name(), Open::EXISTING)?.read_prefix(info.key_bytes)?;
        let (mut input, mut data_bytes) = (Input::new(&keys), 0);
        while let Some(batch) = Batch::decode(&mut input, self.id, data_bytes) {
            data_bytes = batch.data_bytes;
            visit(batch);
        }
        if data_bytes == info.data_bytes { Ok(()) } else { Err(ErrorKind::InvalidData.into()) }
    }

    /// Writes records after those that `info` lists, in pieces of the size of `buffer`, and then their keys.
    pub(super) fn append(
        &self,
        storage: &dyn Storage,
        info: &SegmentInfo,
        sources: &[Source<'_>],
        (buffer, pool): (&mut [u8], &ChargedPool),
    ) -> io::Result<Appended> {
        let failed = |error, name| context(error, format_args!("writing {name}"));
        let mut out = Output { segment: self, buffer, filled: 0, at: self.pad(info.data_bytes) };
        let appended =
            out.write_all(sources, pool).map_err(|it| failed(it, self.id.data_name()))?;
        let keys = storage.open(&self.id.keys_name(), Open::OR_CREATE)?;
        let written = keys.write_all_at(&appended.batch.encode(self.id), info.key_bytes);
        written.map_err(|error| failed(error, self.id.keys_name()))?;
        Ok(appended)
    }

    fn pad(&self, bytes: u64) -> u64 {
        if self.is_direct { bytes.next_multiple_of(PAGE_BYTES) } else { bytes }
    }
}

impl Source<'_> {
    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Memory(_, bytes) => bytes.len() as u64,
            Self::Disk(_, record) => record.len,
        }
    }
}

/// Gathers records into large writes.
struct Output<'a> {
    segment: &'a Segment,
    /// Whole pages.
    buffer: &'a mut [u8],
    filled: usize,
    /// Where the buffer goes in the file.
    at: u64,
}

impl Output<'_> {
    fn write_all(&mut self, sources: &[Source<'_>], pool: &ChargedPool) -> io::Result<Appended> {
        let (mut records, mut is_sound) = (Vec::new(), Vec::new());
        for source in sources {
            let position =
                Position::at(self.at + self.filled as u64).ok_or(ErrorKind::FileTooLarge)?;
            let (key, block_hash) = match *source {
                Source::Memory(key, bytes) => {
                    self.put(bytes)?;
                    (key, Some(XxHash3_64::oneshot(bytes)))
                }
                Source::Disk(from, record) => (record.key, self.copy(from, &record, pool)?),
            };
            let record = Record { key, position, len: source.len() };
            self.put(
                &block_hash
                    .map_or([0; CHECKSUM_BYTES], |hash| record.checksum(self.segment.id, hash)),
            )?;
            self.put_zeroes(record_bytes(record.len) - record.len - CHECKSUM_BYTES as u64)?;
            records.push(record);
            is_sound.push(block_hash.is_some());
        }
        self.put_zeroes(self.segment.pad(self.filled as u64) - self.filled as u64)?;
        self.flush()?;
        Ok(Appended { batch: Batch { records, data_bytes: self.at }, is_sound })
    }

    /// Returns the hash of the block, unless it is damaged or cannot be read.
    fn copy(
        &mut self,
        from: &Segment,
        record: &Record,
        pool: &ChargedPool,
    ) -> io::Result<Option<u64>> {
        let (mut hasher, mut checksum) = (XxHash3_64::new(), [0; CHECKSUM_BYTES]);
        let (mut at, mut left, mut is_read) = (record.position.byte(), record.len, true);
        loop {
            let piece = self.next_piece(left)?;
            left -= piece.len() as u64;
            let tail = if left == 0 { &mut checksum[..] } else { &mut [] };
            is_read =
                is_read && from.read_exact([&mut *piece, tail], at, pool, Wait::Allowed).is_ok();
            if !is_read {
                piece.fill(0);
            }
            hasher.write(piece);
            at += piece.len() as u64;
            if left == 0 {
                let hash = hasher.finish();
                return Ok((is_read && checksum == record.checksum(from.id, hash)).then_some(hash));
            }
        }
    }

    fn put(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let piece = self.next_piece(bytes.len() as u64)?;
            let (now, later) = bytes.split_at(piece.len());
            piece.copy_from_slice(now);
            bytes = later;
        }
        Ok(())
    }

    fn put_zeroes(&mut self, count: u64) -> io::Result<()> {
        self.put(&[0; PAGE_BYTES as usize][..count as usize])
    }

    /// Up to `most` bytes of the buffer, which the caller fills.
    fn next_piece(&mut self, most: u64) -> io::Result<&mut [u8]> {
        if self.filled == self.buffer.len() {
            self.flush()?;
        }
        let start = self.filled;
        self.filled += most.min((self.buffer.len() - start) as u64) as usize;
        Ok(&mut self.buffer[start..self.filled])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.segment.data.write_all_at(&self.buffer[..self.filled], self.at)?;
        self.at += self.filled as u64;
        self.filled = 0;
        Ok(())
    }
}
