//! The miss-ratio curves of `cachebench trace` and `cachebench replay`, on loops of known size.

use frac_manager::Options;
use index_format::{FractionBuilder, Id, Mid, Rid};
use serde_json::Value;
use std::fs;
use std::process::Command;
use tempfile::TempDir;

const LAPS: u64 = 10;
const DOCUMENTS: u64 = 400;
const DOCUMENT_BYTES: u64 = 32 << 10;

struct Folder(TempDir);

impl Folder {
    /// Has a trace that goes round so many keys, each followed by `suffix`.
    fn with_trace(name: &str, keys: u64, suffix: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let lines: String = (0..LAPS * keys).map(|n| format!("{}{suffix}\n", n % keys)).collect();
        fs::write(dir.path().join(name), lines).unwrap();
        Self(dir)
    }

    /// Has a store, and searches that fetch each of its documents in turn.
    fn with_store() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let mut builder = FractionBuilder::new().with_doc_block_bytes(DOCUMENT_BYTES as usize);
        let document = vec![b' '; DOCUMENT_BYTES as usize];
        for millis in 0..DOCUMENTS {
            builder.push(Id { mid: Mid::from_millis(millis), rid: Rid(0) }, &document).unwrap();
        }
        let store = Options::new().writable(true).open(dir.path().join("store")).unwrap();
        store.seal(&builder).unwrap();
        let search =
            |n: u64| format!("{{\"query\":\"*\",\"from\":{0},\"to\":{0}}}\n", n % DOCUMENTS);
        let searches: String = (0..LAPS * DOCUMENTS).map(search).collect();
        fs::write(dir.path().join("searches"), searches).unwrap();
        Self(dir)
    }

    /// What the command printed, or its error.
    fn run(&self, args: &str) -> Result<String, String> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cachebench"));
        let output = command.current_dir(&self.0).args(args.split(' ')).output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn curve(&self) -> Value {
        serde_json::from_str::<Value>(&self.read("out/curves.json")).unwrap()[0].take()
    }
}

/// An LRU misses every read of a loop that does not fit, and only the first lap of one that does.
#[track_caller]
fn check_cliff(curve: &Value, loop_size: u64) {
    let points = curve["points"].as_array().unwrap();
    assert_eq!(points.len(), 13);
    for point in points {
        let fits = point["size"].as_u64().unwrap() >= loop_size;
        let expected = if fits { 1.0 / LAPS as f64 } else { 1.0 };
        assert!((point["miss_ratio"].as_f64().unwrap() - expected).abs() < 0.05, "{curve:#}");
    }
}

#[test]
fn a_trace_that_loops_has_its_cliff_at_its_footprint() {
    for (suffix, capacities, middle, footprint) in [
        ("", "0 --capacity 60% --capacity 1 --capacity 900", "600 keys", 1000),
        (" 4096", "2400KiB", "2.3 MiB", 4_096_000),
    ] {
        let folder = Folder::with_trace("loop", 1000, suffix);
        let args = format!("trace loop --policy lru --out out --capacity {capacities}");
        let printed = folder.run(&args).unwrap();
        check_cliff(&folder.curve(), footprint);
        assert!(printed.contains("An LRU's curve, estimated"), "{printed}");
        assert!(printed.contains(&format!("{middle} (given)")), "{printed}");
        let bars = printed.lines().map(|line| line.matches('█').count());
        let bars: Vec<usize> = bars.filter(|&width| width > 0).collect();
        assert_eq!(bars, [20, 20, 20, 20, 20, 20, 20, 20, 2, 2, 2, 2, 2]);
    }
}

#[test]
fn searches_that_loop_have_their_cliff_at_the_size_of_their_documents() {
    let folder = Folder::with_store();
    let printed = folder.run("replay store searches --cache-size 8MiB --threads 1 --out out");
    let (printed, curve) = (printed.unwrap(), folder.curve());
    let layers = curve["layers"].as_array().unwrap();
    let documents = layers.iter().find(|layer| layer["name"] == "docblock").unwrap();
    check_cliff(documents, DOCUMENTS * DOCUMENT_BYTES);
    for figure in ["miss_ratio", "load_millis"] {
        let at = |point: usize| curve["points"][point][figure].as_f64().unwrap();
        assert!(at(6) > at(8), "twice the budget holds the loop: {curve:#}");
    }
    for text in [printed, folder.read("out/report.html")] {
        for part in ["An LRU's curve, estimated", "8.0 MiB (given)", "loading, ms", "twice"] {
            assert!(text.contains(part), "{part} is not in {text}");
        }
    }
}

#[test]
fn json_is_the_same_when_a_report_is_written() {
    let folder = Folder::with_store();
    let keys = |flags: &str| -> Vec<Vec<String>> {
        let printed = folder.run(&format!("replay store searches --cache-size 64MiB {flags}"));
        let outcomes: Vec<serde_json::Map<String, Value>> =
            serde_json::from_str(&printed.unwrap()).unwrap();
        outcomes.iter().map(|outcome| outcome.keys().cloned().collect()).collect()
    };
    assert_eq!(keys("--json --out out"), keys("--json"));
    assert_eq!(folder.curve()["size"], 64 << 20);
}

#[cfg(unix)]
#[test]
fn a_file_name_stays_text() {
    let folder = Folder::with_trace("<script>\x1b", 100, "");
    let printed = folder.run("trace <script>\x1b --policy lru --capacity 50 --out out").unwrap();
    assert!(!printed.contains('\x1b'), "{printed}");
    let page = folder.read("out/report.html");
    assert!(page.contains("<svg") && page.contains("&lt;script&gt;") && !page.contains("<script>"));
}

#[test]
fn a_missing_curve_or_report_is_explained() {
    let folder = Folder::with_trace("loop", 100, "");
    let printed = folder.run("trace loop --policy lru --capacity 0").unwrap();
    assert!(printed.contains("no curve, since it needs a cache size above zero"), "{printed}");
    let error = folder.run("trace loop --capacity 50 --out loop").unwrap_err();
    assert!(error.contains("cannot create loop"), "{error}");
}
