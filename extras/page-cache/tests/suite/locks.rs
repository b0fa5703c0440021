//! A pool releases the file locks that it took, and no others.

use crate::common::manual;
use page_cache::PageFile;
use std::fs::File;

#[test]
fn an_attached_file_keeps_its_owners_lock() {
    let endings: [fn(PageFile); 3] = [|file| file.close().unwrap(), PageFile::discard, drop];
    let (folder, pool) = (tempfile::tempdir().unwrap(), manual().build(1 << 20).unwrap());
    let path = folder.path().join("pages");
    let own = File::create_new(&path).unwrap();
    own.lock().unwrap();
    for end in endings {
        end(pool.attach(&path, own.try_clone().unwrap()).unwrap());
        assert!(pool.open(&path).is_err(), "the lock is gone");
    }
    own.unlock().unwrap();
    pool.open(&path).unwrap().close().unwrap();
    own.try_lock().unwrap();
}
