//! The keys that requests are signed with.

use crate::Error;
use object_store::aws::AwsCredential;
use std::fmt;

/// The keys of a bucket, or the choice to do without. Neither `Debug` nor any error shows them.
///
/// There is no default. Left to itself, `object_store` would ask the machine's metadata address.
#[derive(Clone)]
pub struct Keys(Option<Signing>);

#[derive(Clone)]
struct Signing {
    access_key: String,
    secret_key: String,
    session_token: Option<String>,
}

impl Keys {
    /// An access key and its secret. White space around them is dropped.
    pub fn new(access_key: &str, secret_key: &str) -> Self {
        let (access_key, secret_key) = (access_key.trim().into(), secret_key.trim().into());
        Self(Some(Signing { access_key, secret_key, session_token: None }))
    }

    /// Adds the token that temporary keys come with.
    #[must_use]
    pub fn with_session_token(self, token: &str) -> Self {
        Self(self.0.map(|keys| Signing { session_token: Some(token.trim().into()), ..keys }))
    }

    /// Those of `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY` and, if it is set, `AWS_SESSION_TOKEN`.
    pub fn from_env() -> Result<Self, Error> {
        let variable = |name: &'static str| {
            let value = std::env::var_os(name).unwrap_or_default().to_string_lossy().into_owned();
            if value.trim().is_empty() { Err(Error::MissingKey(name)) } else { Ok(value) }
        };
        let keys = Self::new(&variable("AWS_ACCESS_KEY_ID")?, &variable("AWS_SECRET_ACCESS_KEY")?);
        Ok(match variable("AWS_SESSION_TOKEN") {
            Ok(token) => keys.with_session_token(&token),
            Err(_) => keys,
        })
    }

    /// For a public bucket: requests are not signed.
    pub fn anonymous() -> Self {
        Self(None)
    }

    /// `None` for no signing. The access key and the token go into headers, where a stray character
    /// would make the signer panic.
    pub(crate) fn credential(&self) -> Result<Option<AwsCredential>, Error> {
        let Some(Signing { access_key, secret_key, session_token }) = self.0.clone() else {
            return Ok(None);
        };
        for (setting, text) in
            [("access key", Some(&access_key)), ("session token", session_token.as_ref())]
        {
            if text.is_some_and(|text| {
                text.is_empty() || !text.chars().all(|c| (' '..='~').contains(&c))
            }) {
                let problem = "is empty, or has a character that is not printable ASCII";
                return Err(Error::Invalid { setting, problem });
            }
        }
        if secret_key.is_empty() {
            return Err(Error::Invalid { setting: "secret key", problem: "is empty" });
        }
        Ok(Some(AwsCredential { key_id: access_key, secret_key, token: session_token }))
    }

    /// For a server's words, which may quote the request.
    pub(crate) fn redact(&self, text: &str) -> String {
        let Some(keys) = &self.0 else { return text.to_owned() };
        let secrets = keys.session_token.iter().chain([&keys.secret_key, &keys.access_key]);
        secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "<key>"))
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Keys(..)" } else { "Keys(anonymous)" })
    }
}
