//! In a full budget a term keeps its own posting list, and answers as it does from a whole block.

use crate::common::{FIELDS, open, random_fraction, random_token};
use sealed_index::cache_core::{Cache, Cleaner, Reader};
use sealed_index::{Order, Query, Search};

#[test]
fn a_term_keeps_its_own_list_when_room_is_short() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (rows, docs, index) = random_fraction(150_000, &mut rng);
    let (cleaner, reader) = (Cleaner::new(16 << 20), Reader::new());
    let ballast = Cache::<()>::new(&cleaner.layer("ballast"));
    let _pinned = ballast.try_get_pinned(0, || Ok::<_, ()>(((), 15 << 20)));
    let (tight, roomy) =
        (open(&docs, &index, &cleaner), open(&docs, &index, &Cleaner::new(1 << 30)));
    let (tight, roomy) = (tight.view(&reader).unwrap(), roomy.view(&reader).unwrap());

    let (field, token) = rows.iter().flat_map(|row| &row.1).find(|it| it.1.len() == 8).unwrap();
    let rare = Query::term(*field, token.as_str());
    for _ in 0..2 {
        assert!(!tight.search(&Search::new(&rare)).unwrap().hits.is_empty());
    }
    let stats = cleaner.layer("lids").stats();
    assert!((stats.misses, stats.hits) == (1, 1) && stats.resident_bytes < 1000, "{stats:?}");

    for round in 0..200 {
        let field = FIELDS[round % FIELDS.len()];
        let query = Query::term(field, random_token(field, &mut rng));
        let order = [Order::Ascending, Order::Descending][round % 2];
        let search =
            Search::new(&query).order(order).limit(rng.usize(..3000)).with_total(rng.bool());
        assert_eq!(tight.search(&search).unwrap(), roomy.search(&search).unwrap(), "{search:?}");
    }
}
