//! The write cache: holding dirty pages, and getting them to the disk.
//!
//! A page is written, and leaves the ring, under its read lock, so no change slips between the
//! two. The lock is the upgradable kind, which admits readers but no second writing thread: that
//! one's bytes could land after the page had been evicted, read again and changed.

use crate::file::OpenFile;
use crate::guard::{Frame, Page};
use crate::ring::{Address, Ring};
use crate::storage::write_all;
use crate::{Error, PageNo, PoolBuilder, PoolStats};
use cache_core::{Account, Bucket, CriticalSection, Layer};
use parking_lot::{Mutex, RwLockUpgradableReadGuard};
use std::io::IoSlice;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

/// Within `IOV_MAX`, and short enough that no page stays locked for long.
const MOST_PAGES_PER_WRITE: usize = 128;
const STALL_PAUSE: Duration = Duration::from_millis(1);

pub(crate) struct WriteCache {
    pub(crate) settings: PoolBuilder,
    ring: Mutex<Ring<Dirty>>,
    /// Charged for each dirty page, and for each write guard on a clean one.
    account: Account,
    failure: OnceLock<String>,
    stats: Mutex<PoolStats>,
}

#[derive(Clone)]
struct Dirty {
    file: Arc<OpenFile>,
    frame: Frame,
}

impl WriteCache {
    pub(crate) fn new(settings: PoolBuilder, layer: &Layer) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| Self {
            settings,
            ring: Mutex::new(Ring::new()),
            account: Account::new(layer, this.clone()),
            failure: OnceLock::new(),
            stats: Mutex::default(),
        })
    }

    #[inline]
    pub(crate) fn check_health(&self) -> Result<(), Error> {
        self.failure.get().map_or(Ok(()), |failure| Err(Error::Failed(failure.clone())))
    }

    pub(crate) fn find(&self, address: Address) -> Option<Frame> {
        self.ring.lock().get(address).map(|dirty| Arc::clone(&dirty.frame))
    }

    /// Gets room for one more dirty page, writing others or waiting if it must.
    pub(crate) fn reserve(&self, file: &OpenFile, page: PageNo) -> Result<(), Error> {
        let mut stalled_since = None;
        while !self.account.reserve(self.settings.frame_bytes()) {
            // The budget has already had us shed, but an error could not come back that way.
            if self.forced_pass()? > 0 {
                stalled_since = None;
            } else if stalled_since.get_or_insert_with(Instant::now).elapsed()
                >= self.settings.stall_timeout
            {
                return Err(Error::Stalled(file.path.clone(), page));
            } else {
                std::thread::sleep(STALL_PAUSE);
            }
        }
        Ok(())
    }

    pub(crate) fn release(&self, pages: usize) {
        self.account.release(pages as u64 * self.settings.frame_bytes());
    }

    /// Takes a changed page. The caller holds its write lock.
    pub(crate) fn accept(&self, file: &Arc<OpenFile>, page: PageNo, frame: &Frame) {
        self.ring.lock().changed(file.address(page), || Dirty {
            file: Arc::clone(file),
            frame: Arc::clone(frame),
        });
    }

    /// Forgets a file's pages from `first` on. The caller keeps writers of the file out.
    pub(crate) fn discard(&self, file: &OpenFile, first: PageNo) {
        let mut ring = self.ring.lock();
        let pages = ring.from(file.address(first));
        pages.iter().for_each(|(address, _)| drop(ring.remove(*address)));
        drop(ring);
        self.release(pages.len());
    }

    pub(crate) fn background_pass(&self) {
        let layer = self.account.layer();
        let capacity = (layer.budget().limit() as f64 * self.settings.write_fraction)
            .min(layer.max_bytes() as f64);
        if self.failure.get().is_none()
            && let Err(error) = self.pass(self.account.bytes() as f64 / capacity.max(1.0))
        {
            tracing::warn!(%error, "pages stay dirty");
        }
    }

    /// Writes all the file's dirty pages, and syncs it.
    pub(crate) fn flush(&self, file: &OpenFile) -> Result<(), Error> {
        self.check_health()?;
        let pages = self.ring.lock().from(file.address(PageNo(0)));
        let mut busy = Vec::new();
        self.write(&pages, &mut busy)?;
        for page @ (address, dirty) in busy {
            // No other lock is held during this wait, so the guard's owner can always go on.
            let _section = CriticalSection::enter_for_callback();
            let locked = dirty.frame.try_upgradable_read_for(self.settings.stall_timeout);
            self.write_run(&[(
                page,
                locked.ok_or_else(|| Error::Stalled(file.path.clone(), address.page))?,
            )])?;
        }
        // The system reports a lost write to one sync only, so syncs take turns.
        let _turn = file.syncing.lock();
        self.check_health()?;
        let synced = file.storage.sync().map_err(Error::io("sync", &file.path, None));
        synced
            .map_err(|error| Error::Failed(self.failure.get_or_init(|| error.to_string()).clone()))
    }

    pub(crate) fn stats(&self) -> PoolStats {
        let dirty_bytes = (self.ring.lock().pages() * self.settings.page_size) as u64;
        PoolStats { dirty_bytes, ..self.stats.lock().clone() }
    }

    /// A pass that writes something if anything is free: with few groups, one only clears bits.
    fn forced_pass(&self) -> Result<usize, Error> {
        self.check_health()?;
        match self.pass(1.0)? {
            0 => self.pass(1.0),
            written => Ok(written),
        }
    }

    fn pass(&self, fill: f64) -> Result<usize, Error> {
        let pages =
            self.ring.lock().choose(fill, |dirty| dirty.frame.try_upgradable_read().is_none());
        let mut busy = Vec::new();
        self.write(&pages, &mut busy)?;
        Ok(pages.len() - busy.len())
    }

    /// Writes pages that are in file order, joining neighbours. After a failure it goes on with
    /// the rest, and returns the first error.
    fn write<'a>(
        &self,
        pages: &'a [(Address, Dirty)],
        busy: &mut Vec<&'a (Address, Dirty)>,
    ) -> Result<(), Error> {
        let mut outcome = Ok(());
        let adjoin = |a: &Address, b: &Address| a.file == b.file && a.page.0 + 1 == b.page.0;
        for run in pages
            .chunk_by(|(a, _), (b, _)| adjoin(a, b))
            .flat_map(|run| run.chunks(MOST_PAGES_PER_WRITE))
        {
            // The hook and the storage may use caches, and run with these pages locked.
            let _section = CriticalSection::enter_for_callback();
            let mut locked = Vec::with_capacity(run.len());
            for page in run {
                match page.1.frame.try_upgradable_read() {
                    Some(lock) => locked.push((page, lock)),
                    None => busy.push(page),
                }
            }
            for run in locked.chunk_by(|((a, _), _), ((b, _), _)| adjoin(a, b)) {
                outcome = outcome.and(self.write_run(run));
            }
        }
        self.stats.lock().flushes += u64::from(pages.len() > busy.len());
        outcome
    }

    fn write_run(
        &self,
        run: &[(&(Address, Dirty), RwLockUpgradableReadGuard<'_, Page>)],
    ) -> Result<(), Error> {
        let Some(((_, Dirty { file, .. }), _)) = run.first() else { return Ok(()) };
        let _not_truncating = file.resizing.read();
        // Since they were chosen, pages may have been written by another thread, or cut off.
        let is_current = |ring: &Ring<Dirty>, (address, dirty): &(Address, Dirty)| {
            ring.get(*address).is_some_and(|current| Arc::ptr_eq(&current.frame, &dirty.frame))
        };
        let ring = self.ring.lock();
        let current: Vec<_> = run
            .iter()
            .filter(|(page, _)| is_current(&ring, page))
            .map(|((at, _), page)| (*at, &*page.bytes))
            .collect();
        drop(ring);
        for run in current.chunk_by(|(a, _), (b, _)| a.page.0 + 1 == b.page.0) {
            let calls =
                self.write_bytes(file, run).inspect_err(|_| self.stats.lock().write_errors += 1)?;
            let mut ring = self.ring.lock();
            let cleaned = run.iter().filter_map(|(address, _)| ring.remove(*address)).count();
            drop(ring);
            self.release(cleaned);
            let mut stats = self.stats.lock();
            stats.write_calls += calls;
            stats.pages_written += run.len() as u64;
        }
        Ok(())
    }

    fn write_bytes(&self, file: &OpenFile, run: &[(Address, &[u8])]) -> Result<u64, Error> {
        if let Some(hook) = &self.settings.before_write {
            for &(Address { page, .. }, bytes) in run {
                hook(&file.path, page, bytes).map_err(Error::io(
                    "prepare to write",
                    &file.path,
                    Some(page),
                ))?;
            }
        }
        let first = run[0].0.page;
        let mut slices: Vec<IoSlice<'_>> =
            run.iter().map(|(_, bytes)| IoSlice::new(bytes)).collect();
        write_all(&*file.storage, &mut slices, self.offset(first)).map_err(Error::io(
            "write",
            &file.path,
            Some(first),
        ))
    }

    pub(crate) fn offset(&self, page: PageNo) -> u64 {
        u64::from(page.0) * self.settings.page_size as u64
    }
}

impl Bucket for WriteCache {
    fn shed(&self, bytes: u64) {
        self.stats.lock().stalls += 1;
        let mut written = 0;
        while written < bytes {
            match self.forced_pass() {
                Ok(0) => return,
                Ok(pages) => written += pages as u64 * self.settings.frame_bytes(),
                Err(error) => return tracing::warn!(%error, "pages stay dirty"),
            }
        }
    }

    /// It passes over the pages that are locked, but a hook may take locks of the user's.
    fn sheds_anywhere(&self) -> bool {
        self.settings.before_write.is_none()
    }
}
