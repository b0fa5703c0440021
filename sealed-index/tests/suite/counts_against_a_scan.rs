//! Counts by token and by time are what a scan of the rows gives, at any budget.

use crate::common::{FIELDS, Row, open, random_fraction, random_token};
use fastrand::Rng;
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::index_format::Mid;
use sealed_index::{Query, Search};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

fn tally<K: Ord>(keys: impl Iterator<Item = K>) -> Vec<(K, u64)> {
    let mut counts = BTreeMap::new();
    keys.for_each(|key| *counts.entry(key).or_default() += 1);
    counts.into_iter().collect()
}

fn tokens(row: &Row, field: &str) -> BTreeSet<Vec<u8>> {
    row.1.iter().filter(|(of, _)| *of == field).map(|(_, token)| token.clone().into()).collect()
}

#[test]
fn random_counts_match() {
    for (documents, rounds) in [(1, 20), (70, 200), (9000, 60), (110_000, 8)] {
        let mut rng = Rng::with_seed(documents);
        let (rows, docs, index) = random_fraction(documents, &mut rng);
        let cleaners = [0, 1 << 30].map(Cleaner::new);
        let fractions = cleaners.each_ref().map(|cleaner| open(&docs, &index, cleaner));
        for round in 0..rounds {
            let filtered = FIELDS[rng.usize(..3)];
            let (token, is_negated) = (random_token(filtered, &mut rng), rng.bool());
            let term = Query::term(filtered, token.clone());
            let query = if is_negated { !term } else { term };
            let [from, to] = [(); 2].map(|()| Mid::from_millis(rng.u64(..20 + documents / 3)));
            let span = if rng.bool() { Mid(0)..=Mid::MAX } else { from.min(to)..=from.max(to) };
            let search = Search::new(&query).span(span.clone());
            let has_token =
                |row: &Row| row.1.iter().any(|(of, it)| *of == filtered && *it == token);
            let matches: Vec<&Row> = rows
                .iter()
                .filter(|row| span.contains(&row.0.mid) && has_token(row) != is_negated)
                .collect();

            let field = ["few", "many", "number", "absent"][round % 4];
            let counts = tally(matches.iter().flat_map(|row| tokens(row, field)));
            let without = matches.iter().filter(|row| tokens(row, field).is_empty()).count();
            let nanos = [1, 1_500_000, 7_000_000, 5_000_000_000][rng.usize(..4)];
            let buckets = tally(matches.iter().map(|row| Mid(row.0.mid.0 / nanos * nanos)));
            for fraction in &fractions {
                let reader = Reader::new();
                let view = fraction.view(&reader).unwrap();
                let found = view.count_by(&search, field.as_bytes()).unwrap();
                assert_eq!((found.total, found.without), (matches.len() as u64, without as u64));
                assert!(found.counts == counts, "{search:?} by {field}");
                let found = view.histogram(&search, Duration::from_nanos(nanos)).unwrap();
                assert!(found == buckets, "{search:?} every {nanos}");
            }
        }
        for layer in ["rids", "params", "docblock"] {
            assert_eq!(cleaners[0].layer(layer).stats().misses, 0, "{layer}");
        }
    }
}
