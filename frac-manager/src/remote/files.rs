//! The objects of a remote fraction, which are opened together when the first is needed.

use crate::waves::side_by_side;
use index_format::{Error, ErrorKind, Info, Manifest, ObjectStorage, Part, Source, Version};
use parking_lot::Mutex;
use sealed_index::Files;
use std::sync::Arc;

/// The end of an index file has its registry. This much of it covers two thousand blocks.
const TAIL_BYTES: u64 = 64 << 10;
/// For a fraction whose info the folder lacks.
pub(super) const UNKNOWN_EDITION: u64 = 0;

pub(crate) struct RemoteFiles {
    bucket: Arc<dyn ObjectStorage>,
    name: String,
    version: Version,
    manifest: Option<Manifest>,
    edition: u64,
    /// Held while objects are being opened, so that each is opened once.
    open: Mutex<Vec<(Role, Arc<Source>)>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Docs,
    Index(Part),
}

/// For a fraction of which the folder has only the name.
pub(super) fn fetch_info(bucket: &dyn ObjectStorage, name: &str) -> Result<Info, Error> {
    let keys = [Part::Info, Part::Index].map(|part| format!("{name}.{}", part.extension()));
    let read = || Info::read(&with_registry(bucket.open(&keys, None, UNKNOWN_EDITION)?)?);
    match read() {
        // A cache on disk would otherwise repeat one bad answer for ever.
        Err(error) if matches!(error.kind(), ErrorKind::Damaged(_)) => {
            keys.iter().for_each(|key| bucket.forget(key, UNKNOWN_EDITION));
            read()
        }
        outcome => outcome,
    }
}

fn with_registry(source: Source) -> Result<Source, Error> {
    let size = source.size();
    source.prefetch([0..1, size.saturating_sub(TAIL_BYTES)..size])?;
    Ok(source)
}

impl RemoteFiles {
    pub(super) fn new(
        bucket: &Arc<dyn ObjectStorage>,
        name: &str,
        version: Version,
        manifest: Option<Manifest>,
        edition: u64,
    ) -> Self {
        let (bucket, name) = (Arc::clone(bucket), name.to_owned());
        Self { bucket, name, version, manifest, edition, open: Mutex::default() }
    }

    /// Has the next reads come from the bucket, and not from a cache of its bytes.
    pub(crate) fn forget(&self) {
        self.open.lock().clear();
        for key in self.roles().flat_map(|role| self.locate(role).0) {
            self.bucket.forget(&key, self.edition);
        }
    }

    fn roles(&self) -> impl Iterator<Item = Role> {
        self.version.parts().iter().copied().map(Role::Index).chain([Role::Docs])
    }

    /// The keys that an object may have, and its size if that is known.
    fn locate(&self, role: Role) -> (Vec<String>, Option<u64>) {
        let (manifest, key) = (self.manifest.as_ref(), |suffix| format!("{}.{suffix}", self.name));
        let (listed, usual) = match role {
            Role::Docs => (manifest.and_then(Manifest::docs), vec![key("docs"), key("sdocs")]),
            Role::Index(part) => {
                (manifest.and_then(|it| it.part(part)), vec![key(part.extension())])
            }
        };
        listed.map_or((usual, None), |entry| (vec![entry.key.clone()], Some(entry.size)))
    }

    fn open_object(&self, role: Role) -> Result<Arc<Source>, Error> {
        let (keys, size) = self.locate(role);
        let source = self.bucket.open(&keys, size, self.edition)?;
        Ok(Arc::new(if role == Role::Docs { source } else { with_registry(source)? }))
    }

    /// The failure of another object is left to the read that needs that one.
    fn get(&self, wanted: Role) -> Result<Arc<Source>, Error> {
        let mut open = self.open.lock();
        if let Some((_, source)) = open.iter().find(|(role, _)| *role == wanted) {
            return Ok(Arc::clone(source));
        }
        let is_closed = |role: &Role| *role != wanted && open.iter().all(|(it, _)| it != role);
        let roles: Vec<Role> = [wanted].into_iter().chain(self.roles().filter(is_closed)).collect();
        let mut opened = side_by_side(&roles, |&role| self.open_object(role));
        let outcomes = roles.into_iter().zip(&opened);
        open.extend(outcomes.filter_map(|(role, source)| Some((role, source.clone().ok()?))));
        opened.swap_remove(0)
    }
}

impl Files for RemoteFiles {
    fn index(&self) -> Result<Arc<Source>, Error> {
        self.part(self.version.parts()[0])
    }

    fn docs(&self) -> Result<Arc<Source>, Error> {
        self.get(Role::Docs)
    }

    fn part(&self, part: Part) -> Result<Arc<Source>, Error> {
        self.get(Role::Index(part))
    }

    fn is_remote(&self) -> bool {
        true
    }
}
