#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod bulk;
mod container;
mod document;
mod guess;
mod indexer;
mod json;
mod lines;
mod mapping;
mod message;
mod names;
mod query;
mod records;
mod time;
mod tokenize;
mod value;

pub use bulk::BulkAction;
pub use container::{ContainerError, ContainerFormat, ContainerLine, ContainerLog};
pub use document::{Document, DocumentError, TIME_FIELDS};
pub use indexer::{Indexer, Omission};
pub use lines::{Line, Lines};
pub use mapping::{Mapping, MappingError, MappingInference, Revision, TypeChange};
pub use message::{MESSAGE_FIELD, message_document};
pub use names::{EXISTS_FIELD, nearest_name};
pub use query::{
    MAX_QUERY_BYTES, MAX_QUERY_NESTING, Phrases, Projection, Request, SyntaxError, Term,
};
pub use records::{RECORD_TIME_FIELDS, RecordError, Records};
pub use time::{parse_period, parse_time};
pub use {index_format, sealed_index};
