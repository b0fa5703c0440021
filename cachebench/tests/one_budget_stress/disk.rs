//! A disk in memory whose reads and writes can be made to fail.

use page_cache::Storage;
use parking_lot::Mutex;
use std::io::{self, IoSlice, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

#[derive(Clone)]
pub(crate) struct Disk(pub(crate) Arc<Platter>);

pub(crate) struct Platter {
    pub(crate) bytes: Mutex<Vec<u8>>,
    /// While it is set, one call in 64 fails.
    pub(crate) is_flaky: AtomicBool,
    calls: AtomicU64,
}

impl Disk {
    pub(crate) fn new(size: usize) -> Self {
        let bytes = Mutex::new(vec![0; size]);
        Self(Arc::new(Platter { bytes, is_flaky: true.into(), calls: 0.into() }))
    }

    fn try_call(&self) -> io::Result<()> {
        let fails = self.0.calls.fetch_add(1, Relaxed) % 64 == 63 && self.0.is_flaky.load(Relaxed);
        if fails { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

impl Storage for Disk {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.try_call()?;
        (&self.0.bytes.lock()[offset as usize..]).read(buffer)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        self.try_call()?;
        io::Write::write_vectored(&mut &mut self.0.bytes.lock()[offset as usize..], buffers)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.bytes.lock().len() as u64)
    }

    fn truncate(&self, _: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
