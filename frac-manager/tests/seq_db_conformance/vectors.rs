//! `vectors.jsonl`, beside the folder of stores, has widths and shapes that the stores lack.

use super::later_formats::beside_stores;
use super::{lines, sha256_of_lines};
use frac_manager::index_format::Damage;
use frac_manager::index_format::packed::{self, Roaring, portable};
use serde::Deserialize;

#[derive(Deserialize)]
struct Vector {
    kind: String,
    name: String,
    hex: String,
    count: usize,
    values_sha256: String,
}

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn every_packed_sequence_and_bitmap_has_its_values() {
    fn widen<T: Into<u64>>(values: Result<Vec<T>, Damage>) -> Vec<u64> {
        values.unwrap().into_iter().map(Into::into).collect()
    }
    let vectors = lines::<Vector>(&beside_stores(), "vectors.jsonl");
    assert!(!vectors.is_empty());
    for Vector { kind, name, hex, count, values_sha256 } in vectors {
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        let bytes: Vec<u8> = (0..hex.len()).step_by(2).map(byte).collect();
        // Each is decoded in two ways.
        for is_fast in [true, false] {
            let mut rest = bytes.as_slice();
            let values = match (kind.as_str(), is_fast) {
                ("p32", true) => widen(packed::decode_u32(&mut rest, count)),
                ("p32", false) => widen(portable::decode_u32(&mut rest, count)),
                ("p64", true) => widen(packed::decode_u64(&mut rest, count)),
                ("p64", false) => widen(portable::decode_u64(&mut rest, count)),
                ("roaring", _) => widen(Roaring::parse(&mut rest, count).map(|bitmap| {
                    let mut values = Vec::new();
                    bitmap.append_to(&mut values);
                    match bitmap.words() {
                        Some(words) if is_fast => words.values(),
                        _ => values,
                    }
                })),
                _ => panic!("{name} is of the unknown kind {kind}"),
            };
            let digest = sha256_of_lines(values.iter().map(u64::to_string));
            assert_eq!(
                (values.len(), &digest, rest.len()),
                (count, &values_sha256, 0),
                "{kind}: {name}"
            );
        }
    }
}
