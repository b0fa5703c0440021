//! The info block: `SEQM`, then a JSON object.

use crate::codec::Payload;
use crate::error::ensure;
use crate::limits::MAX_INFO_BYTES;
use crate::registry::PREAMBLE_BYTES;
use crate::{BlockHeader, BlockNo, Damage, Error, ErrorKind, IDS_PER_BLOCK, Mid, Part};
use crate::{Source, Version};
use serde::{Deserialize, de::IgnoredAny};

pub(crate) const MAGIC: &[u8] = b"SEQM";

/// What a fraction says about itself.
///
/// ```
/// # use index_format::*;
/// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
/// # let level = logs.field(b"level");
/// # for (millis, text) in [(1, "warn"), (2, "info")] {
/// #     logs.push(Id { mid: Mid::from_millis(millis), rid: Rid(0) }, text.as_bytes())?;
/// #     logs.token(level, text.as_bytes())?;
/// # }
/// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
/// # let index = Source::from_bytes("logs.index", index);
/// let info = Info::read(&index)?;
/// assert_eq!((info.version, info.lids), (Version::V1, 2));
/// assert_eq!(info.from..=info.to, Mid::from_millis(1)..=Mid::from_millis(2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The format version.
    pub version: Version,
    /// The number of LIDs. A nested document has several.
    pub lids: u32,
    /// No document is older.
    pub from: Mid,
    /// No document is newer.
    pub to: Mid,
    /// When it was sealed.
    pub sealed_at: Mid,
    /// The bytes of its documents, before compression.
    pub docs_raw_bytes: u64,
}

#[derive(Deserialize)]
struct VersionKey {
    #[serde(default)]
    binary_data_ver: u64,
}

#[derive(Deserialize)]
struct Keys {
    docs_total: u32,
    from: u64,
    to: u64,
    #[serde(default)]
    sealing_time: u64,
    #[serde(default)]
    docs_raw: u64,
    #[serde(default)]
    const_ids_per_block: u32,
    /// Only our own writer adds it.
    fracache_times_crc32: Option<u32>,
}

/// A search passes over a fraction by these times alone, so nothing else would show their damage.
pub(crate) fn times_checksum(from_millis: u64, to_millis: u64, sealed_millis: u64) -> u32 {
    crc32fast::hash([from_millis, to_millis, sealed_millis].map(u64::to_le_bytes).as_flattened())
}

fn is_info_file(source: &Source) -> Result<bool, ErrorKind> {
    if source.path().extension().is_some_and(|extension| extension == Part::Info.extension()) {
        return Ok(true);
    }
    // A manifest may give an object any key. No index this small can start with the magic.
    let may_be = (MAGIC.len()..=MAX_INFO_BYTES).contains(&(source.size() as usize));
    Ok(source.is_remote() && may_be && *source.read(0, MAGIC.len() as u64)? == *MAGIC)
}

impl Info {
    /// Reads the info of an `.index` file and nothing else of it, or an `.info` file. The source's
    /// name tells which it is.
    ///
    /// # Errors
    /// If the file cannot be read or is damaged, or its version is unknown or has no such file.
    pub fn read(source: &Source) -> Result<Self, Error> {
        if source.at(None, || is_info_file(source))? {
            return source.at(None, || {
                let info = Self::from_payload(source, BlockHeader::whole_file(source).payload)?;
                let number = info.version.number();
                ensure!(
                    info.version.has_five_files(),
                    "format version {number} has no `.info` file"
                );
                Ok(info)
            });
        }
        let first = source.at(None, || BlockHeader::first_of(source))?;
        source.at(Some(BlockNo(0)), || match Self::from_payload(source, first.payload)? {
            info if info.version.has_five_files() => {
                Err(ErrorKind::UnsupportedVersion(info.version.number()))
            }
            info => Ok(info),
        })
    }

    /// Looks for the info where writers put it, without the registry. This often still tells which
    /// times a truncated `.index` file held.
    pub fn salvage(source: &Source) -> Option<Self> {
        let len = source.size().checked_sub(PREAMBLE_BYTES)?.min(MAX_INFO_BYTES as u64);
        let head = source.read(PREAMBLE_BYTES, len).ok()?;
        let mut values = serde_json::Deserializer::from_slice(head.strip_prefix(MAGIC)?)
            .into_iter::<IgnoredAny>();
        values.next()?.ok()?;
        Self::decode(&head[..MAGIC.len() + values.byte_offset()]).ok()
    }

    fn from_payload(source: &Source, payload: Payload) -> Result<Self, ErrorKind> {
        let len = payload.raw_len.max(payload.stored_len);
        ensure!(
            len <= MAX_INFO_BYTES as u64,
            "an info of {len} bytes is over the limit of {MAX_INFO_BYTES}"
        );
        Self::decode(&payload.read(source)?)
    }

    fn decode(raw: &[u8]) -> Result<Self, ErrorKind> {
        let json = raw
            .strip_prefix(MAGIC)
            .ok_or_else(|| Damage::new("the info does not start with SEQM"))?;
        Self::from_json(json)
    }

    pub(crate) fn from_json(json: &[u8]) -> Result<Self, ErrorKind> {
        let bad_json = |error: serde_json::Error| Damage::new(format!("the info's JSON: {error}"));
        // The version comes first, since a later one may change the other keys.
        let version = serde_json::from_slice::<VersionKey>(json).map_err(bad_json)?.binary_data_ver;
        let version = Version::from_number(version)?;
        let keys: Keys = serde_json::from_slice(json).map_err(bad_json)?;
        let per_block = keys.const_ids_per_block;
        ensure!(
            [0, IDS_PER_BLOCK].contains(&per_block),
            "{per_block} IDs a block, where {IDS_PER_BLOCK} are expected"
        );
        let checksum = times_checksum(keys.from, keys.to, keys.sealing_time);
        ensure!(
            keys.fracache_times_crc32.is_none_or(|stored| stored == checksum),
            "the info's times do not match their checksum"
        );
        ensure!(keys.docs_total < u32::MAX, "too many documents");
        ensure!(
            keys.from <= keys.to || keys.docs_total == 0,
            "the time span ends before it starts"
        );
        Ok(Self {
            version,
            lids: keys.docs_total,
            from: Mid::from_millis(keys.from),
            to: Mid::from_millis(keys.to),
            sealed_at: Mid::from_millis(keys.sealing_time),
            docs_raw_bytes: keys.docs_raw,
        })
    }
}
