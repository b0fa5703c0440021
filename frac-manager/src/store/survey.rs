//! From the files of a folder to the fractions that are searched, and those that are not.

use super::Store;
use crate::catalog::Catalog;
use crate::folder::{FileSet, Masks, State};
use crate::fraction::disk_bytes;
use crate::{Error, Fraction, Unsealed, UnsealedState, remote};
use std::collections::BTreeMap;
use std::sync::Arc;

impl Store {
    /// The folder as it is now. Fractions that have not changed keep their caches.
    pub(super) fn survey(&self, old: &Catalog) -> Result<Catalog, Error> {
        let (context, folder) = (&self.context, &self.context.folder);
        let (mut fractions, mut unsealed, mut remote) = (Vec::new(), Vec::new(), Vec::new());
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
                State::Unsealed(UnsealedState::Remote) if self.bucket.is_some() => {
                    remote.push((name, listed.files, masks));
                    continue;
                }
                State::Unsealed(state) => state,
            };
            if old.unsealed.binary_search_by(|known| known.name.cmp(&name)).is_err() {
                tracing::info!(fraction = name, ?state, "skipping a fraction that is not sealed");
            }
            let disk_bytes = disk_bytes(folder, &name, listed.files);
            unsealed.push(Unsealed { name, state, disk_bytes });
        }
        fractions.extend(self.load_remote(remote));
        fractions.sort_by(|a, b| a.name().cmp(b.name()));
        Ok(Catalog::new(fractions, unsealed))
    }

    /// They are loaded together, since each may take a request.
    fn load_remote(&self, listed: Vec<(String, FileSet, Masks)>) -> Vec<Arc<Fraction>> {
        let Some(bucket) = &self.bucket else { return Vec::new() };
        let names: Vec<_> = listed.iter().map(|(name, files, _)| (&**name, *files)).collect();
        let described = remote::describe(&self.context.folder, bucket, &names);
        let load = |((name, files, masks), described)| {
            Arc::new(Fraction::remote(&self.context, name, files, masks, described))
        };
        listed.into_iter().zip(described).map(load).collect()
    }
}
