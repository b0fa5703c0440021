//! Saying in a few words why a request failed.
//!
//! A server's own answer is not passed on, since S3's quotes the access key and the session token.

use crate::Keys;
use object_store::client::{HttpError, HttpErrorKind};
use std::error::Error;
use std::io::{self, ErrorKind};

const MAX_QUOTED_CHARS: usize = 160;

/// Only a missing object is [`ErrorKind::NotFound`], which makes a store look at its folder again.
pub(crate) fn explain(error: &object_store::Error, keys: &Keys) -> io::Error {
    use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};

    // The status and the body have no public type, so they are read from the text.
    let detail = keys.redact(&innermost(error));
    let code = detail.split_once("<Code>").and_then(|(_, rest)| rest.split_once("</Code>"));
    let code = code.map(|(code, _)| quoted(code));
    let with_code =
        |text: &str| code.as_ref().map_or(text.into(), |code| format!("{text} ({code})"));
    let transport = chain(error).find_map(|error| error.downcast_ref::<HttpError>());
    let (kind, cause) = match (error, transport.map(HttpError::kind)) {
        (NotFound { .. }, _) if code.as_deref() == Some("NoSuchBucket") => {
            (ErrorKind::Other, "the bucket does not exist".into())
        }
        (NotFound { .. }, _) => (ErrorKind::NotFound, "the object is not in the bucket".into()),
        (PermissionDenied { .. } | Unauthenticated { .. }, _) => {
            let remedy = match code.as_deref() {
                Some("RequestTimeTooSkewed") => "; check this machine's clock",
                Some("InvalidObjectState") => "; restore the object from its archive",
                _ => "; check the keys",
            };
            (ErrorKind::PermissionDenied, with_code("access is denied") + remedy)
        }
        (_, Some(HttpErrorKind::Timeout)) => return timed_out(),
        (_, Some(HttpErrorKind::Connect)) => {
            (ErrorKind::NotConnected, format!("cannot connect: {}", quoted(&detail)))
        }
        (_, Some(_)) => {
            (ErrorKind::Other, format!("the answer was cut short: {}", quoted(&detail)))
        }
        _ if detail.contains("non-partial response") => {
            (ErrorKind::Unsupported, "the server ignores ranges, and sends whole objects".into())
        }
        _ => {
            let before_body = detail.split('<').next().unwrap_or_default();
            (ErrorKind::Other, with_code(&quoted(before_body.trim_end_matches([':', ' ', '\n']))))
        }
    };
    io::Error::new(kind, cause)
}

pub(crate) fn timed_out() -> io::Error {
    io::Error::new(ErrorKind::TimedOut, "the request timed out")
}

pub(crate) fn innermost(error: &(dyn Error + 'static)) -> String {
    chain(error).last().unwrap_or(error).to_string()
}

fn chain<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

fn quoted(text: &str) -> String {
    text.chars().take(MAX_QUOTED_CHARS).collect()
}
