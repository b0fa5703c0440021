//! Has `promtool` judge what the example service really serves.

use crate::process::{Run, cargo, command, target_dir};
use anyhow::{Context, Result, ensure};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};

const STORE: &str = "frac-manager/tests/stores/0.1";
const AWKWARD_LAYER: &str = "say \"hi\"\nback\\slash";
const EXPECTED: [&str; 4] = [
    "\nseq_db_store_cache_miss_total{layer=\"lids\"} 2\n",
    "\nseq_db_store_cache_miss_total{layer=\"say \\\"hi\\\"\\nback\\\\slash\"} 2\n",
    "\nseq_db_store_cache_add_buckets_total{cleaner=\"mids-rids-params\"} 6\n",
    "\nseq_db_store_cache_oldest_timestamp_seconds{cleaner=\"lids\"} 1",
];

pub(crate) fn run() -> Result<()> {
    // This crate's own tests turn the feature on, so the tests' build has the example.
    cargo("test --workspace --no-run").run()?;
    let mut service = command(
        target_dir().join("debug/examples/service"),
        &format!("{STORE}/data {STORE}/mapping.yaml 0"),
    );
    let mut service = service.arg(AWKWARD_LAYER).stdout(Stdio::piped()).spawn()?;
    let metrics = scrape(&mut service);
    service.kill()?;
    service.wait()?;
    let metrics = metrics?;
    for line in EXPECTED {
        ensure!(metrics.contains(line), "{line:?} is not in:\n{metrics}");
    }
    let path = target_dir().join("metrics.txt");
    fs::write(&path, metrics)?;
    command("promtool", "check metrics").stdin(File::open(path)?).run()
}

fn scrape(service: &mut Child) -> Result<String> {
    let url = BufReader::new(service.stdout.take().context("no output")?)
        .lines()
        .next()
        .context("the service did not start")??;
    let get = |path: &str| {
        let (mut stream, mut response) =
            (TcpStream::connect(url.trim_start_matches("http://"))?, String::new());
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n")?;
        stream.read_to_string(&mut response)?;
        anyhow::Ok(response.split_once("\r\n\r\n").context("no body")?.1.to_owned())
    };
    let answer = get("/search?q=level%3Aerror")?;
    ensure!(answer.starts_with("2 matches\n"), "the service answered {answer:?}");
    get("/metrics")
}
