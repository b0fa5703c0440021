//! Queries that test documents give what a scan of the rows gives.

use crate::common::{Row, open, random_fraction};
use fastrand::Rng;
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::{Query, Search};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

fn has(row: &Row, field: &str, token: &str) -> bool {
    row.1.iter().any(|posted| (posted.0, &*posted.1) == (field, token))
}

#[test]
fn a_check_holds_under_every_operator() {
    let (rows, docs, index) = random_fraction(9000, &mut Rng::with_seed(1));
    let checked = || Query::term("few", "a").checked(|document| document.ends_with(b"7"));
    let passes = |row: &Row| has(row, "few", "a") && row.0.rid.0 % 10 == 7;
    let other = || Query::term("number", "404");
    let count = |test: &dyn Fn(&Row) -> bool| rows.iter().filter(|row| test(row)).count() as u64;
    for (query, expected) in [
        (checked(), count(&passes)),
        (!checked(), count(&|row| !passes(row))),
        (Query::and([checked(), other()]), count(&|row| passes(row) && has(row, "number", "404"))),
        (Query::or([checked(), other()]), count(&|row| passes(row) || has(row, "number", "404"))),
        (
            Query::all().checked(|document| document.starts_with(b"1")),
            count(&|row| row.0.rid.to_string().starts_with('1')),
        ),
    ] {
        for budget in [0, 1 << 30] {
            let (fraction, reader) = (open(&docs, &index, &Cleaner::new(budget)), Reader::new());
            let (view, search) = (fraction.view(&reader).unwrap(), Search::new(&query));
            assert_eq!(view.count_by(&search, b"few").unwrap().total, expected);
            assert_eq!(view.search(&search.with_total(true)).unwrap().total, Some(expected));
        }
    }
}

#[test]
fn only_the_documents_that_the_index_leaves_are_read() {
    let (rows, docs, index) = random_fraction(9000, &mut Rng::with_seed(1));
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let checked = Query::term("few", "a").checked(move |_| counter.fetch_add(1, Relaxed) > 0);
    let query = Query::and([checked, Query::term("number", "404")]);
    let (fraction, reader) = (open(&docs, &index, &Cleaner::new(0)), Reader::new());
    fraction.view(&reader).unwrap().search(&Search::new(&query).with_total(true)).unwrap();
    let candidates = rows.iter().filter(|row| has(row, "few", "a") && has(row, "number", "404"));
    assert_eq!(calls.load(Relaxed), candidates.count());
}
