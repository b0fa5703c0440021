//! Packed sequences and bitmaps come back at every width, and the vector kernels give what the
//! portable decoders give, on good input and on bad.

use fastrand::Rng;
use index_format::packed::{Roaring, decode_u32, decode_u64, portable};
use testkit::later::packed::{encode_bitmap, encode_u32, encode_u64};

/// Values whose differences take `width` bits, wrapping. Half of the differences are extreme.
fn walk(count: usize, width: u32, is_signed: bool, rng: &mut Rng) -> Vec<u64> {
    let (mut sum, widest) = (rng.u64(..), u64::MAX.checked_shr(64 - width).unwrap_or(0));
    let extreme = widest - u64::from(rng.bool() && width > 1);
    let all_extreme = rng.bool();
    let step = |_| {
        let field = if all_extreme || rng.bool() { extreme } else { rng.u64(..=widest) };
        sum = sum.wrapping_add(if is_signed {
            field >> 1 ^ (field & 1).wrapping_neg()
        } else {
            field
        });
        sum
    };
    (0..count).map(step).collect()
}

#[track_caller]
fn check(values: &[u64]) {
    let narrow: Vec<u32> = values.iter().map(|&value| value as u32).collect();
    let (p32, p64) =
        ([encode_u32(&narrow), vec![7]].concat(), [encode_u64(values), vec![7]].concat());
    for decode in [decode_u32, portable::decode_u32] {
        let mut rest = p32.as_slice();
        assert_eq!((decode(&mut rest, values.len()).as_ref(), rest), (Ok(&narrow), &[7][..]));
    }
    for decode in [decode_u64, portable::decode_u64] {
        let mut rest = p64.as_slice();
        assert_eq!((decode(&mut rest, values.len()).as_deref(), rest), (Ok(values), &[7][..]));
    }
}

#[test]
fn every_width_comes_back_at_awkward_lengths() {
    let mut rng = Rng::with_seed(1);
    for (width, is_signed) in (0..=64).flat_map(|width| [(width, false), (width, true)]) {
        for count in [0, 1, 127, 128, 129, 255, 256, 257, 512, 513, 768, 1000, 4096] {
            check(&walk(count, width, is_signed, &mut rng));
        }
    }
}

fn mixed_widths(rng: &mut Rng) -> Vec<u64> {
    (0..rng.u32(..30))
        .flat_map(|_| walk(rng.usize(..150), rng.u32(..=64), rng.bool(), rng))
        .collect()
}

#[test]
fn widths_may_change_from_group_to_group() {
    let mut rng = Rng::with_seed(2);
    (0..300).for_each(|_| check(&mixed_widths(&mut rng)));
}

#[test]
fn damaged_sequences_decode_alike() {
    let (mut rng, mut refused) = (Rng::with_seed(3), 0);
    for _ in 0..3000 {
        let values = mixed_widths(&mut rng);
        let narrow: Vec<u32> = values.iter().map(|&value| value as u32).collect();
        let [p32, p64] = [encode_u32(&narrow), encode_u64(&values)].map(|mut raw| {
            let reach = if rng.bool() { raw.len().min(40) } else { raw.len() };
            let at = rng.usize(..reach);
            raw[at] = rng.u8(..);
            raw
        });
        let outcome = decode_u32(&mut &p32[..], 5000);
        assert_eq!(outcome, portable::decode_u32(&mut &p32[..], 5000));
        assert_eq!(decode_u64(&mut &p64[..], 5000), portable::decode_u64(&mut &p64[..], 5000));
        refused += usize::from(outcome.is_err());
    }
    assert!(refused > 500, "{refused}");
}

#[test]
fn a_count_is_refused_before_it_is_believed() {
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>();
    let refusal = |raw: Vec<u8>, most| decode_u32(&mut &raw[..], most).unwrap_err().to_string();
    assert_eq!(refusal(words(&[4, 3, 5, 7, 9]), 2), "3 values, where at most 2 can be");
    assert_eq!(
        refusal(words(&[5, 1 << 31, 1 << 31, 4, 0, 0]), usize::MAX),
        "4 words cannot hold 2147483648 values"
    );
    assert_eq!(refusal(words(&[5, 128, 128, 4, 0, 33]), 128), "a group cannot be 33 bits wide");
    let full = encode_bitmap(&(0..70_000).collect::<Vec<_>>());
    let refusal = Roaring::parse(&mut &full[..], 65_536).unwrap_err().to_string();
    assert_eq!(refusal, "70000 values, where at most 65536 can be");
}

#[test]
fn bitmaps_of_every_shape_come_back_as_values_and_as_words() {
    let (mut rng, mut dense) = (Rng::with_seed(4), 0);
    for _ in 0..300 {
        let (mut values, mut next) = (Vec::new(), rng.u32(..) >> rng.u32(1..32));
        for _ in 0..rng.u32(1..6) {
            let longest_step = [1, 1, 3, 20, 5000][rng.usize(..5)];
            for _ in 0..[1, 63, 64, 4096, 4097, 20_000][rng.usize(..6)] {
                values.push(next);
                next += rng.u32(1..=longest_step);
            }
            next += rng.u32(..1 << 17) >> rng.u32(..17);
        }
        let raw = [encode_bitmap(&values), vec![7]].concat();
        let (mut rest, mut found) = (raw.as_slice(), Vec::new());
        let bitmap = Roaring::parse(&mut rest, values.len()).unwrap();
        bitmap.append_to(&mut found);
        assert!(found == values && rest == [7]);
        if let Some(words) = bitmap.words() {
            assert!(words.values() == values && 2 * words.bits.len() < values.len());
            dense += 1;
        }
    }
    assert!((100..250).contains(&dense), "{dense}");
}
