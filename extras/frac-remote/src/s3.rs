//! The settings of a bucket of S3, or of a server that speaks its protocol.

use crate::http::Connector;
use crate::{Bucket, Error, Keys};
use block_cache::BlockCache;
use object_store::aws::{AmazonS3Builder, AwsCredential};
use object_store::{BackoffConfig, RetryConfig, StaticCredentialProvider};
use reqwest::Url;
use std::sync::Arc;
use std::time::Duration;

const DEFAULT_REGION: &str = "us-east-1";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_RETRIES: usize = 4;
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// A request is not tried again once it has taken this many timeouts.
const TIMEOUTS_PER_REQUEST: u32 = 2;

/// Where a bucket is, and how to ask it. Requests are path-style, as seq-db's are.
///
/// ```
/// use frac_remote::block_cache::{BlockCache, cache_core::Cleaner};
/// use frac_remote::{Keys, S3};
///
/// let blocks = BlockCache::new(&Cleaner::new(64 << 20).layer("objects"));
/// let keys = Keys::new("an access key", "its secret"); // or `Keys::from_env()?`
/// let bucket = S3::new("logs", keys).endpoint("http://127.0.0.1:9000").open(blocks)?;
/// assert_eq!(bucket.traffic().requests, 0);
/// # Ok::<(), frac_remote::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct S3 {
    bucket: String,
    keys: Keys,
    endpoint: Option<String>,
    region: String,
    timeout: Duration,
    retries: usize,
}

impl S3 {
    /// A bucket at Amazon, in `us-east-1`.
    pub fn new(bucket: &str, keys: Keys) -> Self {
        let (bucket, region) = (bucket.to_owned(), DEFAULT_REGION.to_owned());
        Self {
            bucket,
            keys,
            endpoint: None,
            region,
            timeout: DEFAULT_TIMEOUT,
            retries: DEFAULT_RETRIES,
        }
    }

    /// The server's URL, with `https://` or `http://`.
    pub fn endpoint(self, url: &str) -> Self {
        Self { endpoint: Some(url.to_owned()), ..self }
    }

    /// The region that requests are signed for.
    pub fn region(self, region: &str) -> Self {
        Self { region: region.to_owned(), ..self }
    }

    /// How long the server may be silent before an attempt fails: 10 seconds by default.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How often a request is tried again after a fault that may pass, with growing pauses: four
    /// times by default. No attempt starts after twice the timeout.
    pub fn retries(self, retries: usize) -> Self {
        Self { retries, ..self }
    }

    /// Checks the settings, and puts a cache in front of the bucket. It makes no request.
    pub fn open(self, blocks: BlockCache) -> Result<Bucket, Error> {
        let credential = self.keys.credential()?;
        let endpoint = self.checked_endpoint()?;
        let connector = Connector::new(&endpoint, self.timeout)?;
        let endpoint = endpoint.as_str().trim_end_matches('/');
        let retry_timeout = self.timeout.saturating_mul(TIMEOUTS_PER_REQUEST);
        let backoff =
            BackoffConfig { init_backoff: FIRST_BACKOFF, max_backoff: LONGEST_BACKOFF, base: 3.0 };
        let is_anonymous = credential.is_none();
        // Even without signing there is a fixed credential, so that nothing goes looking for one.
        let blank =
            || AwsCredential { key_id: String::new(), secret_key: String::new(), token: None };
        let store = AmazonS3Builder::new()
            .with_bucket_name(&self.bucket)
            .with_region(&self.region)
            .with_endpoint(endpoint)
            .with_credentials(Arc::new(StaticCredentialProvider::new(
                credential.unwrap_or_else(blank),
            )))
            .with_skip_signature(is_anonymous)
            .with_retry(RetryConfig { backoff, max_retries: self.retries, retry_timeout })
            .with_http_connector(connector)
            .build()
            .map_err(|error| Error::Start(self.keys.redact(&error.to_string())))?;
        // The store's own retries end before this.
        let patience =
            retry_timeout.saturating_add(self.timeout).saturating_add(2 * LONGEST_BACKOFF);
        let name = format!("{endpoint}/{}", self.bucket);
        Bucket::with_keys(Arc::new(store), name, blocks, self.keys, patience)
    }

    fn checked_endpoint(&self) -> Result<Url, Error> {
        for (setting, name) in [("bucket's name", &self.bucket), ("region", &self.region)] {
            let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
            if !is_plain || name.trim_matches('.').is_empty() {
                let problem = "must be letters, digits, `-`, `_` and `.`";
                return Err(Error::Invalid { setting, problem });
            }
        }
        let invalid = |problem| Err(Error::Invalid { setting: "endpoint", problem });
        let amazon = || format!("https://s3.{}.amazonaws.com", self.region);
        match Url::parse(&self.endpoint.clone().unwrap_or_else(amazon)) {
            Ok(url) if !url.username().is_empty() || url.password().is_some() => {
                invalid("must not have a user or a password in it")
            }
            Ok(url) if url.query().is_some() || url.fragment().is_some() => {
                invalid("must not have `?` or `#` in it")
            }
            Ok(url) if ["http", "https"].contains(&url.scheme()) => Ok(url),
            _ => invalid("must be a URL that starts with https:// or http://"),
        }
    }
}
