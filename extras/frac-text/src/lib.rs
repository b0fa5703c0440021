#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod bulk;
mod document;
mod indexer;
mod json;
mod lines;
mod mapping;
mod names;
mod query;
mod time;
mod tokenize;

pub use bulk::BulkAction;
pub use document::{Document, DocumentError, TIME_FIELDS};
pub use indexer::{Indexer, Omission};
pub use lines::{Line, Lines};
pub use mapping::{Mapping, MappingError, MappingInference};
pub use names::{EXISTS_FIELD, nearest_name};
pub use query::{MAX_QUERY_BYTES, MAX_QUERY_NESTING, Projection, Request, SyntaxError, Term};
pub use time::{parse_period, parse_time};
pub use {index_format, sealed_index};
