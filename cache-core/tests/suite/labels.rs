//! The names by which cleaners appear in the metrics.

use cache_core::{Budget, Cleaner, Share};

fn names(budget: &Budget) -> Vec<String> {
    budget.stats().cleaners.into_iter().map(|cleaner| cleaner.name).collect()
}

#[test]
fn no_two_cleaners_have_one_name() {
    let builder = Budget::builder(1 << 20).share(Share::new(["a-b"])).share(Share::new(["a-b#2"]));
    let budget = builder.share(Share::new(["a", "b"])).build().unwrap();
    assert_eq!(names(&budget), ["a-b", "a-b#2", "a-b#3"]);
}

#[test]
fn a_name_stays_as_layers_are_added() {
    let budget = Budget::builder(1 << 20).share(Share::new(["a", "b"])).build().unwrap();
    budget.cleaners()[0].layer("c");
    assert_eq!(names(&budget), ["a-b"]);

    let cleaner = Cleaner::new(1 << 20);
    cleaner.layer("a");
    cleaner.layer("b");
    assert_eq!(names(cleaner.budget()), ["a"]);
    assert!(cleaner.budget().stats().cleaner("a-b").is_some());
}
