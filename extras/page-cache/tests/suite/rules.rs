//! Each rule of the pool, on a disk in memory.

use crate::common::{Disk, FRAME, PAGE, manual};
use page_cache::cache_core::{Budget, Policy, Share, Sharing};
use page_cache::{Error, PageFile, PageNo, Pool, PoolBuilder, WhenAllPinned};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// Room for four pages in each cache, over a file whose page `n` is filled with `n`.
fn four_and_four(builder: PoolBuilder) -> (Pool, PageFile, Disk) {
    let budget = Budget::builder(8 * FRAME)
        .sharing(Sharing::Fixed)
        .policy(Policy::TwoQueue)
        .charge_bookkeeping(false);
    let budget = budget.share(Share::new(["read"])).share(Share::new(["write"])).build().unwrap();
    let pool =
        builder.build_in(&budget.layer("read").unwrap(), &budget.layer("write").unwrap()).unwrap();
    let disk = Disk::default();
    disk.state().bytes = (0..32).flat_map(|page| [page; PAGE]).collect();
    let file = pool.attach("test", disk.clone()).unwrap();
    (pool, file, disk)
}

fn fill(file: &PageFile, pages: impl IntoIterator<Item = u32>, byte: u8) {
    pages.into_iter().for_each(|page| file.write(PageNo(page)).unwrap().fill(byte));
}

/// cache-core checks the same example inside the queues. Here it is seen from the disk.
#[test]
fn the_eight_page_example_ends_with_4_3_2_hot_and_7_new() {
    let (_pool, file, disk) = four_and_four(manual());
    let missed = |pages: &[u32]| {
        pages.iter().for_each(|&page| assert_eq!(file.read(PageNo(page)).unwrap()[0], page as u8));
        std::mem::take(&mut disk.state().reads)
    };
    assert_eq!(missed(&[0, 1, 2, 3, 4, 5, 6, 7, 2, 3, 4]), [0, 1, 2, 3, 4, 5, 6, 7, 2, 3, 4]);
    assert_eq!(missed(&[4, 3, 2, 7]), [0; 0]);
    assert_eq!(missed(&[10, 11, 12, 13, 4, 3, 7]), [10, 11, 12, 13, 7]);
}

#[test]
fn an_evicted_dirty_page_is_the_same_buffer_and_neighbours_share_a_write() {
    let (pool, file, disk) = four_and_four(manual());
    let buffer = file.write(PageNo(3)).unwrap().as_ptr();
    fill(&file, [5, 3, 9, 4], 99);
    (10..20).for_each(|page| drop(file.read(PageNo(page))));
    disk.state().reads.clear();
    assert_eq!(
        (file.read(PageNo(3)).unwrap().as_ptr(), pool.stats().dirty_bytes),
        (buffer, 4 * PAGE as u64)
    );
    pool.close().unwrap();
    let state = disk.state();
    assert_eq!(
        (&state.reads[..], &state.writes[..], state.synced[4 * PAGE]),
        (&[][..], &[(3, 3), (9, 1)][..], 99)
    );
}

#[test]
fn a_full_write_cache_makes_the_writer_wait_and_does_not_grow() {
    let (pool, file, _) = four_and_four(manual());
    for page in (0..32).step_by(4) {
        fill(&file, [page], 1);
        assert!(pool.stats().dirty_bytes <= 4 * PAGE as u64);
    }
    assert_eq!((pool.stats().stalls, pool.stats().pages_written), (2, 4));
}

#[test]
fn the_background_thread_writes_without_being_asked() {
    let (pool, file, disk) = four_and_four(manual().flush_interval(Duration::from_millis(1)));
    fill(&file, [8, 0], 77);
    while pool.stats().dirty_bytes > 0 {
        std::thread::yield_now();
    }
    assert_eq!(disk.state().bytes[8 * PAGE], 77);
}

#[test]
fn all_pinned_fails_or_grows_and_shrinks_again() {
    let (_pool, file, disk) = four_and_four(manual());
    let guards: Vec<_> = (0..4).map(|page| file.read(PageNo(page)).unwrap()).collect();
    assert!(matches!(file.read(PageNo(4)), Err(Error::AllPinned(_, PageNo(4)))));
    assert!(matches!(file.read(PageNo(32)), Err(Error::NoSuchPage(..))));
    drop(guards);

    let pool =
        Pool::builder(PAGE).when_all_pinned(WhenAllPinned::GrowBy(4000)).build(5000).unwrap();
    let file = pool.attach("test", disk).unwrap();
    let guards: Vec<_> = (0..32).map(|page| file.read(PageNo(page)).unwrap()).collect();
    assert!(pool.stats().growths > 0 && pool.budget().limit() > 32 * FRAME);
    drop(guards);
    while pool.budget().limit() > 5000 {
        std::thread::yield_now();
    }
}

#[test]
fn a_guard_held_through_a_flush_is_an_error_and_not_a_hang() {
    let (_pool, file, _) = four_and_four(manual());
    fill(&file, [0], 1);
    let _guard = file.write(PageNo(0)).unwrap();
    assert!(matches!(file.flush(), Err(Error::Stalled(_, PageNo(0)))));
}

#[test]
fn a_failed_write_stays_dirty_and_a_failed_sync_is_final() {
    let (pool, file, disk) = four_and_four(manual());
    fill(&file, 0..4, 50);
    drop(file.read(PageNo(9)));
    disk.state().is_failing = true;
    assert_eq!(file.flush().unwrap_err().to_string(), "cannot write test, page 0: injected");
    assert!(matches!(file.write(PageNo(9)), Err(Error::Io { action: "write", .. })));
    disk.state().is_failing = false;
    file.flush().unwrap();
    assert_eq!(disk.state().synced[..4 * PAGE], [50; 4 * PAGE]);

    disk.state().is_sync_failing = true;
    assert!(file.flush().is_err());
    disk.state().is_sync_failing = false;
    for error in
        [file.flush().err(), file.read(PageNo(0)).err(), file.allocate().err(), pool.close().err()]
    {
        assert_eq!(error.unwrap().to_string(), "the pool has failed: cannot sync test: injected");
    }
}

#[test]
fn a_panic_undoes_its_own_changes_only() {
    let (pool, file, disk) = four_and_four(manual());
    fill(&file, [1], 70);
    let spoil = || {
        let mut guards = [
            file.write(PageNo(1)).unwrap(),
            file.write(PageNo(2)).unwrap(),
            file.allocate().unwrap(),
        ];
        guards.iter_mut().for_each(|guard| guard[..10].fill(0xee));
        panic!("half way");
    };
    assert!(catch_unwind(AssertUnwindSafe(spoil)).is_err());
    drop(pool);
    for (page, byte) in [(1, 70), (2, 2), (32, 0)] {
        assert_eq!(*file.read(PageNo(page)).unwrap(), [byte; PAGE]);
        assert_eq!(disk.state().synced[page as usize * PAGE..][..PAGE], [byte; PAGE]);
    }
}

#[test]
fn the_hook_goes_first_and_can_hold_a_page_back() {
    let log = Arc::new(Mutex::new(None::<Vec<u8>>));
    let hook_log = Arc::clone(&log);
    let hook = move |_: &std::path::Path, _, bytes: &[u8]| {
        hook_log
            .lock()
            .unwrap()
            .as_mut()
            .map(|log| log.push(bytes[0]))
            .ok_or_else(|| std::io::Error::other("no log"))
    };
    let (_pool, file, disk) = four_and_four(manual().before_write(hook));
    fill(&file, [0, 1], 60);
    assert!(file.flush().is_err() && disk.state().writes.is_empty());
    *log.lock().unwrap() = Some(Vec::new());
    file.flush().unwrap();
    assert_eq!((log.lock().unwrap().take(), disk.state().writes.len()), (Some(vec![60, 60]), 1));
}

#[test]
fn concurrent_misses_read_once() {
    let (_pool, file, disk) = four_and_four(manual());
    std::thread::scope(|scope| {
        (0..8).for_each(|_| drop(scope.spawn(|| drop(file.read(PageNo(5)).unwrap()))))
    });
    assert_eq!(disk.state().reads, [5]);
}
