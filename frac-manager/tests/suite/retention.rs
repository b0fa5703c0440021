//! Retention where the order of sealing is not the order of the documents' times.

use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{FracManager, Fraction, Options, Retention};
use std::time::Duration;

const DAY_MILLIS: i64 = 86_400_000;

/// Seals documents that are so many days from now.
fn seal(store: &FracManager, days: &[i64]) -> String {
    let mut builder = FractionBuilder::new();
    for day in days {
        let millis = Mid::now().as_millis().saturating_add_signed(day * DAY_MILLIS);
        builder.push(Id { mid: Mid::from_millis(millis), rid: Rid(1) }, b"{}").unwrap();
    }
    store.seal(&builder).unwrap()
}

fn names(fractions: Vec<&Fraction>) -> Vec<&str> {
    fractions.into_iter().map(Fraction::name).collect()
}

#[test]
fn by_time_the_oldest_documents_go_first_whatever_a_wrong_clock_says() {
    let dir = tempfile::tempdir().unwrap();
    let store = Options::new().writable(true).open(&dir).unwrap();
    let [new, old, with_future] =
        [&[-1][..], &[-300], &[-400, 9000]].map(|days| seal(&store, days));
    let snapshot = store.snapshot();
    let bytes: u64 = snapshot.fractions().map(Fraction::disk_bytes).sum();

    let one_too_many = Retention::new().max_bytes(bytes - 1);
    assert_eq!(names(one_too_many.expired(&snapshot)), [&new]);
    assert_eq!(names(one_too_many.expired_before_older(&snapshot)), [&new]);
    assert_eq!(names(one_too_many.by_time(true).expired(&snapshot)), [&with_future]);
    assert!(one_too_many.by_time(true).expired_before_older(&snapshot).is_empty());

    let room_for_one = Retention::new().max_bytes(bytes / 2).by_time(true);
    assert_eq!(store.retain(room_for_one).unwrap(), [old, with_future]);
}

#[test]
fn a_fraction_that_only_future_times_keep_is_named() {
    let dir = tempfile::tempdir().unwrap();
    let store = Options::new().writable(true).open(&dir).unwrap();
    let [old, held, _, _] =
        [&[-90][..], &[-400, 9000], &[-400, -1, 9000], &[-1]].map(|days| seal(&store, days));
    let (snapshot, month) = (store.snapshot(), Duration::from_secs(30 * 86_400));
    let retention = Retention::new().max_age(month);
    assert_eq!(names(retention.expired(&snapshot)), [&old]);
    assert_eq!(names(retention.kept_by_future_times(&snapshot)), [&held]);
    assert!(retention.expired_before_older(&snapshot).is_empty());
    assert!(Retention::new().kept_by_future_times(&snapshot).is_empty());
}
