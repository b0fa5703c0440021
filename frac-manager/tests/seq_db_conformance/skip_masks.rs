//! With a mask made as seq-db makes one, each answer is that of the query without the mask's.

use super::{Answer, lines, mapping, stores};
use frac_manager::cache_core::Reader;
use frac_manager::{FracManager, Options, Query, Search};
use testkit::skip_mask;

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn a_masked_answer_is_the_whole_one_less_the_hidden_documents() {
    for store in stores() {
        let (data, masks) = (store.join("data"), tempfile::tempdir().unwrap());
        let (whole, all) = (FracManager::open(&data).unwrap(), Query::all());
        let is_hidden = |rid: u64| rid.count_ones().is_multiple_of(3);
        for fraction in whole.snapshot().fractions() {
            let reader = Reader::new();
            let view = fraction.index().unwrap().view(&reader).unwrap();
            let hits = view.search(&Search::new(&all).limit(usize::MAX)).unwrap().hits;
            let hidden = hits.iter().filter(|hit| is_hidden(hit.id.rid.0)).map(|hit| hit.lid.0);
            skip_mask::write(masks.path().join("a"), fraction.name(), &Vec::from_iter(hidden));
        }
        let masked = Options::new().skip_masks_dir(masks.path()).open(&data).unwrap();
        let mapping = mapping(&store);
        for answer in lines::<Answer>(&store, "queries.jsonl") {
            let query = mapping.parse_query(&answer.query).unwrap();
            let search = Search::new(&query).limit(usize::MAX);
            let mut expected = whole.search(&search).unwrap().ids();
            expected.retain(|id| !is_hidden(id.rid.0));
            let found = masked.search(&search).unwrap().ids();
            assert!(found == expected, "{store:?}: {}", answer.query);
        }
    }
}
