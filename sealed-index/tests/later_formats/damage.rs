//! Seeded damage to each file gives errors that name a file: no panic, no hang, no huge allocation.

use crate::common::random_fraction;
use crate::{answer, open};
use fastrand::Rng;
use sealed_index::cache_core::Cleaner;
use sealed_index::{Order, Query, Search};
use testkit::heap::{Counting, Meter};
use testkit::later::{Contents, Files, Settings};
use testkit::raw_index::{RawBlock, RawIndex};

#[global_allocator]
static HEAP: Counting = Counting;

fn sound(version: u64, compress: bool) -> Files {
    let (_, docs, index) = random_fraction(300, &mut Rng::with_seed(1));
    let settings =
        Settings { lids_per_block: 500, bitmap_from: 60, compress, ..Settings::version(version) };
    Contents::parse(&index, &docs).encode(settings)
}

/// Packed data has no markers to find its place by, so shifted bytes are among the kinds of damage.
fn spoil(file: &mut Vec<u8>, rng: &mut Rng) {
    const REGISTRY_BYTES: usize = 200;
    let from = if rng.bool() { 0 } else { file.len().saturating_sub(REGISTRY_BYTES) };
    let at = rng.usize(from..file.len());
    let rest = &mut file[at..];
    match rng.u32(..10) {
        0 => file.truncate(at),
        1 => rest.rotate_left(1),
        2..6 => {
            let count = rng.choice([0, 65_537, 1 << 24, 250 << 20, 1 << 31, u32::MAX]).unwrap();
            let len = rest.len().min(size_of::<u32>());
            rest[..len].copy_from_slice(&count.to_le_bytes()[..len]);
        }
        _ => rest[0] ^= 1 << rng.u32(..8),
    }
}

#[test]
fn mutations_of_every_file_are_errors_or_harmless() {
    const ROUNDS: usize = 400;
    let (meter, mut rng) = (Meter::start(), Rng::with_seed(1));
    let query = Query::or([
        Query::wildcard("many", ["", "a"]),
        Query::and([Query::term("number", "7"), Query::term("few", "a")]),
        !Query::wildcard("few", ["a", ""]),
    ]);
    for (version, compress) in
        [(2, false), (3, false), (4, false), (5, false), (6, false), (6, true)]
    {
        let sound = sound(version, compress);
        for &suffix in sound.keys() {
            let mut caught = 0;
            for round in 0..ROUNDS {
                let mut files = sound.clone();
                spoil(files.get_mut(suffix).unwrap(), &mut rng);
                let fraction = open(&files, &Cleaner::new(1 << 20));
                let faults = fraction.verify();
                let order = [Order::Ascending, Order::Descending][round % 2];
                if let Err(error) =
                    answer(&fraction, &Search::new(&query).order(order).limit(usize::MAX))
                {
                    let is_named = error.to_string().starts_with("a.");
                    assert!(
                        is_named && !faults.is_empty(),
                        "version {version}, {suffix}, round {round}: {error}"
                    );
                }
                caught += usize::from(!faults.is_empty());
            }
            // Nothing can tell a changed RID or document from a true one.
            assert!(caught > ROUNDS / 5, "version {version}, {suffix}: {caught} caught");
        }
    }
    assert!(meter.peak() < 8 << 20, "{} bytes at the peak", meter.peak());
}

#[test]
fn verify_names_what_would_mislead_a_search() {
    let _turn = Meter::start();
    let sound = sound(6, false);
    let check = |suffix, block: usize, damage: fn(&mut RawBlock), expected: &str| {
        let (mut files, mut raw) = (sound.clone(), RawIndex::parse(&sound[suffix]));
        damage(&mut raw.blocks[block]);
        files.insert(suffix, raw.uncompressed());
        let faults: Vec<String> =
            open(&files, &Cleaner::new(0)).verify().iter().map(ToString::to_string).collect();
        let place = format!("a.{suffix}, block 0: damaged: ");
        assert!(
            faults.len() == 1 && faults[0].starts_with(&place) && faults[0].contains(expected),
            "{faults:?}"
        );
    };
    fn clear_last_word(block: &mut RawBlock) {
        block.raw.last_chunk_mut::<4>().unwrap().fill(0);
    }
    // The last word of a token block is a frequency, and that of the table is a set of letters.
    check("tokens", 0, clear_last_word, "postings, and a frequency of 0");
    check("tokens", 2, clear_last_word, "has letters that the token table denies");
    check("tokens", 0, |block| block.raw[0] = 3, "unknown flags 0x03");
    check("lids", 0, |block| block.ext1 += 1, "the first or the last LID is not the registry's");
    check("lids", 0, |block| block.raw[0] += 1, "lists, where the block counts");
    check("lids", 0, |block| block.raw.push(0), "1 bytes are left over");
    check("offsets", 0, |block| block.raw[3] = 0x7f, "document blocks for");
    check("ids", 0, |block| block.raw[7] = 0x7f, "values, where at most");
}
