//! From the flags of object storage, and seq-db's configuration, to a bucket.

use super::seq_db_config::{Config, Offloading};
use crate::failure::Failure;
use crate::terminal::notice;
use crate::values;
use anyhow::{Context, Result, anyhow};
use bytesize::ByteSize;
use frac_manager::CacheMaintainer;
use frac_manager::cache_core::Layer;
use frac_remote::block_cache::BlockCache;
use frac_remote::{Bucket, Error, Keys, S3};
use std::fs::DirBuilder;
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

const HEADING: &str = "Object storage";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("remote").multiple(true))]
pub(super) struct BucketArgs {
    /// Also read the fractions that seq-db has moved to this bucket, with the keys of
    /// AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN
    #[arg(long, value_name = "NAME", group = "remote", help_heading = HEADING)]
    bucket: Option<String>,
    /// Take the keys, and the bucket, endpoint, region and folder of masks that no flag gives, from seq-db's configuration
    #[arg(long, value_name = "FILE", group = "remote", help_heading = HEADING)]
    seq_db_config: Option<PathBuf>,
    /// The server, with https:// or http:// [default: AWS_ENDPOINT_URL, or Amazon's]
    #[arg(long, value_name = "URL", requires = "remote", help_heading = HEADING)]
    endpoint: Option<String>,
    /// The bucket's region [default: AWS_REGION, or us-east-1]
    #[arg(long, requires = "remote", help_heading = HEADING)]
    region: Option<String>,
    /// Use no keys, for a public bucket
    #[arg(long, requires = "remote", help_heading = HEADING)]
    anonymous: bool,
    /// Keep what is read from the bucket in this folder, for later runs
    #[arg(long, value_name = "DIR", requires = "remote", help_heading = HEADING)]
    disk_cache: Option<PathBuf>,
    /// The most that the disk cache takes
    #[arg(long, value_name = "SIZE", default_value = "10GiB", value_parser = values::size)]
    #[arg(requires = "disk_cache", help_heading = HEADING)]
    disk_cache_size: ByteSize,
}

impl BucketArgs {
    /// It is empty if no file was named.
    pub(super) fn config(&self) -> Result<Config> {
        self.seq_db_config.as_deref().map_or(Ok(Config::default()), Config::read)
    }

    /// `None` if no bucket was asked for.
    pub(super) fn open(
        &self,
        config: &Offloading,
        cache: &CacheMaintainer,
    ) -> Result<Option<Bucket>> {
        if self.bucket.is_none() && self.seq_db_config.is_none() {
            return Ok(None);
        }
        let no_name =
            || Failure::bad_usage("the configuration has no offloading.bucket; give --bucket");
        let name = self.bucket.clone().or(filled(&config.bucket)).ok_or_else(no_name)?;
        let mut s3 = S3::new(&name, self.keys(config)?);
        let choose = |flag: &Option<String>, configured, variable| {
            flag.clone().or(filled(configured)).or(filled(&std::env::var(variable).ok()))
        };
        if let Some(endpoint) = choose(&self.endpoint, &config.endpoint, "AWS_ENDPOINT_URL") {
            s3 = s3.endpoint(&endpoint);
        }
        if let Some(region) = choose(&self.region, &config.region, "AWS_REGION") {
            s3 = s3.region(&region);
        }
        match s3.open(self.blocks(&cache.object_layer())?) {
            Err(error @ Error::Invalid { .. }) => Err(Failure::bad_usage(error.to_string()).into()),
            opened => Ok(Some(opened?)),
        }
    }

    fn blocks(&self, layer: &Layer) -> Result<BlockCache> {
        let Some(dir) = &self.disk_cache else { return Ok(BlockCache::new(layer)) };
        // It holds the logs themselves, which the bucket shows only to those with keys.
        let created = DirBuilder::new().recursive(true).mode(0o700).create(dir);
        let shown = dir.display();
        match created.and_then(|()| BlockCache::with_disk(layer, dir, self.disk_cache_size.0)) {
            Err(error) if error.kind() == ErrorKind::ResourceBusy => {
                notice(format_args!(
                    "going on without the disk cache: another process has {shown}"
                ));
                Ok(BlockCache::new(layer))
            }
            opened => opened.with_context(|| format!("cannot use {shown} as the disk cache")),
        }
    }

    fn keys(&self, config: &Offloading) -> Result<Keys> {
        if self.anonymous {
            return Ok(Keys::anonymous());
        }
        match (filled(&config.access_key), filled(&config.secret_key)) {
            (Some(access), Some(secret)) => return Ok(Keys::new(&access, &secret)),
            (None, None) => {}
            _ => notice(format_args!(
                "the configuration has only one of access_key and secret_key, so the keys come from the environment"
            )),
        }
        let remedy = match self.seq_db_config {
            Some(_) => ", and the configuration lacks offloading.access_key or secret_key",
            None => "; set it, or give --seq-db-config or --anonymous",
        };
        Keys::from_env().map_err(|error| anyhow!("{error}{remedy}"))
    }
}

fn filled(setting: &Option<String>) -> Option<String> {
    setting.clone().filter(|text| !text.trim().is_empty())
}
