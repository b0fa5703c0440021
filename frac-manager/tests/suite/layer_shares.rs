//! The three ways in which a store's layers share its budget.

use frac_manager::CacheMaintainer;
use frac_manager::cache_core::{Budget, Cache, Share, Sharing};

const TOTAL: u64 = 16 << 20;

fn caches<const N: usize>(budget: &Budget, layers: [&str; N]) -> [Cache<()>; N] {
    layers.map(|layer| Cache::new(&budget.layer(layer).unwrap()))
}

#[test]
fn fixed_parts_add_up_to_exactly_the_total() {
    let budget = CacheMaintainer::shares(1003, Sharing::Fixed).build().unwrap();
    let parts: Vec<String> = budget
        .stats()
        .cleaners
        .iter()
        .map(|part| format!("{} {}", part.name, part.limit_bytes))
        .collect();
    assert_eq!(parts, ["lids 401", "tokens 401", "docblock 80", "index 30", "mids-rids-params 91"]);
}

#[test]
fn balanced_keeps_its_guarantees_and_caps_under_pressure() {
    for (quiet, guaranteed) in [(0, 0.4), (1, 0.1), (2, 0.1)] {
        let budget = CacheMaintainer::shares(TOTAL, Sharing::Balanced).build().unwrap();
        let caches = caches(&budget, ["lids", "tokens", "docblock"]);
        let share =
            |layer: usize| caches[layer].layer().stats().resident_bytes as f64 / TOTAL as f64;
        // The quiet layer loads a fiftieth as much as each of the others, and starts after them.
        for key in 0..200_000 {
            for (layer, cache) in caches.iter().enumerate() {
                if layer != quiet || key > 5000 && key % 50 == 0 {
                    cache.get(key, || ((), 4000));
                }
            }
        }
        assert!(
            (guaranteed - 0.001..guaranteed + 0.01).contains(&share(quiet)),
            "{quiet}: {}",
            share(quiet)
        );
        assert!(
            share(0) <= 0.7 && share(1) <= 0.4 && share(2) <= 0.2 && share(0) + share(1) <= 0.9
        );
        budget.validate();
    }
}

#[test]
fn auto_keeps_a_4_mib_docblock_in_16_mib_beside_a_users_layer() {
    let budget = CacheMaintainer::shares(TOTAL, Sharing::Auto)
        .share(Share::new(["results"]))
        .build()
        .unwrap();
    let [lids, results, docblock] = caches(
        CacheMaintainer::with_budget(budget).unwrap().budget(),
        ["lids", "results", "docblock"],
    );
    for key in 0..10_000 {
        lids.get(key, || ((), 10_000));
        results.get(key, || ((), 1000));
        if key >= 5000 && key % 50 == 0 {
            docblock.get(0, || (std::thread::sleep(std::time::Duration::from_millis(1)), 4 << 20));
        }
    }
    assert!(docblock.layer().stats().hit_ratio() > 0.9, "{:?}", docblock.layer().stats());
}
