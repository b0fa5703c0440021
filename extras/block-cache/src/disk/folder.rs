//! The owned folder's header and manifest, which decide what the next opening believes.

use super::format::{HEADER_BYTES, HEADER_NAME, Header, MANIFEST_NAME, Session};
use super::manifest::Manifest;
use super::storage::{Open, Storage, context};
use std::io::{self, ErrorKind};
use std::sync::Arc;

/// The lock of a folder, until it is dropped.
pub(super) struct Folder(Arc<dyn Storage>);

/// What an earlier owner left.
pub(super) enum Found {
    Manifest(Session, Manifest),
    /// The folder is new or damaged, or it was not closed and its witness is gone.
    Nothing,
}

impl Folder {
    pub(super) fn lock(storage: &Arc<dyn Storage>) -> io::Result<Self> {
        storage.lock()?;
        Ok(Self(Arc::clone(storage)))
    }

    pub(super) fn read(&self) -> io::Result<Found> {
        let header = match self.read_file(HEADER_NAME, HEADER_BYTES as u64) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Found::Nothing),
            result => result?,
        };
        let session = match Header::decode(&header) {
            Header::Current(session) => session,
            Header::Damaged => return Ok(Found::Nothing),
            Header::OtherVersion(version) => {
                let problem =
                    format!("its format has version {version}, which is from a later release");
                return Err(io::Error::new(ErrorKind::Unsupported, problem));
            }
        };
        let decode = |bytes: Vec<u8>| Manifest::decode(&bytes, session);
        let witnessed = self.0.read_witness().and_then(decode);
        let manifest =
            witnessed.or_else(|| self.read_file(MANIFEST_NAME, u64::MAX).ok().and_then(decode));
        Ok(manifest.map_or(Found::Nothing, |manifest| Found::Manifest(session, manifest)))
    }

    /// Once this has returned, no manifest or witness of an earlier session is ever believed.
    /// It writes in place, which a full disk allows.
    pub(super) fn begin(&self, session: Session) -> io::Result<()> {
        let header = self.0.open(HEADER_NAME, Open::OR_CREATE)?;
        let written = header.write_all_at(&Header::encode(session), 0);
        let synced = written.and_then(|()| header.sync()).and_then(|()| self.0.sync());
        synced.map_err(|error| context(error, format_args!("writing {HEADER_NAME}")))
    }

    /// Nothing may change in this session afterwards. So it needs no sync: a lost manifest only forgets.
    pub(super) fn end(&self, session: Session, manifest: &Manifest) -> io::Result<()> {
        self.0.remove(MANIFEST_NAME)?;
        let file = self.0.open(MANIFEST_NAME, Open::OR_CREATE)?;
        let written = file.write_all_at(&manifest.encode(session), 0);
        written.map_err(|error| context(error, format_args!("writing {MANIFEST_NAME}")))?;
        self.0.remove_witness();
        Ok(())
    }

    /// Forgets a file of a folder that `closed` was the last to own, and returns the session that it is
    /// left in.
    pub(super) fn forget_file(&self, closed: Session, name: &str) -> io::Result<Session> {
        let mut manifest = match self.read() {
            Ok(Found::Manifest(last, _)) if last != closed => return Ok(closed),
            Ok(Found::Manifest(_, manifest)) => manifest,
            Err(error) if error.kind() == ErrorKind::Unsupported => return Ok(closed),
            // What cannot be read now might be believed later, so its session has to end too.
            _ => Manifest::new([self.0.random(), self.0.random()]),
        };
        manifest.forget_name(name);
        let session = Session(self.0.random());
        self.0.remove_witness();
        let removed = self.0.remove(MANIFEST_NAME);
        self.begin(session)?;
        // The old manifest is void by now, so a failure here only forgets.
        _ = removed.and_then(|()| self.end(session, &manifest));
        Ok(session)
    }

    fn read_file(&self, name: &str, most: u64) -> io::Result<Vec<u8>> {
        let bytes = self.0.open(name, Open::EXISTING)?.read_prefix(most);
        bytes.map_err(|error| context(error, format_args!("reading {name}")))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.0.unlock();
    }
}
