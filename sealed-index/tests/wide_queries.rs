//! A query of many clauses takes little memory, and gives the same answers as a narrow one.

mod common;

use common::{open, random_fraction};
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::{Cursor, Order, Query, Search};
use testkit::heap::{Counting, Meter};

#[global_allocator]
static HEAP: Counting = Counting;

#[test]
fn memory_does_not_grow_with_the_clauses() {
    let meter = Meter::start();
    let (_, docs, index) = random_fraction(80_000, &mut fastrand::Rng::with_seed(1));
    let (fraction, reader) = (open(&docs, &index, &Cleaner::new(0)), Reader::new());
    let view = fraction.view(&reader).unwrap();
    let ends_in = |letter: &str| Query::wildcard("many", ["", letter]);
    let clause = |n: usize| Query::and([!ends_in(["a", "b"][n % 2]), Query::term("few", "a")]);
    let shapes: [&dyn Fn(usize) -> Query; 3] = [
        &|width| Query::or((0..width).map(|n| ends_in(["a", "b"][n % 2]))),
        &|width| Query::and((0..width).map(clause).chain([!Query::term("number", "7")])),
        &|width| !Query::or((0..width).map(clause).chain([Query::term("number", "7")])),
    ];
    for (shape, order) in shapes.into_iter().zip([Order::Descending, Order::Ascending].repeat(2)) {
        let answer = |query: &Query| {
            let search = Search::new(query).order(order).with_total(true);
            let first = Cursor::new(&search).next(&fraction).unwrap();
            (view.search(&search).unwrap(), first)
        };
        let (narrow, wide) = (answer(&shape(2)), shape(150));
        meter.reset();
        assert_eq!(answer(&wide), narrow);
        assert!(narrow.0.total > Some(0) && meter.peak() < 12 << 20, "{}", meter.peak());
    }
}
