//! Changes that are abandoned or never made, and guards that are not waited for.

use crate::device::{Device, FRAME, PAGE, append, contents, manual};
use page_cache::{Error, PageFile, PageNo, Pool};

/// Room for four dirty pages, over pages filled with 0 to 7.
fn eight_pages() -> (Pool, PageFile, Device) {
    let (pool, device) = (manual().build(14 * FRAME).unwrap(), Device::with_pages(8));
    let file = pool.attach("data", device.clone()).unwrap();
    (pool, file, device)
}

#[test]
fn an_abandoned_guard_leaves_nothing() {
    let (pool, file, device) = eight_pages();
    file.write(PageNo(1)).unwrap().fill(50);
    for mut guard in
        [file.write(PageNo(1)), file.write(PageNo(2)), file.overwrite(PageNo(3)), file.allocate()]
            .map(Result::unwrap)
    {
        guard.fill(99);
        guard.abandon();
    }
    assert!(matches!(file.read(PageNo(8)), Err(Error::NoSuchPage(..))));
    file.flush().unwrap();
    assert_eq!((contents(&file), pool.stats().pages_written), (device.synced(), 1));
    assert_eq!(device.synced(), [0, 50, 2, 3, 4, 5, 6, 7]);
    assert!(file.allocate().unwrap().iter().all(|&byte| byte == 0));
}

#[test]
fn an_abandoned_page_that_is_no_longer_the_last_stays_as_zeros() {
    let (_pool, file, device) = eight_pages();
    let mut first = file.allocate().unwrap();
    first.fill(99);
    append(&file, [9]);
    first.abandon();
    file.close().unwrap();
    assert_eq!(device.synced()[8..], [0, 9]);
}

#[test]
fn threads_that_allocate_and_abandon_keep_every_committed_page() {
    let (pool, device) = (Pool::builder(512).build(100 * FRAME).unwrap(), Device::default());
    let file = pool.attach("data", device.clone()).unwrap();
    let work = || {
        for round in 0..1000 {
            let mut guard = file.allocate().unwrap().tentative();
            guard[0] = 1;
            if round % 4 == 0 {
                guard.commit();
            }
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(work))));
    file.flush().unwrap();
    assert_eq!(device.synced(), contents(&file));
    assert_eq!(device.synced().iter().filter(|&&byte| byte == 1).count(), 750);
}

#[test]
fn an_early_return_undoes_a_tentative_guard() {
    let (_pool, file, device) = eight_pages();
    let split = || {
        let mut left = file.write(PageNo(7))?.tentative();
        left.fill(70);
        file.allocate()?.fill(71);
        left.commit();
        Ok::<_, Error>(())
    };
    device.medium().is_full = true;
    append(&file, [8, 9, 10]);
    assert!(split().is_err());
    device.medium().is_full = false;
    file.flush().unwrap();
    assert_eq!(device.synced()[7..], [7, 8, 9, 10]);
    split().unwrap();
    assert_eq!(contents(&file)[7..], [70, 8, 9, 10, 71]);
}

#[test]
fn a_guard_that_changes_nothing_dirties_nothing() {
    let (pool, file, _) = eight_pages();
    for page in 0..8 {
        assert_eq!(file.write(PageNo(page)).unwrap()[0], page as u8);
        file.write(PageNo(page)).unwrap().fill(page as u8);
    }
    file.flush().unwrap();
    assert_eq!((pool.stats().pages_written, pool.stats().stalls), (0, 0));
}

#[test]
fn a_discarded_file_writes_nothing_more() {
    let (pool, file, device) = eight_pages();
    let before = device.medium().bytes.clone();
    file.write(PageNo(0)).unwrap().fill(99);
    append(&file, [99]);
    file.discard();
    pool.close().unwrap();
    let medium = device.medium();
    assert!(medium.bytes == before && medium.synced.is_empty() && medium.closings == 1);
}

#[test]
fn trying_gives_none_where_locking_would_wait() {
    let (_pool, file, _) = eight_pages();
    let reading = file.try_read(PageNo(0)).unwrap().unwrap();
    assert!(file.try_read(PageNo(0)).unwrap().is_some());
    assert!(file.try_write(PageNo(0)).unwrap().is_none());
    drop(reading);
    let mut writing: Vec<_> =
        (0..4).map(|page| file.try_write(PageNo(page)).unwrap().unwrap()).collect();
    assert!(file.try_read(PageNo(0)).unwrap().is_none());
    assert!(file.try_write(PageNo(4)).unwrap().is_none());
    writing.pop().unwrap().fill(99);
    assert!(file.try_write(PageNo(4)).unwrap().is_some());
    assert!(matches!(file.try_read(PageNo(8)), Err(Error::NoSuchPage(..))));
}

#[test]
fn an_overwritten_page_is_written_even_if_it_looks_the_same() {
    let (_pool, file, device) = eight_pages();
    assert_eq!(contents(&file)[3], 3);
    device.medium().bytes[3 * PAGE] = 99;
    file.overwrite(PageNo(3)).unwrap().fill(3);
    file.flush().unwrap();
    assert_eq!(device.synced()[3], 3);
}

#[test]
fn no_page_outlives_a_truncation_however_few_are_cached() {
    for (cached, kept) in [(0..8, 7), (0..8, 5), (0..8, 0), (5..7, 1)] {
        let (pool, mut file, _) = eight_pages();
        for page in cached.clone() {
            drop(file.read(PageNo(page)).unwrap());
        }
        file.truncate(kept).unwrap();
        let left = cached.filter(|&page| page < kept).count() as u64;
        assert_eq!(pool.stats().reads.entries, left);
    }
}
