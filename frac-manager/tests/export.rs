//! An export gives what a search does, in bounded memory, whatever happens to the folder.

use fastrand::Rng;
use frac_manager::index_format::{Access, FractionBuilder, Id, Mid, Rid};
use frac_manager::{CacheMaintainer, FracManager, Options, Order, Query, Search};
use std::path::Path;
use testkit::heap::{Counting, Meter};

#[global_allocator]
static HEAP: Counting = Counting;

/// Seals a document at each time, whose text is its time and then padding. Returns the name.
fn seal(dir: &Path, times: impl Iterator<Item = u64>, len: usize, block_bytes: usize) -> String {
    let mut builder = FractionBuilder::new().with_doc_block_bytes(block_bytes);
    let field = builder.field(b"third");
    for time in times {
        let mut text = time.to_string().into_bytes();
        text.resize(text.len().max(len), b' ');
        builder.push(Id { mid: Mid::from_millis(time / 4), rid: Rid(time) }, &text).unwrap();
        builder.token(field, (time % 3).to_string().as_bytes()).unwrap();
        if time % 7 == 0 {
            builder.nest().unwrap();
        }
    }
    Options::new().writable(true).open(dir).unwrap().seal(&builder).unwrap()
}

fn open(dir: &Path, cache_bytes: u64) -> FracManager {
    let cache = CacheMaintainer::new(cache_bytes).unwrap();
    Options::new().cache(cache).access(Access::Read).open(dir).unwrap()
}

fn everything(query: &Query) -> Search<'_> {
    Search::new(query).limit(usize::MAX)
}

#[test]
fn it_gives_what_a_search_and_a_fetch_do() {
    let _turn = Meter::start();
    let (dir, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
    for _ in 0..6 {
        let (start, step) = (rng.u64(..20_000), rng.usize(1..4));
        seal(dir.path(), (start..start + 15_000).step_by(step), 0, rng.usize(100..50_000));
    }
    for cache_bytes in [0, 200_000, 1 << 30] {
        let store = open(dir.path(), cache_bytes);
        for query in [Query::all(), Query::term("third", "1"), Query::term("third", "9")] {
            for order in [Order::Ascending, Order::Descending] {
                let span =
                    Mid::from_millis(rng.u64(..4000))..=Mid::from_millis(rng.u64(4000..9000));
                let limit = [0, 1, 150, usize::MAX, usize::MAX][rng.usize(..5)];
                let search = Search::new(&query).order(order).span(span).limit(limit);
                let (found, documents) = store.search_and_fetch(&search).unwrap();
                let expected = found.hits.into_iter().zip(documents);
                assert!(store.export(&search).map(Result::unwrap).eq(expected), "{search:?}");
            }
        }
        store.cache().budget().validate();
    }
}

#[test]
fn large_documents_in_overlapping_fractions_take_bounded_memory() {
    let meter = Meter::start();
    let dir = tempfile::tempdir().unwrap();
    for pod in 0..10 {
        seal(dir.path(), (pod..1000).step_by(10), 100_000, 400_000);
    }
    let (store, query) = (open(dir.path(), 1 << 20), Query::all());
    meter.reset();
    assert_eq!(store.export(&everything(&query)).map(Result::unwrap).count(), 1000);
    assert!(meter.peak() < 11 << 20, "{}", meter.peak());
}

#[test]
fn overlapping_fractions_have_each_block_decompressed_once() {
    let _turn = Meter::start();
    let dir = tempfile::tempdir().unwrap();
    for pod in 0..20 {
        seal(dir.path(), (pod..60_000).step_by(20), 1000, 1 << 20);
    }
    let (store, query) = (open(dir.path(), 24 << 20), Query::all());
    for order in [Order::Descending, Order::Ascending] {
        let loads = || store.cache().stats().layer("docblock").unwrap().misses;
        let before = loads();
        assert_eq!(store.export(&everything(&query).order(order)).count(), 60_000);
        assert!(loads() - before <= 20 * 3, "{order:?}: {}", loads() - before);
    }
}

#[test]
fn without_a_cache_it_loads_the_layout_once_for_a_fraction() {
    let _turn = Meter::start();
    let dir = tempfile::tempdir().unwrap();
    seal(dir.path(), 0..3000, 100, 500);
    let (store, query) = (open(dir.path(), 0), Query::term("third", "1"));
    assert_eq!(store.export(&everything(&query)).map(Result::unwrap).count(), 1000);
    // The registry, the token table and the offsets of the blocks.
    assert_eq!(store.cache().stats().layer("index").unwrap().misses, 3);
}

#[test]
fn it_leaves_no_block_of_documents_in_the_cache() {
    let _turn = Meter::start();
    let dir = tempfile::tempdir().unwrap();
    seal(dir.path(), 0..3000, 1000, 1 << 20);
    let (store, query) = (open(dir.path(), 1 << 30), Query::all());
    assert_eq!(store.export(&everything(&query)).map(Result::unwrap).count(), 3000);
    assert!(store.cache().stats().resident_bytes < 1 << 20);
}

#[test]
fn it_goes_on_when_another_process_deletes_or_merges_fractions() {
    let _turn = Meter::start();
    let dir = tempfile::tempdir().unwrap();
    let names = [0, 1, 2, 3].map(|n| seal(dir.path(), n * 100..n * 100 + 100, 0, 100));
    let (store, query) = (open(dir.path(), 1 << 20), Query::all());
    let mut export = store.export(&everything(&query));
    let mut times: Vec<u64> = export.by_ref().take(50).map(|it| it.unwrap().0.id.rid.0).collect();

    seal(dir.path(), 100..150, 0, 100);
    let writer = Options::new().writable(true).open(dir.path()).unwrap();
    names[1..3].iter().for_each(|name| writer.delete(name).unwrap());
    times.extend(export.by_ref().map(|it| it.unwrap().0.id.rid.0));
    assert!(times.into_iter().eq((0..150).chain(300..400).rev()));
    assert_eq!(export.deleted(), &names[1..3]);
}

#[test]
fn damage_ends_it_unless_damaged_fractions_are_skipped() {
    let _turn = Meter::start();
    let dir = tempfile::tempdir().unwrap();
    let names = [0, 1, 2].map(|n| seal(dir.path(), n * 100..n * 100 + 100, 0, 100));
    std::fs::write(dir.path().join(&names[1]).with_extension("sdocs"), "").unwrap();
    let (strict, query) = (open(dir.path(), 0), Query::all());
    let results: Vec<_> = strict.export(&everything(&query)).collect();
    assert_eq!(results.len(), 101);
    assert!(results[100].as_ref().unwrap_err().to_string().contains(&names[1]));

    let lenient = Options::new().skip_damaged(true).open(dir.path()).unwrap();
    let mut export = lenient.export(&everything(&query));
    assert_eq!((export.by_ref().map(Result::unwrap).count(), export.skipped().len()), (200, 1));
}
