//! What a store's folder keeps of a fraction that seq-db has moved to object storage.

use crate::error::ensure;
use crate::limits::{MAX_BLOCK_BYTES, MAX_INFO_BYTES};
use crate::{Damage, Error, ErrorKind, Info, Part, Source, info};
use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

const MANIFEST_MAGIC: &[u8] = b"SEQR";
const MANIFEST_VERSION: u64 = 1;
const DOCS_ROLE: &str = "docs";

/// A `.remote` file, in any of its three forms.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RemoteMarker {
    /// The fraction's description, unless the marker is empty.
    pub info: Option<Info>,
    /// Its objects. Without a manifest, their keys are the names that its files had.
    pub manifest: Option<Manifest>,
}

/// The objects of a remote fraction.
#[derive(Clone, Debug)]
pub struct Manifest(BTreeMap<String, ManifestEntry>);

/// One object of a [`Manifest`].
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct ManifestEntry {
    /// Its key in the bucket.
    pub key: String,
    /// Its size in bytes.
    pub size: u64,
}

impl Manifest {
    /// The documents file.
    pub fn docs(&self) -> Option<&ManifestEntry> {
        self.0.get(DOCS_ROLE)
    }

    /// A file of the index, if the fraction's version has it.
    pub fn part(&self, part: Part) -> Option<&ManifestEntry> {
        self.0.get(part.extension())
    }
}

impl RemoteMarker {
    /// Reads the marker of the fraction called `name`.
    ///
    /// ```
    /// use index_format::{RemoteMarker, Source};
    ///
    /// let bytes = br#"SEQM{"binary_data_ver":6,"docs_total":3,"from":1,"to":2}"#.to_vec();
    /// let marker = RemoteMarker::read(&Source::from_bytes("seq-db-1.remote", bytes), "seq-db-1")?;
    /// assert_eq!(marker.info.map(|info| info.lids), Some(3));
    /// # Ok::<(), index_format::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read, is damaged or is of an unknown version.
    pub fn read(source: &Source, name: &str) -> Result<Self, Error> {
        source.at(None, || {
            let bytes = whole(source, MAX_INFO_BYTES)?;
            if let Some(json) = bytes.strip_prefix(MANIFEST_MAGIC) {
                return Self::from_manifest(json, name);
            }
            if let Some(json) = bytes.strip_prefix(info::MAGIC) {
                return Ok(Self { info: Some(Info::from_json(json)?), manifest: None });
            }
            ensure!(bytes.is_empty(), "the marker starts with neither SEQM nor SEQR");
            Ok(Self::default())
        })
    }

    fn from_manifest(json: &[u8], name: &str) -> Result<Self, ErrorKind> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        #[derive(Deserialize)]
        struct Members<'a> {
            #[serde(borrow)]
            info: &'a RawValue,
            files: BTreeMap<String, ManifestEntry>,
        }
        #[derive(Deserialize)]
        struct Named {
            name: String,
        }

        // The version comes first, since a later one may change the other members.
        let Versioned { version } = parse(json)?;
        ensure!(
            version == MANIFEST_VERSION,
            "a manifest of version {version}, where {MANIFEST_VERSION} is expected"
        );
        let Members { info, files } = parse(json)?;
        let Named { name: path } = parse(info.get().as_bytes())?;
        ensure!(path.rsplit('/').next() == Some(name), "the manifest is that of {path:?}");
        let info = Info::from_json(info.get().as_bytes())?;

        let parts = info.version.parts().iter().map(|part| part.extension());
        let roles: BTreeSet<&str> = parts.chain([DOCS_ROLE]).collect();
        ensure!(files.keys().eq(&roles), "the manifest lists {:?}, not {roles:?}", files.keys());
        let keys: BTreeSet<&str> = files.values().map(|entry| &*entry.key).collect();
        ensure!(
            keys.len() == files.len() && !keys.contains(""),
            "the manifest has an empty or repeated key"
        );
        Ok(Self { info: Some(info), manifest: Some(Manifest(files)) })
    }
}

/// The infos in a store's `.frac-cache`, by the name of their fraction. It leaves out those that seq-db
/// would not trust, and those that cannot be read.
///
/// # Errors
/// If the file cannot be read, is too large or is not a JSON object.
pub fn read_frac_cache(source: &Source) -> Result<BTreeMap<String, Info>, Error> {
    #[derive(Deserialize)]
    struct Measured {
        index_on_disk: u64,
    }

    let trusted = |json: &[u8]| {
        let Measured { index_on_disk } = parse(json).ok()?;
        if index_on_disk > 0 { Info::from_json(json).ok() } else { None }
    };
    source.at(None, || {
        let bytes = whole(source, MAX_BLOCK_BYTES)?;
        let entries = parse::<BTreeMap<String, &RawValue>>(&bytes)?.into_iter();
        Ok(entries.filter_map(|(name, it)| Some((name, trusted(it.get().as_bytes())?))).collect())
    })
}

fn whole(source: &Source, max_bytes: usize) -> Result<Cow<'_, [u8]>, ErrorKind> {
    let len = source.size();
    ensure!(len <= max_bytes as u64, "{len} bytes are over the limit of {max_bytes}");
    source.read(0, len)
}

fn parse<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Result<T, Damage> {
    serde_json::from_slice(json).map_err(|error| Damage::new(format!("the JSON: {error}")))
}
