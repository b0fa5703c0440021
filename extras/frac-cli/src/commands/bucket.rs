//! From the flags of object storage, and seq-db's configuration, to a bucket.

use crate::failure::Failure;
use crate::terminal::notice;
use crate::values;
use anyhow::{Context, Result, anyhow};
use bytesize::ByteSize;
use frac_manager::CacheMaintainer;
use frac_manager::cache_core::Layer;
use frac_remote::block_cache::BlockCache;
use frac_remote::{Bucket, Error, Keys, S3};
use serde::Deserialize;
use std::fs::DirBuilder;
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

const HEADING: &str = "Object storage";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("remote").multiple(true))]
pub(super) struct BucketArgs {
    /// Also read the fractions that seq-db has moved to this bucket, with the keys of
    /// AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN
    #[arg(long, value_name = "NAME", group = "remote", help_heading = HEADING)]
    bucket: Option<String>,
    /// Take the keys, and the bucket, endpoint and region that no flag gives, from seq-db's configuration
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

/// The part of seq-db's configuration that is about its bucket.
#[derive(Default, Deserialize)]
struct Offloading {
    bucket: Option<String>,
    endpoint: Option<String>,
    region: Option<String>,
    access_key: Option<String>,
    secret_key: Option<String>,
}

impl BucketArgs {
    /// `None` if no bucket was asked for.
    pub(super) fn open(&self, cache: &CacheMaintainer) -> Result<Option<Bucket>> {
        let config = match &self.seq_db_config {
            Some(path) => read_config(path).with_context(|| path.display().to_string())?,
            None if self.bucket.is_some() => Offloading::default(),
            None => return Ok(None),
        };
        let no_name =
            || Failure::bad_usage("the configuration has no offloading.bucket; give --bucket");
        let name = self.bucket.clone().or(filled(&config.bucket)).ok_or_else(no_name)?;
        let mut s3 = S3::new(&name, self.keys(&config)?);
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
        if let Some((access, secret)) = filled(&config.access_key).zip(filled(&config.secret_key)) {
            return Ok(Keys::new(&access, &secret));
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

fn read_config(path: &Path) -> Result<Offloading> {
    #[derive(Deserialize)]
    struct Config {
        offloading: Option<Offloading>,
    }

    let text = std::fs::read_to_string(path)?;
    // The parser's own message quotes the file, which has the keys in it.
    let config: Config = serde_saphyr::from_str(&text).map_err(|error| match error.location() {
        Some(place) => {
            anyhow!("line {}: this is not YAML as seq-db's configuration has it", place.line())
        }
        None => anyhow!("this is not YAML as seq-db's configuration has it"),
    })?;
    config.offloading.context("the configuration has no `offloading` section")
}
