//! A counting allocator confirms that tables stay within what their entries are charged.

use cache_core::{Cache, Cleaner, Policy};
use testkit::heap::Meter;

/// A table is full at this many entries.
const SLOTS: u64 = 6 << 12;

#[test]
fn a_table_stays_within_its_charge_wherever_the_limit_falls() {
    for percent in [101, 105, 110, 115, 120, 130, 150, 170] {
        let meter = Meter::start();
        // It keeps no ghosts, whose charge would leave slack.
        let cleaner = Cleaner::with_policy(0, Policy::Generational);
        let cache = Cache::<u64>::new(&cleaner.layer("values"));
        let mut rng = fastrand::Rng::with_seed(percent);
        let full = SLOTS * percent / 100 * cache.entry_overhead();
        for limit in [full, full * 2 / 5] {
            cleaner.budget().set_limit(limit);
            for _ in 0..3 * SLOTS {
                cache.insert(rng.u32(..), 0, 0);
                let heap = meter.bytes() as u64;
                assert!(heap <= limit + (32 << 10), "at {percent}%: {heap} of {limit}");
            }
        }
    }
}
