//! `cachebench trace` on a user's own file.

use serde_json::{Value, json};
use std::io::Write;
use std::process::Command;

#[test]
fn a_gzipped_csv_gives_the_json_array() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut gzip = flate2::write::GzEncoder::new(file.as_file(), flate2::Compression::fast());
    gzip.write_all(b"\xef\xbb\xbfkey,size\r\n/a,10\r\n/b,90\r\n\r\n/a,10\r\n/b,90\r\n").unwrap();
    gzip.finish().unwrap();

    let mut command = Command::new(env!("CARGO_BIN_EXE_cachebench"));
    command.args(["trace", "--capacity", "50%", "--policy", "2q", "--json"]).arg(file.path());
    let printed: Value = serde_json::from_slice(&command.output().unwrap().stdout).unwrap();
    let expected = json!([{
        "trace": file.path(), "policy": "2q", "capacity": 50, "hit_ratio": 0.25, "byte_hit_ratio": 0.05,
    }]);
    assert_eq!(printed, expected);
}
