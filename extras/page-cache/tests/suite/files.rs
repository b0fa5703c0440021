//! Real files that are renamed, shortened, damaged or opened in the wrong mode.

use crate::device::{Device, FRAME, PAGE, append, contents, manual};
use page_cache::{Error, PageNo, Pool};
use std::fs::{self, File};
use std::path::PathBuf;
use tempfile::TempDir;

/// A file of four pages, filled with 1 to 4.
fn four_pages(has_checksums: bool) -> (Pool, PathBuf, TempDir) {
    let pool = manual().checksums(has_checksums).build(20 * FRAME).unwrap();
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("data");
    append(&pool.open(&path).unwrap(), 1..=4);
    (pool, path, dir)
}

#[test]
fn delete_leaves_alone_a_file_that_has_taken_the_path() {
    let (pool, path, dir) = four_pages(false);
    let (fresh, moved) = (dir.path().join("fresh"), dir.path().join("moved"));
    let replaced = pool.open(&path).unwrap();
    fs::write(&fresh, "new").unwrap();
    fs::rename(&fresh, &path).unwrap();
    replaced.delete().unwrap();

    let renamed = pool.open(&path).unwrap();
    let in_memory = pool.attach(&fresh, Device::default()).unwrap();
    let misnamed = pool.attach(&moved, tempfile::tempfile().unwrap()).unwrap();
    fs::rename(&path, &moved).unwrap();
    fs::write(&path, "newer").unwrap();
    fs::write(&fresh, "unrelated").unwrap();
    for file in [renamed, in_memory] {
        assert!(file.delete().unwrap_err().to_string().contains("names another file"));
    }
    misnamed.delete().unwrap();
    let left = [&moved, &path, &fresh].map(|path| fs::read_to_string(path).unwrap());
    assert_eq!(left, ["new", "newer", "unrelated"]);
}

#[test]
fn delete_removes_the_file_behind_an_attached_storage() {
    let (pool, path, _dir) = four_pages(false);
    pool.attach(&path, Device::default()).unwrap().delete().unwrap();
    assert!(!path.exists());
}

#[test]
fn a_file_in_append_mode_is_refused() {
    let (pool, path, _dir) = four_pages(false);
    let file = File::options().read(true).append(true).open(&path).unwrap();
    assert!(pool.attach(&path, file).unwrap_err().to_string().contains("O_APPEND"));
}

#[test]
fn a_shortened_file_is_an_error_and_never_zeros() {
    type Action = fn(&mut page_cache::PageFile) -> Result<(), Error>;
    let actions: [Action; 4] = [
        |file| file.read(PageNo(1)).map(drop),
        |file| file.flush(),
        |file| file.truncate(3),
        |file| file.allocate().map(drop).and_then(|()| file.flush()),
    ];
    for action in actions {
        let (pool, path, _dir) = four_pages(false);
        let mut file = pool.open(&path).unwrap();
        File::options().write(true).open(&path).unwrap().set_len(PAGE as u64 + 7).unwrap();
        assert!(action(&mut file).unwrap_err().to_string().contains("shortened"));
        assert!(file.read(PageNo(2)).is_err() && file.close().is_err());
        let file = pool.open(&path).unwrap();
        assert_eq!((contents(&file), file.read(PageNo(1)).unwrap()[7]), (vec![1, 2], 0));
    }
}

#[test]
fn pages_that_the_pool_itself_has_added_are_missed_too() {
    let (pool, device) = (manual().build(20 * FRAME).unwrap(), Device::default());
    let file = pool.attach("data", device.clone()).unwrap();
    append(&file, 0..100);
    device.medium().bytes.truncate(PAGE);
    assert!(file.read(PageNo(50)).unwrap_err().to_string().contains("shortened"));
}

#[test]
fn a_checksum_finds_a_changed_a_zeroed_a_misplaced_and_a_short_page() {
    type Damage = fn(&mut Vec<u8>);
    let damages: [Damage; 5] = [
        |bytes| bytes[3 * PAGE + 100] ^= 1,
        |bytes| bytes[4 * PAGE - 1] ^= 1,
        |bytes| bytes[3 * PAGE..].fill(0),
        |bytes| bytes.copy_within(..PAGE, 3 * PAGE),
        |bytes| bytes.truncate(3 * PAGE + 10),
    ];
    for damage in damages {
        let (pool, path, _dir) = four_pages(true);
        let mut bytes = fs::read(&path).unwrap();
        damage(&mut bytes);
        fs::write(&path, bytes).unwrap();
        let file = pool.open(&path).unwrap();
        assert_eq!(*file.read(PageNo(2)).unwrap(), [3; PAGE - 4]);
        file.overwrite(PageNo(3)).unwrap().abandon();
        assert!(matches!(file.read(PageNo(3)), Err(Error::Damaged(_, PageNo(3)))));
        assert!(matches!(file.write(PageNo(3)), Err(Error::Damaged(..))));
        file.overwrite(PageNo(3)).unwrap().fill(9);
        file.close().unwrap();
        assert_eq!(contents(&pool.open(&path).unwrap()), [1, 2, 3, 9]);
    }
}

/// Stored files depend on it. The value is zlib's CRC-32 of `01 00 00 00` and 508 bytes of 2.
#[test]
fn the_checksum_is_a_crc32_of_the_number_and_the_contents() {
    let (_pool, path, _dir) = four_pages(true);
    assert_eq!(fs::read(path).unwrap()[2 * PAGE - 4..2 * PAGE], 0xa5e6_3d55_u32.to_le_bytes());
    assert!(matches!(Pool::builder(4).checksums(true).build(1 << 20), Err(Error::Config(_))));
}

#[test]
fn readers_share_a_file_and_cannot_change_it() {
    let (pool, path, dir) = four_pages(false);
    let (mut file, other) =
        (pool.open_read_only(&path).unwrap(), pool.open_read_only(&path).unwrap());
    assert_eq!(contents(&other), [1, 2, 3, 4]);
    assert!(pool.open(&path).is_err());
    let page = PageNo(0);
    for error in [
        file.write(page).err(),
        file.try_write(page).err(),
        file.overwrite(page).err(),
        file.allocate().err(),
        other.delete().err(),
    ] {
        assert!(matches!(error, Some(Error::ReadOnly(_))));
    }
    assert!(matches!(file.truncate(0), Err(Error::ReadOnly(_))));
    file.close().unwrap();

    let (_writer, missing) = (pool.open(&path).unwrap(), dir.path().join("missing"));
    assert!([&path, &missing, dir.path()].iter().all(|path| pool.open_read_only(path).is_err()));
    assert!(!missing.exists());
}
