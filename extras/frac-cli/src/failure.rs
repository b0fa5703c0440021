//! How the command ends when it fails.

use crate::terminal::{detail, notice};
use std::process::ExitCode;
use std::{fmt, io};

/// An error with lines of its own below it, or one that exits with 2.
///
/// All other text is shown on one line, so that a file's name cannot pose as a message.
#[derive(Debug)]
pub(crate) struct Failure {
    headline: String,
    details: Vec<String>,
    is_bad_usage: bool,
}

impl Failure {
    pub(crate) fn new(headline: impl Into<String>) -> Self {
        Self { headline: headline.into(), details: Vec::new(), is_bad_usage: false }
    }

    /// A mistake in the arguments that only shows once they are used, such as a query's syntax.
    pub(crate) fn bad_usage(headline: impl Into<String>) -> Self {
        Self { is_bad_usage: true, ..Self::new(headline) }
    }

    pub(crate) fn with_details(self, details: impl IntoIterator<Item = String>) -> Self {
        Self { details: details.into_iter().collect(), ..self }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline)
    }
}

impl std::error::Error for Failure {}

pub(crate) fn report(error: &anyhow::Error) -> ExitCode {
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    notice(format_args!("error: {error:#}"));
    let Some(failure) = error.downcast_ref::<Failure>() else { return ExitCode::FAILURE };
    failure.details.iter().for_each(detail);
    ExitCode::from(if failure.is_bad_usage { 2 } else { 1 })
}
