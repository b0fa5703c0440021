//! Takes a sound index file apart and puts it together again, with none of the real code.

/// The blocks of an index, decompressed.
#[derive(Clone, Debug)]
pub struct RawIndex {
    /// By block number. A separator is empty.
    pub blocks: Vec<RawBlock>,
}

/// One block, with the free fields of its header.
#[derive(Clone, Debug)]
pub struct RawBlock {
    /// Its bytes.
    pub raw: Vec<u8>,
    /// The header's first free field.
    pub ext1: u64,
    /// Its second.
    pub ext2: u64,
}

pub(crate) fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl RawIndex {
    /// Reads a file of zstd and uncompressed blocks.
    pub fn parse(file: &[u8]) -> Self {
        let block = |header: &[u8]| {
            let stored = &file[number(&header[25..]) as usize..][..number(&header[1..5]) as usize];
            let raw = if header[0] == 0 {
                stored.to_vec()
            } else {
                zstd::decode_all(stored).expect("a sound block")
            };
            RawBlock { raw, ext1: number(&header[9..17]), ext2: number(&header[17..25]) }
        };
        Self { blocks: file[number(&file[..8]) as usize..].chunks(33).map(block).collect() }
    }

    /// Replaces text in the info block.
    pub fn edit_info(&mut self, from: &str, to: &str) {
        let info = String::from_utf8_lossy(&self.blocks[0].raw);
        assert!(info.contains(from), "{info}");
        self.blocks[0].raw = info.replace(from, to).into_bytes();
    }

    /// The file with nothing compressed, so that no checksum stands between damage and a decoder.
    pub fn uncompressed(&self) -> Vec<u8> {
        self.assemble(|raw| (0, raw.to_vec()))
    }

    /// The file, with `compress` giving each block's codec and stored bytes.
    pub fn assemble(&self, compress: impl Fn(&[u8]) -> (u8, Vec<u8>)) -> Vec<u8> {
        assemble(&self.blocks, |at, raw| {
            if at == 0 || raw.is_empty() { (0, raw.to_vec()) } else { compress(raw) }
        })
    }
}

/// A file of these blocks. `store` takes each one's number and bytes.
pub(crate) fn assemble(
    blocks: &[RawBlock],
    store: impl Fn(usize, &[u8]) -> (u8, Vec<u8>),
) -> Vec<u8> {
    let (mut file, mut registry) = (vec![0; 16], Vec::new());
    for (at, RawBlock { raw, ext1, ext2 }) in blocks.iter().enumerate() {
        let (codec, stored) = store(at, raw);
        registry.push(codec);
        registry.extend([stored.len() as u32, raw.len() as u32].map(u32::to_le_bytes).concat());
        registry.extend([*ext1, *ext2, file.len() as u64].map(u64::to_le_bytes).concat());
        file.extend(stored);
    }
    let preamble = [file.len() as u64, registry.len() as u64].map(u64::to_le_bytes).concat();
    file[..16].copy_from_slice(&preamble);
    [file, registry].concat()
}
