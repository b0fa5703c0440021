//! Threads that change and read the same few blocks, while the disk evicts and is closed.

use crate::{block, folder_bytes, open, stats, tag_of};
use block_cache::BlockFile;
use fastrand::Rng;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

const KEYS: usize = 96;
const LEN: usize = 9000;
const LIMIT_BYTES: u64 = 768 << 10;

/// A version is in `source` before its change begins, and in `returned` once that has ended.
struct Versions {
    source: Vec<AtomicU64>,
    returned: Vec<AtomicU64>,
}

impl Versions {
    /// Each key has one writer, which takes every second one.
    fn write(&self, file: &BlockFile, parity: usize, rng: &mut Rng) {
        let key = rng.usize(..KEYS / 2) * 2 + parity;
        let keys =
            if rng.u32(..200) == 0 { (parity..KEYS).step_by(2).collect() } else { vec![key] };
        keys.iter().for_each(|&key| _ = self.source[key].fetch_add(1, SeqCst));
        match keys[..] {
            [_] if rng.bool() => file.remove(key as u64),
            [_] => file.insert(key as u64, &block(self.source[key].load(SeqCst), LEN)),
            _ => file.clear(),
        }
        keys.iter().for_each(|&key| _ = self.returned[key].fetch_add(1, SeqCst));
    }

    fn read(&self, file: &BlockFile, key: usize, may_load: bool) {
        let least = self.returned[key].load(SeqCst);
        let load = |buffer: &mut [u8]| {
            buffer.copy_from_slice(&block(self.source[key].load(SeqCst), LEN));
            std::thread::yield_now();
            Ok(())
        };
        let found = match may_load {
            true => Some(file.get(key as u64, LEN, load).unwrap()),
            false => file.get_if_present(key as u64),
        };
        let version = found.map_or(least, |bytes| tag_of(&bytes));
        assert!(version >= least, "block {key} has version {version}, after {least}");
    }
}

#[test]
fn no_read_is_stale() {
    let lives = std::env::var("DISK_SEEDS").map_or(1, |seeds| seeds.parse().unwrap()) * 6;
    let (folder, mut hits) = (tempfile::tempdir().unwrap(), 0);
    let zeroes = || (0..KEYS).map(|_| 0.into()).collect();
    let versions = Versions { source: zeroes(), returned: zeroes() };
    for life in 0..lives {
        let cache = open(&folder, 400 << 10, LIMIT_BYTES);
        let (file, versions) = (&cache.file("a"), &versions);
        (0..KEYS).for_each(|key| versions.read(file, key, false));
        std::thread::scope(|scope| {
            for thread in 0..5 {
                let (mut rng, cache) = (Rng::with_seed(life * 5 + thread as u64), &cache);
                scope.spawn(move || {
                    for call in 0..3000 {
                        if thread < 2 && call % 4 == 0 {
                            versions.write(file, thread, &mut rng);
                        }
                        versions.read(file, rng.usize(..KEYS), rng.bool());
                        if thread == 2 && call == 2500 && life % 2 == 1 {
                            cache.close().unwrap();
                        }
                    }
                });
            }
        });
        hits += stats(&cache).hits;
        cache.close().unwrap();
        assert!(folder_bytes(&folder) <= LIMIT_BYTES);
        cache.layer().budget().validate();
    }
    assert!(hits > 100, "{hits}");
}
