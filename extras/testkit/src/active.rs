//! Writes the files of a fraction that seq-db has not sealed.

use std::ops::Range;
use std::path::Path;

/// What a log says of one document, or of a nested part of the one before it.
#[derive(Clone, Debug)]
pub struct Record {
    /// In nanoseconds. A `.meta` keeps the milliseconds.
    pub nanos: u64,
    /// Its RID.
    pub rid: u64,
    /// Empty for a nested part.
    pub document: Vec<u8>,
    /// Each field and value.
    pub tokens: Vec<(&'static str, String)>,
}

/// A log and its documents, to which bulks are added.
#[derive(Clone, Debug)]
pub struct ActiveFiles {
    /// `meta` or `wal`.
    pub suffix: &'static str,
    /// The log's bytes.
    pub log: Vec<u8>,
    /// Those of `.docs`.
    pub docs: Vec<u8>,
    compress: bool,
}

impl ActiveFiles {
    /// With no bulks.
    pub fn new(suffix: &'static str, compress: bool) -> Self {
        let log = if suffix == "wal" { vec![0xFF, 0xFF, 0xFF, 0xFF, 0] } else { Vec::new() };
        Self { suffix, log, docs: Vec::new(), compress }
    }

    /// Adds a bulk to both files, and returns its place in the log.
    pub fn push(&mut self, records: &[Record]) -> Range<usize> {
        let block = self.push_documents(records);
        self.push_records(records, block)
    }

    /// The first half of [`Self::push`]. Returns the place in `.docs`.
    pub fn push_documents(&mut self, records: &[Record]) -> Range<usize> {
        let documents = records.iter().filter(|record| !record.document.is_empty());
        let raw: Vec<u8> = documents.flat_map(|record| string(&record.document)).collect();
        let start = self.docs.len();
        self.docs.extend(self.block(&raw, [0, 0]));
        start..self.docs.len()
    }

    /// The second half of [`Self::push`].
    pub fn push_records(&mut self, records: &[Record], docs: Range<usize>) -> Range<usize> {
        let raw: Vec<u8> = records.iter().flat_map(|record| string(&self.encode(record))).collect();
        let block = if self.suffix == "wal" {
            self.log.resize(self.log.len().next_multiple_of(64), 0);
            let (codec, stored) = self.store(&raw);
            let numbers = [stored.len() as u32, raw.len() as u32, crc32fast::hash(&stored)];
            let mut header = vec![101, 1, codec];
            header.extend(numbers.into_iter().flat_map(u32::to_le_bytes));
            header.extend((docs.start as u64).to_le_bytes());
            header.extend(crc32fast::hash(&header).to_le_bytes());
            [header, stored].concat()
        } else {
            self.block(&raw, [docs.len(), docs.start])
        };
        self.log.extend(&block);
        self.log.len() - block.len()..self.log.len()
    }

    /// Brings the files of a fraction called `name` to this state, in place and `.docs` first.
    pub fn write(&self, dir: &Path, name: &str) {
        for (suffix, bytes) in [("docs", &self.docs), (self.suffix, &self.log)] {
            let mut options = std::fs::File::options();
            let opened =
                options.create(true).write(true).open(dir.join(format!("{name}.{suffix}")));
            let mut file = opened.expect("a writable folder");
            std::io::Write::write_all(&mut file, bytes).expect("room on the disk");
            file.set_len(bytes.len() as u64).expect("a file that can be cut");
        }
    }

    fn encode(&self, record: &Record) -> Vec<u8> {
        let (version, mid) =
            if self.suffix == "wal" { (2, record.nanos) } else { (1, record.nanos / 1_000_000) };
        let mut bytes = vec![0x7C, 0x3F, version, 0];
        bytes.extend([mid, record.rid].into_iter().flat_map(u64::to_le_bytes));
        bytes.extend((record.document.len() as u32).to_le_bytes());
        bytes.extend((record.tokens.len() as u32 + 1).to_le_bytes());
        for (field, value) in record.tokens.iter().chain([&("_all_", String::new())]) {
            bytes.extend([string(field.as_bytes()), string(value.as_bytes())].concat());
        }
        bytes
    }

    fn block(&self, raw: &[u8], [ext1, ext2]: [usize; 2]) -> Vec<u8> {
        let (codec, stored) = self.store(raw);
        let numbers = [stored.len(), raw.len(), ext1, ext2].map(|it| (it as u64).to_le_bytes());
        [&[codec], numbers.as_flattened(), &stored].concat()
    }

    fn store(&self, raw: &[u8]) -> (u8, Vec<u8>) {
        if !self.compress {
            return (0, raw.to_vec());
        }
        (2, zstd::bulk::compress(raw, 1).expect("any bytes compress"))
    }
}

/// A record for each number. Document `n` is the text of `n`, has the time of `n` milliseconds, and
/// has the token `kind:log`.
pub fn numbered(numbers: impl IntoIterator<Item = u64>) -> Vec<Record> {
    let record = |n: u64| Record {
        nanos: n * 1_000_000,
        rid: n,
        document: n.to_string().into_bytes(),
        tokens: vec![("kind", "log".to_owned())],
    };
    numbers.into_iter().map(record).collect()
}

fn string(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}
