#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod breaker;
mod bucket;
mod cause;
mod client;
mod error;
mod http;
mod keys;
mod object;
mod s3;

pub use bucket::Bucket;
pub use client::Traffic;
pub use error::Error;
pub use keys::Keys;
pub use s3::S3;
pub use {block_cache, index_format, object_store};
