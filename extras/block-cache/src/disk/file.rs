//! One file's blocks on disk, as a [`BlockFile`](crate::BlockFile) uses them.

use super::format::{Key, MAX_BLOCK_BYTES};
use super::index::Ticket;
use super::journal::Closed;
use super::manifest::Binding;
use super::readers::Reading;
use super::shared::{Access, Lookup};
use super::tier::DiskTier;
use super::tombstone::Tombstone;
use super::write_queue::{Lack, Origin, Pending};
use crate::block::Block;
use crate::memory::Buffer;
use cache_core::Handle;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// After so many new names the writer is woken, to charge them and to forget the unused ones.
const NAMES_PER_WAKE: usize = 64;

pub(crate) struct DiskFile {
    tier: Arc<DiskTier>,
    name: Arc<str>,
    binding: Arc<Binding>,
    /// It was changed after the tier was closed, and a tombstone has been synced for that.
    has_tombstone: AtomicBool,
}

/// Taken before a block's value is made. It can be stored unless a write of that block has overlapped it.
pub(crate) struct Claim<'a> {
    file: &'a DiskFile,
    key: Key,
    ticket: Ticket,
    may_store: bool,
}

impl DiskFile {
    pub(crate) fn new(tier: &Arc<DiskTier>, name: Arc<str>) -> Self {
        let (binding, names) = tier.shared().journal.bind(&name);
        if names.is_some_and(|names| names.is_multiple_of(NAMES_PER_WAKE)) {
            tier.shared().queue.wake();
        }
        Self { tier: Arc::clone(tier), name, binding, has_tombstone: false.into() }
    }

    /// The length of the block at `offset`, with nothing read and nothing counted.
    pub(crate) fn len_at(&self, offset: u64) -> Option<usize> {
        let (index, key) = (&self.tier.shared().index, self.key(offset));
        usize::try_from(index.find(key, index.hash(key), false)?.len()).ok()
    }

    /// A block of another length is a miss, and except in a scan it is removed.
    #[inline]
    pub(crate) fn read(&self, offset: u64, len: Option<usize>, access: Access) -> Option<Buffer> {
        self.tier.shared().read(Lookup { key: self.key(offset), len, access })
    }

    /// Like [`Self::read`], but any wait for the disk is on another thread, and begins at once.
    pub(crate) fn read_async(&self, offset: u64, len: usize, access: Access) -> Reading {
        let (shared, lookup) =
            (self.tier.shared(), Lookup { key: self.key(offset), len: Some(len), access });
        let hash = shared.index.hash(lookup.key);
        let Some(value) = shared.find(lookup, hash) else { return Reading::done(None) };
        if let Some(block) = shared.read_value_now(hash, &value) {
            return Reading::done(Some(block));
        }
        let shared = Arc::clone(shared);
        self.tier.readers().start(move || shared.read_value(lookup, hash, value))
    }

    pub(crate) fn begin_load(&self, offset: u64) -> Claim<'_> {
        let (index, key) = (&self.tier.shared().index, self.key(offset));
        self.claim(key, index.begin_load(index.hash(key)))
    }

    /// Removes the block from the disk, has `in_memory` change it there, and stores what that returns.
    /// False if the file was cleared meanwhile. The write then has to be made again, since a load may have
    /// stored an older value under the file's new id.
    #[must_use]
    pub(crate) fn write(&self, offset: u64, in_memory: impl FnOnce() -> Option<Block>) -> bool {
        let (index, key) = (&self.tier.shared().index, self.key(offset));
        match index.begin_write(index.hash(key)) {
            Ok(ticket) => {
                let claim = self.claim(key, ticket);
                if let Some(block) = in_memory() {
                    claim.store(block, Origin::Insert);
                }
            }
            Err(Closed) => {
                self.forget_after_close();
                in_memory();
            }
        }
        self.binding.id() == key.file
    }

    pub(crate) fn clear(&self, in_memory: impl FnOnce()) {
        self.binding.while_clearing(|| {
            let shared = self.tier.shared();
            match shared.journal.rebind(&self.name) {
                Ok(()) => shared.cleared_bytes.add(self.binding.take_stored_bytes()),
                Err(Closed) => self.forget_after_close(),
            }
            in_memory();
        });
    }

    /// Stores the block that memory has, if the disk lacks it. One from a scan goes only into free space.
    pub(crate) fn keep(&self, offset: u64, in_memory: impl FnOnce() -> Option<Handle<Buffer>>) {
        let claim = self.begin_load(offset);
        if let Some(buffer) = in_memory()
            && (!buffer.is_scanned() || self.tier.shared().has_free_space_for(buffer.len()))
        {
            claim.store(Block::new(buffer), Origin::Close);
        }
    }

    #[inline]
    fn key(&self, offset: u64) -> Key {
        Key { file: self.binding.id(), offset }
    }

    fn claim(&self, key: Key, ticket: Ticket) -> Claim<'_> {
        Claim { file: self, key, ticket, may_store: !self.binding.is_being_cleared() }
    }

    #[cold]
    fn forget_after_close(&self) {
        let shared = self.tier.shared();
        let tombstone = shared.journal.read(|manifest| Tombstone::new(manifest, &self.name));
        // An opening may have used up the last one.
        if self.has_tombstone.load(SeqCst) && tombstone.exists(&*shared.storage) {
            return;
        }
        self.has_tombstone.store(false, SeqCst);
        let (folder, file) = (&shared.label, &*self.name);
        match tombstone.write(&*shared.storage) {
            Ok(()) => {
                self.has_tombstone.store(true, SeqCst);
                tracing::warn!(
                    folder,
                    file,
                    "a file was changed after `close`: the next opening forgets it, but a cache that has the folder open now is not told"
                );
            }
            Err(error) => {
                shared.counters.errors.add(1);
                tracing::error!(folder, file, %error, "a change after `close` has not reached the disk tier");
            }
        }
    }
}

impl Claim<'_> {
    /// Never waits.
    pub(crate) fn store_loaded(self, block: &Block, access: Access) {
        if access == Access::Normal || self.file.tier.shared().has_free_space_for(block.len()) {
            self.store(block.clone(), Origin::Load);
        }
    }

    fn store(self, block: Block, origin: Origin) {
        let (tier, shared) = (&self.file.tier, self.file.tier.shared());
        if !self.may_store {
            return;
        }
        let most =
            shared.pool.layer().max_bytes().min(shared.options.limit_bytes).min(MAX_BLOCK_BYTES);
        let pending = Pending::new(self.key, block, origin, Arc::clone(&self.file.binding));
        if pending.bytes().len() as u64 > most {
            return shared.count_skipped(&pending);
        }
        loop {
            let is_settled =
                shared.index.store(&self.ticket, &pending, || shared.queue.try_push(&pending));
            if is_settled {
                return;
            }
            let may_have_room = match (shared.queue.lack(&pending), origin) {
                (Lack::Nothing, _) => true,
                (Lack::Closed, _) => false,
                (Lack::FirstGrant(bytes), _) => tier.buffers().grant(bytes),
                (Lack::FurtherGrant(bytes), _) => {
                    tier.buffers().grant_further(bytes);
                    true
                }
                (Lack::Progress, Origin::Load) => false,
                (Lack::Progress, Origin::Insert) => {
                    tier.can_wait_for_writer() && shared.queue.wait_for_room(&pending)
                }
                (Lack::Progress, Origin::Close) => tier.help_writer(),
            };
            if !may_have_room {
                return shared.count_skipped(&pending);
            }
        }
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.file.tier.shared().index.end(&self.ticket);
    }
}
