//! Every call from several threads, with every byte checked. CI also runs it under AddressSanitizer.

use block_cache::cache_core::Cleaner;
use block_cache::{Block, BlockCache};
use fastrand::Rng;
use std::io;
use std::time::Instant;
use testkit::Stress;

const LIMIT: u64 = 8 << 20;
/// Blocks are slices of this many random bytes, so that two which share memory are caught.
const FILE_BYTES: usize = 8 << 20;

/// Mostly the same length for an offset, so that there are hits.
fn random_range(rng: &mut Rng) -> (u64, usize) {
    let number = rng.u64(..1000);
    let mut sizes = if rng.u8(..20) == 0 { rng.fork() } else { Rng::with_seed(number) };
    let len = match sizes.u8(..100) {
        0 => sizes.usize(..LIMIT as usize / 2),
        1..30 => sizes.usize(..100),
        30..60 => 4096,
        60..70 => 512 * sizes.usize(..20),
        _ => sizes.usize(..60_000),
    };
    (number * 4096, len)
}

fn work(blocks: &BlockCache, contents: &[u8], mut rng: Rng, end: Instant) {
    let mut held: Vec<(Block, &[u8])> = Vec::new();
    while Instant::now() < end {
        let number = rng.usize(..3);
        let file = blocks.file(&number.to_string());
        let bytes = |at: u64, len: usize| &contents[number + at as usize..][..len];
        let fails = rng.u8(..30) == 0;
        let fill = |at: u64, buffer: &mut [u8]| {
            buffer.copy_from_slice(bytes(at, buffer.len()));
            if fails { Err(io::Error::other("injected")) } else { Ok(()) }
        };
        let mut ranges = vec![random_range(&mut rng)];
        let (at, len) = ranges[0];
        let read = match rng.u16(..1000) {
            0..500 => file.get(at, len, |buffer| fill(at, buffer)).map(|block| vec![block]),
            500..600 => file.scan(at, len, |buffer| fill(at, buffer)).map(|block| vec![block]),
            600..800 => {
                ranges.extend((0..rng.u64(..4)).map(|step| (at + step * 4096, 4096)));
                ranges.extend((0..rng.u8(..6)).map(|_| random_range(&mut rng)));
                file.get_many(&ranges, |requests| {
                    requests.iter_mut().try_for_each(|it| fill(it.offset(), it.buffer()))
                })
            }
            change => {
                match change {
                    ..900 => file.insert(at, bytes(at, len)),
                    900..995 => file.remove(at),
                    995 => file.clear(),
                    996 => blocks.layer().budget().set_limit(rng.u64(..=LIMIT)),
                    _ => blocks.layer().budget().set_limit(LIMIT),
                }
                continue;
            }
        };
        assert!(read.is_ok() || fails);
        for (block, (at, len)) in read.into_iter().flatten().zip(ranges) {
            assert!(*block == *bytes(at, len));
            held.push((block, bytes(at, len)));
        }
        while held.len() > 20 {
            let (block, expected) = held.swap_remove(rng.usize(..held.len()));
            assert!(*block == *expected);
        }
    }
}

#[test]
fn blocks_keep_their_bytes() {
    let (stress, layer) = (Stress::from_env(2), Cleaner::new(LIMIT).layer("blocks"));
    let (blocks, mut contents) = (BlockCache::new(&layer), vec![0; FILE_BYTES]);
    Rng::with_seed(stress.seed).fill(&mut contents);
    let end = Instant::now() + stress.duration;
    stress.run(4, move |rng| work(&blocks, &contents, rng, end));
    layer.budget().validate();
    assert_eq!(layer.stats().resident_bytes, 0);
}
