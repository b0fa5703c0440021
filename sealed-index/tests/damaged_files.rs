//! Seeded damage gives errors that name the file: no panic, no hang and no huge allocation.

mod common;

use common::{open, random_fraction};
use fastrand::Rng;
use sealed_index::cache_core::{Cleaner, Reader};
use sealed_index::{Error, Order, Query, SealedIndex, Search};
use testkit::heap::{Counting, Meter};
use testkit::raw_index::RawIndex;

#[global_allocator]
static HEAP: Counting = Counting;

fn read_everything(fraction: &SealedIndex) -> Result<Vec<Vec<u8>>, Error> {
    let (reader, mut documents) = (Reader::new(), Vec::new());
    let view = fraction.view(&reader)?;
    let query = Query::or([
        Query::wildcard("many", ["", "a"]),
        !Query::wildcard("few", ["a", ""]),
        Query::term("number", "7"),
    ]);
    for order in [Order::Ascending, Order::Descending] {
        let hits =
            view.search(&Search::new(&query).order(order).limit(usize::MAX).with_total(true))?.hits;
        view.fetch_each(&hits.iter().map(|hit| hit.id).collect::<Vec<_>>(), |_, document| {
            documents.push(document.to_vec())
        })?;
    }
    Ok(documents)
}

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    // Half of the damage falls near the end, where the registry is.
    let at = if rng.bool() {
        rng.usize(..bytes.len())
    } else {
        bytes.len() - 1 - rng.usize(..bytes.len().min(600))
    };
    let huge = [u32::MAX, i32::MAX as u32, 200 << 20, 1 << 24, 0][rng.usize(..5)].to_le_bytes();
    match rng.u32(..8) {
        0 => bytes.truncate(at),
        1..4 => bytes[at..].iter_mut().zip(huge).for_each(|(old, new)| *old = new),
        _ => bytes[at] ^= 1 << rng.u32(..8),
    }
}

#[test]
fn mutations_are_errors_or_harmless() {
    let meter = Meter::start();
    let mut rng = Rng::with_seed(1);
    let (_, docs, index) = random_fraction(300, &mut rng);
    let uncompressed = RawIndex::parse(&index).uncompressed();
    let expected = read_everything(&open(&docs, &index, &Cleaner::new(0))).unwrap();
    let mut caught = 0;
    for round in 0..15_000 {
        let (mut docs, mut index) =
            (docs.clone(), if round % 3 == 0 { uncompressed.clone() } else { index.clone() });
        mutate(if round % 3 == 1 { &mut docs } else { &mut index }, &mut rng);
        let fraction = open(&docs, &index, &Cleaner::new(1 << 20));
        let faults = fraction.verify();
        match read_everything(&fraction) {
            Err(error) => assert!(
                error.to_string().starts_with("a.") && !faults.is_empty(),
                "round {round}: {error}"
            ),
            // The documents file is all under checksums.
            Ok(documents) => assert!(round % 3 != 1 || documents == expected, "round {round}"),
        }
        caught += usize::from(!faults.is_empty());
    }
    assert!(
        caught > 10_000 && meter.peak() < 8 << 20,
        "{caught} caught, {} bytes at the peak",
        meter.peak()
    );
}

#[test]
fn verify_names_faults_that_decode_cleanly() {
    let _turn = Meter::start();
    let (_, docs, index) = random_fraction(300, &mut Rng::with_seed(1));
    let sound = RawIndex::parse(&index);
    let check = |block: usize, damage: fn(&mut Vec<u8>), expected: &str| {
        let mut raw = sound.clone();
        damage(&mut raw.blocks[block].raw);
        let faults: Vec<String> = open(&docs, &raw.uncompressed(), &Cleaner::new(0))
            .verify()
            .iter()
            .map(ToString::to_string)
            .collect();
        assert!(faults.iter().any(|fault| fault.contains(expected)), "{faults:?}");
    };
    // Blocks: info, tokens, -, token table, -, positions, mids, rids, params.
    check(
        1,
        |raw| raw[16] = b'z',
        "a.index, block 1: damaged: the run from token 2 is out of order",
    );
    check(7, |raw| raw[8..400].reverse(), "a.index, block 7: damaged: the ID at LID");
    check(8, |raw| raw[1] += 2, "a.sdocs, block 0: damaged: no document starts at offset 1");
}
