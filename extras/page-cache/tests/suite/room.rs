//! What a caller does for room when the write cache is full.

use crate::device::{Device, FRAME, append, eager, manual, wait_until};
use page_cache::{PageFile, Pool, WhenAllPinned, WriteGuard};

const LIMIT: u64 = 16 * FRAME;

fn growing() -> (Pool, PageFile) {
    let pool = eager().when_all_pinned(WhenAllPinned::GrowBy(LIMIT)).build(LIMIT).unwrap();
    let file = pool.attach("data", Device::default()).unwrap();
    (pool, file)
}

fn hold(file: &PageFile, pages: usize) -> Vec<WriteGuard<'_>> {
    (0..pages).map(|_| file.allocate().unwrap()).collect()
}

/// The background thread writes each page in another pass, so a whole pass has ended by the last.
fn wait_for_a_pass(pool: &Pool, file: &PageFile) {
    for _ in 0..2 {
        append(file, [1]);
        wait_until(|| pool.stats().dirty_bytes == 0);
    }
}

#[test]
fn a_caller_that_needs_one_page_writes_at_most_128() {
    let pool = manual().build(20_000 * FRAME).unwrap();
    let file = pool.attach("data", Device::default()).unwrap();
    let (mut before, mut most) = (0, 0);
    for _ in 0..8000 {
        append(&file, [1]);
        let written = pool.stats().pages_written;
        (before, most) = (written, most.max(written - before));
    }
    assert_eq!(most, 128);
}

#[test]
fn write_guards_grow_the_pool_for_as_long_as_they_are_held() {
    let (pool, file) = growing();
    append(&file, 0..100);
    assert_eq!(pool.stats().growths, 0);
    let guards = hold(&file, 6);
    wait_for_a_pass(&pool, &file);
    assert_eq!((pool.stats().growths, pool.budget().limit()), (1, 2 * LIMIT));
    drop(guards);
    wait_until(|| pool.budget().limit() == LIMIT);
}

#[test]
fn a_limit_set_after_growing_stands() {
    for users_limit in [LIMIT * 3 / 4, 3 * LIMIT] {
        let (pool, file) = growing();
        let guards = hold(&file, 6);
        pool.budget().set_limit(users_limit);
        drop(guards);
        wait_for_a_pass(&pool, &file);
        assert_eq!(pool.budget().limit(), users_limit);

        let guards = hold(&file, 20);
        assert!(pool.budget().limit() > users_limit);
        drop(guards);
        wait_until(|| pool.budget().limit() == users_limit);
    }
}
