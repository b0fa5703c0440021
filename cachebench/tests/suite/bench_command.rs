//! `cachebench bench` narrowed to a few figures, and `cachebench combine`.

use serde_json::{Value, json};
use std::fs;
use std::path::Path;
use std::process::{Command, Output};

fn cachebench(dir: &Path, args: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cachebench"));
    command.current_dir(dir).args(args.split(' ')).args(["--out", "out"]).output().unwrap()
}

fn results(dir: &Path) -> Vec<Value> {
    serde_json::from_slice(&fs::read(dir.join("out/results.json")).unwrap()).unwrap()
}

#[test]
fn only_the_chosen_case_subjects_and_threads_run() {
    let dir = tempfile::tempdir().unwrap();
    let args = "bench throughput --quick --case block4k --subject get --threads 3,1";
    assert!(cachebench(dir.path(), args).status.success());
    let figures: Vec<Value> = results(dir.path())
        .iter()
        .map(|record| json!([record["case"], record["subject"], record["unit"]]))
        .collect();
    let expected = [
        json!(["block4k-1", "get", "Mops/s"]),
        json!(["block4k-1", "get", "% hits"]),
        json!(["block4k-3", "get", "Mops/s"]),
        json!(["block4k: 3 threads / 1", "get", "scaling"]),
        json!(["block4k-3", "get", "% hits"]),
    ];
    assert_eq!(figures, expected);
}

#[test]
fn a_choice_that_leaves_nothing_to_run_is_an_error() {
    let dir = tempfile::tempdir().unwrap();
    for args in ["bench stalls --case hit", "bench throughput --quick --case absent --subject vec"]
    {
        assert_eq!(cachebench(dir.path(), args).status.code(), Some(1), "{args}");
    }
}

#[test]
fn runs_combine_into_ranges_in_the_table_and_the_plot() {
    let dir = tempfile::tempdir().unwrap();
    for (name, value) in
        [("a", json!(1.5)), ("b", json!(0.5)), ("c", json!(0.75)), ("d", json!(null))]
    {
        let run = json!([{
            "suite": "throughput", "case": "block4k-2", "subject": "get",
            "value": value, "unit": "ratio to quick_cache",
        }]);
        fs::write(dir.path().join(name), run.to_string()).unwrap();
    }
    let printed = cachebench(dir.path(), "combine a b c d").stdout;
    assert!(String::from_utf8(printed).unwrap().contains("0.50–1.50"));
    let record = &results(dir.path())[0];
    assert_eq!(record["value"], 0.75);
    assert_eq!(record["range"], json!({"min": 0.5, "max": 1.5, "runs": 3}));
    let plot = fs::read_to_string(dir.path().join("out/throughput.svg")).unwrap();
    assert!(plot.contains("4 KiB blocks, evicting") && plot.contains("0.50–1.50"));
}
