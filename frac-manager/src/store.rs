//! The changes of a store's state. Each replaces the catalog at one stroke.

use crate::catalog::Catalog;
use crate::folder::{Disk, FileSet, Folder, NAME_PREFIX, State, Suffix, WriteLock, ulid_of};
use crate::fraction::{Context, disk_bytes};
use crate::{Error, Fraction, Options, Unsealed};
use cache_core::{Budget, Share};
use index_format::{FractionBuilder, Mid};
use parking_lot::{Mutex, RwLock};
use std::path::Path;
use std::sync::Arc;
use ulid::Ulid;

#[derive(Debug)]
pub(crate) struct Store {
    catalog: RwLock<Arc<Catalog>>,
    pub(crate) context: Arc<Context>,
    /// Held while the folder and the catalog differ. Guards the last name given out.
    changing: Mutex<Ulid>,
    warm: bool,
    write_lock: Option<WriteLock>,
}

impl Store {
    pub(crate) fn open(disk: Arc<dyn Disk>, dir: &Path, options: &Options) -> Result<Self, Error> {
        let folder = Folder::new(disk, dir);
        let write_lock = options.writable.then(|| folder.lock()).transpose()?;
        if options.writable {
            folder.recover()?;
        }
        let handles = Budget::builder(options.open_files())
            .charge_bookkeeping(false)
            .share(Share::new(["files"]))
            .build()?;
        let open_files = handles.layer("files").ok_or(Error::MissingLayer("files"))?;
        let context = Arc::new(Context {
            folder,
            maintainer: options.maintainer()?,
            access: options.access,
            open_files,
        });
        let mut store = Self {
            catalog: RwLock::default(),
            context,
            changing: Mutex::new(Ulid::nil()),
            warm: false,
            write_lock,
        };
        store.refresh()?;
        store.warm = options.warm;
        Ok(store)
    }

    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        Arc::clone(&self.catalog.read())
    }

    /// Says whether the set of sealed fractions changed.
    pub(crate) fn refresh(&self) -> Result<bool, Error> {
        let _changing = self.changing.lock();
        let (old, folder) = (self.catalog(), &self.context.folder);
        let (mut fractions, mut unsealed) = (Vec::new(), Vec::new());
        for (name, files) in folder.list()? {
            if let State::Unsealed(state) = files.state() {
                if !old.unsealed.iter().any(|known| known.name == name) {
                    tracing::info!(
                        fraction = name,
                        ?state,
                        "skipping a fraction that is not sealed"
                    );
                }
                unsealed.push(Unsealed {
                    disk_bytes: disk_bytes(folder, &name, files),
                    name,
                    state,
                });
                continue;
            }
            let known = old.position(&name).ok().map(|at| &old.fractions[at]);
            if let Some(known) = known.filter(|known| known.files == files && known.info().is_ok())
            {
                fractions.push(Arc::clone(known));
                continue;
            }
            let fraction = self.load(name, files);
            let vanished = fraction.info().is_err_and(|error| error.is_not_found())
                && !folder.path(fraction.name(), Suffix::Index).is_symlink();
            if !vanished {
                fractions.push(fraction);
            }
        }
        let changed =
            !fractions.iter().map(|new| new.name()).eq(old.fractions.iter().map(|old| old.name()));
        self.publish(Catalog::new(fractions, unsealed));
        Ok(changed)
    }

    pub(crate) fn seal(&self, builder: &FractionBuilder) -> Result<String, Error> {
        self.check_writable()?;
        let name = self.next_name();
        self.context.folder.write_temporary(&name, builder)?;
        let _changing = self.changing.lock();
        self.context.folder.commit(&name)?;
        let old = self.catalog();
        let mut fractions = old.fractions.clone();
        let (Ok(at) | Err(at)) = old.position(&name);
        fractions.insert(at, self.load(name.clone(), FileSet::of(&[Suffix::Index, Suffix::Sdocs])));
        self.publish(Catalog::new(
            fractions,
            old.unsealed.iter().filter(|other| other.name != name).cloned().collect(),
        ));
        tracing::info!(fraction = name, "sealed");
        Ok(name)
    }

    /// Deletes the fractions that `choose` names, in order, up to the first failure.
    pub(crate) fn delete(
        &self,
        choose: impl FnOnce(&Catalog) -> Result<Vec<String>, Error>,
    ) -> Result<Vec<String>, Error> {
        self.check_writable()?;
        let _changing = self.changing.lock();
        let old = self.catalog();
        let names = choose(&old)?;
        let mut outcome = names.iter().try_for_each(|name| {
            self.condemn(
                &old.fractions
                    [old.position(name).map_err(|_| Error::NoSuchFraction(name.clone()))?],
            )
        });
        let (dead, alive): (Vec<_>, Vec<_>) =
            old.fractions.iter().cloned().partition(|fraction| fraction.condemned.get().is_some());
        if !dead.is_empty() {
            self.publish(Catalog::new(alive, old.unsealed.clone()));
            outcome = outcome.and(self.context.folder.sync());
        }
        drop(old);
        // One that a search still holds is purged when that search ends.
        for mut fraction in dead.into_iter().filter_map(Arc::into_inner) {
            outcome = outcome.and(fraction.purge());
        }
        outcome.map(|()| names)
    }

    fn condemn(&self, fraction: &Fraction) -> Result<(), Error> {
        if fraction.files.has_later_layout() {
            return Err(Error::LaterLayout(fraction.name().to_owned()));
        }
        let mut files = fraction.files;
        for suffix in [fraction.docs_suffix(), Suffix::Index]
            .into_iter()
            .filter(|&suffix| fraction.files.has_any(&[suffix]))
        {
            let marked = self.context.folder.mark_dead(fraction.name(), suffix);
            if marked.is_ok() {
                files.insert(suffix.dead());
            }
            // One dead name is enough: from then on the fraction is gone, whatever else fails.
            if files == fraction.files {
                marked?;
            }
        }
        fraction.condemned.get_or_init(|| files);
        tracing::info!(fraction = fraction.name(), "deleted");
        Ok(())
    }

    fn load(&self, name: String, files: FileSet) -> Arc<Fraction> {
        let fraction = Fraction::open(&self.context, name, files);
        if self.warm
            && let Err(error) = fraction.index().and_then(|index| index.warm())
        {
            tracing::warn!(%error, "cannot warm a fraction");
        }
        Arc::new(fraction)
    }

    fn publish(&self, catalog: Catalog) {
        let old = std::mem::replace(&mut *self.catalog.write(), Arc::new(catalog));
        drop(old);
    }

    /// A name after all the others, even if the clock has gone back.
    fn next_name(&self) -> String {
        let mut last = self.changing.lock();
        let newest =
            self.catalog().fractions.iter().rev().find_map(|fraction| ulid_of(fraction.name()));
        let (Ok(after_all) | Err(after_all)) =
            newest.map_or(*last, |newest| newest.max(*last)).increment();
        *last = Ulid::from_parts(Mid::now().as_millis(), fastrand::u128(..)).max(after_all);
        format!("{NAME_PREFIX}{}", *last)
    }

    fn check_writable(&self) -> Result<(), Error> {
        self.write_lock
            .as_ref()
            .map(drop)
            .ok_or_else(|| Error::ReadOnly(self.context.folder.dir.clone()))
    }
}
