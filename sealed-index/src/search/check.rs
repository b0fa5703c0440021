//! Narrowing a window's matches by reading their documents.

use super::window::Window;
use crate::View;
use crate::blocks::lid_set::{WORD_BITS, set_bits};
use crate::query::Check;
use crate::read::ids::Ids;
use index_format::{Error, Lid};

/// This bounds the IDs that are held at a time, however large the window is.
const WORDS_PER_FETCH: usize = 64;

/// Clears the bit of each LID whose document fails a check.
pub(super) fn keep_passing(
    view: &View<'_>,
    checks: &[Check],
    window: Window,
    bits: &mut [u64],
) -> Result<(), Error> {
    let mut all_ids = Ids::new(view);
    let first_words = (window.first_word..).step_by(WORDS_PER_FETCH);
    for (first_word, words) in first_words.zip(bits.chunks_mut(WORDS_PER_FETCH)) {
        let (mut lids, mut ids) = (Vec::new(), Vec::new());
        for lid in set_bits(first_word, words) {
            if let Some(id) = all_ids.id_of(Lid(lid))? {
                lids.push(lid);
                ids.push(id);
            }
        }
        words.fill(0);
        view.fetch_each(&ids, |at, document| {
            if checks.iter().all(|check| check.passes(document)) {
                words[(lids[at] / WORD_BITS - first_word) as usize] |= 1 << (lids[at] % WORD_BITS);
            }
        })?;
    }
    Ok(())
}
