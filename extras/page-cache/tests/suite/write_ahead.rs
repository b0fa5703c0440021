//! The hook, sequence numbers and checkpoints, as the owner of a log uses them.

use crate::device::{Device, FRAME, append, contents, eager, manual, wait_until};
use page_cache::cache_core::{Budget, Cache, Share};
use page_cache::{Error, PageFile, PageNo, Pool, PoolBuilder, SequenceNo};
use parking_lot::Mutex;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

/// A log whose lock the hook takes.
#[derive(Default)]
struct Log {
    asked: Mutex<Vec<(u8, Option<u64>)>>,
    arrivals: AtomicUsize,
}

/// Room for four dirty pages, over pages filled with 0 to 7.
fn logged(builder: PoolBuilder) -> (Pool, PageFile, Device, Arc<Log>) {
    let (log, device) = (Arc::new(Log::default()), Device::with_pages(8));
    let theirs = Arc::clone(&log);
    let builder = builder.write_ahead(move |write| {
        theirs.arrivals.fetch_add(1, SeqCst);
        theirs.asked.lock().push((write.bytes[0], write.sequence.map(|it| it.0)));
        Ok(())
    });
    let pool = builder.build(14 * FRAME).unwrap();
    let file = pool.attach("data", device.clone()).unwrap();
    (pool, file, device, log)
}

fn change(file: &PageFile, page: u32, sequence: u8) {
    let mut guard = file.write(PageNo(page)).unwrap();
    guard.fill(sequence);
    guard.set_sequence(SequenceNo(sequence.into()));
}

#[test]
fn a_page_that_changes_during_its_hook_is_written_as_approved_and_stays_dirty() {
    let (pool, file, device, log) = logged(manual());
    change(&file, 0, 10);
    change(&file, 0, 11);
    std::thread::scope(|scope| {
        let locked = log.asked.lock();
        scope.spawn(|| file.flush().unwrap());
        wait_until(|| log.arrivals.load(SeqCst) == 1);
        change(&file, 0, 12);
        assert_eq!(pool.oldest_dirty(), Some(SequenceNo(10)));
        drop(locked);
    });
    assert_eq!((device.synced()[0], pool.oldest_dirty()), (11, Some(SequenceNo(12))));
    file.flush().unwrap();
    assert_eq!((device.synced()[0], pool.oldest_dirty()), (12, None));
    assert_eq!(*log.asked.lock(), [(11, Some(11)), (12, Some(12))]);
}

#[test]
fn a_page_that_is_cut_off_during_its_hook_is_not_written() {
    let (pool, mut file, device, log) = logged(eager());
    let locked = log.asked.lock();
    change(&file, 7, 10);
    wait_until(|| log.arrivals.load(SeqCst) == 1);
    file.truncate(2).unwrap();
    assert_eq!(pool.oldest_dirty(), None);
    drop(locked);
    pool.close().unwrap();
    assert_eq!(device.synced(), [0, 1]);
}

#[test]
fn a_writer_that_holds_the_log_and_needs_room_gets_an_error_and_not_a_deadlock() {
    let (_pool, file, _, log) = logged(manual());
    let locked = log.asked.lock();
    (0..4).for_each(|page| change(&file, page, 10));
    assert!(matches!(file.write(PageNo(4)), Err(Error::Stalled(..))));
    drop(locked);
    change(&file, 4, 11);
    file.flush().unwrap();
    assert_eq!(contents(&file)[..6], [10, 10, 10, 10, 11, 5]);
}

#[test]
fn making_room_does_not_start_a_thread_each_time() {
    let threads = Arc::new(Mutex::new(HashSet::new()));
    let theirs = Arc::clone(&threads);
    let builder = manual().before_write(move |_, _, _| {
        theirs.lock().insert(std::thread::current().id());
        Ok(())
    });
    let pool = builder.build(14 * FRAME).unwrap();
    let file = pool.attach("data", Device::with_pages(200)).unwrap();
    for sequence in [201, 202, 203, 204] {
        (0..200).for_each(|page| change(&file, page, sequence));
    }
    let (threads_used, stalls) = (threads.lock().len() as u64, pool.stats().stalls);
    assert!(threads_used < stalls / 2, "{threads_used} threads for {stalls} stalls");
    drop((file, pool));
    wait_until(|| Arc::strong_count(&threads) == 1);
}

#[test]
fn a_panic_in_the_hook_is_an_error_and_the_background_thread_goes_on() {
    let has_log = Arc::new(AtomicBool::new(false));
    let theirs = Arc::clone(&has_log);
    let builder = eager().before_write(move |_, _, _| {
        assert!(theirs.load(SeqCst), "no log");
        Ok(())
    });
    let pool = builder.build(14 * FRAME).unwrap();
    let file = pool.attach("data", Device::default()).unwrap();
    append(&file, [1]);
    wait_until(|| pool.stats().write_errors > 0);
    let error = file.flush().unwrap_err();
    assert_eq!(error.to_string(), "cannot prepare to write data, page 0: panicked: no log");
    has_log.store(true, SeqCst);
    wait_until(|| pool.stats().dirty_bytes == 0);
}

#[test]
fn a_hook_that_needs_memory_is_not_entered_again() {
    let builder = Budget::builder(100 * FRAME).share(Share::new(["pages"]));
    let budget = builder.share(Share::new(["dirty"])).build().unwrap();
    let [pages, dirty] = ["pages", "dirty"].map(|name| budget.layer(name).unwrap());
    let (cache, log) = (Cache::<()>::new(&dirty), Mutex::new(()));
    let builder = manual().before_write(move |_, page, _| {
        let _locked = log.try_lock().ok_or_else(|| std::io::Error::other("entered again"))?;
        cache.insert(page.0, (), 10 * FRAME as usize);
        Ok(())
    });
    let pool = builder.build_in(&pages, &dirty).unwrap();
    append(&pool.attach("data", Device::default()).unwrap(), 0..200);
    assert_eq!((pool.stats().pages_written, pool.stats().write_errors), (200, 0));
}

#[test]
fn a_checkpoint_syncs_what_is_written_and_counts_open_guards() {
    let (pool, file, device, _) = logged(manual());
    let mut open = file.write(PageNo(7)).unwrap();
    open.set_sequence(SequenceNo(9));
    assert_eq!(pool.checkpoint().unwrap(), Some(SequenceNo(9)));
    open.abandon();
    for (page, sequence) in [(0, 10), (4, 11), (5, 12), (6, 13), (7, 14)] {
        change(&file, page, sequence);
    }
    assert_eq!(device.synced()[0], 0);
    assert_eq!(pool.checkpoint().unwrap(), Some(SequenceNo(11)));
    assert_eq!((device.synced()[0], pool.stats().pages_written), (10, 1));
    device.medium().is_full = true;
    assert!(file.flush().is_err());
    assert_eq!(pool.checkpoint().unwrap(), Some(SequenceNo(11)));
}

#[test]
fn a_page_that_never_rests_is_written_by_age() {
    let (pool, file, ..) = logged(manual().max_dirty_age(Duration::from_millis(10)));
    let mut last = 0;
    wait_until(|| {
        last += 1;
        let mut guard = file.write(PageNo(0)).unwrap();
        guard[0] ^= 1;
        guard.set_sequence(SequenceNo(last));
        pool.oldest_dirty() > Some(SequenceNo(30))
    });
    assert!(matches!(manual().max_dirty_age(Duration::ZERO).build(1 << 20), Err(Error::Config(_))));
}
