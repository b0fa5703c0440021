//! A delivery wakes few threads, however many wait for the sink.

use crate::common::Store;
use std::time::Duration;
use testkit::count_wake_ups;

#[test]
fn a_delivery_wakes_few_writers() {
    const SERIES: usize = 2_000;
    for writers in [10, 1_000] {
        let store = Store::default();
        let cache = store.behind(0, |_| {
            std::thread::sleep(Duration::from_micros(100));
            Ok(())
        });
        let wake_ups = count_wake_ups(writers, |writer| {
            for key in 0..SERIES / writers {
                cache.insert(writer.to_le_bytes(), format!("{writer}-{key}"), 0, &[1]).unwrap();
            }
        });
        assert_eq!(store.points().len(), SERIES);
        assert!(wake_ups < 15 * SERIES as u64, "{wake_ups} wake-ups with {writers} writers");
    }
}
