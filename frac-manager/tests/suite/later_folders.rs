//! Folders as seq-db's later releases leave them: mixed versions, compactions and remote fractions.

use crate::common::{DOCUMENTS, fraction, numbers};
use frac_manager::index_format::{Id, Mid, Rid};
use frac_manager::{Error, FracManager, Options, Query, Retention, Search, UnsealedState};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use tempfile::TempDir;
use testkit::later::{self, Contents, Files, Settings};

const FIVE: [&str; 5] = ["offsets", "ids", "tokens", "lids", "info"];

/// Fraction `n` in a format version. Version 0 stands for what we seal ourselves.
fn files(n: u64, version: u64) -> Files {
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    fraction(n).write("test", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
    match version {
        0 => Files::from([("index", index), ("sdocs", docs)]),
        _ => Contents::parse(&index, &docs).encode(Settings::version(version)),
    }
}

fn name(n: u64) -> String {
    format!("seq-db-{n:026}")
}

fn path(dir: impl AsRef<Path>, n: u64, suffix: &str) -> PathBuf {
    dir.as_ref().join(format!("{}.{suffix}", name(n)))
}

/// Fraction `n` has the `n`th of these versions.
fn folder_of(versions: &[u64]) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    (0..)
        .zip(versions)
        .for_each(|(n, &version)| later::write(&files(n, version), dir.path(), &name(n)));
    dir
}

fn write_plan(dir: impl AsRef<Path>, result: u64, inputs: &[u64]) {
    let plan =
        serde_json::json!({"participants": inputs.iter().copied().map(name).collect::<Vec<_>>()});
    fs::write(path(dir, result, "compaction-plan"), plan.to_string()).unwrap();
}

fn total(store: &FracManager) -> u64 {
    store.search(&Search::new(&Query::all()).limit(0).with_total(true)).unwrap().total.unwrap()
}

fn states(store: &FracManager) -> Vec<(String, UnsealedState)> {
    store.snapshot().unsealed().iter().map(|other| (other.name.clone(), other.state)).collect()
}

#[test]
fn versions_mix_and_ids_print_in_their_own_form_and_parse_in_either() {
    let dir = folder_of(&[0, 1, 2, 3, 4, 5, 6]);
    let store = FracManager::open(&dir).unwrap();
    assert_eq!(numbers(&store).unwrap(), [0, 1, 2, 3, 4, 5, 6]);
    assert!(store.snapshot().fractions().all(|fraction| fraction.verify().is_empty()));
    for hit in store.search(&Search::new(&Query::all()).limit(usize::MAX)).unwrap().hits {
        let Id { mid, rid: Rid(n) } = hit.id;
        let text = |mid: u64, separator| {
            format!("{:016x}{separator}{:016x}", mid.swap_bytes(), n.swap_bytes())
        };
        let forms = [text(mid.as_millis(), '-'), text(mid.0, '_')];
        assert_eq!(hit.to_string(), forms[usize::from(n >= 2)]);
        let fetched = store.fetch(&forms.map(|form| form.parse().unwrap())).unwrap();
        assert_eq!(fetched.documents, vec![Some(n.to_string().into_bytes()); 2]);
    }
}

#[test]
fn each_set_of_files_has_its_state() {
    let cases = [
        (6, "FIVE sdocs", "sealed"),
        (6, "FIVE docs", "sealed"),
        (6, "FIVE docs wal", "sealed"),
        (3, "FIVE docs meta", "sealed"),
        (6, "FIVE sdocs docs wal", "sealed"),
        (6, "FIVE sdocs docs.del", "sealed"),
        (6, "FIVE docs remote-info", "sealed"),
        (2, "index docs meta", "sealed"),
        (2, "index sdocs docs.del", "sealed"),
        (1, "index docs wal", "sealed"),
        (1, "index docs meta", "Active"),
        (6, "docs wal", "Active"),
        (6, "docs wal sdocs offsets ids _tokens _lids _info", "Active"),
        (6, "remote", "Remote"),
        (6, "remote remote-info", "Remote"),
        (6, "remote-info", "Remote"),
        (6, "FIVE docs remote", "Remote"),
        (1, "index sdocs remote", "Remote"),
        (6, "FIVE docs.del", "Deleting"),
        (6, "lids sdocs.del", "Deleting"),
        (6, "FIVE sdocs.del docs wal", "Deleting"),
        (6, "compaction-plan", "Compacting"),
        (6, "_docs", "Compacting"),
        (6, "offsets ids _tokens _lids _info _docs", "Compacting"),
        (6, "FIVE _docs", "Compacting"),
        (6, "FIVE compaction-plan", "Compacting"),
        (6, "FIVE docs compaction-plan", "BadPlan"),
        (6, "FIVE", "0.docs: damaged: the file is missing, and there is no `.sdocs` in its place"),
        (
            6,
            "FIVE _sdocs",
            "0.sdocs: damaged: the file is missing, and `._sdocs` was never renamed to it",
        ),
        (6, "docs offsets ids tokens lids", "0.info: damaged: the file is missing"),
        (6, "docs info ids tokens lids", "0.offsets: damaged: the file is missing"),
        (6, "docs info offsets tokens lids", "0.ids: damaged: the file is missing"),
        (6, "sdocs info offsets ids lids", "0.tokens: damaged: the file is missing"),
        (
            6,
            "sdocs info offsets ids tokens _lids",
            "0.lids: damaged: the file is missing, and `._lids` was never renamed to it",
        ),
        (
            7,
            "FIVE docs",
            "0.info: format version 7 is not supported; this release reads versions 0 to 6",
        ),
        (
            7,
            "info docs",
            "0.info: format version 7 is not supported; this release reads versions 0 to 6",
        ),
    ];
    for (version, suffixes, expected) in cases {
        let (dir, mut files) = (tempfile::tempdir().unwrap(), files(0, version));
        if !suffixes.contains("sdocs") {
            files.insert("docs", files["sdocs"].clone());
        }
        let suffixes = suffixes.replace("FIVE", &FIVE.join(" "));
        for suffix in suffixes.split(' ') {
            fs::write(path(&dir, 0, suffix), files.get(suffix).map_or(&[][..], Vec::as_slice))
                .unwrap();
        }
        let store = Options::new().writable(true).open(&dir).unwrap();
        let found = match (numbers(&store), states(&store).as_slice()) {
            (Ok(numbers), []) if numbers == [0] => "sealed".to_owned(),
            (Ok(numbers), [(_, state)]) if numbers.is_empty() => format!("{state:?}"),
            (Err(error), []) => error.to_string(),
            other => panic!("{suffixes}: {other:?}"),
        };
        assert!(found.ends_with(expected), "{suffixes}: {found}");
        assert!(suffixes.split(' ').all(|suffix| path(&dir, 0, suffix).exists()), "{suffixes}");
    }
}

#[test]
fn a_fraction_that_lacks_a_file_fails_only_the_searches_of_its_times() {
    let dir = folder_of(&[6, 6]);
    fs::remove_file(path(&dir, 0, "lids")).unwrap();
    let (store, query) = (FracManager::open(&dir).unwrap(), Query::all());
    assert!(store.search(&Search::new(&query).span(Mid::from_millis(1000)..=Mid::MAX)).is_ok());
    assert!(numbers(&store).is_err());
    assert_eq!(numbers(&Options::new().skip_damaged(true).open(&dir).unwrap()).unwrap(), [1]);
}

#[test]
fn results_list_the_fractions_whose_documents_they_may_lack() {
    let dir = folder_of(&[6, 6]);
    for (n, suffix) in [(1, "remote"), (2, "docs"), (2, "wal"), (3, "_docs")] {
        fs::write(path(&dir, n, suffix), "").unwrap();
    }
    let store = FracManager::open(&dir).unwrap();
    let (found, _) = store.search_and_fetch(&Search::new(&Query::all())).unwrap();
    let listed: Vec<_> =
        found.left_out.iter().map(|other| (other.name.clone(), other.state)).collect();
    assert_eq!(listed, [(name(1), UnsealedState::Remote), (name(2), UnsealedState::Active)]);
    assert_eq!(store.fetch(&found.ids()).unwrap().left_out, found.left_out);
}

/// Compacts one fraction into a copy of it, in seq-db's order, calling `observe` after each step.
fn compact(dir: &Path, files: &Files, input: u64, result: u64, mut observe: impl FnMut()) {
    let mut step = |outcome: std::io::Result<()>| {
        outcome.unwrap();
        observe();
    };
    write_plan(dir, result, &[input]);
    let suffixes = || FIVE.into_iter().chain(["docs"]);
    for suffix in suffixes() {
        let bytes = files.get(suffix).unwrap_or(&files["sdocs"]);
        step(fs::write(path(dir, result, &format!("_{suffix}")), bytes));
    }
    for suffix in suffixes() {
        step(fs::rename(path(dir, result, &format!("_{suffix}")), path(dir, result, suffix)));
    }
    step(fs::rename(path(dir, input, "docs"), path(dir, input, "docs.del")));
    for suffix in FIVE.into_iter().chain(["docs.del"]) {
        step(fs::remove_file(path(dir, input, suffix)));
    }
    step(fs::remove_file(path(dir, result, "compaction-plan")));
}

fn unsorted_folder() -> TempDir {
    let dir = folder_of(&[6]);
    fs::rename(path(&dir, 0, "sdocs"), path(&dir, 0, "docs")).unwrap();
    dir
}

#[test]
fn documents_count_once_at_every_step_of_a_compaction() {
    let dir = unsorted_folder();
    let (follower, sleeper) = (FracManager::open(&dir).unwrap(), FracManager::open(&dir).unwrap());
    compact(dir.path(), &files(0, 6), 0, 1, || {
        follower.refresh().unwrap();
        assert_eq!(numbers(&follower).unwrap(), [0]);
        assert_eq!(numbers(&FracManager::open(&dir).unwrap()).unwrap(), [0]);
    });
    assert_eq!((numbers(&sleeper).unwrap(), states(&follower)), (vec![0], vec![]));
}

#[test]
fn documents_count_once_while_compactions_race_with_refreshes() {
    let dir = unsorted_folder();
    // These make one pass over the folder take several system calls.
    for n in 0..1500 {
        fs::hard_link(path(&dir, 0, "info"), dir.path().join(format!("{n:064}"))).unwrap();
    }
    let (store, files) = (FracManager::open(&dir).unwrap(), files(0, 6));
    let (turn, is_done) = (std::sync::Barrier::new(2), AtomicBool::new(false));
    for n in 0..150 {
        is_done.store(false, SeqCst);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                turn.wait();
                compact(dir.path(), &files, n, n + 1, || ());
                is_done.store(true, SeqCst);
            });
            turn.wait();
            while !is_done.load(SeqCst) {
                store.refresh().unwrap();
                assert_eq!(total(&store), DOCUMENTS);
            }
        });
    }
}

#[test]
fn a_plan_counts_only_if_its_result_is_sealed_and_it_can_be_read() {
    let dir = folder_of(&[0, 6, 6]);
    let store = FracManager::open(&dir).unwrap();
    let check = |expected: &[u64]| {
        store.refresh().unwrap();
        assert_eq!(numbers(&store).unwrap(), expected);
        states(&store)
    };
    write_plan(&dir, 2, &[0, 1, 2, 9]);
    assert_eq!(check(&[2]), [0, 1].map(|n| (name(n), UnsealedState::Merged)));
    fs::write(path(&dir, 2, "compaction-plan"), r#"{"participants": ["seq-db-"#).unwrap();
    assert_eq!(check(&[0, 1]), [(name(2), UnsealedState::BadPlan)]);
    write_plan(&dir, 2, &[0, 1]);
    fs::rename(path(&dir, 2, "sdocs"), path(&dir, 2, "docs")).unwrap();
    fs::remove_file(path(&dir, 2, "ids")).unwrap();
    assert_eq!(check(&[0, 1]), [(name(2), UnsealedState::Compacting)]);

    // With an input gone, the result had been whole and is the only copy.
    write_plan(&dir, 2, &[0, 1, 9]);
    store.refresh().unwrap();
    assert!(
        numbers(&store).unwrap_err().to_string().ends_with("2.ids: damaged: the file is missing")
    );
}

#[test]
fn plans_may_form_a_chain_and_a_circle_of_them_is_reported() {
    let dir = folder_of(&[6, 6, 6]);
    write_plan(&dir, 1, &[0]);
    write_plan(&dir, 2, &[1]);
    let store = FracManager::open(&dir).unwrap();
    assert_eq!(numbers(&store).unwrap(), [2]);

    write_plan(&dir, 1, &[0, 2]);
    store.refresh().unwrap();
    assert_eq!(numbers(&store).unwrap(), [0]);
    assert_eq!(states(&store), [1, 2].map(|n| (name(n), UnsealedState::BadPlan)));
}

#[test]
fn retention_takes_later_formats_only_when_told_to() {
    let dir = folder_of(&[6, 0, 2, 3, 7]);
    let store = Options::new().writable(true).skip_damaged(true).open(&dir).unwrap();
    let exempt = |retention: Retention| -> Vec<String> {
        retention.exempt(&store.snapshot()).iter().map(|fraction| fraction.name().into()).collect()
    };
    let bytes: Vec<u64> =
        store.snapshot().fractions().map(|fraction| fraction.disk_bytes()).collect();
    let retention = Retention::new().max_bytes(bytes[1] + bytes[2]);
    assert!(matches!(store.delete(&name(0)), Err(Error::LaterLayout(_))));
    assert_eq!(
        (store.retain(retention).unwrap(), exempt(retention)),
        (vec![], [0, 3, 4].map(name).into())
    );

    let (snapshot, retention) =
        (store.snapshot(), Retention::new().max_bytes(bytes[3]).later_formats(true));
    assert_eq!(
        (store.retain(retention).unwrap(), exempt(retention)),
        ([0, 1, 2].map(name).into(), vec![name(4)])
    );
    assert_eq!(numbers(&store).unwrap(), [3]);
    // Not even a second retention takes the files from under a snapshot.
    store.refresh().unwrap();
    store.retain(retention).unwrap();
    let fetched = snapshot.fetch(&[Id { mid: Mid(0), rid: Rid(0) }]).unwrap();
    assert_eq!(fetched.documents, [Some(b"0".to_vec())]);
    drop(snapshot);
    assert_eq!(dir.path().read_dir().unwrap().count(), 1 + 2 * 6);
}
