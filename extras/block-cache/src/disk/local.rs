//! A folder of a Unix file system, with its witness in `/dev/shm`.

use super::format::Session;
use super::storage::{File, Open, Storage, Wait, context};
use rustix::fs::{AtFlags, Dir, FlockOperation, Mode, OFlags};
use rustix::io::Errno;
use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, IoSliceMut};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// Files are reached through the open folder, so that a new one at its path is never touched.
struct Local {
    folder: fs::File,
    /// `None` where the system has no file system in memory.
    memory: Option<fs::File>,
    witness_prefix: String,
}

/// Creates the folder if it is absent.
pub(super) fn open(path: &Path) -> io::Result<Arc<dyn Storage>> {
    fs::create_dir_all(path)?;
    let folder = fs::File::open(path)?;
    let metadata = folder.metadata()?;
    let witness_prefix = format!("block-cache-{:x}-{:x}", metadata.dev(), metadata.ino());
    Ok(Arc::new(Local { folder, memory: open_memory()?, witness_prefix }))
}

#[cfg(target_os = "linux")]
fn open_memory() -> io::Result<Option<fs::File>> {
    const TMPFS_MAGIC: rustix::fs::FsWord = 0x0102_1994;
    let is_in_memory =
        |folder: &fs::File| rustix::fs::fstatfs(folder).is_ok_and(|it| it.f_type == TMPFS_MAGIC);
    match rustix::fs::open("/dev/shm", OFlags::CLOEXEC, Mode::empty()).map_err(of_opening) {
        Err(error) if super::storage::is_shortage(&error) => Err(error),
        opened => Ok(opened.ok().map(fs::File::from).filter(is_in_memory)),
    }
}

#[cfg(not(target_os = "linux"))]
fn open_memory() -> io::Result<Option<fs::File>> {
    Ok(None)
}

/// Follows no link, and takes nothing but a plain file. Only its owner may read a new one.
fn open_in(folder: &fs::File, name: &str, flags: OFlags) -> io::Result<fs::File> {
    let flags = flags | OFlags::RDWR | OFlags::CLOEXEC | OFlags::NOFOLLOW;
    let file = fs::File::from(
        rustix::fs::openat(folder, name, flags, Mode::RUSR | Mode::WUSR).map_err(of_opening)?,
    );
    if !file.metadata()?.is_file() {
        return Err(io::Error::other("not a plain file"));
    }
    Ok(file)
}

/// The standard library has no kind for running out of descriptors. Like a lack of memory, it may pass, and
/// evicting does not help.
fn of_opening(errno: Errno) -> io::Error {
    match errno {
        Errno::MFILE | Errno::NFILE => {
            io::Error::new(ErrorKind::OutOfMemory, io::Error::from(errno))
        }
        _ => errno.into(),
    }
}

fn remove_in(folder: &fs::File, name: &str) -> io::Result<()> {
    match rustix::fs::unlinkat(folder, name, AtFlags::empty()) {
        Ok(()) | Err(Errno::NOENT) => Ok(()),
        Err(error) => Err(context(error.into(), format_args!("removing {name}"))),
    }
}

fn bypass_system_cache(file: &fs::File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    let result = rustix::fs::fcntl_setfl(file, OFlags::DIRECT);
    #[cfg(target_vendor = "apple")]
    let result = rustix::fs::fcntl_nocache(file, true);
    #[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
    let result = file.metadata().and(Err(io::Error::from(ErrorKind::Unsupported)));
    result.map_err(|error| context(io::Error::from(error), "asking for direct I/O"))
}

impl Local {
    fn witness_name(&self, session: Session) -> String {
        format!("{}-{}", self.witness_prefix, session.witness_place())
    }
}

impl Storage for Local {
    fn lock(&self) -> io::Result<()> {
        match rustix::fs::flock(&self.folder, FlockOperation::NonBlockingLockExclusive) {
            Err(Errno::WOULDBLOCK) => {
                Err(io::Error::new(ErrorKind::ResourceBusy, "another cache has it open"))
            }
            result => result.map_err(|error| context(error.into(), "locking it")),
        }
    }

    fn unlock(&self) {
        // If this fails, the lock goes with the descriptor.
        _ = rustix::fs::flock(&self.folder, FlockOperation::Unlock);
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in Dir::read_from(&self.folder).map_err(of_opening)? {
            names.extend(entry?.file_name().to_str().map(str::to_owned));
        }
        Ok(names)
    }

    fn open(&self, name: &str, options: Open) -> io::Result<Box<dyn File>> {
        let flags = if options.may_create { OFlags::CREATE } else { OFlags::empty() };
        let file = open_in(&self.folder, name, flags)
            .map_err(|error| context(error, format_args!("opening {name}")))?;
        if options.is_direct {
            bypass_system_cache(&file)?;
        }
        Ok(Box::new(file))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        remove_in(&self.folder, name)
    }

    fn sync(&self) -> io::Result<()> {
        self.folder.sync_all()
    }

    fn read_witness(&self, session: Session) -> io::Result<Vec<u8>> {
        let memory = self.memory.as_ref().ok_or(ErrorKind::Unsupported)?;
        let file = open_in(memory, &self.witness_name(session), OFlags::empty())?;
        // Anyone may make a file there.
        if file.metadata()?.uid() != rustix::process::geteuid().as_raw() {
            return Err(ErrorKind::PermissionDenied.into());
        }
        <dyn File>::read_prefix(&file, u64::MAX)
    }

    fn replace_witness(&self, session: Session, bytes: &[u8]) -> io::Result<Box<dyn File>> {
        let memory = self.memory.as_ref().ok_or(ErrorKind::Unsupported)?;
        let new_name = format!("{}.new", self.witness_prefix);
        remove_in(memory, &new_name)?;
        let file = open_in(memory, &new_name, OFlags::CREATE | OFlags::EXCL)?;
        let replaced = FileExt::write_all_at(&file, bytes, 0).and_then(|()| {
            Ok(rustix::fs::renameat(memory, &new_name, memory, self.witness_name(session))?)
        });
        if let Err(error) = replaced {
            _ = remove_in(memory, &new_name);
            return Err(error);
        }
        Ok(Box::new(file))
    }

    fn remove_witness(&self, session: Session) {
        if let Some(memory) = &self.memory {
            // This fails only for another user's file, which is never believed.
            _ = remove_in(memory, &self.witness_name(session));
        }
    }

    fn now(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    fn random(&self) -> u64 {
        // Its keys come from the system, but a forked child has its parent's.
        RandomState::new().hash_one((self.now(), std::process::id()))
    }
}

impl File for fs::File {
    #[inline]
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], at: u64, wait: Wait) -> io::Result<usize> {
        match wait {
            Wait::Allowed => Ok(rustix::io::preadv(self, buffers, at)?),
            #[cfg(target_os = "linux")]
            Wait::Never => {
                Ok(rustix::io::preadv2(self, buffers, at, rustix::io::ReadWriteFlags::NOWAIT)?)
            }
            #[cfg(not(target_os = "linux"))]
            Wait::Never => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn write_all_at(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        FileExt::write_all_at(self, bytes, at)
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        fs::File::set_len(self, len)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
