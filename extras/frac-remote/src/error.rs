//! What can go wrong before the first request.

/// Why a bucket cannot be set up. No message has a key in it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// This environment variable is not set, or is empty.
    #[error("there are no keys for the bucket: {0} is not set")]
    MissingKey(&'static str),
    /// A setting cannot be used.
    #[error("the {setting} {problem}")]
    #[non_exhaustive]
    Invalid {
        /// Which one.
        setting: &'static str,
        /// What is wrong with it.
        problem: &'static str,
    },
    /// The client or its threads could not be made.
    #[error("cannot start a client for the bucket: {0}")]
    Start(String),
}
