#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod indexer;
mod json;
mod lines;
mod mapping;
mod query;
mod time;
mod tokenize;

pub use indexer::{Document, DocumentError};
pub use lines::{Line, Lines};
pub use mapping::{Mapping, MappingError};
pub use query::{MAX_QUERY_BYTES, MAX_QUERY_NESTING, SyntaxError};
pub use time::parse_time;
pub use {index_format, sealed_index};
