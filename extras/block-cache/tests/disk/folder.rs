//! Who owns a folder, and what is refused.

use crate::{block, open, paths};
use block_cache::BlockCache;
use block_cache::cache_core::Cleaner;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

fn refusal(folder: &Path, limit_bytes: u64) -> io::Error {
    let layer = Cleaner::new(1 << 20).layer("blocks");
    let error = BlockCache::with_disk(&layer, folder, limit_bytes).unwrap_err();
    assert!(error.to_string().contains(folder.to_str().unwrap()), "{error}");
    error
}

#[test]
fn a_folder_has_one_owner_until_its_last_handle_is_gone() {
    let folder = tempfile::tempdir().unwrap();
    let file = open(&folder, 1 << 20, 1 << 20).file("a");
    assert_eq!(refusal(folder.path(), 1 << 20).kind(), ErrorKind::ResourceBusy);
    file.insert(0, b"kept");
    drop(file);
    assert!(open(&folder, 1 << 20, 1 << 20).file("a").get_if_present(0).is_some());
}

#[test]
fn other_files_are_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let names = [
        "notes.data",
        "block-cache-1.data",
        "block-cache-00000000000000AB.keys",
        "block-cache-00000000000000ab.data.bak",
    ];
    names.iter().for_each(|name| fs::write(folder.path().join(name), name).unwrap());
    for _ in 0..2 {
        let file = open(&folder, 1 << 20, 256 << 10).file("../notes.data");
        (0..200).for_each(|offset| file.insert(offset, &block(offset, 4096)));
    }
    for name in names {
        assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), name);
    }
}

#[test]
fn a_link_a_file_and_a_tiny_limit_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let target = folder.path().join("target");
    fs::write(&target, "mine").unwrap();
    std::os::unix::fs::symlink(&target, folder.path().join("block-cache.header")).unwrap();
    assert!(refusal(folder.path(), 1 << 20).to_string().contains("block-cache.header"));
    refusal(&target, 1 << 20);
    assert_eq!(refusal(&folder.path().join("new"), 10).kind(), ErrorKind::InvalidInput);
    assert_eq!((fs::read_to_string(target).unwrap().as_str(), paths(&folder).len()), ("mine", 2));
}

#[test]
fn a_later_version_is_refused_and_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    open(&folder, 1 << 20, 1 << 20).file("a").insert(0, b"kept");
    let mut header = [*b"FRACBLKS", 2u64.to_le_bytes(), [7; 8]].concat();
    header.extend(twox_hash::XxHash3_64::oneshot(&header).to_le_bytes());
    fs::write(folder.path().join("block-cache.header"), header).unwrap();
    let contents = || Vec::from_iter(paths(&folder).iter().map(|path| fs::read(path).unwrap()));
    let (before, error) = (contents(), refusal(folder.path(), 1 << 20));
    assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("version 2"));
    assert_eq!(contents(), before);
}

#[test]
fn it_goes_on_from_memory_when_its_folder_is_deleted() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("cache");
    let cache = open(&folder, 1 << 20, 1 << 20);
    let metadata = fs::metadata(&folder).unwrap();
    let witness = format!("/dev/shm/block-cache-{:x}-{:x}", metadata.dev(), metadata.ino());
    let has_witness = || [0, 1].iter().any(|it| Path::new(&format!("{witness}-{it}")).exists());
    assert!(has_witness() || cfg!(not(target_os = "linux")));
    fs::remove_dir_all(&folder).unwrap();
    fs::create_dir(&folder).unwrap();
    cache.file("a").insert(0, b"kept");
    assert_eq!(cache.flush().unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(*cache.file("a").get_if_present(0).unwrap(), *b"kept");
    assert!(cache.close().is_err() && paths(&folder).is_empty());
    assert!(!has_witness());
}
