//! The life of a tier: opening its folder, running its writer, charging its memory, and closing.

use super::backoff::Backoff;
use super::buffers::Buffers;
use super::counters::{Counter, Counters};
use super::folder::Folder;
use super::format::{HEADER_NAME, SegmentId};
use super::index::{self, Index};
use super::journal::{self, Journal};
use super::limits::{Limits, Options};
use super::log::Log;
use super::manifest::Manifest;
use super::readers::Readers;
use super::recovery::{delete_the_rest, recover};
use super::segment::PAGE_BYTES;
use super::shared::Shared;
use super::storage::{Open, Storage, context};
use super::tombstone::Tombstone;
use super::write_queue::{Pace, WriteQueue};
use super::writer::Writer;
use crate::charge::ChargedPool;
use cache_core::{Account, Bucket, CriticalSection};
use parking_lot::Mutex;
use std::io;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, JoinHandle, ThreadId};
use std::time::Duration;

/// Reads pause after more failures in a row than this, since one bad sector is not a dead disk.
const TOLERATED_READ_FAILURES: u32 = 3;
/// How long a budget that wants memory back waits for a writer that may be stuck on the disk.
const SHED_PATIENCE: Duration = Duration::from_secs(5);

/// A cache and each of its files hold it. The last to let go closes it.
pub(crate) struct DiskTier {
    engine: Arc<Engine>,
    readers: Arc<Readers>,
    thread: Mutex<Option<JoinHandle<()>>>,
    thread_id: OnceLock<ThreadId>,
}

/// What the writer's thread holds, which does not keep the tier open.
struct Engine {
    shared: Arc<Shared>,
    /// `None` once it is closed.
    state: Mutex<Option<(Writer, Folder)>>,
    /// For the index.
    account: Account,
    buffers: Arc<Buffers>,
}

impl DiskTier {
    /// Blocks are written only by [`Self::flush`] until [`Self::start`].
    pub(super) fn open(
        storage: Arc<dyn Storage>,
        label: String,
        options: Options,
        pool: &Arc<ChargedPool>,
    ) -> io::Result<Arc<Self>> {
        let ((folder, manifest), counters) = (Folder::open(&storage)?, Arc::<Counters>::default());
        let listed = storage.list()?;
        if manifest.is_none() && listed.iter().any(|name| SegmentId::of_name(name).is_some()) {
            tracing::warn!(
                folder = label,
                "the disk tier starts empty: it was not closed, or is damaged"
            );
            counters.damaged.add(1);
        }
        let mut manifest =
            manifest.unwrap_or_else(|| Manifest::new([storage.random(), storage.random()]));
        let tombstones = || listed.iter().filter_map(|name| Tombstone::of_name(name));
        tombstones().for_each(|tombstone| tombstone.apply_to(&mut manifest));
        if options.is_direct {
            storage.open(HEADER_NAME, Open { may_create: true, is_direct: true })?;
        }
        let limits = Limits::new(options.limit_bytes, pool.layer().max_bytes());
        let (tables, members) =
            recover(&*storage, &mut manifest, (limits, options.is_direct), &counters)?;

        let names = manifest.bindings().len();
        let journal = Arc::new(Journal::new(&storage, folder.session(), manifest));
        folder.begin()?;
        tombstones().try_for_each(|tombstone| tombstone.remove(&*storage))?;
        delete_the_rest(&*storage, &listed, &members)?;

        let index = Index::new(tables, Arc::clone(&journal), Arc::clone(&counters));
        for member in &members {
            index.set_segment(member.segment.slot(), Some(Arc::clone(&member.segment)));
        }
        counters.limit_bytes.set(options.limit_bytes);
        pool.layer().add_disk(Arc::<Counters>::downgrade(&counters));
        let shared = Arc::new(Shared {
            options,
            label,
            storage,
            pool: Arc::clone(pool),
            index,
            journal,
            queue: WriteQueue::new(limits.queue_sizes()),
            counters,
            read_backoff: Backoff::new(TOLERATED_READ_FAILURES),
            free_bytes: Counter::default(),
            cleared_bytes: Counter::default(),
        });
        let writer = Writer::new(Log::new(members), names);
        writer.report(&shared);
        let engine = Arc::new_cyclic(|this: &Weak<Engine>| Engine {
            buffers: Buffers::new(&shared),
            shared,
            state: Mutex::new(Some((writer, folder))),
            account: Account::new(pool.layer(), this.clone()),
        });
        engine.settle();
        let (readers, thread, thread_id) = Default::default();
        Ok(Arc::new(Self { engine, readers, thread, thread_id }))
    }

    pub(super) fn start(&self) -> io::Result<()> {
        let engine = Arc::clone(&self.engine);
        let thread = thread::Builder::new().name("block-cache-write".into()).spawn(move || {
            while let Some(pace) = engine.shared.queue.wait_for_work() {
                engine.write_batch();
                if pace == Pace::Slack {
                    engine.buffers.release_unused();
                }
            }
        })?;
        self.thread_id.get_or_init(|| thread.thread().id());
        *self.thread.lock() = Some(thread);
        Ok(())
    }

    #[inline]
    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.engine.shared
    }

    pub(super) fn buffers(&self) -> &Buffers {
        &self.engine.buffers
    }

    pub(super) fn readers(&self) -> &Arc<Readers> {
        &self.readers
    }

    /// Whether another thread empties the queue. The writer's own may run a listener that uses this cache.
    pub(super) fn can_wait_for_writer(&self) -> bool {
        self.thread_id.get().is_some_and(|&id| id != thread::current().id())
    }

    /// Writes the next batch on this thread. False if the tier is closed.
    pub(super) fn help_writer(&self) -> bool {
        self.engine.write_batch().is_some()
    }

    /// Lets the next batch be tried at once, even if the disk has just failed.
    pub(crate) fn end_pause(&self) {
        self.engine.with_writer(|writer, _| writer.end_pause());
    }

    pub(crate) fn flush(&self) -> io::Result<()> {
        let mut left = self.shared().queue.len();
        // At least once, to wait for the batch that is being written.
        while let Some(count @ 1..) = self.engine.write_batch()
            && count < left
        {
            left -= count;
        }
        self.engine.buffers.release_unused();
        let health = self.engine.with_writer(|writer, _| writer.health());
        health.unwrap_or(Ok(())).map_err(|error| self.locate(error))
    }

    pub(crate) fn close(&self) -> io::Result<()> {
        let closed = self.engine.close();
        self.readers.close();
        let thread = self.thread.lock().take();
        if let Some(thread) = thread
            && self.can_wait_for_writer()
        {
            // A panic there has been reported by its hook, and has left the manifest sound.
            _ = thread.join();
        }
        self.engine.buffers.release_unused();
        self.engine.settle();
        closed.map_err(|error| self.locate(error))
    }

    fn locate(&self, error: io::Error) -> io::Error {
        context(error, format_args!("disk cache in {}", self.shared().label))
    }
}

impl Drop for DiskTier {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::warn!(%error, "the disk tier was not closed cleanly");
        }
    }
}

impl Engine {
    /// `None` if it is closed.
    fn with_writer<T>(&self, act: impl FnOnce(&mut Writer, &Shared) -> T) -> Option<T> {
        // Callbacks may use this cache, so they wait until the lock is free.
        let _section = CriticalSection::enter();
        let mut state = self.state.lock();
        state.as_mut().map(|(writer, _)| act(writer, &self.shared))
    }

    fn write_batch(&self) -> Option<usize> {
        let count = self.with_writer(Writer::write_batch);
        self.settle();
        count
    }

    /// Charges what the index takes, and evicts if that is refused. It may run the budget's callbacks.
    fn settle(&self) {
        let wanted = || self.shared.counters.index_bytes.get();
        let mut step = u64::MAX;
        while let Some(missing @ 1..) = wanted().checked_sub(self.account.bytes()) {
            step = step.min(missing);
            let is_charged = self.account.require(step);
            if is_charged {
                continue;
            }
            if step <= PAGE_BYTES {
                let charged = self.account.bytes();
                // Below this, deleting every block would not bring it within its charge either.
                if charged >= index::FIXED_BYTES + journal::MIN_TAIL_BYTES {
                    self.with_writer(|writer, shared| writer.shrink(shared, charged));
                }
                break;
            }
            step /= 2;
        }
        // Under a lock, so that two threads do not give back the same excess.
        let _section = CriticalSection::enter();
        let _state = self.state.lock();
        if let Some(excess @ 1..) = self.account.bytes().checked_sub(wanted()) {
            self.account.release(excess);
        }
    }

    fn close(&self) -> io::Result<()> {
        let _section = CriticalSection::enter();
        let (mut state, shared) = (self.state.lock(), &*self.shared);
        let Some((mut writer, folder)) = state.take() else { return Ok(()) };
        shared.queue.close();
        while writer.write_batch(shared) > 0 {}
        let popular = shared.index.popular();
        shared.index.close();
        let mut manifest = shared.journal.close();
        writer.fit_manifest(shared, &mut manifest);
        writer.note_popular(&popular, &mut manifest);
        shared.counters.index_bytes.set(0);
        let ended = folder.end(&manifest);
        shared.counters.errors.add(u64::from(ended.is_err()));
        ended.and(writer.health())
    }
}

impl Bucket for Engine {
    /// It is asked only when the limit is lowered.
    fn shed(&self, bytes: u64) {
        let _section = CriticalSection::enter();
        let Some(mut state) = self.state.try_lock_for(SHED_PATIENCE) else { return };
        let charged = self.account.bytes();
        // The overhead of the blocks that have just been evicted goes first, since that loses nothing.
        let (layer, before) = (self.account.layer(), self.account.layer().stats().resident_bytes);
        self.shared.pool.shed(bytes);
        let bytes = bytes.saturating_sub(before.saturating_sub(layer.stats().resident_bytes));
        let mut kept = charged.saturating_sub(bytes).min(layer.max_bytes() / 2);
        if let Some((writer, _)) = &mut *state {
            writer.shrink(&self.shared, kept);
            kept = kept.min(writer.memory_bytes(&self.shared));
        }
        self.account.release(charged - kept);
    }
}
