//! Describing a pool, and starting it.

use crate::pool::Pool;
use crate::settings::{Settings, WhenAllPinned};
use crate::writeback::hook::{Hook, PendingWrite};
use crate::{Error, PageNo};
use cache_core::{Budget, Layer, Policy, Share, Sharing};
use std::path::Path;
use std::time::Duration;
use std::{fmt, io};

/// What the read cache may add to each page.
const ENTRY_OVERHEAD: u64 = 192;

/// Describes a [`Pool`].
///
/// ```
/// # use page_cache::{Error, PageNo, Pool};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("pages");
/// use page_cache::WhenAllPinned;
///
/// let pool = Pool::builder(8192)
///     .write_fraction(0.5)
///     .when_all_pinned(WhenAllPinned::GrowBy(1 << 20))
///     .build(16 << 20)?;
/// assert_eq!(pool.open(&path)?.allocate()?.len(), 8192);
/// # Ok::<(), Error>(())
/// ```
#[must_use]
pub struct PoolBuilder {
    settings: Settings,
}

impl Pool {
    /// Starts describing a pool of pages of that many bytes.
    pub fn builder(page_size: usize) -> PoolBuilder {
        PoolBuilder { settings: Settings::new(page_size) }
    }
}

impl PoolBuilder {
    /// The write cache's part of the memory; 0.3 by default.
    pub fn write_fraction(mut self, write_fraction: f64) -> Self {
        self.settings.write_fraction = write_fraction;
        self
    }

    /// Whether to fail or grow when every page is pinned, or write guards fill the write cache.
    pub fn when_all_pinned(mut self, when_all_pinned: WhenAllPinned) -> Self {
        self.settings.when_all_pinned = when_all_pinned;
        self
    }

    /// The background thread's pause between passes; 25 ms by default.
    pub fn flush_interval(mut self, flush_interval: Duration) -> Self {
        self.settings.flush_interval = flush_interval;
        self
    }

    /// How long a write or a flush waits for pages that are locked, with no progress, before it
    /// returns [`Error::Stalled`]; ten seconds by default. It waits at least a second for a hook
    /// or a write that is under way on another thread.
    pub fn stall_timeout(mut self, stall_timeout: Duration) -> Self {
        self.settings.stall_timeout = stall_timeout;
        self
    }

    /// Has the background thread write a page within this time of its first unwritten change,
    /// however hot it is, as far as the disk and the page's guards allow. By default a page that
    /// keeps changing stays dirty until its room is needed, and so holds back a checkpoint.
    pub fn max_dirty_age(mut self, max_dirty_age: Duration) -> Self {
        self.settings.max_dirty_age = Some(max_dirty_age);
        self
    }

    /// Ends each page with a CRC-32 of its number and contents, and verifies that whenever the page
    /// is read from the disk; off by default. Guards then show four bytes less than the page size.
    ///
    /// Always open a file with the same setting. A page that was never written, such as a hole
    /// left by a crash, is [`Error::Damaged`] like any other that does not match.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// let pool = Pool::builder(4096).checksums(true).build(1 << 20)?;
    /// std::fs::write(&path, [0xff; 4096]).unwrap(); // no valid page
    /// let file = pool.open(&path)?;
    /// assert!(matches!(file.read(PageNo(0)), Err(Error::Damaged(..))));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn checksums(mut self, has_checksums: bool) -> Self {
        self.settings.layout.has_checksums = has_checksums;
        self
    }

    /// Calls `hook` with each page just before it is written, so that a write-ahead log can go
    /// first. If it fails or panics, the page stays dirty.
    ///
    /// It runs on any thread, with no page locked, and must not use the pool. It may take a lock
    /// that writers hold while they change pages, but not one that is held around a flush or a close.
    /// A pool has one hook, so this replaces any earlier one.
    ///
    /// If the hook needs no sequence numbers, [`Self::before_write`] is shorter.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// use page_cache::SequenceNo;
    ///
    /// let (sync_log_through, requests) = std::sync::mpsc::channel();
    /// let pool = Pool::builder(4096)
    ///     .write_ahead(move |write| sync_log_through.send(write.sequence).map_err(std::io::Error::other))
    ///     .build(1 << 20)?;
    /// let file = pool.open(&path)?;
    /// file.allocate()?.set_sequence(SequenceNo(41));
    /// file.flush()?;
    /// assert_eq!(requests.try_recv(), Ok(Some(SequenceNo(41))));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn write_ahead(
        mut self,
        hook: impl Fn(&PendingWrite<'_>) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.settings.hook = Some(Hook::new(hook));
        self
    }

    /// Sets a hook that needs only the file, the page and its bytes. It is a shorter form of
    /// [`Self::write_ahead`], which also gives the sequence number; either replaces the other.
    pub fn before_write(
        self,
        hook: impl Fn(&Path, PageNo, &[u8]) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.write_ahead(move |write| hook(write.path, write.page, write.bytes))
    }

    /// A pool with its own memory, bookkeeping included, in the layers `pages` and `dirty-pages`.
    ///
    /// # Errors
    /// [`Error::Config`] if a setting is out of range, or the memory does not give each cache a page.
    /// [`Error::Io`] if the background thread cannot be started.
    pub fn build(self, memory_bytes: u64) -> Result<Pool, Error> {
        let settings = self.settings;
        settings.check()?;
        let smaller_part =
            memory_bytes as f64 * settings.write_fraction.min(1.0 - settings.write_fraction);
        if (smaller_part as u64) < settings.frame_bytes() + ENTRY_OVERHEAD {
            return Err(Error::Config(format!(
                "memory: {memory_bytes} bytes do not give both caches a page of {}",
                settings.layout.page_size
            )));
        }
        let budget = Budget::builder(memory_bytes)
            .sharing(Sharing::Fixed)
            .share(Share::new(["pages"]).policy(Policy::TwoQueue))
            .share(Share::new(["dirty-pages"]).fraction(settings.write_fraction))
            .build()
            .map_err(|error| Error::Config(error.to_string()))?;
        let cleaners = budget.cleaners();
        Pool::start(settings, cleaners[0].layer("pages"), &cleaners[1].layer("dirty-pages"))
    }

    /// A pool on a shared budget. Give the share of `pages` the policy [`Policy::TwoQueue`], and
    /// `dirty_pages` a share of its own; each needs a floor of as many pages as are held at once.
    ///
    /// ```
    /// use page_cache::Pool;
    /// use page_cache::cache_core::{Budget, Policy, Share};
    ///
    /// let budget = Budget::builder(64 << 20)
    ///     .share(Share::new(["pages"]).fraction(0.25).policy(Policy::TwoQueue))
    ///     .share(Share::new(["dirty"]).fraction(0.1))
    ///     .share(Share::new(["rows"])) // for other caches
    ///     .build()?;
    /// let [pages, dirty] = ["pages", "dirty"].map(|name| budget.layer(name).unwrap());
    /// let pool = Pool::builder(4096).build_in(&pages, &dirty)?;
    /// assert_eq!(pool.budget().limit(), 64 << 20);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Config`] if a setting is out of range, or is [`WhenAllPinned::GrowBy`].
    /// [`Error::Io`] if the background thread cannot be started.
    pub fn build_in(self, pages: &Layer, dirty_pages: &Layer) -> Result<Pool, Error> {
        let settings = self.settings;
        settings.check()?;
        if settings.when_all_pinned != WhenAllPinned::Fail {
            return Err(Error::Config(
                "when_all_pinned: a pool cannot grow a shared budget".into(),
            ));
        }
        Pool::start(settings, pages.clone(), dirty_pages)
    }
}

impl fmt::Debug for PoolBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let page_size = self.settings.layout.page_size;
        f.debug_struct("PoolBuilder").field("page_size", &page_size).finish_non_exhaustive()
    }
}
