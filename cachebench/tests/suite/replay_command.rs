//! `cachebench replay` as someone who is choosing a budget runs it.

use frac_manager::Options;
use index_format::{FractionBuilder, Id, Mid, Rid};
use serde_json::Value;
use std::process::{Command, Output};

/// The store has a document in each of the first hundred milliseconds, and every tenth is an error.
fn replay(searches: &str, flags: &str) -> Output {
    let dir = tempfile::tempdir().unwrap();
    let mut builder = FractionBuilder::new();
    let level = builder.field(b"level");
    for millis in 0..100 {
        builder.push(Id { mid: Mid::from_millis(millis), rid: Rid(0) }, b"{}").unwrap();
        builder.token(level, if millis % 10 == 0 { b"error" } else { b"debug" }).unwrap();
    }
    Options::new().writable(true).open(dir.path().join("store")).unwrap().seal(&builder).unwrap();
    std::fs::write(dir.path().join("searches"), searches).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_cachebench"));
    command.current_dir(&dir).args(["replay", "store", "searches"]).args(flags.split(' '));
    command.output().unwrap()
}

#[test]
fn each_size_plays_every_search() {
    let searches = "\u{feff}{\"query\":\"level:error\",\"mode\":\"count\",\"from\":10,\"to\":30}\r\n\r\n\
        {\"query\":\"*\",\"limit\":7,\"order\":\"asc\",\"to\":\"1970-01-01T00:00:00.004Z\"}";
    let printed = replay(searches, "--json --cache-size 0 1MiB").stdout;
    let outcomes: Vec<Value> = serde_json::from_slice(&printed).unwrap();
    let each = |key: &str| outcomes.iter().map(|it| it[key].as_u64().unwrap()).collect::<Vec<_>>();
    assert_eq!((each("cache_bytes"), each("matches")), (vec![0, 1 << 20], vec![8, 8]));
    assert!(each("resident_bytes")[0] == 0 && each("resident_bytes")[1] > 0);
    let table = String::from_utf8(replay(searches, "--cache-size 1MiB").stdout).unwrap();
    assert!(["p99", "anonymous memory", "loading docblock"].iter().all(|row| table.contains(row)));
}

#[test]
fn a_bad_line_is_named_and_so_are_searches_that_find_nothing() {
    for (searches, code, message) in [
        ("{\"query\":\"*\"}\n{\"query\":\"a:(\"}", 1, "searches: line 2: the query"),
        ("{\"query\":\"*\",\"mode\":\"sum\"}", 1, "line 1: unknown variant `sum`"),
        ("{\"query\":\"*\",\"from\":\"noon\"}", 1, "line 1: from: \"noon\" is not"),
        ("level:error", 1, "line 1: it is not JSON"),
        ("[\n{\"query\":\"*\"}]", 1, "line 1: it starts a JSON array"),
        ("{\"query\":\"*\",\"limt\":5,\"to\":\"30\"}", 0, "ignored the keys [\"limt\"]"),
        ("\n", 1, "there are no searches"),
        ("{\"query\":\"*\",\"from\":1790000000}", 0, "1 of 1 searches found nothing"),
    ] {
        let output = replay(searches, "--cache-size 1MiB");
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(code) && stderr.contains(message), "{stderr}");
    }
}
