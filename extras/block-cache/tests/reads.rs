//! What each call answers.

use block_cache::cache_core::Cleaner;
use block_cache::{Block, BlockCache, BlockFile, ReadRequest};
use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::task::{Context, Waker};

fn cache(limit: u64) -> BlockCache {
    BlockCache::new(&Cleaner::new(limit).layer("blocks"))
}

fn fill(offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    buffer.iter_mut().zip(offset..).for_each(|(byte, at)| *byte = (at % 251) as u8);
    Ok(())
}

fn fill_all(requests: &mut [ReadRequest]) -> io::Result<()> {
    requests.iter_mut().try_for_each(|request| fill(request.offset(), request.buffer()))
}

fn get(file: &BlockFile, offset: u64, len: usize) -> Block {
    file.get(offset, len, |buffer| fill(offset, buffer)).unwrap()
}

#[track_caller]
fn check(blocks: &[Block], ranges: &[(u64, usize)]) {
    assert_eq!(blocks.len(), ranges.len());
    for (block, &(offset, len)) in blocks.iter().zip(ranges) {
        let mut expected = vec![0; len];
        fill(offset, &mut expected).unwrap();
        assert!(**block == expected, "{len} bytes at {offset}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn answers_depend_on_neither_the_limit_nor_what_is_cached() {
    const RANGES: [(u64, usize); 7] =
        [(10, 5), (0, 10), (0, 3), (15, 0), (12, 5000), (10, 5), (10, 600_000)];
    for limit in [0, 1000, 1 << 20, 1 << 30] {
        let blocks = cache(limit);
        let file = blocks.file("a");
        // Spawned, which needs every future to be `Send`.
        let reads = tokio::spawn(async move {
            check(&file.get_many(&RANGES, fill_all).unwrap(), &RANGES);
            let many = file.get_many_async(&RANGES, async |requests| fill_all(requests)).await;
            check(&many.unwrap(), &RANGES);
            for (at, len) in RANGES {
                let read = [
                    file.scan(at, len, |buffer| fill(at, buffer)).unwrap(),
                    file.scan_async(at, len, async |buffer| fill(at, buffer)).await.unwrap(),
                    file.get_async(at, len, async |buffer| fill(at, buffer)).await.unwrap(),
                    get(&file, at, len),
                ];
                check(&read, &[(at, len); 4]);
            }
        });
        reads.await.unwrap();
        blocks.layer().budget().validate();
    }
}

#[test]
fn absent_neighbours_are_joined_in_one_call() {
    let file = cache(64 << 20).file("a");
    get(&file, 200, 100);
    let (mib, far) = (1 << 20, 1 << 30);
    let mut ranges = vec![(300, 7), (100, 100), (200, 100), (0, 100), (307, 1), (100, 100)];
    ranges.extend((0..5).map(|step| (far + step * mib as u64, mib)));
    let mut calls = Vec::new();
    let blocks = file.get_many(&ranges, |requests| {
        calls.push(Vec::from_iter(requests.iter_mut().map(|it| (it.offset(), it.buffer().len()))));
        fill_all(requests)
    });
    check(&blocks.unwrap(), &ranges);
    assert_eq!(calls, [[(0, 200), (300, 8), (far, 4 * mib), (far + 4 * mib as u64, mib)]]);
    check(&file.get_many(&ranges, |_| unreachable!()).unwrap(), &ranges);
}

#[test]
fn failures_are_reported_and_not_cached() {
    let blocks = cache(1 << 20);
    let (file, short) = (blocks.file("a"), || Err(ErrorKind::UnexpectedEof.into()));
    assert_eq!(file.get(0, 10, |_| short()).unwrap_err().kind(), ErrorKind::UnexpectedEof);
    assert!(file.get_many(&[(0, 10), (u64::MAX, 10)], |_| short()).is_err());
    for len in [usize::MAX, usize::MAX / 8] {
        let errors = [
            file.get(0, len, |_| unreachable!()).unwrap_err(),
            file.get_many(&[(0, len), (1, len)], |_| unreachable!()).unwrap_err(),
        ];
        assert_eq!(errors.map(|error| error.kind()), [ErrorKind::OutOfMemory; 2]);
    }
    assert_eq!(blocks.layer().stats().resident_bytes, 0);
}

#[test]
fn a_large_load_has_room_until_it_is_cancelled() {
    let blocks = cache(8 << 20);
    let file = blocks.file("a");
    let mut load = Box::pin(file.get_async(0, 4 << 20, async |_| std::future::pending().await));
    assert!(load.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    assert_eq!(blocks.layer().stats().resident_bytes, 4 << 20);
    drop(load);
    assert_eq!(blocks.layer().stats().resident_bytes, 0);
}

#[test]
fn a_block_outlives_its_eviction_and_its_cache() {
    let file = cache(1 << 20).file("a");
    let held = get(&file, 1, 4096);
    file.remove(1);
    (2..2000).for_each(|offset| drop(get(&file, offset, 4096)));
    drop(file);
    check(&[held], &[(1, 4096)]);
}

#[test]
fn buffers_are_aligned_for_direct_io_among_any_others() {
    let (file, mut rng) = (cache(1 << 20).file("a"), fastrand::Rng::with_seed(1));
    for offset in 0..5000 {
        let align = [16, 512, 4096][rng.usize(..3)];
        let block = get(&file, offset, align * rng.usize(1..6));
        assert!(block.as_ptr().addr().is_multiple_of(align));
    }
}

#[test]
fn a_thread_reuses_the_memory_of_the_blocks_of_another() {
    let (file, mut addresses) = (cache(1 << 20).file("a"), HashSet::new());
    for turn in 0..8 {
        let offsets = turn * 2000..(turn + 1) * 2000;
        let read = || addresses.extend(offsets.map(|at| get(&file, at, 4096).as_ptr().addr()));
        std::thread::scope(|scope| drop(scope.spawn(read)));
    }
    assert!(addresses.len() < 2 * 256, "{}", addresses.len());
}

#[test]
fn only_files_with_no_handle_and_no_block_are_forgotten() {
    let blocks = cache(64 << 20);
    let held = blocks.file("held");
    blocks.file("cached").insert(0, b"kept");
    (0..10_000).for_each(|number| drop(blocks.file(&number.to_string())));
    assert!(blocks.layer().stats().resident_bytes < 200_000);
    held.insert(0, b"same");
    assert_eq!(*blocks.file("held").get_if_present(0).unwrap(), *b"same");
    assert_eq!(*blocks.file("cached").get_if_present(0).unwrap(), *b"kept");

    let _open: Vec<_> = (0..10_000).map(|number| blocks.file(&number.to_string())).collect();
    assert!(blocks.layer().stats().resident_bytes > 5_000_000);
    blocks.layer().budget().set_limit(1 << 20);
    assert!(blocks.layer().stats().resident_bytes <= 1 << 20);
}
