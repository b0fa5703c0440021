//! The vector kernels give what the portable decoders give, on good input and on bad.

use index_format::varint::{decode_deltas, decode_lists, portable};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn encode(deltas: impl IntoIterator<Item = i64>) -> Vec<u8> {
    let mut out = Vec::new();
    for delta in deltas {
        let zigzag = (delta << 1 ^ delta >> 63) as u64;
        let last = zigzag.max(1).ilog2() / 7;
        out.extend(
            (0..=last)
                .map(|group| (zigzag >> (7 * group)) as u8 & 0x7f | u8::from(group < last) << 7),
        );
    }
    out
}

/// Mostly short varints, so that the kernels run, with every length among them.
fn delta() -> impl Strategy<Value = i64> {
    prop_oneof![20 => -64i64..64, 5 => -9000i64..9000, 1 => (any::<i64>(), 0..64u32).prop_map(|(n, shift)| n >> shift)]
}

fn lid() -> impl Strategy<Value = u32> {
    prop_oneof![30 => 0..60u32, 10 => 0..300_000u32, 1 => (any::<u32>(), 0..8u32).prop_map(|(n, shift)| n >> shift)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn delta_lists_round_trip(deltas in vec(delta(), 0..400)) {
        let sums = deltas.iter().scan(0u64, |sum, &delta| { *sum = sum.wrapping_add_signed(delta); Some(*sum) }).collect();
        let raw = encode(deltas.iter().copied());
        prop_assert_eq!(decode_deltas(&raw, deltas.len()), Ok(sums));
        for count in [deltas.len(), deltas.len() / 2, deltas.len() + 1] {
            prop_assert_eq!(decode_deltas(&raw, count), portable::decode_deltas(&raw, count));
        }
    }

    #[test]
    fn posting_lists_round_trip(lists in vec(vec(lid(), 0..40), 0..30), flip in any::<(usize, u8)>()) {
        let (mut deltas, mut ends, mut sum) = (Vec::new(), Vec::new(), 0);
        for list in &lists {
            deltas.extend(list.iter().map(|&lid| i64::from(lid) - std::mem::replace(&mut sum, lid.into())));
            deltas.push(-1 - sum);
            ends.push(ends.last().unwrap_or(&0) + list.len() as u32);
        }
        let mut raw = encode(deltas);
        let decoded = decode_lists(&raw).unwrap();
        prop_assert_eq!((decoded.values, decoded.ends), (lists.concat(), ends));
        if let Some(at) = flip.0.checked_rem(raw.len()) {
            raw[at] ^= flip.1;
        }
        prop_assert_eq!(decode_lists(&raw), portable::decode_lists(&raw));
    }

    #[test]
    fn dense_lists_decode_alike(start in lid(), steps in vec(0..64i64, 0..600), stray in (any::<usize>(), delta())) {
        let mut deltas = [vec![start.into()], steps].concat();
        deltas.insert(1 + stray.0 % deltas.len(), stray.1);
        for start in [start.into(), (1 << 31) - 5000, (1 << 32) - 5000] {
            deltas[0] = start;
            let raw = encode(deltas.iter().copied());
            prop_assert_eq!(decode_lists(&raw), portable::decode_lists(&raw));
        }
    }

    #[test]
    fn any_bytes_decode_alike(raw in vec(any::<u8>(), 0..300)) {
        let count = raw.iter().filter(|&&byte| byte < 0x80).count();
        prop_assert_eq!(decode_deltas(&raw, count), portable::decode_deltas(&raw, count));
        prop_assert_eq!(decode_lists(&raw), portable::decode_lists(&raw));
    }
}
