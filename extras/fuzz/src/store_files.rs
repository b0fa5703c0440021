//! The files that seq-db keeps beside its sealed fractions.

use crate::edit;
use index_format::{Lid, Source, read_skip_mask};
use std::sync::LazyLock;
use testkit::later::Files;
use testkit::skip_mask;

const LAST_LID: Lid = Lid(5000);

static SOUND: LazyLock<Vec<Files>> = LazyLock::new(|| {
    let lids: Vec<u32> = (1..=LAST_LID.0).step_by(4).collect();
    let masks = [false, true].map(|compress| skip_mask::encode(&lids, compress));
    masks.into_iter().map(|mask| Files::from([("skipmask", mask)])).collect()
});

/// Their decoders, on sound files that the input edits as for [`fraction`](crate::fraction).
pub fn store_files(input: &[u8]) {
    let _ = edit(&SOUND, input).map(|files| read(&files));
}

fn read(files: &Files) -> Result<(), index_format::Error> {
    let source = |extension| Source::from_bytes(format!("a.{extension}"), files[extension].clone());
    let lids = read_skip_mask(&source("skipmask"), LAST_LID)?;
    assert!(lids.is_sorted_by(|a, b| a < b) && lids.iter().all(|&lid| lid <= LAST_LID));
    Ok(())
}

#[test]
fn the_files_that_are_edited_start_sound() {
    SOUND.iter().for_each(|files| read(files).unwrap());
}
