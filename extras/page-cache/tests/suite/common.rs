//! A disk in memory that records its writes and fails on request.

use page_cache::{Pool, PoolBuilder, Storage};
use std::io::{self, IoSlice};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

pub const PAGE: usize = 512;
/// What a pool charges for a page, apart from the read cache's own bookkeeping.
pub const FRAME: u64 = PAGE as u64 + 128;

#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<State>>);

#[derive(Default)]
pub struct State {
    pub bytes: Vec<u8>,
    pub synced: Vec<u8>,
    pub reads: Vec<usize>,
    /// The first page and the number of pages of each write.
    pub writes: Vec<(usize, usize)>,
    pub is_failing: bool,
    pub is_sync_failing: bool,
    /// Cuts each write to this many bytes.
    pub short_writes: Option<usize>,
}

/// Its background thread stays out of the way.
pub fn manual() -> PoolBuilder {
    Pool::builder(PAGE)
        .flush_interval(Duration::from_secs(3600))
        .stall_timeout(Duration::from_millis(20))
}

impl Disk {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn working(&self) -> io::Result<MutexGuard<'_, State>> {
        Some(self.state())
            .filter(|state| !state.is_failing)
            .ok_or_else(|| io::Error::other("injected"))
    }
}

impl Storage for Disk {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut state = self.working()?;
        state.reads.push(offset as usize / PAGE);
        io::Read::read(&mut state.bytes.get(offset as usize..).unwrap_or_default(), buffer)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        let (mut state, offset) = (self.working()?, offset as usize);
        let bytes: Vec<u8> = buffers
            .iter()
            .flat_map(|buffer| buffer.iter().copied())
            .take(state.short_writes.unwrap_or(usize::MAX))
            .collect();
        let len = state.bytes.len().max(offset + bytes.len());
        state.bytes.resize(len, 0);
        state.bytes[offset..][..bytes.len()].copy_from_slice(&bytes);
        state.writes.push((offset / PAGE, buffers.len()));
        Ok(bytes.len())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.state().bytes.len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.working().map(|mut state| state.bytes.resize(size as usize, 0))
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.state();
        state.synced = state.bytes.clone();
        if state.is_sync_failing { Err(io::Error::other("injected")) } else { Ok(()) }
    }
}
