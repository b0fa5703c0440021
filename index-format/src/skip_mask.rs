//! A `.skipmask` file: the LIDs of a fraction that seq-db hides.

use crate::bytes::Input;
use crate::error::ensure;
use crate::{BlockNo, Damage, Error, ErrorKind, Lid, Source, varint};

const VERSION: u8 = 1;
const PREAMBLE_BYTES: u64 = 5;
const HEADER_BYTES: u64 = 25;
const MAX_LIDS_PER_BLOCK: u32 = 1024;
const MAX_VARINT_BYTES: usize = 10;
// These are not the numbers that the other files use.
const UNCOMPRESSED: u8 = 1;
const ZSTD: u8 = 2;

/// The LIDs that a skip mask hides in a fraction that ends at `last_lid`, ascending and each once.
///
/// ```no_run
/// use index_format::{Access, Lid, Source, read_skip_mask};
///
/// let path = "store/skipmasks/5feceb66/seq-db-01MABAEDER05275P4Q8H6DCZQG.skipmask";
/// let hidden = read_skip_mask(&Source::open(path.as_ref(), Access::Read)?, Lid(200_000))?;
/// println!("{} LIDs are hidden", hidden.len());
/// # Ok::<(), index_format::Error>(())
/// ```
///
/// # Errors
/// If the file cannot be read, or is damaged.
pub fn read_skip_mask(source: &Source, last_lid: Lid) -> Result<Vec<Lid>, Error> {
    let headers = source.at(None, || read_headers(source))?;
    let mut lids = Vec::new();
    for (number, header) in (0..).map(BlockNo).zip(headers) {
        lids.extend(source.at(Some(number), || header.read_lids(source, last_lid))?);
    }
    lids.sort_unstable();
    lids.dedup();
    Ok(lids)
}

struct Header {
    codec: u8,
    count: u32,
    first: Lid,
    last: Lid,
    stored_len: u64,
    offset: u64,
}

/// There is no checksum, so the payloads must fill the file exactly. A lowered count of blocks
/// would otherwise show documents in silence.
fn read_headers(source: &Source) -> Result<Vec<Header>, ErrorKind> {
    let preamble = source.read(0, PREAMBLE_BYTES)?;
    let mut input = Input::new(&preamble);
    let (version, count) = (input.u8()?, u64::from(input.u32()?));
    ensure!(version == VERSION, "a skip mask of version {version}, where {VERSION} is expected");

    let bytes = source.read(PREAMBLE_BYTES, count * HEADER_BYTES)?;
    let (mut input, mut headers) = (Input::new(&bytes), Vec::new());
    let mut due = PREAMBLE_BYTES + count * HEADER_BYTES;
    for number in 0..count {
        let header = Header::decode(&mut input)?;
        let offset = header.offset;
        ensure!(offset == due, "block {number} is at offset {offset}, where {due} is due");
        due += header.stored_len;
        headers.push(header);
    }
    ensure!(due == source.size(), "the blocks end at {due}, and the file at {}", source.size());
    Ok(headers)
}

impl Header {
    fn decode(input: &mut Input<'_>) -> Result<Self, Damage> {
        Ok(Self {
            codec: input.u8()?,
            count: input.u32()?,
            first: Lid(input.u32()?),
            last: Lid(input.u32()?),
            stored_len: input.u32()?.into(),
            offset: input.u64()?,
        })
    }

    fn read_lids(&self, source: &Source, last_lid: Lid) -> Result<Vec<Lid>, ErrorKind> {
        let Self { codec, count, first, last, .. } = *self;
        ensure!(
            count <= MAX_LIDS_PER_BLOCK,
            "{count} LIDs are over the limit of {MAX_LIDS_PER_BLOCK}"
        );
        let stored = source.read(self.offset, self.stored_len)?;
        let raw = match codec {
            UNCOMPRESSED => stored,
            ZSTD => zstd::bulk::decompress(&stored, count as usize * MAX_VARINT_BYTES)
                .map_err(|error| Damage::new(format!("zstd: {error}")))?
                .into(),
            _ => return Err(Damage::new(format!("unknown codec {codec}")).into()),
        };
        // The sum wraps at 32 bits.
        let sums = varint::decode_deltas(&raw, count as usize)?;
        let mut lids: Vec<Lid> = sums.into_iter().map(|sum| Lid(sum as u32)).collect();
        ensure!(
            lids.first().zip(lids.last()).is_none_or(|ends| ends == (&first, &last)),
            "the LIDs do not run from {first} to {last}, as the header says"
        );
        if let Some(stray) = lids.iter().find(|lid| !(Lid(1)..=last_lid).contains(lid)) {
            let problem = format!("LID {stray} is not among the fraction's {last_lid}");
            return Err(Damage::new(problem).into());
        }
        lids.dedup();
        Ok(lids)
    }
}
