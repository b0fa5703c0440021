//! From the files of a folder to the fractions that are searched, and those that are not.

use super::Store;
use crate::catalog::Catalog;
use crate::folder::State;
use crate::fraction::disk_bytes;
use crate::{Error, Fraction, Unsealed, UnsealedState};
use std::collections::BTreeMap;
use std::sync::Arc;

impl Store {
    /// The folder as it is now. Fractions that have not changed keep their caches.
    pub(super) fn survey(&self, old: &Catalog) -> Result<Catalog, Error> {
        let (context, folder) = (&self.context, &self.context.folder);
        let (mut fractions, mut unsealed) = (Vec::new(), Vec::new());
        // Masks go after their fraction, so in this order no fraction is seen to have lost them.
        let mut all_masks =
            if self.ignores_masks { BTreeMap::new() } else { folder.list_masks()? };
        for (name, listed) in folder.list()? {
            let masks = all_masks.remove(&name).unwrap_or_default();
            let known = old.position(&name).ok().map(|at| &old.fractions[at]);
            if let Some(known) = known.filter(|known| known.is_current(listed, &masks)) {
                fractions.push(Arc::clone(known));
                continue;
            }
            let state = match listed.state {
                State::Sealed | State::Incomplete(_) => {
                    fractions.push(self.load(name, listed, masks));
                    continue;
                }
                State::Unsealed(UnsealedState::Active) if self.searches_active => {
                    match Fraction::open_active(context, &name, listed.files, masks) {
                        Some(fraction) => {
                            fractions.push(Arc::new(fraction));
                            continue;
                        }
                        None => UnsealedState::Empty,
                    }
                }
                State::Unsealed(state) => state,
            };
            if old.unsealed.binary_search_by(|known| known.name.cmp(&name)).is_err() {
                tracing::info!(fraction = name, ?state, "skipping a fraction that is not sealed");
            }
            let disk_bytes = disk_bytes(folder, &name, listed.files);
            unsealed.push(Unsealed { name, state, disk_bytes });
        }
        Ok(Catalog::new(fractions, unsealed))
    }
}
