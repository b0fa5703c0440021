//! A storage in memory whose every call can fail or panic, and what else the scenarios share.

use page_cache::{PageFile, PageNo, Pool, PoolBuilder, Storage};
use parking_lot::{Mutex, MutexGuard};
use std::io::{self, IoSlice, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

pub const PAGE: usize = 512;
pub const FRAME: u64 = PAGE as u64 + 128;

/// Which calls fail, counted over every device and hook that shares it.
#[derive(Clone, Default)]
pub struct Faults(Arc<Mutex<Plan>>);

#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub calls: u64,
    pub failing: Range<u64>,
    pub panics: bool,
}

/// Clones share the bytes, as handles of one file do, and each is closed on its own.
#[derive(Default)]
pub struct Device {
    medium: Arc<Mutex<Medium>>,
    faults: Faults,
    is_closed: AtomicBool,
}

#[derive(Default)]
pub struct Medium {
    pub bytes: Vec<u8>,
    pub synced: Vec<u8>,
    pub is_full: bool,
    pub is_sync_failing: bool,
    pub closings: usize,
    pub calls_after_closing: usize,
}

impl Faults {
    pub fn plan(&self) -> MutexGuard<'_, Plan> {
        self.0.lock()
    }

    pub fn call(&self) -> io::Result<()> {
        let mut plan = self.plan();
        plan.calls += 1;
        if !plan.failing.contains(&(plan.calls - 1)) {
            return Ok(());
        }
        if plan.panics {
            // Unlike `panic!`, this prints nothing.
            std::panic::resume_unwind(Box::new("injected"));
        }
        Err(io::Error::other("injected"))
    }
}

impl Device {
    pub fn new(faults: &Faults) -> Self {
        Self { faults: faults.clone(), ..Self::default() }
    }

    /// Page `n` is filled with `n`.
    pub fn with_pages(pages: u8) -> Self {
        let device = Self::default();
        device.medium().bytes = (0..pages).flat_map(|page| [page; PAGE]).collect();
        device
    }

    pub fn full() -> Self {
        let device = Self::default();
        device.medium().is_full = true;
        device
    }

    pub fn medium(&self) -> MutexGuard<'_, Medium> {
        self.medium.lock()
    }

    /// The first byte of each page that is durable.
    pub fn synced(&self) -> Vec<u8> {
        self.medium().synced.iter().step_by(PAGE).copied().collect()
    }

    fn call(&self) -> io::Result<MutexGuard<'_, Medium>> {
        self.medium().calls_after_closing += usize::from(self.is_closed.load(SeqCst));
        self.faults.call()?;
        Ok(self.medium())
    }
}

impl Clone for Device {
    fn clone(&self) -> Self {
        Self { medium: Arc::clone(&self.medium), ..Self::new(&self.faults) }
    }
}

impl Storage for Device {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.call()?.bytes.get(offset as usize..).unwrap_or_default().read(buffer)
    }

    /// It takes two pages at a time, so a failure can come in the middle of a run.
    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        let mut medium = self.call()?;
        if medium.is_full {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let bytes: Vec<u8> = buffers.iter().take(2).flat_map(|page| page.to_vec()).collect();
        let (start, end) = (offset as usize, offset as usize + bytes.len());
        if medium.bytes.len() < end {
            medium.bytes.resize(end, 0);
        }
        medium.bytes[start..end].copy_from_slice(&bytes);
        Ok(bytes.len())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.call()?.bytes.len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.call()?.bytes.resize(size as usize, 0);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut medium = self.call()?;
        if medium.is_sync_failing {
            return Err(io::Error::other("injected"));
        }
        medium.synced = medium.bytes.clone();
        Ok(())
    }

    fn closed(&self) {
        self.medium().closings += 1;
        self.is_closed.store(true, SeqCst);
        let _ = self.faults.call();
    }
}

/// Its background thread stays out of the way.
pub fn manual() -> PoolBuilder {
    Pool::builder(PAGE).flush_interval(Duration::MAX).stall_timeout(Duration::from_millis(20))
}

pub fn eager() -> PoolBuilder {
    Pool::builder(PAGE).flush_interval(Duration::from_millis(1))
}

/// Adds a page for each byte, filled with it.
pub fn append(file: &PageFile, bytes: impl IntoIterator<Item = u8>) {
    for byte in bytes {
        file.allocate().unwrap().fill(byte);
    }
}

/// The first byte of each page.
pub fn contents(file: &PageFile) -> Vec<u8> {
    (0..file.page_count()).map(|page| file.read(PageNo(page)).unwrap()[0]).collect()
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}
