//! A folder of version 1 of the format, which every release must open. It is never to be written again.

use crate::{block, copy_folder, open, stats};
use block_cache::BlockCache;

pub(crate) const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/disk/version-1");

type TagAndLen = (u64, usize);

/// Each file and offset that has records there, with its block if it has one.
const BLOCKS: [(&str, u64, Option<TagAndLen>); 8] = [
    ("000042.sst", 0, Some((1, 100))),
    ("000042.sst", 100, Some((2, 0))),
    ("000042.sst", 4096, Some((13, 40))), // overwritten
    ("000042.sst", 8192, None),           // removed
    ("logs/é 1.docs", u64::MAX, Some((5, 300))),
    ("cleared", 0, None),
    ("cleared", 7, Some((17, 9))), // inserted afterwards
    ("direct", 0, Some((8, 1000))),
];

/// Returns how many blocks are missing.
pub(crate) fn check(cache: &BlockCache) -> usize {
    let mut missing = 0;
    for (name, offset, expected) in BLOCKS {
        let expected = expected.map(|(tag, len)| block(tag, len));
        match cache.file(name).get_if_present(offset) {
            Some(found) => assert_eq!(Some(found.to_vec()), expected, "{name} at {offset}"),
            None => missing += usize::from(expected.is_some()),
        }
    }
    missing
}

#[test]
fn it_opens_with_all_of_its_blocks_and_takes_more() {
    let folder = copy_folder(FOLDER);
    for life in 0..2 {
        let cache = open(&folder, 1 << 20, 1 << 20);
        assert_eq!((check(&cache), stats(&cache).damaged, stats(&cache).entries), (0, 0, 6 + life));
        cache.file("more").insert(0, b"more");
    }
}
