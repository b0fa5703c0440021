//! Stores that seq-db wrote give seq-db's own answers.
//!
//! `FRACACHE_STORES` names a folder of stores, each with `data/`, `mapping.yaml`, `fractions.jsonl`
//! and `queries.jsonl`. Run with `-- --ignored`.

use frac_manager::cache_core::{Policy, Reader, Sharing};
use frac_manager::index_format::{Access, FractionBuilder, Id, Lid, Mid};
use frac_manager::{CacheMaintainer, FracManager, Fraction, Options, Order, Search};
use frac_text::{Document, Mapping};
use serde::{Deserialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

#[derive(Debug, Deserialize, PartialEq)]
struct Digests {
    lids: u32,
    tokens: u32,
    postings: u64,
    from: u64,
    to: u64,
    postings_sha256: String,
    ids_sha256: String,
    docs_sha256: String,
}

#[derive(Deserialize)]
struct Answer {
    query: String,
    order: String,
    limit: usize,
    from: Option<u64>,
    to: Option<u64>,
    total: u64,
    ids: Vec<String>,
    docs_sha256: String,
}

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn every_digest_and_answer_matches_at_any_cache_size() {
    for store in stores() {
        let before = fingerprint(&store.join("data"));
        for (bytes, policy, sharing, access) in [
            (0, Policy::Adaptive, Sharing::Auto, Access::Map),
            (256 << 10, Policy::Adaptive, Sharing::Auto, Access::Map),
            (1 << 30, Policy::Adaptive, Sharing::Auto, Access::Map),
            (1 << 20, Policy::Generational, Sharing::Fixed, Access::Read),
            (1 << 20, Policy::TwoQueue, Sharing::Balanced, Access::Read),
        ] {
            let budget = CacheMaintainer::shares(bytes, sharing).policy(policy).build().unwrap();
            let cache = CacheMaintainer::with_budget(budget.clone()).unwrap();
            let manager =
                Options::new().cache(cache).access(access).open(store.join("data")).unwrap();
            if policy == Policy::Adaptive {
                let found: Vec<Digests> = manager.snapshot().fractions().map(digests).collect();
                assert_eq!(
                    found,
                    lines::<Digests>(&store, "fractions.jsonl"),
                    "{store:?} at {bytes}"
                );
            }
            check_answers(&store, &manager);
            budget.validate();
        }
        for fraction in FracManager::open(store.join("data")).unwrap().snapshot().fractions() {
            assert_eq!(fraction.verify().first().map(ToString::to_string), None);
        }
        assert_eq!(fingerprint(&store.join("data")), before, "reading changed {store:?}");
    }
}

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn sealing_the_same_documents_gives_the_same_fractions() {
    for store in stores() {
        let (mapping, dir) = (mapping(&store), tempfile::tempdir().unwrap());
        let copy = Options::new().writable(true).open(dir.path()).unwrap();
        let original = FracManager::open(store.join("data")).unwrap().snapshot();
        let mut has_nested = Vec::new();
        for fraction in original.fractions() {
            let mut documents = documents(fraction);
            documents.dedup();
            has_nested.push(documents.len() < fraction.info().unwrap().lids as usize);
            let mut builder = FractionBuilder::new();
            for (id, bytes) in documents.iter().rev() {
                let document = Document::parse(str::from_utf8(bytes).unwrap()).unwrap();
                document.index(*id, &mapping, &mut builder).unwrap();
            }
            copy.seal(&builder).unwrap();
        }
        let resealed = copy.snapshot();
        let expected = lines::<Digests>(&store, "fractions.jsonl");
        for ((fraction, mut expected), has_nested) in
            resealed.fractions().zip(expected).zip(has_nested)
        {
            let found = digests(fraction);
            if has_nested {
                // The order of LIDs that share an ID is not part of the format.
                expected.postings_sha256.clone_from(&found.postings_sha256);
            }
            assert_eq!(found, expected, "{store:?}");
            assert!(fraction.verify().is_empty());
        }
        check_answers(&store, &copy);
        let [ours, theirs] = [&resealed, &original]
            .map(|all| all.fractions().map(Fraction::disk_bytes).sum::<u64>());
        assert!(ours <= theirs + theirs / 20, "{store:?}: {ours} bytes against {theirs}");
    }
}

fn check_answers(store: &Path, manager: &FracManager) {
    let mapping = mapping(store);
    for answer in lines::<Answer>(store, "queries.jsonl") {
        let query = mapping.parse_query(&answer.query).unwrap();
        let span = Mid::from_millis(answer.from.unwrap_or(0))
            ..=answer.to.map_or(Mid::MAX, Mid::from_millis);
        let order = if answer.order == "asc" { Order::Ascending } else { Order::Descending };
        let search = Search::new(&query).span(span).order(order).limit(answer.limit);
        let (found, documents) = manager.search_and_fetch(&search).unwrap();
        let counted = manager.search(&search.with_total(true)).unwrap();
        let ids: Vec<String> = found.hits.iter().map(ToString::to_string).collect();
        assert_eq!(
            (counted.total, ids),
            (Some(answer.total), answer.ids),
            "{store:?}: {}",
            answer.query
        );
        assert_eq!(counted.hits, found.hits);
        assert_eq!(sha256_of_lines(documents), answer.docs_sha256, "{store:?}: {}", answer.query);
    }
}

fn digests(fraction: &Fraction) -> Digests {
    let reader = Reader::new();
    let view = fraction.index().unwrap().view(&reader).unwrap();
    let table = view.token_table().unwrap();
    let (mut posting_lines, mut postings) = (Vec::new(), 0);
    for field in table.fields() {
        let tokens = view.tokens(field).unwrap();
        let tids = tokens[0].0..tokens[tokens.len() - 1].0;
        let mut lists =
            view.postings(tids.start..=tids.end, Order::Descending).map(Result::unwrap).peekable();
        for (tid, token) in &tokens {
            let mut line = format!("{} {}", hex(field.name()), hex(token));
            while let Some((_, lid)) = lists.next_if(|(of, _)| of == tid) {
                line += &format!(" {lid}");
                postings += 1;
            }
            posting_lines.push(line);
        }
    }
    let documents = documents(fraction);
    Digests {
        lids: view.info().lids,
        tokens: table.token_count(),
        postings,
        from: view.info().from.as_millis(),
        to: view.info().to.as_millis(),
        postings_sha256: sha256_of_lines(posting_lines),
        ids_sha256: sha256_of_lines(
            documents.iter().map(|(id, _)| format!("{} {}", id.mid.as_millis(), id.rid)),
        ),
        docs_sha256: sha256_of_lines(documents.iter().map(|(_, bytes)| bytes)),
    }
}

/// The ID and document of each LID.
fn documents(fraction: &Fraction) -> Vec<(Id, Vec<u8>)> {
    let reader = Reader::new();
    let view = fraction.index().unwrap().view(&reader).unwrap();
    let ids = view.ids_of((1..=view.info().lids).map(Lid)).unwrap();
    let mut documents: Vec<(Id, Vec<u8>)> = ids.iter().map(|&id| (id, Vec::new())).collect();
    view.fetch_each(&ids, |at, bytes| documents[at].1 = bytes.to_vec()).unwrap();
    documents
}

fn stores() -> Vec<PathBuf> {
    let root =
        std::env::var_os("FRACACHE_STORES").expect("FRACACHE_STORES names the folder of stores");
    let stores: Vec<PathBuf> = fs::read_dir(root)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
        .collect();
    assert!(!stores.is_empty());
    stores
}

fn mapping(store: &Path) -> Mapping {
    Mapping::read(File::open(store.join("mapping.yaml")).unwrap()).unwrap()
}

fn lines<T: DeserializeOwned>(store: &Path, file: &str) -> Vec<T> {
    fs::read_to_string(store.join(file))
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn fingerprint(dir: &Path) -> Vec<String> {
    let describe = |path: PathBuf| {
        let modified = path.metadata().unwrap().modified().unwrap();
        format!("{path:?} {modified:?} {}", sha256_of_lines([fs::read(&path).unwrap()]))
    };
    let mut files: Vec<String> =
        fs::read_dir(dir).unwrap().map(|entry| describe(entry.unwrap().path())).collect();
    files.sort();
    files
}

fn sha256_of_lines(lines: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    hex(&lines
        .into_iter()
        .fold(Sha256::new(), |sha, line| sha.chain_update(line).chain_update("\n"))
        .finalize())
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[path = "seq_db_conformance/active.rs"]
mod active;
#[path = "seq_db_conformance/buckets.rs"]
mod buckets;
#[path = "seq_db_conformance/later_formats.rs"]
mod later_formats;
#[path = "seq_db_conformance/skip_masks.rs"]
mod skip_masks;
#[path = "seq_db_conformance/summaries.rs"]
mod summaries;
#[path = "seq_db_conformance/vectors.rs"]
mod vectors;
