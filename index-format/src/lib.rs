#![doc = include_str!("../README.md")]

mod active;
mod blocks;
mod buffer;
mod bytes;
mod codec;
mod docs_file;
mod error;
mod ids;
mod index_file;
mod info;
pub mod limits;
#[doc(hidden)]
pub mod packed;
mod part;
mod ranges;
mod registry;
mod remote;
mod skip_mask;
mod source;
pub mod varint;
mod version;
mod writer;

pub use active::ActiveIndex;
pub use blocks::{DocBlock, DocPosition, LidBlock};
pub use blocks::{Field, Letters, TokenBlock, TokenRun, TokenTable};
pub use docs_file::DocsFile;
pub use error::{Damage, Error, ErrorKind};
pub use ids::{BlockNo, Id, Lid, Mid, ParseIdError, Rid, Tid};
pub use index_file::IndexFile;
pub use info::Info;
pub use part::Part;
pub use ranges::{ObjectStorage, RangeReader};
pub use registry::{BlockHeader, IDS_PER_BLOCK, LidSpan, Registry, Section};
pub use remote::{Manifest, ManifestEntry, RemoteMarker, read_frac_cache};
pub use skip_mask::read_skip_mask;
pub use source::{Access, Source};
pub use version::Version;
pub use writer::{ALL_FIELD, BuildError, DEFAULT_DOC_BLOCK_BYTES, FieldId, FractionBuilder};
