//! `.skipmask` files, sound and damaged.

use index_format::{Error, Lid, Source, read_skip_mask};
use testkit::skip_mask::encode;

fn read(bytes: Vec<u8>) -> Result<Vec<u32>, Error> {
    let lids = read_skip_mask(&Source::from_bytes("a.skipmask", bytes), Lid(10_000))?;
    Ok(lids.into_iter().map(|lid| lid.0).collect())
}

#[test]
fn a_mask_spelt_out_byte_by_byte_is_read() {
    let header = [[3, 0, 0, 0], [2, 0, 0, 0], [202, 0, 0, 0], [4, 0, 0, 0], [30, 0, 0, 0], [0; 4]];
    let file = [&[1, 1, 0, 0, 0, 1], header.as_flattened(), &[4, 0, 0x90, 3]].concat();
    assert_eq!(read(file).unwrap(), [2, 202]);
}

#[test]
fn either_codec_takes_any_number_of_lids_in_any_order() {
    let many: Vec<u32> = (1..=10_000).step_by(3).collect();
    for compress in [false, true] {
        assert_eq!(read(encode(&many, compress)).unwrap(), many);
        assert_eq!(read(encode(&[9, 2, 2, 10_000, 9], compress)).unwrap(), [2, 9, 10_000]);
        assert_eq!(read(encode(&[], compress)).unwrap(), [0; 0]);
    }
}

#[test]
fn a_lid_outside_the_fraction_names_the_file_and_the_block() {
    for stray in [0, 10_001] {
        let lids: Vec<u32> = (1..=1024).chain([stray]).collect();
        assert_eq!(
            read(encode(&lids, false)).unwrap_err().to_string(),
            format!("a.skipmask, block 1: damaged: LID {stray} is not among the fraction's 10000")
        );
    }
}

#[test]
fn every_cut_and_every_flipped_bit_is_an_error() {
    let lids: Vec<u32> = (1..=1030).map(|n| n * 7).collect();
    let sound = encode(&lids, false);
    for at in 0..sound.len() {
        assert!(read(sound[..at].to_vec()).is_err(), "cut at {at}");
        for bit in 0..8 {
            let mut bytes = sound.clone();
            bytes[at] ^= 1 << bit;
            assert!(read(bytes).is_err(), "bit {bit} of byte {at}");
        }
    }
    assert!(read([sound, vec![0]].concat()).is_err());
}
