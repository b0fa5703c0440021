//! How a file ends when its close fails, and what that means for the other files.

use crate::device::{Device, FRAME, append, contents, eager, manual, wait_until};
use page_cache::{Error, PageNo, Pool, PoolBuilder};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// A pool with the pages 1 and 2 of "data" unsaved, on a device that is still full.
fn after_a_failed_close(builder: PoolBuilder) -> (Pool, Device) {
    let (pool, device) = (builder.build(100 * FRAME).unwrap(), Device::full());
    let file = pool.attach("data", device.clone()).unwrap();
    append(&file, [1, 2]);
    assert!(matches!(file.close(), Err(Error::Io { action: "write", .. })));
    (pool, device)
}

/// Real files cannot be written while the flag is set.
fn with_switch(builder: PoolBuilder) -> (Pool, Arc<AtomicBool>) {
    let is_full = Arc::new(AtomicBool::new(true));
    let theirs = Arc::clone(&is_full);
    let builder = builder.before_write(move |_, _, _| {
        if theirs.load(SeqCst) { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    });
    (builder.build(100 * FRAME).unwrap(), is_full)
}

#[test]
fn a_flush_completes_the_close() {
    let (pool, device) = after_a_failed_close(manual());
    assert!(pool.flush().is_err());
    assert_eq!(device.medium().closings, 0);
    device.medium().is_full = false;
    pool.flush().unwrap();
    assert_eq!((device.synced(), device.medium().closings), (vec![1, 2], 1));
    assert!(!pool.discard_unsaved("data"));
}

#[test]
fn the_background_thread_backs_off_and_then_completes_the_close() {
    let start = Instant::now();
    let (pool, device) = after_a_failed_close(eager());
    wait_until(|| pool.stats().write_errors >= 5);
    assert!(start.elapsed() >= Duration::from_millis(50 + 100));
    device.medium().is_full = false;
    wait_until(|| device.medium().closings == 1);
    assert_eq!(device.synced(), [1, 2]);
}

#[test]
fn pages_that_are_given_up_are_never_written() {
    let (pool, device) = after_a_failed_close(manual());
    assert!(!pool.discard_unsaved("other") && pool.discard_unsaved("data"));
    device.medium().is_full = false;
    pool.flush().unwrap();
    assert_eq!((pool.stats().dirty_bytes, device.medium().closings), (0, 1));
    assert!(device.medium().bytes.is_empty());
}

#[test]
fn a_storage_attached_again_takes_over_the_pages() {
    let (pool, device) = after_a_failed_close(manual());
    let file = pool.attach("data", device.clone()).unwrap();
    assert_eq!(contents(&file), [1, 2]);
    file.write(PageNo(0)).unwrap().fill(9);
    device.medium().is_full = false;
    file.close().unwrap();
    pool.close().unwrap();
    assert_eq!((device.synced(), device.medium().closings), (vec![9, 2], 2));
}

#[test]
fn another_storage_of_the_same_name_gets_none_of_them() {
    let (pool, device) = after_a_failed_close(manual());
    assert_eq!(contents(&pool.attach("data", Device::with_pages(1)).unwrap()), [0]);
    device.medium().is_full = false;
    assert_eq!(pool.attach("data", Device::default()).unwrap().page_count(), 0);
    assert_eq!(device.synced(), [1, 2]);
}

#[test]
fn a_file_is_known_again_under_a_new_name_and_stays_locked_meanwhile() {
    let (dir, (pool, is_full)) = (tempfile::tempdir().unwrap(), with_switch(manual()));
    let (old, new) = (dir.path().join("old"), dir.path().join("new"));
    append(&pool.open(&old).unwrap(), [1, 2]);
    std::fs::rename(&old, &new).unwrap();
    let other_pool = manual().build(100 * FRAME).unwrap();
    assert!(other_pool.open(&new).is_err());
    assert_eq!(pool.open(&old).unwrap().page_count(), 0);

    let file = pool.open(&new).unwrap();
    assert!(pool.open(&new).is_err());
    file.write(PageNo(1)).unwrap().fill(9);
    is_full.store(false, SeqCst);
    file.close().unwrap();
    assert_eq!(contents(&other_pool.open(&new).unwrap()), [1, 9]);
}

#[test]
fn opening_a_file_replaces_an_attached_storage_that_can_never_write() {
    let (dir, pool) = (tempfile::tempdir().unwrap(), manual().build(100 * FRAME).unwrap());
    let path = dir.path().join("data");
    std::fs::write(&path, "").unwrap();
    let unwritable = pool.attach(&path, std::fs::File::open(&path).unwrap()).unwrap();
    append(&unwritable, [1, 2]);
    assert!(unwritable.close().is_err());
    assert_eq!(contents(&pool.open_read_only(&path).unwrap()), [1, 2]);

    let (file, other_pool) = (pool.open(&path).unwrap(), manual().build(100 * FRAME).unwrap());
    assert!(other_pool.open(&path).is_err());
    file.write(PageNo(1)).unwrap().fill(9);
    file.close().unwrap();
    pool.close().unwrap();
    assert_eq!(contents(&other_pool.open(&path).unwrap()), [1, 9]);
}

#[test]
fn a_file_that_another_storage_shows_differently_is_refused_until_that_is_settled() {
    let (dir, pool) = (tempfile::tempdir().unwrap(), manual().build(100 * FRAME).unwrap());
    let path = dir.path().join("data");
    std::fs::write(&path, "a header that the storage hides").unwrap();
    append(&pool.attach(&path, Device::full()).unwrap(), [1]);
    assert!(pool.open(&path).unwrap_err().to_string().contains("unsaved pages"));
    assert!(pool.discard_unsaved(&path));
    assert_eq!(contents(&pool.open(&path).unwrap()), b"a");
}

#[test]
fn a_closed_pool_lets_go_of_the_files_that_it_could_not_save() {
    let (dir, (pool, _)) = (tempfile::tempdir().unwrap(), with_switch(manual()));
    let paths = ["before", "after"].map(|name| dir.path().join(name));
    let _survivor = pool.attach("survivor", Device::default()).unwrap();
    let [before, after] = paths.each_ref().map(|path| pool.open(path).unwrap());
    append(&before, [1]);
    append(&after, [1]);
    assert!(before.close().is_err() && pool.close().is_err() && after.close().is_err());
    let pool = manual().build(100 * FRAME).unwrap();
    assert!(paths.iter().all(|path| pool.open(path).unwrap().page_count() == 0));
}

#[test]
fn files_that_fill_the_write_cache_and_fail_do_not_stop_another() {
    let (pool, healthy) = (manual().build(200 * FRAME).unwrap(), Device::default());
    let good = pool.attach("good", healthy.clone()).unwrap();
    let mut failing = Vec::new();
    for name in ["a", "b", "c", "d"] {
        let device = Device::full();
        let file = pool.attach(name, device.clone()).unwrap();
        while file.allocate().is_ok() {}
        append(&good, 0..200);
        let error = file.allocate().unwrap_err();
        assert!(error.to_string().starts_with(&format!("cannot write {name},")), "{error}");
        failing.push((file, device));
        pool.budget().validate();
    }
    assert!(pool.flush().is_err());
    assert_eq!(healthy.synced().len(), 800);
    for (file, device) in failing {
        device.medium().is_full = false;
        append(&file, [7]);
        let pages = contents(&file);
        file.close().unwrap();
        assert_eq!(device.synced(), pages);
    }
    good.close().unwrap();
    let stats = pool.budget().stats();
    assert!(stats.resident_bytes < 10 * FRAME, "{stats:?}");
}

#[test]
fn a_failed_sync_ends_its_own_file_and_is_never_hidden() {
    let (pool, device) = (manual().build(100 * FRAME).unwrap(), Device::default());
    let good = pool.attach("good", Device::default()).unwrap();
    device.medium().is_sync_failing = true;
    append(&pool.attach("bad", device.clone()).unwrap(), [1]);
    device.medium().is_sync_failing = false;
    append(&good, [2]);
    good.flush().unwrap();
    // The drop could tell no one.
    assert!(matches!(pool.attach("bad", device.clone()), Err(Error::Failed(_))));

    let bad = pool.attach("bad", device.clone()).unwrap();
    device.medium().is_sync_failing = true;
    assert!(matches!(bad.close(), Err(Error::Failed(_))));
    device.medium().is_sync_failing = false;
    assert!(matches!(pool.flush(), Err(Error::Failed(_))));
    assert!(matches!(pool.checkpoint(), Err(Error::Failed(_))));
    let _recovered = pool.attach("bad", device).unwrap();
    pool.flush().unwrap();
}

#[test]
fn no_call_follows_closed() {
    let (pool, device) = (eager().build(100 * FRAME).unwrap(), Device::default());
    std::thread::scope(|scope| {
        let closer = scope.spawn(|| {
            for _ in 0..500 {
                append(&pool.attach("data", device.clone()).unwrap(), [1]);
            }
        });
        while !closer.is_finished() {
            pool.flush().unwrap();
        }
    });
    let medium = device.medium();
    assert_eq!((medium.closings, medium.calls_after_closing), (500, 0));
}

#[test]
fn a_reader_cannot_discard_the_pages_of_a_failed_close() {
    let (dir, (pool, is_full)) = (tempfile::tempdir().unwrap(), with_switch(manual()));
    let path = dir.path().join("data");
    let file = pool.open(&path).unwrap();
    append(&file, [1, 2]);
    assert!(file.close().is_err());
    pool.open_read_only(&path).unwrap().discard();
    is_full.store(false, SeqCst);
    pool.flush().unwrap();
    assert_eq!(contents(&pool.open(&path).unwrap()), [1, 2]);
}
