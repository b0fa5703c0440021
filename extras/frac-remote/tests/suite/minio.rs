//! A real server, which checks signatures and has its own words for errors.
//!
//! `FRACACHE_MINIO` is the port of a MinIO on 127.0.0.1 that has the bucket and the keys of
//! `testkit::bucket`. `cargo xtask ci minio` starts one, and runs this.

use super::{name, numbers, sealed, with_bucket};
use frac_remote::{Keys, S3};
use std::process::Command;
use testkit::bucket::{ACCESS_KEY, BUCKET, Marker, SECRET_KEY, offload};

#[test]
#[ignore = "needs FRACACHE_MINIO"]
fn every_marker_is_read_and_every_refusal_is_named() {
    let port: u16 = std::env::var("FRACACHE_MINIO").unwrap().parse().unwrap();
    let endpoint = format!("http://127.0.0.1:{port}");
    let curl = |args: &[&str], key: &str| {
        let mut curl = Command::new("curl");
        curl.args(["-fsS", "--noproxy", "*", "--aws-sigv4", "aws:amz:us-east-1:s3", "--user"])
            .arg(format!("{ACCESS_KEY}:{SECRET_KEY}"))
            .args(["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]);
        assert!(
            curl.args(args).arg(format!("{endpoint}/{BUCKET}/{key}")).status().unwrap().success()
        );
    };
    let (local, upload) = (sealed(&[6, 1]), tempfile::NamedTempFile::new().unwrap());
    for marker in Marker::ALL {
        let dir = tempfile::tempdir().unwrap();
        offload(local.path(), dir.path(), marker, |key, bytes| {
            std::fs::write(&upload, bytes).unwrap();
            curl(&["-T", upload.path().to_str().unwrap()], key);
        });
        let read = |bucket, keys| {
            let store = with_bucket(S3::new(bucket, keys).endpoint(&endpoint), 1 << 20).open(&dir);
            numbers(&store.unwrap()).map_err(|error| error.to_string())
        };
        let keys = Keys::new(ACCESS_KEY, SECRET_KEY);
        assert_eq!(read(BUCKET, keys.clone()), Ok(vec![0, 1]), "{marker:?}");

        let separator = if marker == Marker::Manifest { '/' } else { '.' };
        curl(&["-X", "DELETE"], &format!("{}{separator}lids", name(0)));
        for (bucket, keys, cause) in [
            (BUCKET, Keys::new(ACCESS_KEY, "wrong"), "access is denied (SignatureDoesNotMatch)"),
            (BUCKET, Keys::new("wrong", SECRET_KEY), "access is denied (InvalidAccessKeyId)"),
            (BUCKET, Keys::anonymous(), "access is denied (AccessDenied)"),
            ("other", keys.clone(), "the bucket does not exist"),
            (BUCKET, keys, "lids: the object is not in the bucket"),
        ] {
            let error = read(bucket, keys).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
