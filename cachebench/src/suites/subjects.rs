//! The caches that `throughput` compares, each behind the same load-through loop.

use cache_core::{Cache, Cleaner, Reader};
use foldhash::fast::RandomState;
use std::hash::Hash;
use std::sync::Arc;

pub(super) const NAMES: [&str; 8] =
    ["reader", "get", "quick_cache", "quick_cache-copy", "moka", "foyer", "mutex", "vec"];
pub(super) const READS_PER_READER: usize = 64;

type Value = [u8; 64];

/// Reads each key, loading it if need be, and sums one byte of each value.
pub(super) type Subject<'a> = Box<dyn Fn(&[Key]) -> u64 + Sync + 'a>;

#[derive(Clone, Copy)]
pub(super) struct Key {
    pub(super) cache: u32,
    pub(super) block: u32,
    /// Its place in the `vec` subject.
    pub(super) index: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) caches: usize,
    pub(super) keys: usize,
    /// How many values fit.
    pub(super) room: usize,
}

fn load(key: Key) -> Value {
    [key.index as u8; 64]
}

fn sum_by<'a>(read: impl Fn(Key) -> u8 + Sync + 'a) -> Subject<'a> {
    Box::new(move |keys| keys.iter().map(|&key| u64::from(read(key))).sum())
}

/// In the order of [`NAMES`]. `vec` never evicts.
pub(super) fn all(shape: Shape) -> Vec<Subject<'static>> {
    let (for_reader, for_get) = (ours(shape), ours(shape));
    let reader = move |keys: &[Key]| {
        let batch = |keys: &[Key]| {
            let reader = Reader::new();
            let read = |&key: &Key| {
                u64::from(
                    reader.get(&for_reader[key.cache as usize], key.block, || (load(key), 0))[0],
                )
            };
            keys.iter().map(read).sum::<u64>()
        };
        keys.chunks(READS_PER_READER).map(batch).sum()
    };
    let mut subjects: Vec<Subject<'static>> = vec![
        Box::new(reader),
        sum_by(move |key| for_get[key.cache as usize].get(key.block, || (load(key), 0))[0]),
    ];
    subjects.extend(if shape.caches == 1 {
        peers(shape, |key| key.block)
    } else {
        peers(shape, |key| (key.cache, key.block))
    });
    subjects.push(one_lock_per_cache(shape));
    let values: Vec<Arc<Value>> = (0..shape.keys as u32)
        .map(|index| Arc::new(load(Key { cache: 0, block: 0, index })))
        .collect();
    subjects.push(sum_by(move |key| values[key.index as usize][0]));
    subjects
}

fn ours(shape: Shape) -> Vec<Cache<Value>> {
    let layer = Cleaner::new(0).layer("values");
    let caches: Vec<Cache<Value>> = (0..shape.caches).map(|_| Cache::new(&layer)).collect();
    layer.budget().set_limit(shape.room as u64 * caches[0].entry_overhead());
    caches
}

/// Our entries and foyer's are shared as they are. The others clone on a hit, so they get an `Arc`,
/// except `quick_cache-copy`, which shows what copying so small a value would gain.
fn peers<K: Hash + Eq + Copy + Send + Sync + 'static>(
    shape: Shape,
    key_of: impl Fn(Key) -> K + Copy + Sync + 'static,
) -> [Subject<'static>; 4] {
    let quick = quick_cache::sync::Cache::<K, Arc<Value>>::new(shape.room);
    let copying = quick_cache::sync::Cache::<K, Value>::new(shape.room);
    let moka = moka::sync::Cache::builder()
        .max_capacity(shape.room as u64)
        .build_with_hasher(RandomState::default());
    let foyer: foyer_memory::Cache<K, Value> = foyer_memory::CacheBuilder::new(shape.room)
        .with_eviction_config(foyer_memory::S3FifoConfig::default())
        .build();
    [
        sum_by(move |key| {
            quick
                .get_or_insert_with(&key_of(key), || Ok::<_, ()>(Arc::new(load(key))))
                .map_or(0, |value| value[0])
        }),
        sum_by(move |key| {
            copying
                .get_or_insert_with(&key_of(key), || Ok::<_, ()>(load(key)))
                .map_or(0, |value| value[0])
        }),
        sum_by(move |key| moka.get_with(key_of(key), || Arc::new(load(key)))[0]),
        sum_by(move |key| {
            foyer.get(&key_of(key)).unwrap_or_else(|| foyer.insert(key_of(key), load(key))).value()
                [0]
        }),
    ]
}

/// seq-db's design: a map behind a mutex, whose oldest generation is dropped when it is full.
fn one_lock_per_cache(shape: Shape) -> Subject<'static> {
    const GENERATIONS: usize = 20;
    #[derive(Default)]
    struct Locked {
        entries: hashbrown::HashMap<u32, (Arc<Value>, usize)>,
        loads: usize,
        oldest: usize,
    }
    let room = shape.room / shape.caches;
    let caches: Vec<parking_lot::Mutex<Locked>> =
        (0..shape.caches).map(|_| Default::default()).collect();
    sum_by(move |key| {
        let mut cache = caches[key.cache as usize].lock();
        let Locked { entries, loads, oldest } = &mut *cache;
        let current = *loads * GENERATIONS / room;
        let (value, generation) = entries.entry(key.block).or_insert_with(|| {
            *loads += 1;
            (Arc::new(load(key)), current)
        });
        *generation = current;
        let value = Arc::clone(value);
        while entries.len() > room {
            *oldest += 1;
            entries.retain(|_, (_, generation)| generation >= oldest);
        }
        drop(cache);
        value[0]
    })
}
