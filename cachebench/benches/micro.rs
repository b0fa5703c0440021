//! The hit, the miss and each decoder, under criterion.
#![forbid(unsafe_code)]

use cache_core::{Cache, Reader};
use criterion::Criterion;
use frac_text::{Document, Mapping};
use index_format::{BlockNo, DocsFile, FractionBuilder, Id, IndexFile, Mid, Registry, Rid, Source};
use std::sync::Arc;
use testkit::{Zipf, logs};

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    reads(&mut criterion);
    decoders(&mut criterion);
    criterion.final_summary();
}

fn reads(criterion: &mut Criterion) {
    const KEYS: u32 = 100_000;
    let (zipf, mut rng) = (Zipf::new(KEYS as usize, 0.99), fastrand::Rng::with_seed(1));
    let mut shuffled: Vec<u32> = (0..KEYS).collect();
    rng.shuffle(&mut shuffled);
    let skewed: Vec<u32> = (0..1 << 20).map(|_| shuffled[zipf.sample(&mut rng)]).collect();
    let always_new: Vec<u32> = (KEYS..KEYS + (1 << 20)).collect();
    for (group, keys, room) in [("hit", skewed, 2 * KEYS), ("miss", always_new, 1000)] {
        let ours = Cache::<[u8; 64]>::with_limit(0);
        ours.layer().budget().set_limit(u64::from(room) * ours.entry_overhead());
        let (quick, reader) = (quick_cache::sync::Cache::new(room as usize), Reader::new());
        let by_reader = |key: u32| reader.get(&ours, key, || ([1; 64], 0))[0];
        let by_handle = |key: u32| ours.get(key, || ([1; 64], 0))[0];
        let by_peer = |key: u32| {
            quick
                .get_or_insert_with(&key, || Ok::<_, ()>(Arc::new([1u8; 64])))
                .map_or(0, |value| value[0])
        };
        assert!((0..KEYS).all(|key| by_handle(key) == by_peer(key)));
        let mut keys = keys.iter().copied().cycle();
        let mut group = criterion.benchmark_group(group);
        group.bench_function("reader", |bencher| bencher.iter(|| keys.next().map(by_reader)));
        group.bench_function("get", |bencher| bencher.iter(|| keys.next().map(by_handle)));
        group.bench_function("quick_cache", |bencher| bencher.iter(|| keys.next().map(by_peer)));
    }
}

fn decoders(criterion: &mut Criterion) {
    let mapping = Mapping::read(logs::MAPPING.as_bytes()).unwrap();
    let mut builder = FractionBuilder::new().with_doc_block_bytes(256 << 10);
    for log in logs::Logs::new(1).take(20_000) {
        let id = Id { mid: Mid::from_millis(log.millis), rid: Rid(fastrand::u64(..)) };
        Document::parse(&log.json).unwrap().index(id, &mapping, &mut builder).unwrap();
    }
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    builder.write("bench", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
    let (docs, index) = (Source::from_bytes("docs", docs), Source::from_bytes("index", index));
    let registry = Registry::read(&index).unwrap();
    let file = IndexFile::new(&index, &registry);
    let offsets = file.doc_block_offsets().unwrap();

    let mut group = criterion.benchmark_group("decode");
    group.bench_function("registry", |bencher| bencher.iter(|| Registry::read(&index).unwrap()));
    group.bench_function("token-table", |bencher| bencher.iter(|| file.token_table().unwrap()));
    group.bench_function("tokens", |bencher| bencher.iter(|| file.tokens(0).unwrap()));
    group.bench_function("lids", |bencher| bencher.iter(|| file.lids(1).unwrap()));
    group.bench_function("mids", |bencher| bencher.iter(|| file.mids(1).unwrap()));
    group.bench_function("rids", |bencher| bencher.iter(|| file.rids(1).unwrap()));
    group.bench_function("params", |bencher| bencher.iter(|| file.params(1).unwrap()));
    group.bench_function("docblock", |bencher| {
        bencher.iter(|| DocsFile::new(&docs, &offsets).block(BlockNo(0)).unwrap())
    });
}
