//! Random queries give what a naive scan of the rows gives, at any budget.

use crate::common::{FIELDS, Row, open, random_fraction, random_token};
use fastrand::Rng;
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::index_format::{Id, Lid, Mid, Rid};
use sealed_index::{Error, Order, Query, Search};
use std::ops::{Bound, RangeBounds};

type Predicate = Box<dyn Fn(&Row) -> bool>;

fn glob(pattern: &[u8], token: &[u8]) -> bool {
    match pattern.split_first() {
        None => token.is_empty(),
        Some((b'*', rest)) => (0..=token.len()).any(|skipped| glob(rest, &token[skipped..])),
        Some((first, rest)) => token.first() == Some(first) && glob(rest, &token[1..]),
    }
}

fn random_query(depth: u32, rng: &mut Rng) -> (Query, Predicate) {
    let field = FIELDS[rng.usize(..3)];
    let any_token = move |test: Box<dyn Fn(&str) -> bool>| -> Predicate {
        Box::new(move |row| row.1.iter().any(|(f, token)| *f == field && test(token)))
    };
    match rng.u32(..if depth == 0 { 3 } else { 6 }) {
        0 | 1 => {
            let mut pattern = random_token(field, rng);
            (0..rng.u32(..3)).for_each(|_| pattern.insert(rng.usize(..=pattern.len()), '*'));
            (
                Query::wildcard(field, pattern.split('*')),
                any_token(Box::new(move |token| glob(pattern.as_bytes(), token.as_bytes()))),
            )
        }
        2 => {
            let ends = [(); 2].map(|()| {
                [Bound::Included, Bound::Excluded, |_| Bound::Unbounded][rng.usize(..3)](
                    random_token(field, rng),
                )
            });
            let query = Query::range(field, ends[0].clone(), ends[1].clone());
            let number = |text: &str| text.parse::<f64>().ok().filter(|number| number.is_finite());
            let numbers = ends.clone().map(|end| end.map(|end| number(&end)));
            let is_numeric = numbers
                .iter()
                .all(|end| !matches!(end, Bound::Included(None) | Bound::Excluded(None)));
            let test = move |token: &str| match is_numeric {
                true => {
                    number(token).is_some() && (numbers[0], numbers[1]).contains(&number(token))
                }
                false => (ends[0].as_ref(), ends[1].as_ref()).contains(&token.to_owned()),
            };
            (query, any_token(Box::new(test)))
        }
        3 => {
            let (query, test) = random_query(depth - 1, rng);
            (!query, Box::new(move |row| !test(row)))
        }
        kind => {
            let (queries, tests): (Vec<_>, Vec<_>) =
                (0..rng.u32(..4)).map(|_| random_query(depth - 1, rng)).unzip();
            match kind {
                4 => (Query::and(queries), Box::new(move |row| tests.iter().all(|test| test(row)))),
                _ => (Query::or(queries), Box::new(move |row| tests.iter().any(|test| test(row)))),
            }
        }
    }
}

#[test]
fn random_searches_match() {
    for (documents, searches) in [(1, 100), (70, 1000), (5000, 600), (210_000, 80)] {
        let mut rng = Rng::with_seed(documents);
        let (rows, docs, index) = random_fraction(documents, &mut rng);
        let fractions =
            [0, 300 << 10, 1 << 30].map(|budget| open(&docs, &index, &Cleaner::new(budget)));
        assert!(fractions[0].verify().is_empty());
        for _ in 0..searches {
            let (query, test) = random_query(2, &mut rng);
            let [from, to] = [(); 2].map(|()| Mid::from_millis(rng.u64(..20 + documents / 3)));
            let span = if rng.bool() { Mid(0)..=Mid::MAX } else { from.min(to)..=from.max(to) };
            let order = if rng.bool() { Order::Ascending } else { Order::Descending };
            let search = Search::new(&query)
                .span(span)
                .order(order)
                .limit([0, 1, 50, usize::MAX][rng.usize(..4)])
                .with_total(rng.bool());

            let mut ids: Vec<Id> = rows
                .iter()
                .filter(|row| search.span.contains(&row.0.mid) && test(row))
                .map(|row| row.0)
                .collect();
            let total = search.with_total.then_some(ids.len() as u64);
            ids.dedup();
            if order == Order::Ascending {
                ids.reverse();
            }
            ids.truncate(search.limit);
            for fraction in &fractions {
                let matches = fraction.view(&Reader::new()).unwrap().search(&search).unwrap();
                assert!(
                    matches.total == total
                        && matches.hits.iter().map(|hit| hit.id).eq(ids.iter().copied()),
                    "{search:?}"
                );
            }
        }
    }
}

#[test]
fn ids_lids_postings_and_documents_lead_to_each_other() {
    let (rows, docs, index) = random_fraction(9000, &mut Rng::with_seed(1));
    let (fraction, reader) = (open(&docs, &index, &Cleaner::new(1 << 30)), Reader::new());
    let view = fraction.view(&reader).unwrap();
    for (lid, (id, _)) in (1..).map(Lid).zip(&rows) {
        assert_eq!(view.id_of(lid).unwrap(), Some(*id));
        assert_eq!(
            view.lid_of(*id).unwrap(),
            Some(Lid(rows.partition_point(|row| row.0 > *id) as u32 + 1))
        );
        assert_eq!(view.fetch(*id).unwrap().unwrap(), id.rid.to_string().as_bytes());
        assert_eq!(view.fetch(Id { rid: Rid(id.rid.0 ^ 1), ..*id }).unwrap(), None);
    }
    assert_eq!(
        (
            view.id_of(Lid(0)).unwrap(),
            view.lid_of(Id { mid: Mid::MAX, rid: Rid(u64::MAX) }).unwrap()
        ),
        (None, None)
    );
    let tid = view.find_token(b"few", b"ab").unwrap().unwrap();
    let expected: Vec<Lid> = (1..)
        .zip(&rows)
        .filter(|(_, row)| row.1.contains(&("few", "ab".into())))
        .map(|(lid, _)| Lid(lid))
        .collect();
    let lids = |order| view.postings(tid..=tid, order).map(|posting| posting.unwrap().1);
    assert!(
        lids(Order::Descending).eq(expected.iter().copied())
            && lids(Order::Ascending).eq(expected.into_iter().rev())
    );
}

#[test]
fn a_limited_search_loads_one_block_of_each_layer() {
    let (_, docs, index) = random_fraction(210_000, &mut Rng::with_seed(1));
    for order in [Order::Descending, Order::Ascending] {
        let cleaner = Cleaner::new(0);
        let query = Query::term("few", "a");
        open(&docs, &index, &cleaner)
            .view(&Reader::new())
            .unwrap()
            .search(&Search::new(&query).order(order).limit(10))
            .unwrap();
        let misses = ["tokens", "lids", "mids", "rids", "params", "docblock"]
            .map(|layer| cleaner.layer(layer).stats().misses);
        assert_eq!(misses, [1, 1, 1, 1, 0, 0], "{order:?}");
    }
}

#[test]
fn hostile_queries_are_refused_or_quick() {
    let (_, docs, index) = random_fraction(100, &mut Rng::with_seed(1));
    let (fraction, reader) = (open(&docs, &index, &Cleaner::new(0)), Reader::new());
    let total = |query: &Query| {
        fraction
            .view(&reader)?
            .search(&Search::new(query).with_total(true))
            .map(|found| found.total)
    };
    assert!(matches!(
        total(&(0..1_000_000).fold(Query::all(), |query, _| !query)),
        Err(Error::QueryTooDeep)
    ));
    assert_eq!(
        total(&Query::wildcard("many", format!("{}z", "*a".repeat(5000)).split('*'))).unwrap(),
        Some(0)
    );
}
