//! A write wakes few threads, however many wait for room.

use crate::common::{Disk, FRAME, PAGE, manual};
use page_cache::PageNo;
use std::time::Duration;
use testkit::count_wake_ups;

#[test]
fn room_for_one_page_wakes_few_writers() {
    const PAGES: usize = 1_000;
    for writers in [10, 1_000] {
        let builder = manual().stall_timeout(Duration::from_secs(60));
        let limit = 4 << 20;
        let pool = builder.write_fraction(2.5 * FRAME as f64 / limit as f64).build(limit).unwrap();
        let disk = Disk::default();
        disk.state().bytes = vec![0; PAGES * PAGE];
        let file = pool.attach("pages", disk.clone()).unwrap();
        let wake_ups = count_wake_ups(writers, |writer| {
            for page in (writer..PAGES).step_by(writers) {
                let mut guard = file.write(PageNo(page as u32)).unwrap();
                guard.fill(1);
                std::thread::sleep(Duration::from_micros(500));
            }
        });
        file.close().unwrap();
        assert!(disk.state().synced.iter().all(|&byte| byte == 1));
        assert!(wake_ups < 15 * PAGES as u64, "{wake_ups} wake-ups with {writers} writers");
    }
}
