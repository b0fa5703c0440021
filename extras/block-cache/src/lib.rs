#![doc = include_str!("../README.md")]

mod block;
mod bookkeeping;
mod cache;
mod charge;
mod disk;
mod file;
mod many;
mod memory;
mod unwind_safety;

pub use block::Block;
pub use cache::BlockCache;
pub use cache_core;
pub use disk::DiskBuilder;
pub use file::BlockFile;
pub use many::ReadRequest;
