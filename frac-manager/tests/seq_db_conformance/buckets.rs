//! The same stores, with their fractions moved to a bucket on the loopback address.

use super::later_formats::{Asked, ask, beside_stores, later_stores};
use super::{check_answers, lines, mapping, stores};
use frac_manager::{CacheMaintainer, FracManager, Options};
use frac_remote::block_cache::BlockCache;
use frac_remote::{Keys, S3};
use std::path::Path;
use std::time::Duration;
use tempfile::TempDir;
use testkit::bucket::{ACCESS_KEY, BUCKET, Marker, SECRET_KEY, Server, offload};

struct Offloaded {
    dir: TempDir,
    server: Server,
}

impl Offloaded {
    fn new(store: &Path, marker: Marker) -> Self {
        let (dir, server) = (tempfile::tempdir().unwrap(), Server::start());
        offload(&store.join("data"), dir.path(), marker, |key, bytes| server.put(key, bytes));
        Self { dir, server }
    }

    fn open(&self, cache_bytes: u64) -> FracManager {
        self.open_with(cache_bytes, None)
    }

    fn open_with(&self, cache_bytes: u64, disk: Option<&Path>) -> FracManager {
        let cache = CacheMaintainer::new(cache_bytes).unwrap();
        let blocks = match disk {
            Some(disk) => BlockCache::with_disk(&cache.object_layer(), disk, 1 << 30).unwrap(),
            None => BlockCache::new(&cache.object_layer()),
        };
        let s3 =
            S3::new(BUCKET, Keys::new(ACCESS_KEY, SECRET_KEY)).endpoint(&self.server.endpoint());
        Options::new().cache(cache).bucket(s3.open(blocks).unwrap()).open(&self.dir).unwrap()
    }
}

/// The stores take the forms of marker in turn. Each has one folder on disk for all the sizes, so
/// that the later ones start from what the first has left there.
fn check_each(stores: &[impl AsRef<Path>], with_disk: bool, check: impl Fn(&Path, &FracManager)) {
    for (store, marker) in stores.iter().zip(Marker::ALL.into_iter().cycle()) {
        let (remote, disk) = (Offloaded::new(store.as_ref(), marker), tempfile::tempdir().unwrap());
        for bytes in [1 << 30, 256 << 10, 0] {
            let manager = remote.open_with(bytes, with_disk.then_some(disk.path()));
            check(store.as_ref(), &manager);
            manager.cache().budget().validate();
        }
    }
}

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn every_answer_matches_at_any_cache_size() {
    check_each(&stores(), false, check_answers);
}

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn every_answer_matches_with_a_disk() {
    check_each(&stores(), true, check_answers);
}

mod later_formats {
    use super::*;

    fn check_later_answers(store: &Path, manager: &FracManager) {
        for asked in lines::<Asked>(store, "queries.jsonl") {
            assert_eq!(ask(store, manager, &asked), asked.answer, "{store:?}: {}", asked.query);
        }
    }

    #[test]
    #[ignore = "needs FRACACHE_STORES"]
    fn every_answer_matches_at_any_cache_size() {
        check_each(&later_stores(), false, check_later_answers);
    }

    #[test]
    #[ignore = "needs FRACACHE_STORES"]
    fn every_answer_matches_with_a_disk() {
        check_each(&later_stores(), true, check_later_answers);
    }

    #[test]
    #[ignore = "needs FRACACHE_STORES"]
    fn a_search_that_the_disk_has_seen_makes_no_request() {
        let store = beside_stores().join("later/v6-services");
        let remote = Offloaded::new(&store, Marker::Empty);
        for asked in lines::<Asked>(&store, "queries.jsonl") {
            let disk = tempfile::tempdir().unwrap();
            for is_cold in [true, false] {
                let manager = remote.open_with(64 << 20, Some(disk.path()));
                assert_eq!(ask(&store, &manager, &asked), asked.answer);
                assert_eq!(remote.server.take_requests().is_empty(), !is_cold, "{}", asked.query);
            }
        }
    }

    /// From the opening of the store to the last document, with nothing in the folder but names.
    #[test]
    #[ignore = "needs FRACACHE_STORES"]
    fn the_median_cold_search_takes_at_most_ten_round_trips() {
        let store = beside_stores().join("later/v6-services");
        let (remote, mapping) = (Offloaded::new(&store, Marker::Empty), mapping(&store));
        remote.server.set_delay(Duration::from_millis(20));
        let (mut searches, mut exports) = (Vec::new(), Vec::new());
        for asked in lines::<Asked>(&store, "queries.jsonl") {
            let query = mapping.parse_query(&asked.query).unwrap();
            let search = asked.search(&query);
            let (found, _) =
                remote.open(64 << 20).search_and_fetch(&search.clone().with_total(true)).unwrap();
            searches.push(remote.server.take_round_trips());
            let exported = remote.open(64 << 20).export(&search).map(Result::unwrap).count();
            exports.push(remote.server.take_round_trips());
            assert_eq!(exported, found.hits.len());
        }
        for mut round_trips in [searches, exports] {
            round_trips.sort_unstable();
            assert!(round_trips[round_trips.len() / 2] <= 10, "{round_trips:?}");
        }
    }
}
