//! The changes of a store's state. Each replaces the catalog at one stroke.

mod deletion;
mod survey;

use crate::catalog::Catalog;
use crate::folder::{Disk, FileSet, Folder, Listed, Listing, Masks, State, Suffix, WriteLock};
use crate::folder::{NAME_PREFIX, ulid_of};
use crate::fraction::Context;
use crate::{Error, Fraction, Options};
use cache_core::{Budget, Share};
use index_format::{FractionBuilder, Mid, ObjectStorage};
use parking_lot::{Mutex, RwLock};
use std::path::Path;
use std::sync::Arc;
use ulid::Ulid;

/// How often a refresh begins again because a fraction went while it was being opened.
const MAX_RETRIES: usize = 16;

#[derive(Debug)]
pub(crate) struct Store {
    catalog: RwLock<Arc<Catalog>>,
    pub(crate) context: Arc<Context>,
    /// Held while the folder and the catalog differ. Guards the last name given out.
    changing: Mutex<Ulid>,
    /// The deletions of later formats that were under way when the store was opened.
    unfinished: Mutex<Listing>,
    warm: bool,
    ignores_masks: bool,
    searches_active: bool,
    bucket: Option<Arc<dyn ObjectStorage>>,
    write_lock: Option<WriteLock>,
}

impl Store {
    pub(crate) fn open(disk: Arc<dyn Disk>, dir: &Path, options: &Options) -> Result<Self, Error> {
        let folder = Folder::new(disk, dir).with_masks_in(options.skip_masks_dir.clone());
        let write_lock = options.writable.then(|| folder.lock()).transpose()?;
        let unfinished = if options.writable { folder.recover()? } else { Listing::new() };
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
            unfinished: Mutex::new(unfinished),
            warm: false,
            ignores_masks: options.ignore_skip_masks,
            searches_active: options.active,
            bucket: options.bucket.clone(),
            write_lock,
        };
        store.refresh()?;
        store.warm = options.warm;
        Ok(store)
    }

    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        Arc::clone(&self.catalog.read())
    }

    /// Says whether answers may have changed.
    pub(crate) fn refresh(&self) -> Result<bool, Error> {
        let _changing = self.changing.lock();
        let old = self.catalog();
        let mut new = self.survey(&old)?;
        // A fraction that vanished may have been compacted into one that the listing lacks.
        for _ in 0..MAX_RETRIES {
            if !new.fractions.iter().any(|fraction| fraction.has_vanished()) {
                break;
            }
            new = self.survey(&new)?;
        }
        new.fractions.retain(|fraction| !fraction.has_vanished());
        let changed = new.fractions.len() != old.fractions.len()
            || new.fractions.iter().zip(&old.fractions).any(|(new, old)| !new.reads_like(old));
        self.publish(new);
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
        let files = FileSet::of(&[Suffix::Index, Suffix::Sdocs]);
        let listed = Listed { files, state: State::Sealed };
        fractions.insert(at, self.load(name.clone(), listed, Masks::default()));
        self.publish(Catalog::new(
            fractions,
            old.unsealed.iter().filter(|other| other.name != name).cloned().collect(),
        ));
        tracing::info!(fraction = name, "sealed");
        Ok(name)
    }

    pub(crate) fn keep_mapping(&self, yaml: &[u8]) -> Result<(), Error> {
        self.check_writable()?;
        let _changing = self.changing.lock();
        self.context.folder.write_mapping(yaml)
    }

    fn load(&self, name: String, listed: Listed, masks: Masks) -> Arc<Fraction> {
        let fraction = Fraction::open(&self.context, name, listed, masks);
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
