//! What a close keeps, and how each call finds it.

use crate::{block, folder_bytes, open, stats, tag_of};
use block_cache::cache_core::Cleaner;
use block_cache::{BlockCache, ReadRequest};
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const MIB: u64 = 1 << 20;

fn fill(offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    buffer.iter_mut().zip(offset..).for_each(|(byte, at)| *byte = (at % 251) as u8);
    Ok(())
}

fn fill_all(requests: &mut [ReadRequest]) -> io::Result<()> {
    requests.iter_mut().try_for_each(|request| fill(request.offset(), request.buffer()))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn what_any_call_has_loaded_is_found_by_every_call() {
    let folder = tempfile::tempdir().unwrap();
    let ranges: Vec<(u64, usize)> = (0..8).map(|n| (n * 5000, 5000)).collect();
    let file = open(&folder, 4 * MIB, 64 * MIB).file("a");
    file.get(0, 5000, |buffer| fill(0, buffer)).unwrap();
    file.get_async(10_000, 5000, async |buffer| fill(10_000, buffer)).await.unwrap();
    file.scan(20_000, 5000, |buffer| fill(20_000, buffer)).unwrap();
    drop(file);

    let cache = open(&folder, 4 * MIB, 64 * MIB);
    let (file, mut asked) = (cache.file("a"), Vec::new());
    let loaded = file.get_many(&ranges[..6], |requests| {
        asked.extend(requests.iter().map(ReadRequest::offset));
        fill_all(requests)
    });
    assert_eq!((loaded.unwrap().len(), asked), (6, vec![5000, 15_000, 25_000]));
    file.get_many_async(&ranges, async |requests| fill_all(requests)).await.unwrap();
    cache.flush().unwrap();
    assert_eq!(stats(&cache).entries, 8);
    cache.close().unwrap();

    for call in 0..7 {
        let cache = open(&folder, 4 * MIB, 64 * MIB);
        let (file, mut blocks) = (cache.file("a"), Vec::new());
        for &(at, len) in &ranges {
            blocks.push(match call {
                0 => file.get(at, len, |_| unreachable!()).unwrap(),
                1 => file.get_async(at, len, async |_| unreachable!()).await.unwrap(),
                2 => file.get_if_present(at).unwrap(),
                3 => file.get_many(&ranges, |_| unreachable!()).unwrap().remove(blocks.len()),
                4 => file
                    .get_many_async(&ranges, async |_| unreachable!())
                    .await
                    .unwrap()
                    .remove(blocks.len()),
                5 => file.scan(at, len, |_| unreachable!()).unwrap(),
                _ => file.scan_async(at, len, async |_| unreachable!()).await.unwrap(),
            });
        }
        let bytes = blocks.iter().flat_map(|block| block.iter().copied());
        assert!(bytes.eq((0..40_000).map(|at| (at % 251) as u8)), "call {call}");
        assert_eq!((stats(&cache).hits, stats(&cache).hit_bytes), (8, 40_000));
        assert_eq!(cache.layer().stats().entries, if call == 6 { 0 } else { 8 }, "call {call}");
    }
}

#[test]
fn a_block_is_read_from_disk_once_for_all_callers() {
    let folder = tempfile::tempdir().unwrap();
    let file = open(&folder, 16 * MIB, 64 * MIB).file("a");
    (0..100).for_each(|offset| file.insert(offset, &block(offset, 50_000)));
    drop(file);
    let (cache, loads) = (open(&folder, 32 * MIB, 64 * MIB), AtomicUsize::new(0));
    let read = || {
        for offset in 0..200 {
            let found = cache.file("a").get(offset, 50_000, |buffer| {
                loads.fetch_add(1, Relaxed);
                buffer.copy_from_slice(&block(offset, 50_000));
                Ok(())
            });
            assert_eq!(tag_of(&found.unwrap()), offset);
        }
    };
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(read))));
    assert_eq!((stats(&cache).hits, loads.into_inner()), (100, 100));
}

#[test]
fn a_read_of_another_length_replaces_the_block_except_in_a_scan() {
    let folder = tempfile::tempdir().unwrap();
    let reopen = || open(&folder, MIB, MIB).file("a");
    reopen().insert(0, b"short");
    let file = reopen();
    assert_eq!(file.scan(0, 9, |buffer| fill(0, buffer)).unwrap().len(), 9);
    assert_eq!(*file.get_if_present(0).unwrap(), *b"short");
    drop(file);
    assert_eq!(*reopen().get_if_present(0).unwrap(), *b"short");
    reopen().get(0, 3, |buffer| fill(0, buffer)).unwrap();
    assert_eq!(*reopen().get_if_present(0).unwrap(), [0, 1, 2]);
}

#[test]
fn a_close_keeps_all_of_a_burst_and_a_lower_limit_keeps_the_newest() {
    let folder = tempfile::tempdir().unwrap();
    let present = |cache: &BlockCache| {
        let file = cache.file("a");
        let found = (0..7000).filter_map(|offset| {
            file.scan(offset, 4096, |_| Err(io::ErrorKind::Other.into())).ok()
        });
        found.map(|bytes| tag_of(&bytes)).collect::<Vec<u64>>()
    };
    let cache = open(&folder, 2 * MIB, 32 * MIB);
    (0..7000).for_each(|offset| cache.file("a").insert(offset, &block(offset, 4096)));
    cache.close().unwrap();
    assert!(present(&open(&folder, 2 * MIB, 32 * MIB)).into_iter().eq(0..7000));

    for limit in [8 * MIB, MIB / 2] {
        let cache = open(&folder, 2 * MIB, limit);
        assert!(folder_bytes(&folder) <= limit);
        let kept = present(&cache);
        assert!(kept.len() as u64 * 4096 > limit * 3 / 4 && kept[0] > 4500, "{}", kept.len());
        cache.close().unwrap();
        assert!(folder_bytes(&folder) <= limit);
    }
}

#[test]
fn blocks_of_any_size_are_kept_with_and_without_direct_io() {
    const LENS: [usize; 8] = [0, 1, 4088, 4096, 100_001, 1 << 20, 5_000_003, 12 << 20];
    // Not in the temporary folder, which may be on a file system that has no direct I/O.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let layer = Cleaner::new(16 * MIB).layer("blocks");
    for (life, is_direct) in (0..).zip([false, true, true, false]) {
        let builder = BlockCache::disk_builder(&layer, &folder, 128 * MIB).direct_io(is_direct);
        let file = builder.open().unwrap().file("a");
        for (offset, len) in (0..).zip(LENS) {
            let found = file.get_if_present(offset);
            assert!(
                life == 0 || *found.unwrap() == block(life - 1, len),
                "{len} bytes in life {life}"
            );
            file.insert(offset, &block(life, len));
        }
    }
}

#[test]
fn a_value_that_is_too_large_still_removes_the_old_one() {
    let folder = tempfile::tempdir().unwrap();
    for (memory_bytes, disk_bytes) in [(MIB, 64 * MIB), (64 * MIB, MIB)] {
        open(&folder, memory_bytes, disk_bytes).file("a").insert(0, b"old");
        let cache = open(&folder, memory_bytes, disk_bytes);
        assert_eq!(stats(&cache).entries, 1);
        cache.file("a").insert(0, &block(1, 2 << 20));
        assert_eq!(stats(&cache).skipped, 1);
        drop(cache);
        assert!(open(&folder, memory_bytes, disk_bytes).file("a").get_if_present(0).is_none());
    }
}

#[test]
fn a_change_after_a_close_makes_the_folder_forget_that_file() {
    let folder = tempfile::tempdir().unwrap();
    let cache = open(&folder, MIB, MIB);
    let files = ["inserted", "removed", "cleared", "unchanged"].map(|name| cache.file(name));
    files.iter().for_each(|file| file.insert(0, b"old"));
    cache.close().unwrap();
    cache.close().unwrap();
    files[0].insert(0, b"new");
    files[1].remove(0);
    files[2].clear();
    assert_eq!(*files[0].get_if_present(0).unwrap(), *b"new");
    let cache = open(&folder, MIB, MIB);
    let found = files.map(|file| cache.file(file.name()).get_if_present(0).is_some());
    assert_eq!(found, [false, false, false, true]);
}

#[test]
fn answers_do_not_depend_on_memory() {
    for memory_bytes in [0, 1000, 100_000, 256 << 10] {
        let folder = tempfile::tempdir().unwrap();
        let cache = open(&folder, memory_bytes, MIB);
        let file = cache.file("a");
        for offset in (0..100).chain(0..100) {
            file.insert(offset + 100, b"new");
            assert_eq!(file.get(offset, 900, |it| fill(offset, it)).unwrap()[0], offset as u8);
        }
        cache.flush().unwrap();
        assert!(cache.layer().stats().resident_bytes <= memory_bytes);
        cache.layer().budget().validate();
    }
}

#[test]
fn a_change_after_a_close_is_not_lost_when_the_folder_has_been_opened_again() {
    let folder = tempfile::tempdir().unwrap();
    let closed = open(&folder, MIB, MIB);
    closed.close().unwrap();
    let late = closed.file("changed");
    for (is_still_open, starts_empty) in [(false, false), (true, false), (true, true)] {
        if starts_empty {
            std::fs::remove_file(folder.path().join("block-cache.manifest")).unwrap();
        }
        let owner = open(&folder, MIB, MIB);
        ["changed", "other"].into_iter().for_each(|name| owner.file(name).insert(0, b"old"));
        if !is_still_open {
            owner.close().unwrap();
        }
        late.insert(0, b"new");
        drop(owner);
        for _ in 0..2 {
            let cache = open(&folder, MIB, MIB);
            let found = ["changed", "other"].map(|it| cache.file(it).get_if_present(0).is_some());
            assert_eq!(found, [false, !starts_empty]);
        }
    }
}
