//! The info block: `SEQM`, then a JSON object.

use crate::codec::Payload;
use crate::error::ensure;
use crate::limits::MAX_INFO_BYTES;
use crate::registry::PREAMBLE_BYTES;
use crate::{BlockNo, Damage, Error, ErrorKind, IDS_PER_BLOCK, Mid, Source, Version, registry};
use serde::{Deserialize, de::IgnoredAny};

pub(crate) const MAGIC: &[u8] = b"SEQM";

/// What a fraction says about itself.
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
}

impl Info {
    /// Reads the info of an `.index` file and nothing else of it. Also takes the `.info` file of
    /// the five-file layout, in order to name its version in the error.
    pub fn read(source: &Source) -> Result<Self, Error> {
        if source.path().extension().is_some_and(|extension| extension == "info") {
            let whole =
                Payload { stored_len: source.size(), raw_len: source.size(), ..Payload::default() };
            return source.at(None, || {
                let version = Self::from_payload(source, whole)?.version.number();
                Err(Damage::new(format!("format version {version} has no `.info` file")).into())
            });
        }
        let first = source.at(None, || registry::first_header(source))?;
        source.at(Some(BlockNo(0)), || Self::from_payload(source, first.payload))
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
