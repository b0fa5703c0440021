//! A running seq-db's answers over a sealed fraction and an active one, from `active` beside the
//! folder of stores.

use super::later_formats::beside_stores;
use super::{check_answers, fingerprint};
use frac_manager::{CacheMaintainer, Fraction, Options};

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn every_answer_matches_at_any_cache_size() {
    let store = beside_stores().join("active");
    let (data, before) = (store.join("data"), fingerprint(&store.join("data")));
    for bytes in [0, 256 << 10, 1 << 30] {
        let cache = CacheMaintainer::new(bytes).unwrap();
        let manager = Options::new().cache(cache).active(true).open(&data).unwrap();
        check_answers(&store, &manager);
        let faults: Vec<_> = manager.snapshot().fractions().flat_map(Fraction::verify).collect();
        assert!(faults.is_empty(), "{faults:?}");
        manager.cache().budget().validate();
    }
    assert_eq!(fingerprint(&data), before, "reading changed {store:?}");
}
