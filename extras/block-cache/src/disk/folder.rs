//! The owned folder's header and manifest, which decide what the next opening believes.

use super::format::{HEADER_BYTES, HEADER_NAME, Header, MANIFEST_NAME, Session};
use super::manifest::Manifest;
use super::storage::{Open, Storage, context, is_shortage};
use std::io::{self, ErrorKind};
use std::sync::Arc;

/// The lock of a folder, until it is dropped.
pub(super) struct Folder {
    storage: Arc<dyn Storage>,
    /// The one that the header had, or any if it had none.
    last: Session,
    session: Session,
}

impl Folder {
    /// Changes nothing. There is no manifest if the folder is new or damaged, or if it was not closed and
    /// its witness is gone.
    pub(super) fn open(storage: &Arc<dyn Storage>) -> io::Result<(Self, Option<Manifest>)> {
        storage.lock()?;
        let any = Session(storage.random());
        let mut folder = Self { storage: Arc::clone(storage), last: any, session: any };
        let last = folder.read_header()?;
        folder.last = last.unwrap_or(any);
        folder.session = folder.last.next(storage.random());
        let manifest = if last.is_some() { folder.read_manifest()? } else { None };
        Ok((folder, manifest))
    }

    pub(super) fn session(&self) -> Session {
        self.session
    }

    /// Once this has succeeded, no manifest or witness of an earlier session is ever believed.
    /// If it fails, the header has either session, and that one's witness stays.
    pub(super) fn begin(&self) -> io::Result<()> {
        let written = self.write_header();
        if written.is_ok() {
            self.storage.remove_witness(self.last);
            return self.storage.remove(MANIFEST_NAME);
        }
        match self.read_header() {
            Ok(Some(session)) if session == self.session => self.storage.remove_witness(self.last),
            _ => self.storage.remove_witness(self.session),
        }
        written
    }

    /// Nothing may change in this session afterwards. So it needs no sync: a lost manifest only forgets.
    pub(super) fn end(&self, manifest: &Manifest) -> io::Result<()> {
        let written = self.write_manifest(manifest);
        // After a failure the next opening needs the witness, unless the folder has been deleted.
        if written.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::NotFound) {
            self.storage.remove_witness(self.session);
        }
        written
    }

    fn read_header(&self) -> io::Result<Option<Session>> {
        let header = match self.read_file(HEADER_NAME, HEADER_BYTES as u64) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            result => result?,
        };
        match Header::decode(&header) {
            Header::Current(session) => Ok(Some(session)),
            Header::Damaged => Ok(None),
            Header::OtherVersion(version) => {
                let problem =
                    format!("its format has version {version}, which is from a later release");
                Err(io::Error::new(ErrorKind::Unsupported, problem))
            }
        }
    }

    fn read_manifest(&self) -> io::Result<Option<Manifest>> {
        let decode = |read: io::Result<Vec<u8>>| match read {
            Ok(bytes) => Ok(Manifest::decode(&bytes, self.last)),
            Err(error) if is_shortage(&error) => Err(error),
            Err(_) => Ok(None),
        };
        match decode(self.storage.read_witness(self.last))? {
            None => decode(self.read_file(MANIFEST_NAME, u64::MAX)),
            witnessed => Ok(witnessed),
        }
    }

    /// It writes in place, which a full disk allows.
    fn write_header(&self) -> io::Result<()> {
        let header = self.storage.open(HEADER_NAME, Open::OR_CREATE)?;
        let written = header.write_all_at(&Header::encode(self.session), 0);
        let synced = written.and_then(|()| header.sync()).and_then(|()| self.storage.sync());
        synced.map_err(|error| context(error, format_args!("writing {HEADER_NAME}")))
    }

    fn write_manifest(&self, manifest: &Manifest) -> io::Result<()> {
        self.storage.remove(MANIFEST_NAME)?;
        let file = self.storage.open(MANIFEST_NAME, Open::OR_CREATE)?;
        let written = file.write_all_at(&manifest.encode(self.session), 0);
        written.map_err(|error| context(error, format_args!("writing {MANIFEST_NAME}")))
    }

    fn read_file(&self, name: &str, most: u64) -> io::Result<Vec<u8>> {
        let bytes = self.storage.open(name, Open::EXISTING)?.read_prefix(most);
        bytes.map_err(|error| context(error, format_args!("reading {name}")))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.storage.unlock();
    }
}
