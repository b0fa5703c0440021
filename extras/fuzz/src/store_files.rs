//! The files that seq-db keeps beside its sealed fractions.

use crate::{edit, new_cache, search};
use index_format::{
    ActiveIndex, Error, Lid, RemoteMarker, Source, read_frac_cache, read_skip_mask,
};
use sealed_index::{Query, SealedIndex};
use std::sync::LazyLock;
use testkit::active::{ActiveFiles, numbered};
use testkit::bucket::Marker;
use testkit::later::Files;
use testkit::skip_mask;

const LAST_LID: Lid = Lid(5000);

static SOUND: LazyLock<Vec<Files>> = LazyLock::new(|| {
    let (mut all, lids) = (Vec::new(), Vec::from_iter((1..=LAST_LID.0).step_by(4)));
    for compress in [false, true] {
        all.push(Files::from([("skipmask", skip_mask::encode(&lids, compress))]));
        for suffix in ["meta", "wal"] {
            let mut files = ActiveFiles::new(suffix, compress);
            for bulk in [[3, 1], [2, 4], [5, 1]] {
                files.push(&numbered(bulk));
            }
            all.push(Files::from([(suffix, files.log), ("docs", files.docs)]));
        }
    }
    for fraction in [&crate::SOUND.fractions[1], &crate::SOUND.fractions[6]] {
        let [info, manifest] = [Marker::Info, Marker::Manifest].map(|it| it.encode("a", fraction));
        all.push(Files::from([("frac-cache", [br#"{"a":"#, &info[4..], b"}"].concat())]));
        all.extend([info, manifest].map(|marker| Files::from([("remote", marker)])));
    }
    all
});

/// Their decoders, on sound files that the input edits as for [`fraction`](crate::fraction).
pub fn store_files(input: &[u8]) {
    let _ = edit(&SOUND, input).map(|files| read(&files));
}

fn read(files: &Files) -> Result<(), Error> {
    let source = |extension| Source::from_bytes(format!("a.{extension}"), files[extension].clone());
    for &extension in files.keys() {
        match extension {
            "skipmask" => read_mask(&source(extension))?,
            "meta" | "wal" => read_active(&source(extension), source("docs"))?,
            "remote" => drop(RemoteMarker::read(&source(extension), "a")?),
            "frac-cache" => drop(read_frac_cache(&source(extension))?),
            _ => {}
        }
    }
    Ok(())
}

fn read_mask(mask: &Source) -> Result<(), Error> {
    let lids = read_skip_mask(mask, LAST_LID)?;
    assert!(lids.is_sorted_by(|a, b| a < b) && lids.iter().all(|&lid| lid <= LAST_LID));
    Ok(())
}

fn read_active(log: &Source, docs: Source) -> Result<(), Error> {
    let ActiveIndex { index, mut faults, .. } = ActiveIndex::build(log, &docs, |_| ())?;
    if let Some(index) = index {
        let fraction = SealedIndex::new(index, docs, new_cache());
        let found = fraction.verify();
        assert!(found.iter().all(|fault| fault.path() != log.path()), "a bad index: {found:?}");
        assert!(search(&fraction, &Query::term("kind", "log")).is_ok() || !found.is_empty());
        faults.extend(found);
    }
    faults.pop().map_or(Ok(()), Err)
}

#[test]
fn the_files_that_are_edited_start_sound() {
    SOUND.iter().for_each(|files| read(files).unwrap());
}
