//! The bytes of the files, apart from the manifest's events. `docs/disk-tier.md` describes them.

use twox_hash::XxHash3_64;

pub(super) const HEADER_NAME: &str = "block-cache.header";
pub(super) const MANIFEST_NAME: &str = "block-cache.manifest";
const SEGMENT_PREFIX: &str = "block-cache-";

const MAGIC: [u8; 8] = *b"FRACBLKS";
const VERSION: u64 = 1;
pub(super) const HEADER_BYTES: usize = 32;

pub(super) const CHECKSUM_BYTES: usize = 8;
const RECORD_ALIGN: u64 = 16;
const FRAME_BYTES: u64 = 16;
/// What a batch takes in a file of keys, for itself and for each record.
pub(super) const BATCH_BYTES: u64 = FRAME_BYTES + 16;
pub(super) const KEY_BYTES: u64 = 24;
pub(super) const MAX_BLOCK_BYTES: u64 = (1 << 38) - 1;

/// One opening of a folder. It is random.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Session(pub(super) u64);

/// It is random, so that bytes of a deleted segment never pass for those of a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SegmentId(pub(super) u64);

/// What a file's name stands for until it is cleared. None is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct FileId(pub(super) u64);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Key {
    pub(super) file: FileId,
    pub(super) offset: u64,
}

/// Where a record begins in its segment, in units of [`RECORD_ALIGN`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position(pub(super) u32);

/// One block in a segment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Record {
    pub(super) key: Key,
    pub(super) position: Position,
    pub(super) len: u64,
}

/// Records that were written together, and follow one another.
#[derive(Debug, PartialEq)]
pub(super) struct Batch {
    pub(super) records: Vec<Record>,
    /// The length of the file of data, with this batch and its padding.
    pub(super) data_bytes: u64,
}

#[derive(Debug, PartialEq)]
pub(super) enum Header {
    Current(Session),
    OtherVersion(u64),
    Damaged,
}

impl Header {
    pub(super) fn encode(session: Session) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        put_all(&mut bytes, [VERSION, session.0]);
        let checksum = XxHash3_64::oneshot(&bytes);
        put_all(&mut bytes, [checksum]);
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Self {
        let mut input = Input(bytes);
        let (Some(MAGIC), Some([version, session, checksum])) = (input.array(), input.numbers())
        else {
            return Self::Damaged;
        };
        if checksum != XxHash3_64::oneshot(&bytes[..HEADER_BYTES - CHECKSUM_BYTES]) {
            return Self::Damaged;
        }
        if version == VERSION {
            Self::Current(Session(session))
        } else {
            Self::OtherVersion(version)
        }
    }
}

impl Session {
    /// Sessions take turns at two places, so an opening that fails leaves the last one's witness as it is.
    #[cfg(any(unix, test))]
    pub(super) fn witness_place(self) -> usize {
        (self.0 & 1) as usize
    }

    pub(super) fn next(self, random: u64) -> Self {
        Self((random & !1) | (!self.0 & 1))
    }
}

impl SegmentId {
    pub(super) fn data_name(self) -> String {
        format!("{SEGMENT_PREFIX}{:016x}.data", self.0)
    }

    pub(super) fn keys_name(self) -> String {
        format!("{SEGMENT_PREFIX}{:016x}.keys", self.0)
    }

    /// The segment that a file belongs to, if it has exactly such a name.
    pub(super) fn of_name(name: &str) -> Option<Self> {
        let digits = name.strip_prefix(SEGMENT_PREFIX)?.get(..16)?;
        let id = Self(u64::from_str_radix(digits, 16).ok()?);
        (name == id.data_name() || name == id.keys_name()).then_some(id)
    }
}

impl Position {
    pub(super) fn at(byte: u64) -> Option<Self> {
        let units = u32::try_from(byte / RECORD_ALIGN).ok()?;
        byte.is_multiple_of(RECORD_ALIGN).then_some(Self(units))
    }

    pub(super) fn byte(self) -> u64 {
        u64::from(self.0) * RECORD_ALIGN
    }
}

impl Record {
    /// It covers the key and the place, so no other record's bytes can pass for this one's.
    #[inline]
    pub(super) fn checksum(&self, segment: SegmentId, block_hash: u64) -> [u8; CHECKSUM_BYTES] {
        let Key { file, offset } = self.key;
        let words = [segment.0, self.position.byte(), file.0, offset, self.len, block_hash];
        XxHash3_64::oneshot(words.map(u64::to_le_bytes).as_flattened()).to_le_bytes()
    }
}

/// What a block takes in a file of data.
pub(super) fn record_bytes(len: u64) -> u64 {
    (len + CHECKSUM_BYTES as u64).next_multiple_of(RECORD_ALIGN)
}

impl Batch {
    pub(super) fn encode(&self, segment: SegmentId) -> Vec<u8> {
        let start = self.records.first().map_or(self.data_bytes, |first| first.position.byte());
        frame(segment.0, |out| {
            put_all(out, [start, self.data_bytes]);
            for Record { key, len, .. } in &self.records {
                put_all(out, [key.file.0, key.offset, *len]);
            }
        })
    }

    /// The next batch of a file of keys, if it is sound and begins at or after `earliest`.
    pub(super) fn decode(input: &mut Input<'_>, segment: SegmentId, earliest: u64) -> Option<Self> {
        let Frame::Sound(mut body) = input.frame(segment.0) else { return None };
        let [mut at, data_bytes] = body.numbers()?;
        if at < earliest {
            return None;
        }
        let mut records = Vec::with_capacity(body.len() / KEY_BYTES as usize);
        while !body.is_empty() {
            let [file, offset, len] = body.numbers()?;
            if len > MAX_BLOCK_BYTES {
                return None;
            }
            let key = Key { file: FileId(file), offset };
            records.push(Record { key, position: Position::at(at)?, len });
            at += record_bytes(len);
        }
        (at <= data_bytes).then_some(Self { records, data_bytes })
    }

    /// What it takes in a file of keys.
    pub(super) fn key_bytes(&self) -> u64 {
        BATCH_BYTES + KEY_BYTES * self.records.len() as u64
    }
}

/// A body between its length and its checksum.
pub(super) fn frame(seed: u64, write_body: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = Vec::with_capacity(64);
    put_all(&mut out, [0]);
    write_body(&mut out);
    let (len, body) = out.split_at_mut(8);
    len.copy_from_slice(&(body.len() as u64).to_le_bytes());
    let checksum = XxHash3_64::oneshot_with_seed(seed, body);
    put_all(&mut out, [checksum]);
    out
}

pub(super) fn put_all<const N: usize>(out: &mut Vec<u8>, numbers: [u64; N]) {
    out.extend_from_slice(numbers.map(u64::to_le_bytes).as_flattened());
}

pub(super) enum Frame<'a> {
    Sound(Input<'a>),
    /// The input ends before it does.
    Incomplete,
    Damaged,
}

/// Untrusted bytes that are read from the front.
pub(super) struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn take(&mut self, len: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(len).ok()?)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N as u64)?.try_into().ok()
    }

    pub(super) fn numbers<const N: usize>(&mut self) -> Option<[u64; N]> {
        let (words, _) = self.take(8 * N as u64)?.as_chunks();
        Some(std::array::from_fn(|index| u64::from_le_bytes(words[index])))
    }

    pub(super) fn frame(&mut self, seed: u64) -> Frame<'a> {
        let body = self.numbers().and_then(|[len]| self.take(len));
        let (Some(body), Some([checksum])) = (body, self.numbers()) else {
            return Frame::Incomplete;
        };
        if checksum == XxHash3_64::oneshot_with_seed(seed, body) {
            Frame::Sound(Input(body))
        } else {
            Frame::Damaged
        }
    }
}
