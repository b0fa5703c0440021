//! A span that starts within a millisecond, over fractions of both precisions.

use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{Options, Order, Query, Search};
use testkit::later::{self, Contents, Settings};

const MILLISECOND: Mid = Mid::from_millis(5000);

fn one_document(rid: u64) -> FractionBuilder {
    let mut builder = FractionBuilder::new();
    builder.push(Id { mid: Mid(MILLISECOND.0 + 322_000), rid: Rid(rid) }, b"{}").unwrap();
    builder
}

#[test]
fn only_fractions_in_milliseconds_round_the_start_down() {
    let dir = tempfile::tempdir().unwrap();
    // In nanoseconds, and just before the span.
    let (mut docs, mut index) = (Vec::new(), Vec::new());
    one_document(9).write("test", &mut docs, std::io::Cursor::new(&mut index)).unwrap();
    let mut contents = Contents::parse(&index, &docs);
    contents.rows[0].nanos = MILLISECOND.0 + 100;
    let name = format!("seq-db-{:026}", 1);
    later::write(&contents.encode(Settings::version(2)), dir.path(), &name);
    let store = Options::new().writable(true).open(&dir).unwrap();
    for rid in [2, 1, 3] {
        store.seal(&one_document(rid)).unwrap();
    }

    let (query, pasted) = (Query::all(), Mid(MILLISECOND.0 + 322_000));
    let search = Search::new(&query).span(pasted..=pasted);
    assert_eq!(store.count_by(&search, b"none").unwrap().total, 3);
    for (order, rids) in [(Order::Ascending, [1, 2, 3]), (Order::Descending, [3, 2, 1])] {
        for limit in 1..=3 {
            let search = search.clone().order(order).limit(limit);
            let found = store.search(&search).unwrap().ids();
            assert_eq!(found.iter().map(|id| id.rid.0).collect::<Vec<_>>(), rids[..limit]);
            assert!(store.export(&search).map(|hit| hit.unwrap().0.id).eq(found));
        }
    }
    let backward = Search::new(&query).span(pasted..=Mid(pasted.0 - 1));
    assert!(store.search(&backward).unwrap().hits.is_empty());
}
