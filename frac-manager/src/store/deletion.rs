//! Deleting fractions, by name or by a retention.

use super::Store;
use crate::catalog::Catalog;
use crate::folder::Suffix;
use crate::{Error, Fraction, Retention, Unsealed, UnsealedState};
use std::sync::Arc;

impl Store {
    pub(crate) fn delete(&self, name: &str) -> Result<(), Error> {
        self.check_writable()?;
        let _changing = self.changing.lock();
        let old = self.catalog();
        let at = old.position(name).ok().filter(|&at| old.fractions[at].is_sealed_here());
        let at = at.ok_or_else(|| Error::NoSuchFraction(name.to_owned()))?;
        if old.fractions[at].files.has_later_layout() {
            return Err(Error::LaterLayout(name.to_owned()));
        }
        self.delete_from(old, &[name.to_owned()], false)
    }

    pub(crate) fn retain(&self, retention: Retention) -> Result<Vec<String>, Error> {
        self.check_writable()?;
        let _changing = self.changing.lock();
        let old = self.catalog();
        let names: Vec<String> =
            retention.expired_in(&old).iter().map(|fraction| fraction.name().to_owned()).collect();
        self.delete_from(old, &names, retention.later_formats)?;
        Ok(names)
    }

    /// Deletes these fractions of the present catalog, in order, up to the first failure.
    fn delete_from(
        &self,
        old: Arc<Catalog>,
        names: &[String],
        finishes_others: bool,
    ) -> Result<(), Error> {
        let mut removed = Vec::new();
        let mut outcome =
            if finishes_others { self.finish_deletions(&mut removed) } else { Ok(()) };
        for at in names.iter().filter_map(|name| old.position(name).ok()) {
            outcome = outcome.and_then(|()| self.condemn(&old.fractions[at], &old, &mut removed));
        }
        let (dead, alive): (Vec<_>, Vec<_>) =
            old.fractions.iter().cloned().partition(|fraction| fraction.condemned.get().is_some());
        if !dead.is_empty() || !removed.is_empty() {
            let unsealed = old.unsealed.iter().filter(|other| !removed.contains(&other.name));
            self.publish(Catalog::new(alive, unsealed.cloned().collect()));
            outcome = outcome.and(self.context.folder.sync());
        }
        drop(old);
        // One that a search still holds is purged when that search ends.
        for mut fraction in dead.into_iter().filter_map(Arc::into_inner) {
            outcome = outcome.and(fraction.purge());
        }
        outcome
    }

    /// `removed` gains the fractions that were not searched, and go with this one.
    fn condemn(
        &self,
        fraction: &Fraction,
        catalog: &Catalog,
        removed: &mut Vec<String>,
    ) -> Result<(), Error> {
        let folder = &self.context.folder;
        // Removing them lists the folder, which is too slow to do for every fraction with a plan.
        let is_merged = |other: &Unsealed| other.state == UnsealedState::Merged;
        if fraction.files.has(Suffix::Plan) && catalog.unsealed.iter().any(is_merged) {
            folder.remove_merged(fraction.name(), removed)?;
        }
        let files = folder.mark_dead(fraction.name(), fraction.files)?;
        fraction.condemned.get_or_init(|| files);
        tracing::info!(fraction = fraction.name(), "deleted");
        Ok(())
    }

    fn finish_deletions(&self, removed: &mut Vec<String>) -> Result<(), Error> {
        let mut unfinished = self.unfinished.lock();
        while let Some(entry) = unfinished.first_entry() {
            tracing::info!(fraction = entry.key(), "finishing an interrupted deletion");
            self.context.folder.purge_dead(entry.key(), entry.get().files)?;
            removed.push(entry.remove_entry().0);
        }
        Ok(())
    }
}
