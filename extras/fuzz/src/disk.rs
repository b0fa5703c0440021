//! Edits the files of block-cache's disk tier, and then opens and uses the folder.

use block_cache::BlockCache;
use block_cache::cache_core::Cleaner;
use std::fs;
use twox_hash::XxHash3_64;

const SEGMENT: u64 = 0x1fd3_9cda_466f_b05b;
const LIMIT_BYTES: u64 = 256 << 10;

macro_rules! sample {
    ($name:literal) => {
        ($name, include_bytes!(concat!("../../block-cache/tests/disk/version-1/", $name)))
    };
}

const FILES: [(&str, &[u8]); 4] = [
    sample!("block-cache.header"),
    sample!("block-cache.manifest"),
    sample!("block-cache-1fd39cda466fb05b.keys"),
    sample!("block-cache-1fd39cda466fb05b.data"),
];

/// Each block's name and offset, and the first byte of each value that it has had. The last is current.
const BLOCKS: [(&str, u64, &[Option<u8>]); 6] = [
    ("000042.sst", 0, &[Some(1)]),
    ("000042.sst", 4096, &[Some(3), Some(13)]),
    ("000042.sst", 8192, &[Some(4), None]),
    ("cleared", 0, &[Some(6), None]),
    ("cleared", 7, &[Some(7), Some(17)]),
    ("direct", 0, &[Some(8)]),
];

/// The first byte chooses what is done, and each further four are an edit. Checksums may be made right
/// again, so that the edits reach the code behind them.
pub fn disk(input: &[u8]) {
    let Some((&flags, edits)) = input.split_first() else { return };
    let [is_resealed, is_filled] = [flags & 1 != 0, flags & 0b1110 == 0b1110];
    let mut files = FILES.map(|(_, bytes)| bytes.to_vec());
    for &[kind, low, high, byte] in edits.as_chunks().0 {
        let file = &mut files[usize::from(kind & 3)];
        let at = usize::from(u16::from_le_bytes([low, high])) % (file.len() + 1);
        let end = file.len().min(at + usize::from(byte));
        match kind >> 2 & 7 {
            0 => file.truncate(at),
            1 => file.insert(at, byte),
            2 => drop(file.drain(at..end)),
            3 => drop(file.splice(at..at, file[at..end].to_vec())),
            4 => file[at..].iter_mut().take(8).for_each(|old| *old = byte),
            _ => file[at..].iter_mut().take(1).for_each(|old| *old = byte),
        }
    }
    if is_resealed {
        reseal(&mut files);
    }
    let folder = tempfile::tempdir().expect("a temporary folder");
    for ((name, _), bytes) in FILES.iter().zip(files) {
        fs::write(folder.path().join(name), bytes).expect("room for a small file");
    }

    for life in 0..2 {
        let layer = Cleaner::new(1 << 20).layer("blocks");
        let cache =
            BlockCache::with_disk(&layer, &folder, LIMIT_BYTES).expect("damage is no error");
        for (name, offset, values) in BLOCKS {
            let Some(block) = cache.file(name).get_if_present(offset) else { continue };
            // A forged manifest can bring back an old block, or give a name the blocks of another.
            let of_offset =
                BLOCKS.iter().filter(|other| other.1 == offset).flat_map(|other| other.2);
            let allowed: Vec<_> =
                if is_resealed { of_offset.collect() } else { Vec::from_iter(values.last()) };
            assert!(allowed.contains(&&block.first().copied()), "{name} at {offset}");
            assert!(
                block
                    .iter()
                    .enumerate()
                    .all(|(at, &byte)| byte == if at % 8 == 0 { block[0] } else { 0 })
            );
        }
        let (file, count) = (cache.file("new"), if is_filled { 12 } else { 1 });
        let kept: Vec<_> = (0..count).filter_map(|offset| file.get_if_present(offset)).collect();
        assert!(kept.iter().all(|block| **block == [9; 30_000]));
        assert_eq!(kept.is_empty(), life == 0, "the folder takes new blocks, whatever it was like");
        (0..count).for_each(|offset| file.insert(offset, &[9; 30_000]));
        cache.close().expect("the disk works");
        let lens =
            fs::read_dir(&folder).into_iter().flatten().flatten().flat_map(|it| it.metadata());
        assert!(lens.map(|metadata| metadata.len()).sum::<u64>() <= LIMIT_BYTES);
    }
}

/// Gives the manifest its length, and it and each batch of keys their checksums.
fn reseal([header, manifest, keys, _]: &mut [Vec<u8>; 4]) {
    if let Some(body_len) = manifest.len().checked_sub(16) {
        manifest[..8].copy_from_slice(&(body_len as u64).to_le_bytes());
    }
    for (mut rest, seed) in
        [(&mut manifest[..], number_at(header, 16).unwrap_or(0)), (keys, SEGMENT)]
    {
        while let Some(len) =
            number_at(rest, 0).filter(|len| len.saturating_add(16) <= rest.len() as u64)
        {
            let (frame, after) = rest.split_at_mut(len as usize + 16);
            let (body, checksum) = frame[8..].split_at_mut(len as usize);
            checksum.copy_from_slice(&XxHash3_64::oneshot_with_seed(seed, body).to_le_bytes());
            rest = after;
        }
    }
}

fn number_at(bytes: &[u8], at: usize) -> Option<u64> {
    bytes.get(at..)?.first_chunk().copied().map(u64::from_le_bytes)
}

#[cfg(unix)]
#[test]
fn resealing_leaves_sound_files_as_they_are() {
    let mut files = FILES.map(|(_, bytes)| bytes.to_vec());
    files[1].last_mut().into_iter().for_each(|byte| *byte ^= 1);
    files[2].last_mut().into_iter().for_each(|byte| *byte ^= 1);
    reseal(&mut files);
    assert_eq!(files, FILES.map(|(_, bytes)| bytes));
    disk(&[0b1111, 0b11101, 100, 0, 0xff]);
}
