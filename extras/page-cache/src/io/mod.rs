//! One file as the pool reads and writes it: its storage, its layout and its health.

mod backoff;
pub(crate) mod callback;
pub(crate) mod layout;
pub(crate) mod location;
pub(crate) mod locked_file;
pub(crate) mod open_file;
pub(crate) mod storage;
