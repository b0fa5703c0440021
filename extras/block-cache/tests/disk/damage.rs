//! Damage gives misses, is counted, and never brings back a block that was overwritten or removed.

use crate::sample::{self, FOLDER};
use crate::{block, copy_folder, open, paths, stats, tag_of};
use std::fs;
use std::path::Path;

/// Returns how many blocks are missing.
fn check_with(original: &Path, bytes: Option<&[u8]>) -> usize {
    let folder = copy_folder(FOLDER);
    let path = folder.path().join(original.file_name().unwrap());
    bytes.map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes)).unwrap();
    let cache = open(&folder, 1 << 20, 1 << 20);
    let missing = sample::check(&cache);
    assert_eq!(missing > 0, stats(&cache).damaged > 0, "{}", path.display());
    missing
}

#[test]
fn any_changed_byte_and_any_cut_is_a_miss_at_worst() {
    for path in paths(FOLDER) {
        let (sound, is_data) = (fs::read(&path).unwrap(), path.extension().unwrap() == "data");
        let mut losses = 0;
        // Most of the file of data is padding.
        let places = (0..sound.len()).filter(|at| !is_data || (at % 4096 < 1100 && at % 29 == 0));
        for at in places.step_by(if is_data { 1 } else { 5 }) {
            let mut flipped = sound.clone();
            flipped[at] ^= 1 << (at % 8);
            let missing = check_with(&path, Some(&flipped));
            assert!(if is_data { missing <= 1 } else { missing > 0 }, "{at} of {}", path.display());
            losses += missing;
            assert!(check_with(&path, Some(&sound[..at])) > 0);
        }
        assert!(losses > 0);
        assert_eq!(check_with(&path, None), 6);
        assert_eq!(check_with(&path, Some(&[&sound[..], b"more"].concat())), 0);
    }
}

#[test]
fn a_file_that_is_cut_while_it_is_open_gives_misses_that_are_loaded_again() {
    let folder = tempfile::tempdir().unwrap();
    open(&folder, 1 << 20, 1 << 20).file("a").insert(0, &block(1, 5000));
    let cache = open(&folder, 1 << 20, 1 << 20);
    let data = paths(&folder).into_iter().find(|path| path.extension().unwrap() == "data");
    fs::File::options().write(true).open(data.unwrap()).unwrap().set_len(100).unwrap();
    let loaded = cache.file("a").get(0, 5000, |buffer| {
        buffer.copy_from_slice(&block(2, 5000));
        Ok(())
    });
    assert_eq!((tag_of(&loaded.unwrap()), stats(&cache).damaged), (2, 1));
    drop(cache);
    assert_eq!(tag_of(&open(&folder, 1 << 20, 1 << 20).file("a").get_if_present(0).unwrap()), 2);
}

#[test]
fn no_file_from_an_earlier_life_brings_back_its_blocks() {
    let folder = tempfile::tempdir().unwrap();
    open(&folder, 1 << 20, 1 << 20).file("a").insert(0, &block(1, 100));
    let earlier = copy_folder(&folder);
    open(&folder, 1 << 20, 1 << 20).file("a").insert(0, &block(2, 100));
    for old in paths(&earlier) {
        let mixed = copy_folder(&folder);
        fs::copy(&old, mixed.path().join(old.file_name().unwrap())).unwrap();
        let found = open(&mixed, 1 << 20, 1 << 20).file("a").get_if_present(0);
        assert!(found.is_none(), "{}", old.display());
    }
}
