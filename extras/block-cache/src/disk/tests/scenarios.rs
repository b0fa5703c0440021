//! What the tier keeps, and how it goes on, when its disk is slow, full or dead.

use super::block_on;
use super::simulated::{Fault, Machine};
use crate::{BlockCache, BlockFile, DiskBuilder};
use cache_core::{Account, Bucket, Cleaner, DiskStats};
use std::ops::Range;
use std::sync::Weak;
use std::time::Duration;

const LEN: usize = 4096;

fn builder(memory_bytes: u64, disk_bytes: u64) -> DiskBuilder {
    BlockCache::disk_builder(&Cleaner::new(memory_bytes).layer("blocks"), "simulated", disk_bytes)
}

fn open(machine: &Machine, disk_bytes: u64) -> (BlockCache, BlockFile) {
    let cache = builder(1 << 20, disk_bytes).open_in(machine.storage()).unwrap();
    machine.state().limit_bytes = disk_bytes;
    (cache.clone(), cache.file("a"))
}

fn stats(cache: &BlockCache) -> DiskStats {
    cache.layer().stats().disk.unwrap()
}

/// Reads each block of the file `a`, at the disk's pace, and returns how many were loaded.
fn loads(cache: &BlockCache, offsets: Range<u64>) -> usize {
    let (file, mut loads) = (cache.file("a"), 0);
    for offset in offsets {
        let block = file.get(offset, LEN, |buffer| {
            loads += 1;
            buffer.fill(offset as u8);
            Ok(())
        });
        assert!(*block.unwrap() == [offset as u8; LEN]);
        if offset % 16 == 15 {
            _ = cache.flush();
        }
    }
    _ = cache.flush();
    loads
}

fn present(file: &BlockFile, offsets: Range<u64>) -> usize {
    offsets.filter(|&offset| file.get_if_present(offset).is_some()).count()
}

#[test]
fn a_dead_disk_is_left_alone_and_tried_again_later() {
    let machine = Machine::new(1);
    let (cache, file) = open(&machine, 16 << 20);
    assert_eq!(loads(&cache, 0..1000), 1000);
    machine.state().inflict(Fault::Dead);
    let steps = machine.state().steps;
    assert_eq!(loads(&cache, 2000..2100), 100);
    assert!(loads(&cache, 0..1000) > 750);
    assert!(machine.state().steps < steps + 30);
    assert!(cache.flush().unwrap_err().to_string().contains("input/output error"));
    assert!(stats(&cache).errors >= 5 && stats(&cache).skipped >= 100);
    file.remove(500);

    machine.state().heal();
    machine.state().now += Duration::from_secs(30);
    assert!(loads(&cache, 0..500) <= 4);
    let writes = stats(&cache).writes;
    assert_eq!(loads(&cache, 3000..3100), 100);
    assert_eq!(stats(&cache).writes, writes + 100);
    cache.flush().unwrap();
    assert!(file.get_if_present(500).is_none());
}

#[test]
fn a_removal_outlasts_a_dead_disk_and_a_kill_and_the_rest_is_kept() {
    let machine = Machine::new(1);
    let (cache, file) = open(&machine, 16 << 20);
    loads(&cache, 0..100);
    machine.state().inflict(Fault::Dead);
    file.remove(0);
    file.insert(1, b"skipped");
    machine.state().inflict(Fault::Kill);
    machine.state().heal();
    let (_, file) = open(&machine, 16 << 20);
    assert_eq!((present(&file, 0..2), present(&file, 2..100)), (0, 98));
}

#[test]
fn a_full_file_system_makes_it_evict_within_what_it_has() {
    let machine = Machine::new(1);
    let (cache, _) = open(&machine, 64 << 20);
    loads(&cache, 0..2000);
    machine.state().inflict(Fault::Full);
    loads(&cache, 2000..2001);
    let mut state = machine.state();
    state.heal();
    state.limit_bytes = state.file_bytes() + (64 << 10);
    state.now += Duration::from_secs(1);
    drop(state);
    loads(&cache, 3000..4000);
    assert_eq!(loads(&cache, 3000..4000), 0);

    machine.state().limit_bytes = 64 << 20;
    machine.state().now += Duration::from_secs(60);
    loads(&cache, 5000..10_000);
    assert_eq!(loads(&cache, 5000..10_000), 0);
}

#[test]
fn loaded_blocks_are_skipped_while_it_is_behind_and_a_close_writes_those_in_memory() {
    let machine = Machine::new(1);
    let (cache, file) = open(&machine, 16 << 20);
    for offset in 0..150 {
        file.get(offset, LEN, |_| Ok(())).unwrap();
    }
    assert!(machine.state().data_writes.is_empty());
    assert!(stats(&cache).skipped > 100);
    cache.close().unwrap();
    assert_eq!(present(&open(&machine, 16 << 20).1, 0..150), 150);
}

#[test]
fn it_writes_large_pieces_and_little_beside_the_blocks() {
    let machine = Machine::new(1);
    let cache = builder(64 << 20, 1 << 30).open_in(machine.storage()).unwrap();
    let file = cache.file("a");
    (0..900).for_each(|offset| file.insert(offset, &[1; LEN]));
    cache.close().unwrap();
    let state = machine.state();
    assert_eq!(state.data_writes.len(), 4);
    assert!(state.file_bytes() < 900 * LEN as u64 * 102 / 100);
}

#[test]
fn the_daily_limit_holds_across_restarts_until_midnight() {
    let (machine, builder) =
        (Machine::new(1), builder(1 << 20, 64 << 20).daily_write_limit(1 << 20));
    for (offsets, wait_seconds, entries) in
        [(0..200, 0, 200..201), (200..400, 0, 230..254), (400..600, 86_400, 430..454)]
    {
        machine.state().now += Duration::from_secs(wait_seconds);
        let cache = builder.open_in(machine.storage()).unwrap();
        loads(&cache, offsets);
        assert!(entries.contains(&stats(&cache).entries), "{:?}", stats(&cache));
        machine.state().inflict(Fault::Kill);
    }
}

#[test]
fn a_pass_over_much_data_does_not_wash_it_out() {
    let (cache, file) = open(&Machine::new(1), 8 << 20);
    loads(&cache, 0..1000);
    assert_eq!(loads(&cache, 0..1000), 0);
    loads(&cache, 10_000..18_000);
    // The blocks that memory answered for do not look popular to the disk.
    assert!(loads(&cache, 0..1000) < 200);

    let before = stats(&cache);
    for offset in 20_000..24_000 {
        file.scan(offset, LEN, |_| Ok(())).unwrap();
        cache.flush().unwrap();
    }
    assert_eq!(stats(&cache).evictions, before.evictions);
}

#[test]
fn overwritten_and_cleared_blocks_give_way_before_live_ones() {
    let (cache, file) = open(&Machine::new(1), 8 << 20);
    loads(&cache, 0..1000);
    for round in 0..6000 {
        let other = cache.file(&format!("b{}", round / 100));
        other.insert(round, &[2; LEN]);
        file.insert(5000 + round % 50, &[1; LEN]);
        if round % 10 == 9 {
            cache.flush().unwrap();
        }
        if round % 100 == 99 {
            other.clear();
        }
    }
    assert_eq!(loads(&cache, 0..1000), 0);
}

#[test]
fn an_async_read_never_waits_for_the_disk_on_its_own_thread() {
    for is_direct in [false, true] {
        let (machine, builder) = (Machine::new(1), builder(1 << 20, 16 << 20).direct_io(is_direct));
        loads(&builder.open_in(machine.storage()).unwrap(), 0..300);
        let file = builder.open_in(machine.storage()).unwrap().file("a");
        let ranges: Vec<_> = (200..300).map(|offset| (offset, LEN)).collect();
        let mut blocks = Vec::new();
        block_on(async {
            for offset in 0..100 {
                blocks.push(file.get_async(offset, LEN, async |_| unreachable!()).await.unwrap());
            }
            for offset in 100..200 {
                blocks.push(file.scan_async(offset, LEN, async |_| unreachable!()).await.unwrap());
            }
            blocks.extend(file.get_many_async(&ranges, async |_| unreachable!()).await.unwrap());
        });
        assert!((0..300).all(|offset| *blocks[offset] == [offset as u8; LEN]));
        let waiters = machine.state().waiters.clone();
        assert!(waiters.len() > 100 && !waiters.contains(&std::thread::current().id()));
    }
}

#[test]
fn its_memory_is_charged_and_follows_the_budget() {
    let machine = Machine::new(1);
    let cache = builder(16 << 20, 1 << 30).open_in(machine.storage()).unwrap();
    let (file, layer, empty) = (cache.file("a"), cache.layer().clone(), stats(&cache).memory_bytes);
    for offset in 0..300_000 {
        file.insert(offset, b"tiny");
        if offset % 4000 == 0 {
            cache.flush().unwrap();
        }
    }
    cache.flush().unwrap();
    let full = stats(&cache);
    assert!(full.evictions > 0 && full.entries > 220_000, "{full:?}");
    assert!(
        full.memory_bytes <= 8 << 20 && full.memory_bytes - empty <= 24 * full.entries,
        "{full:?}"
    );
    assert!(layer.stats().resident_bytes >= full.memory_bytes + layer.stats().entries * 100);

    layer.budget().set_limit(2 << 20);
    let lowered = stats(&cache);
    assert!(lowered.memory_bytes <= 1 << 20 && lowered.entries > 10_000, "{lowered:?}");
    assert!((lowered.memory_bytes..=2 << 20).contains(&layer.stats().resident_bytes));
    drop((cache, file));
    assert_eq!(layer.stats().resident_bytes, 0);
}

#[test]
fn names_with_no_block_are_forgotten() {
    let machine = Machine::new(1);
    let (cache, _) = open(&machine, 256 << 10);
    loads(&cache, 0..20);
    for name in 0..30_000 {
        cache.file(&name.to_string()).clear();
        if name % 64 == 0 {
            cache.flush().unwrap();
        }
    }
    assert!(stats(&cache).memory_bytes < 512 << 10);
    let _open: Vec<_> = (0..20_000).map(|name| cache.file(&name.to_string())).collect();
    cache.close().unwrap();
    assert_eq!(present(&open(&machine, 256 << 10).1, 0..20), 20);
}

#[test]
fn many_short_lives_share_segments() {
    let machine = Machine::new(1);
    for life in 0..300 {
        assert_eq!(loads(&open(&machine, 1 << 30).0, life..life + 1), 1);
    }
    assert_eq!(loads(&open(&machine, 1 << 30).0, 0..300), 0);
    // The header, the manifest and two segments, since with so little memory one takes about 200 records.
    assert_eq!(machine.storage().list().unwrap().len(), 6);
}

#[test]
fn segments_that_failures_have_left_small_are_joined() {
    let machine = Machine::new(1);
    let (cache, _) = open(&machine, 1 << 30);
    for offset in 0..400 {
        loads(&cache, offset..offset + 1);
        // Any joining is done for this one, so that the failure falls on a new block.
        loads(&cache, 500 + offset..501 + offset);
        machine.state().inflict(Fault::Errors(1));
        loads(&cache, 1000 + offset..1001 + offset);
        machine.state().now += Duration::from_secs(1);
    }
    let stats = stats(&cache);
    assert!(stats.errors == 400 && stats.entries == 800, "{stats:?}");
    assert!(stats.written_bytes < 3 * stats.writes * LEN as u64, "{stats:?}");
    assert!(machine.storage().list().unwrap().len() <= 1 + 2 * 193);
}

#[test]
fn the_padding_of_direct_writes_is_not_copied_round_and_round() {
    let builder = builder(1 << 20, 1 << 20).direct_io(true);
    let cache = builder.open_in(Machine::new(1).storage()).unwrap();
    cache.file("small").insert(0, b"alone in its page");
    cache.flush().unwrap();
    cache.file("large").insert(0, &[1; 100_000]);
    cache.flush().unwrap();
    cache.file("large").remove(0);
    loads(&cache, 0..600);
    assert!(stats(&cache).written_bytes < 800 * LEN as u64, "{:?}", stats(&cache));
}

#[test]
fn a_close_writes_what_a_scan_has_loaded_only_into_free_space() {
    for is_dropped in [false, true] {
        let machine = Machine::new(1);
        let open = || builder(8 << 20, 4 << 20).open_in(machine.storage()).unwrap();
        loads(&open(), 0..700);
        let cache = open();
        for offset in 0..1500 {
            cache.file("scanned").scan(offset, LEN, |_| Ok(())).unwrap();
        }
        assert_eq!(cache.layer().stats().entries, 1500);
        if !is_dropped {
            cache.close().unwrap();
        }
        drop(cache);
        let cache = open();
        assert_eq!(present(&cache.file("a"), 0..700), 700);
        assert!(present(&cache.file("scanned"), 0..1500) > 0);
    }
}

#[test]
fn a_block_that_a_close_cannot_write_either_is_counted_once() {
    let builder = builder(1 << 20, 1 << 20).daily_write_limit(0);
    let cache = builder.open_in(Machine::new(1).storage()).unwrap();
    loads(&cache, 0..100);
    cache.close().unwrap();
    assert_eq!(stats(&cache).skipped, 100);
}

#[test]
fn an_opening_that_fails_or_is_killed_at_any_step_loses_nothing() {
    for fault in [Fault::Kill, Fault::NoDescriptor, Fault::Errors(1)] {
        let mut failures = 0;
        for step in 1.. {
            let machine = Machine::new(step);
            let (cache, _) = open(&machine, 1 << 20);
            loads(&cache, 0..40);
            let mut state = machine.state();
            state.inflict(Fault::Kill);
            state.planned = [(state.steps + step, fault)].into();
            drop(state);
            let opened = builder(1 << 20, 1 << 20).open_in(machine.storage());
            if !machine.state().planned.is_empty() {
                break;
            }
            // One that succeeds has treated a file that it could not read as damaged.
            if fault == Fault::Errors(1) && opened.is_ok() {
                continue;
            }
            failures += u64::from(opened.is_err());
            machine.state().heal();
            machine.state().inflict(Fault::Kill);
            let (cache, file) = open(&machine, 1 << 20);
            assert_eq!(present(&file, 0..40), 40, "{fault:?} at step {step}");
            cache.close().unwrap();
            assert_eq!(machine.state().witness_count(), 0);
        }
        assert!(failures > 5, "{fault:?}");
    }
}

#[test]
fn a_change_after_a_close_outlasts_a_power_loss_and_a_lack_of_descriptors() {
    for (seed, has_descriptor) in (0..20).zip([true, false].into_iter().cycle()) {
        let machine = Machine::new(seed);
        let (cache, file) = open(&machine, 1 << 20);
        file.insert(0, b"old");
        cache.close().unwrap();
        if !has_descriptor {
            machine.state().inflict(Fault::NoDescriptor);
        }
        file.remove(0);
        if seed >= 2 {
            machine.state().inflict(Fault::PowerLoss);
        }
        assert_eq!(present(&open(&machine, 1 << 20).1, 0..1), 0);
    }
}

#[test]
fn many_caches_share_a_layer_and_are_charged_for_buffers_only_while_they_write() {
    let layer = Cleaner::new(16 << 20).layer("blocks");
    let builder = BlockCache::disk_builder(&layer, "simulated", 16 << 20);
    let machines: Vec<_> = (0..24).map(Machine::new).collect();
    machines.iter().for_each(|machine| _ = loads(&open(machine, 16 << 20).0, 0..20));
    let caches: Vec<_> = machines.iter().map(|it| builder.open_in(it.storage()).unwrap()).collect();
    let idle = stats(&caches[0]);
    assert!(idle.entries == 24 * 20 && layer.stats().resident_bytes < 2 << 20, "{idle:?}");

    // Nothing is written meanwhile, so every queue takes what it can.
    for cache in &caches {
        (100..400).for_each(|offset| cache.file("a").insert(offset, &[1; LEN]));
    }
    let busy = stats(&caches[0]).memory_bytes;
    assert!((6 << 20..10 << 20).contains(&busy) && layer.stats().entries > 1000, "{busy}");
    caches.iter().for_each(|cache| cache.flush().unwrap());
    assert!(stats(&caches[0]).memory_bytes < 2 << 20);
    assert!(caches.iter().all(|cache| present(&cache.file("a"), 0..20) == 20));
    layer.budget().validate();
}

#[test]
fn a_charge_that_evicting_cannot_meet_deletes_nothing() {
    struct Sort;
    impl Bucket for Sort {
        fn shed(&self, _bytes: u64) {}
    }
    let (machine, layer) = (Machine::new(1), Cleaner::new(1 << 20).layer("blocks"));
    loads(&open(&machine, 16 << 20).0, 0..100);
    let sort = Account::new(&layer, Weak::<Sort>::new());
    assert!(sort.require(1020 << 10));
    let builder = BlockCache::disk_builder(&layer, "simulated", 16 << 20);
    let cache = builder.open_in(machine.storage()).unwrap();
    assert_eq!((loads(&cache, 0..110), stats(&cache).skipped), (10, 10));
    drop(sort);
    loads(&cache, 200..210);
    assert_eq!(stats(&cache).entries, 110);
    assert!(layer.stats().resident_bytes >= stats(&cache).memory_bytes);
}

#[test]
fn segments_from_a_far_higher_limit_are_evicted_a_part_at_a_time() {
    // The lower limit is the disk's, the file system's, or that of memory.
    for (memory_bytes, disk_bytes, is_full) in
        [(8 << 20, 8 << 20, false), (8 << 20, 10 << 30, true), (256 << 10, 10 << 30, false)]
    {
        let machine = Machine::new(1);
        loads(&builder(64 << 20, 10 << 30).open_in(machine.storage()).unwrap(), 0..2500);
        let cache = builder(memory_bytes, disk_bytes).open_in(machine.storage()).unwrap();
        let before = stats(&cache).entries;
        machine.state().limit_bytes = disk_bytes;
        if is_full {
            machine.state().inflict(Fault::Full);
            loads(&cache, 5000..5001);
            machine.state().heal();
            machine.state().now += Duration::from_secs(1);
        }
        (6000..6040).for_each(|offset| _ = loads(&cache, offset..offset + 1));
        let after = stats(&cache);
        assert!(after.evictions > 0 && after.entries > before * 3 / 4, "{before}: {after:?}");

        machine.state().inflict(Fault::Kill);
        let (cache, file) = open(&machine, disk_bytes);
        assert_eq!((stats(&cache).damaged, present(&file, 6000..6040)), (0, 40));
        assert_eq!(present(&file, 0..2500) as u64, after.entries - 40);
    }
}

#[test]
fn blocks_that_were_read_are_still_popular_after_a_close() {
    let machine = Machine::new(1);
    loads(&open(&machine, 4 << 20).0, 0..500);
    assert_eq!(loads(&open(&machine, 4 << 20).0, 0..250), 0);
    drop(open(&machine, 4 << 20));
    let (cache, file) = open(&machine, 4 << 20);
    loads(&cache, 10_000..13_000);
    assert_eq!(present(&file, 0..250), 250);
    assert!(present(&file, 300..500) < 20);
}

#[test]
fn a_lack_of_descriptors_is_not_taken_for_a_full_file_system() {
    let machine = Machine::new(1);
    let (cache, _) = open(&machine, 16 << 20);
    loads(&cache, 0..100);
    machine.state().inflict(Fault::NoDescriptor);
    loads(&cache, 100..101);
    machine.state().now += Duration::from_secs(1);
    loads(&cache, 200..300);
    let stats = stats(&cache);
    assert_eq!((stats.errors, stats.evictions, stats.entries), (1, 0, 200));
}
