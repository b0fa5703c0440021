//! A workspace whose content is its size, and short ways to use it.

use shard_cache::{Error, Manager, Reading, Transaction, Workspace};

pub struct Blob(pub usize);

impl Workspace for Blob {
    fn size_bytes(&self) -> usize {
        self.0
    }
}

pub fn begin(manager: &Manager) -> Reading<'_, ()> {
    manager.read(|| Ok::<_, Error>(())).unwrap()
}

/// The content of the workspace, which is `fresh` if it has to be made.
pub fn read(manager: &Manager, name: &str, fresh: usize) -> usize {
    read_built_by(&begin(manager), name, || fresh)
}

pub fn read_built_by(reading: &Reading<'_, ()>, name: &str, make: impl FnOnce() -> usize) -> usize {
    reading.with(name, |()| Ok::<_, Error>(Blob(make())), |blob, ()| Ok(blob.0)).unwrap()
}

pub fn inside_read<R>(manager: &Manager, name: &str, work: impl FnOnce() -> R) -> R {
    begin(manager).with(name, |()| Ok::<_, Error>(Blob(0)), |_, ()| Ok(work())).unwrap()
}

/// Returns the content afterwards. A new workspace starts from zero.
pub fn add(transaction: &mut Transaction<'_>, name: &str, more: usize) -> Result<usize, Error> {
    let add = |blob: &mut Blob| {
        blob.0 += more;
        Ok(blob.0)
    };
    transaction.with(name, || Ok(Blob(0)), add)
}

pub fn commit(transaction: Transaction<'_>) -> Result<(), Error> {
    transaction.commit(|| Ok(()))
}

/// A whole write of one name.
pub fn write(mut transaction: Transaction<'_>, name: &str, more: usize) -> Result<usize, Error> {
    let content = add(&mut transaction, name, more)?;
    commit(transaction)?;
    Ok(content)
}

/// Gives other threads time to block. A test must pass whether or not they have.
pub fn pause() {
    std::thread::sleep(std::time::Duration::from_millis(100));
}
