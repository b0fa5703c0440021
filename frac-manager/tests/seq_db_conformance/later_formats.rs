//! The stores of format versions 2 to 6, which are in `later` beside the folder of stores.

use super::{Digests, digests, fingerprint, lines, mapping, sha256_of_lines};
use frac_manager::cache_core::Reader;
use frac_manager::index_format::{Access, Lid, Mid};
use frac_manager::{CacheMaintainer, FracManager, Fraction, Options, Order, Query, Search};
use serde::Deserialize;
use std::path::{Path, PathBuf};

#[derive(Deserialize)]
pub(super) struct Asked {
    pub(super) query: String,
    order: String,
    limit: usize,
    from: Option<u64>,
    /// Covers its whole millisecond.
    to: Option<u64>,
    #[serde(flatten)]
    pub(super) answer: Answer,
}

impl Asked {
    pub(super) fn search<'q>(&self, query: &'q Query) -> Search<'q> {
        let from = self.from.map_or(Mid(0), Mid::from_millis);
        let to = self.to.map_or(Mid::MAX, |millis| Mid(Mid::from_millis(millis + 1).0 - 1));
        Search::new(query)
            .span(from..=to)
            .order(if self.order == "asc" { Order::Ascending } else { Order::Descending })
            .limit(self.limit)
    }
}

#[derive(Debug, Deserialize, PartialEq)]
pub(super) struct Answer {
    total: u64,
    /// Absent where seq-db answered for other IDs than the store has.
    ids: Option<Vec<String>>,
    docs_sha256: String,
}

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn every_digest_and_answer_matches_at_any_cache_size() {
    later_stores().iter().for_each(|store| check_store(store));
}

pub(super) fn later_stores() -> Vec<PathBuf> {
    let entries = beside_stores().join("later").read_dir().unwrap();
    let mut stores: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    stores.retain(|path| path.is_dir());
    assert!(!stores.is_empty());
    stores.sort();
    stores
}

/// The folder that holds the folder of stores.
pub(super) fn beside_stores() -> PathBuf {
    Path::new(&std::env::var_os("FRACACHE_STORES").unwrap()).join("..")
}

fn check_store(store: &Path) {
    let data = store.join("data");
    let (before, expected) = (fingerprint(&data), lines::<Digests>(store, "fractions.jsonl"));
    for (bytes, access) in [(0, Access::Map), (256 << 10, Access::Read), (1 << 30, Access::Map)] {
        let cache = CacheMaintainer::new(bytes).unwrap();
        let manager = Options::new().cache(cache).access(access).open(&data).unwrap();
        let found: Vec<Digests> = manager.snapshot().fractions().map(digests_in_nanos).collect();
        assert_eq!(found, expected, "{store:?} at {bytes}");
        for asked in lines::<Asked>(store, "queries.jsonl") {
            let found = ask(store, &manager, &asked);
            assert_eq!(found, asked.answer, "{store:?} at {bytes}: {}", asked.query);
        }
        manager.cache().budget().validate();
    }
    let snapshot = FracManager::open(&data).unwrap().snapshot();
    let faults: Vec<_> = snapshot.fractions().flat_map(Fraction::verify).collect();
    assert!(faults.is_empty(), "{faults:?}");
    assert_eq!(fingerprint(&data), before, "reading changed {store:?}");
}

pub(super) fn ask(store: &Path, manager: &FracManager, asked: &Asked) -> Answer {
    let query = mapping(store).parse_query(&asked.query).unwrap();
    let search = asked.search(&query);
    let counted = manager.search(&search.clone().with_total(true)).unwrap();
    let (found, documents) = manager.search_and_fetch(&search).unwrap();
    assert_eq!(counted.hits, found.hits, "{store:?}: {}", asked.query);
    let ids = found.hits.iter().map(ToString::to_string).collect();
    Answer {
        total: counted.total.unwrap(),
        ids: asked.answer.ids.is_some().then_some(ids),
        docs_sha256: sha256_of_lines(documents),
    }
}

/// The digest of the IDs is over MIDs as they are stored.
fn digests_in_nanos(fraction: &Fraction) -> Digests {
    let reader = Reader::new();
    let view = fraction.index().unwrap().view(&reader).unwrap();
    let ids = view.ids_of((1..=view.info().lids).map(Lid)).unwrap();
    let ids_sha256 = sha256_of_lines(ids.iter().map(|id| format!("{} {}", id.mid.0, id.rid)));
    Digests { ids_sha256, ..digests(fraction) }
}
