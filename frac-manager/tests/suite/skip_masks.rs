//! Documents that seq-db hides stay hidden, however they are asked for.

use crate::common::{DOCUMENTS, fraction};
use frac_manager::index_format::{Access, FractionBuilder, Id, Mid, Rid};
use frac_manager::{CacheMaintainer, FracManager, Options, Order, Query, Retention, Search};
use std::fs;
use std::time::Duration;
use tempfile::TempDir;
use testkit::skip_mask;

/// A folder with one fraction, and that fraction's name.
fn sealed(builder: &FractionBuilder) -> (TempDir, String) {
    let dir = tempfile::tempdir().unwrap();
    let name = Options::new().writable(true).open(&dir).unwrap().seal(builder).unwrap();
    (dir, name)
}

fn total(store: &FracManager) -> u64 {
    store.search(&Search::new(&Query::all()).with_total(true)).unwrap().total.unwrap()
}

#[test]
fn every_way_of_reading_leaves_out_the_union_of_the_masks() {
    const LIDS: u32 = 70_000;
    let id = |lid: u32| Id { mid: Mid::from_millis((LIDS - lid).into()), rid: Rid(7) };
    let mut builder = FractionBuilder::new();
    let parity = builder.field(b"parity");
    for lid in 1..=LIDS {
        builder.push(id(lid), lid.to_string().as_bytes()).unwrap();
        builder.token(parity, if lid % 2 == 0 { b"even" } else { b"odd" }).unwrap();
    }
    let (dir, name) = sealed(&builder);
    let (thirds, ends) =
        (|lid: &u32| lid.is_multiple_of(3), |lid: &u32| !(3000..69_000).contains(lid));
    let masks = dir.path().join("skipmasks");
    skip_mask::write(masks.join("a"), &name, &Vec::from_iter((1..=LIDS).filter(thirds)));
    skip_mask::write(masks.join("b"), &name, &Vec::from_iter((1..=LIDS).filter(ends)));
    let unfinished = skip_mask::write(masks.join("c_tmp"), &name, &[3001]);
    fs::copy(unfinished, masks.join(format!("a/{name}.skipmask.tmp"))).unwrap();
    let visible: Vec<u32> = (1..=LIDS).filter(|lid| !thirds(lid) && !ends(lid)).collect();
    let odd: Vec<Id> = visible.iter().filter(|&lid| lid % 2 == 1).copied().map(id).collect();

    for bytes in [0, 64 << 20] {
        let store = Options::new().cache(CacheMaintainer::new(bytes).unwrap()).open(&dir).unwrap();
        let query = !Query::term("parity", "even");
        let search = Search::new(&query).limit(5);
        let found = store.search(&search.clone().with_total(true)).unwrap();
        assert_eq!((&found.ids()[..], found.total), (&odd[..5], Some(odd.len() as u64)));
        let oldest = store.search(&search.clone().order(Order::Ascending)).unwrap().ids();
        assert!(oldest.iter().eq(odd.iter().rev().take(5)));
        let exported = store.export(&search.clone().limit(usize::MAX));
        assert!(exported.map(|found| found.unwrap().0.id).eq(odd.iter().copied()));

        let counts = store.count_by(&search, b"parity").unwrap().counts;
        assert_eq!(counts, [(b"odd".to_vec(), odd.len() as u64)]);
        let buckets = store.histogram(&search, Duration::from_secs(3600)).unwrap().buckets;
        assert_eq!(buckets, [(Mid(0), odd.len() as u64)]);
        let fetched = store.fetch(&[id(1), id(3001), id(3003)]).unwrap().documents;
        assert_eq!(fetched, [None, Some(b"3001".to_vec()), None]);
        store.cache().budget().validate();
    }
    assert_eq!(total(&Options::new().ignore_skip_masks(true).open(&dir).unwrap()), u64::from(LIDS));
}

#[test]
fn any_lid_of_a_nested_document_hides_all_of_it() {
    let mut builder = FractionBuilder::new();
    for millis in 0..3 {
        builder.push(Id { mid: Mid::from_millis(millis), rid: Rid(1) }, b"{}").unwrap();
        builder.nest().and_then(|()| builder.nest()).unwrap();
    }
    let (dir, name) = sealed(&builder);
    for lids in [&[4][..], &[5], &[4, 4, 6]] {
        skip_mask::write(dir.path().join("skipmasks/a"), &name, lids);
        let store = FracManager::open(&dir).unwrap();
        let (found, _) = store.search_and_fetch(&Search::new(&Query::all())).unwrap();
        let times: Vec<u64> = found.hits.iter().map(|hit| hit.id.mid.as_millis()).collect();
        assert_eq!((times, total(&store)), (vec![2, 0], 6));
    }
}

#[test]
fn a_refresh_follows_a_mask_from_the_queue_to_its_removal() {
    let (dir, name) = sealed(&fraction(0));
    let (store, mask) = (FracManager::open(&dir).unwrap(), dir.path().join("skipmasks/a"));
    let state = || {
        assert!(store.refresh().unwrap() && !store.refresh().unwrap());
        (total(&store), store.snapshot().fractions().any(|it| it.has_queued_mask()))
    };
    let newest = store.search_and_fetch(&Search::new(&Query::all()).limit(1)).unwrap().0.ids();
    let queue = mask.join(format!("{name}.queue"));
    fs::create_dir_all(&mask).and_then(|()| fs::write(&queue, "")).unwrap();
    assert_eq!(state(), (DOCUMENTS, true));

    skip_mask::write(&mask, &name, &[1]);
    fs::remove_file(queue).unwrap();
    assert_eq!(state(), (DOCUMENTS - 1, false));
    assert_eq!(store.fetch(&newest).unwrap().documents, [None]);
    skip_mask::write(&mask, &name, &[2, 3]);
    assert_eq!(state(), (DOCUMENTS - 2, false));
    fs::remove_dir_all(mask).unwrap();
    assert_eq!(state(), (DOCUMENTS, false));
}

#[test]
fn a_read_that_loses_its_mask_starts_again() {
    let (dir, name) = sealed(&fraction(0));
    let path = skip_mask::write(dir.path().join("skipmasks/a"), &name, &[1]);
    let [searched, exported] = [(); 2].map(|()| FracManager::open(&dir).unwrap());
    fs::remove_file(path).unwrap();
    assert_eq!(total(&searched), DOCUMENTS);
    let all = Query::all();
    let mut export = exported.export(&Search::new(&all));
    assert_eq!(export.by_ref().map(Result::unwrap).count() as u64, DOCUMENTS);
    assert!(export.deleted().is_empty());
}

#[test]
fn a_mask_that_cannot_be_read_never_shows_its_documents() {
    let (dir, name) = sealed(&fraction(0));
    let path = skip_mask::write(dir.path().join("skipmasks/a"), &name, &[1]);
    fs::write(&path, [1, 1, 0, 0, 0]).unwrap();
    let (all, id) = (Query::all(), Id { mid: Mid(0), rid: Rid(0) });
    let (store, search) = (FracManager::open(&dir).unwrap(), Search::new(&all));
    let errors = [
        store.search(&search).unwrap_err().to_string(),
        store.fetch(&[id]).unwrap_err().to_string(),
        store.count_by(&search, b"kind").unwrap_err().to_string(),
        store.export(&search).next().unwrap().unwrap_err().to_string(),
        store.snapshot().fractions().next().unwrap().verify()[0].to_string(),
    ];
    assert!(errors.iter().all(|error| error.starts_with(path.to_str().unwrap())), "{errors:?}");

    let lenient = Options::new().skip_damaged(true).access(Access::Read).open(&dir).unwrap();
    let found = lenient.search(&search).unwrap();
    assert_eq!((found.hits.len(), found.skipped.len()), (0, 1));
}

#[test]
fn another_folder_of_masks_must_be_one() {
    let ((dir, name), masks) = (sealed(&fraction(0)), tempfile::tempdir().unwrap());
    skip_mask::write(masks.path().join("a"), &name, &[1, 2]);
    let open = |inner: &str| Options::new().skip_masks_dir(masks.path().join(inner)).open(&dir);
    assert_eq!(total(&open("").unwrap()), DOCUMENTS - 2);
    assert!(open("b").unwrap_err().to_string().contains("cannot list the skip masks in"));
    assert!(open("a").unwrap_err().to_string().ends_with("name the folder above it"));
    skip_mask::write(masks.path().join("store/skipmasks/a"), &name, &[1]);
    assert!(open("store").unwrap_err().to_string().ends_with("`skipmasks` inside it"));
}

#[test]
fn masks_go_with_their_fraction_and_no_sooner() {
    let (dir, old) = sealed(&fraction(0));
    let store = Options::new().writable(true).open(&dir).unwrap();
    let (new, mask) = (store.seal(&fraction(1)).unwrap(), dir.path().join("skipmasks/a"));
    let [old_mask, new_mask] = [&old, &new].map(|name| skip_mask::write(&mask, name, &[1]));
    fs::write(mask.join(format!("{old}.queue")), "").unwrap();
    store.refresh().unwrap();

    let snapshot = store.snapshot();
    store.delete(&old).unwrap();
    let hits = snapshot.search(&Search::new(&Query::all())).unwrap().hits;
    assert_eq!(hits.len() as u64, 2 * (DOCUMENTS - 1));
    drop(snapshot);
    assert!(!old_mask.exists() && new_mask.exists());

    drop(store);
    let store = Options::new().writable(true).ignore_skip_masks(true).open(&dir).unwrap();
    store.retain(Retention::new().max_bytes(0)).unwrap();
    assert_eq!(mask.read_dir().unwrap().count(), 0);
}
