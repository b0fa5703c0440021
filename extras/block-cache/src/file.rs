//! The blocks of one file: reading them, and changing them.

use crate::block::Block;
use crate::bookkeeping::with_size;
use crate::charge::ChargedPool;
use crate::disk::{Access, Claim, DiskFile, DiskTier, ManyOnDisk};
use crate::many::{self, ReadRequest, Reads, Wanted};
use crate::memory::Buffer;
use cache_core::{ByEquivalent, CriticalSection, Handle, KeyedCache, Reader, Ref, WaitError};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

/// By offset.
pub(crate) type Blocks = KeyedCache<u64, Buffer>;

/// The cached blocks of one file, from [`BlockCache::file`](crate::BlockCache::file). Clones share them.
///
/// A block is known by its offset. Blocks may overlap, and changing one leaves the others as they are.
/// A read that finds a block of another length loads its own, and except in a scan replaces that block.
///
/// A loader must fill all of its buffer, which may hold the bytes of an earlier block of any file.
/// A buffer is aligned to 4,096 or 512 bytes if its length is a multiple of that, and otherwise to 16.
///
/// ```
/// # use block_cache::{BlockCache, cache_core::Cleaner};
/// # let blocks = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks"));
/// let file = blocks.file("000042.sst");
/// file.insert(0, b"header");
/// assert_eq!(*file.get(0, 6, |_| unreachable!())?, *b"header");
/// assert_eq!(file.name(), "000042.sst");
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone)]
pub struct BlockFile(Arc<FileState>);

struct FileState {
    blocks: Blocks,
    pool: Arc<ChargedPool>,
    name: Arc<str>,
    disk: Option<DiskFile>,
}

/// How often a read removes a block of another length before it gives up on the cache.
const MAX_REPLACEMENTS: usize = 2;

impl BlockFile {
    pub(crate) fn new(
        name: Arc<str>,
        pool: Arc<ChargedPool>,
        tier: Option<&Arc<DiskTier>>,
    ) -> Self {
        let disk = tier.map(|tier| DiskFile::new(tier, Arc::clone(&name)));
        Self(Arc::new(FileState { blocks: Blocks::new(pool.layer()), pool, name, disk }))
    }

    /// The block of `len` bytes at `offset`. If it is absent, `load` fills a buffer of that length, once
    /// for all callers.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// let block = file.get(8192, 4096, |buffer| Ok(buffer.fill(7)))?;
    /// assert_eq!(*block, [7; 4096]);
    /// file.get(8192, 4096, |_| unreachable!())?;
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// The loader's, which is not cached: a waiting caller loads instead. Also
    /// [`OutOfMemory`](io::ErrorKind::OutOfMemory), if the system refuses the buffer.
    ///
    /// # Panics
    /// If the loader panics, or asks for the block that it is loading.
    #[inline]
    pub fn get(
        &self,
        offset: u64,
        len: usize,
        load: impl FnOnce(&mut [u8]) -> io::Result<()>,
    ) -> io::Result<Block> {
        let mut read = Read::new(&self.0, offset, len, load, Access::Normal);
        loop {
            let buffer = self.0.blocks.try_get(&offset, || {
                let _room = self.0.pool.reserve(len);
                read.fill()
            })?;
            if let Some(block) = read.accept(buffer) {
                return Ok(block);
            }
            if read.has_given_up() {
                return Ok(self.0.uncached(read.fill()?.0));
            }
        }
    }

    /// Like [`Self::get`], with an async loader, on any runtime. If this call is cancelled, a waiting
    /// caller loads in its place.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
    /// let block = file.get_async(0, 3, async |buffer| Ok(buffer.copy_from_slice(b"abc"))).await?;
    /// assert_eq!(*block, *b"abc");
    /// # std::io::Result::Ok(()) })?;
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`Self::get`].
    ///
    /// # Panics
    /// As [`Self::get`] does.
    pub async fn get_async(
        &self,
        offset: u64,
        len: usize,
        load: impl AsyncFnOnce(&mut [u8]) -> io::Result<()>,
    ) -> io::Result<Block> {
        let mut read = Read::new(&self.0, offset, len, load, Access::Normal);
        loop {
            let fill = async {
                let _room = self.0.pool.reserve(len);
                read.fill_async().await
            };
            let buffer = self.0.blocks.try_get_async(&offset, fill).await?;
            if let Some(block) = read.accept(buffer) {
                return Ok(block);
            }
            if read.has_given_up() {
                return Ok(self.0.uncached(read.fill_async().await?.0));
            }
        }
    }

    /// The blocks at several offsets, each given with its length, in that order. The look-ups overlap,
    /// so this is quicker than a [`Self::get`] for each.
    ///
    /// `load` is called once for the absent blocks, with requests in the order of their offsets. Blocks that
    /// follow one another are joined into requests of up to 4 MiB, and copied out afterwards. Those that other
    /// callers are loading are waited for last, so overlapping calls load each block once and cannot
    /// deadlock. `load` is called again for a block that is still missing then.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// let blocks = file.get_many(&[(0, 100), (100, 50), (4000, 100)], |requests| {
    ///     assert_eq!(requests.len(), 2);
    ///     for request in requests {
    ///         let byte = if request.offset() == 0 { 1 } else { 2 };
    ///         request.buffer().fill(byte);
    ///     }
    ///     Ok(())
    /// })?;
    /// assert_eq!(*blocks[1], [1; 50]);
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`Self::get`]. No block of the failed call of `load` is kept.
    ///
    /// # Panics
    /// If the loader panics, or asks for a block that it is loading.
    pub fn get_many(
        &self,
        ranges: &[(u64, usize)],
        mut load: impl FnMut(&mut [ReadRequest]) -> io::Result<()>,
    ) -> io::Result<Vec<Block>> {
        let (FileState { blocks, pool, .. }, mut has_loaded) = (&*self.0, false);
        let wanted: Vec<Wanted> = ranges.iter().copied().map(Wanted::from).collect();
        let disk = ManyOnDisk::new(self.0.disk.as_ref());
        let buffers = blocks.try_get_many(wanted.iter().map(ByEquivalent), |absent| {
            has_loaded = true;
            let mut absent = absent.iter().map(|key| *key.0).collect();
            let origins = disk.read(&mut absent);
            let mut reads = Reads::new(pool, absent)?;
            if !reads.requests().is_empty() {
                load(reads.requests())?;
            }
            io::Result::Ok(disk.merge(origins, reads.into_blocks()?))
        })?;
        if has_loaded {
            pool.settle();
        }
        let mut found: Vec<Block> = buffers.into_iter().map(Block::new).collect();
        disk.store_loaded(ranges, &found);
        for (block, &(offset, len)) in found.iter_mut().zip(ranges) {
            if block.len() != len {
                *block = self.get(offset, len, |buffer| {
                    let mut request = many::request(pool, offset, len)?;
                    load(&mut request)?;
                    buffer.copy_from_slice(request[0].buffer());
                    Ok(())
                })?;
            }
        }
        Ok(found)
    }

    /// Like [`Self::get_many`], with an async loader.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
    /// let blocks = file.get_many_async(&[(0, 100), (100, 50)], async |requests| {
    ///     Ok(requests[0].buffer().copy_from_slice(&[7; 150]))
    /// });
    /// assert_eq!(*blocks.await?[1], [7; 50]);
    /// # std::io::Result::Ok(()) })?;
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`Self::get_many`].
    ///
    /// # Panics
    /// As [`Self::get_many`] does.
    pub async fn get_many_async(
        &self,
        ranges: &[(u64, usize)],
        load: impl AsyncFn(&mut [ReadRequest]) -> io::Result<()>,
    ) -> io::Result<Vec<Block>> {
        let (FileState { blocks, pool, .. }, load) = (&*self.0, &load);
        let mut has_loaded = false;
        let wanted: Vec<Wanted> = ranges.iter().copied().map(Wanted::from).collect();
        let keys: Vec<_> = wanted.iter().map(ByEquivalent).collect();
        let disk = ManyOnDisk::new(self.0.disk.as_ref());
        let buffers = blocks.try_get_many_async(keys, |absent| {
            has_loaded = true;
            let (mut absent, disk) = (absent.iter().map(|key| *key.0).collect(), &disk);
            async move {
                let origins = disk.read_async(&mut absent).await;
                let mut reads = Reads::new(pool, absent)?;
                if !reads.requests().is_empty() {
                    load(reads.requests()).await?;
                }
                io::Result::Ok(disk.merge(origins, reads.into_blocks()?))
            }
        });
        let mut found: Vec<Block> = buffers.await?.into_iter().map(Block::new).collect();
        if has_loaded {
            pool.settle();
        }
        disk.store_loaded(ranges, &found);
        for (position, &(offset, len)) in ranges.iter().enumerate() {
            if found[position].len() != len {
                let block = self.get_async(offset, len, async move |buffer| {
                    let mut request = many::request(pool, offset, len)?;
                    load(&mut request).await?;
                    buffer.copy_from_slice(request[0].buffer());
                    Ok(())
                });
                found[position] = block.await?;
            }
        }
        Ok(found)
    }

    /// Like [`Self::get`], for one pass over much data, as in a compaction. A hit does not make the block
    /// look popular, and a loaded block is kept only in free space, so it displaces nothing.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// for offset in (0..8 << 20).step_by(4096) {
    ///     file.scan(offset, 4096, |buffer| Ok(buffer.fill(7)))?;
    /// }
    /// assert!(file.get_if_present(0).is_some());
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`Self::get`].
    ///
    /// # Panics
    /// As [`Self::get`] does.
    pub fn scan(
        &self,
        offset: u64,
        len: usize,
        load: impl FnOnce(&mut [u8]) -> io::Result<()>,
    ) -> io::Result<Block> {
        let mut read = Read::new(&self.0, offset, len, load, Access::Scan);
        let on_disk = self.0.disk.as_ref().and_then(|disk| disk.len_at(offset));
        let buffer = if on_disk.is_some_and(|other| other != len) {
            // In memory, the scan's block would hide the one on disk.
            self.0.find_for_scan(offset)
        } else {
            let fill = || {
                let (mut buffer, size) = read.fill()?;
                buffer.mark_scanned();
                io::Result::Ok((buffer, size))
            };
            Some(Ref::to_handle(&Reader::scan().try_get(&self.0.blocks, &offset, fill)?))
        };
        match buffer {
            Some(buffer) if buffer.len() == len => Ok(read.finish(buffer)),
            _ => Ok(self.0.uncached(read.fill()?.0)),
        }
    }

    /// Like [`Self::scan`], with an async loader. What it loads is neither kept nor shared with other callers.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
    /// file.scan_async(0, 4096, async |buffer| Ok(buffer.fill(7))).await?;
    /// assert!(file.get_if_present(0).is_none());
    /// # std::io::Result::Ok(()) })?;
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`Self::get`].
    ///
    /// # Panics
    /// If the loader panics.
    pub async fn scan_async(
        &self,
        offset: u64,
        len: usize,
        load: impl AsyncFnOnce(&mut [u8]) -> io::Result<()>,
    ) -> io::Result<Block> {
        let mut read = Read::new(&self.0, offset, len, load, Access::Scan);
        match self.0.find_for_scan(offset) {
            Some(buffer) if buffer.len() == len => Ok(Block::new(buffer)),
            _ => Ok(self.0.uncached(read.fill_async().await?.0)),
        }
    }

    /// The block at `offset` if it is cached, whatever its length. It never waits for a load, but may wait for
    /// the disk, if the cache has one.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// assert!(file.get_if_present(0).is_none());
    /// file.insert(0, b"header");
    /// assert_eq!(*file.get_if_present(0).unwrap(), *b"header");
    /// ```
    #[inline]
    pub fn get_if_present(&self, offset: u64) -> Option<Block> {
        if let Some(disk) = &self.0.disk
            && !self.0.blocks.contains_key(&offset)
        {
            return self.0.find_on_disk(disk, offset);
        }
        self.0.blocks.get_if_present(&offset).map(Block::new)
    }

    /// Stores a copy of `bytes` in place of the block at `offset`. If there is no room for it, the block
    /// ends up absent. A load of it that is under way is not stored. If the cache has a disk that is behind,
    /// this waits for room in its queue.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// file.insert(0, b"old");
    /// file.insert(0, b"newer");
    /// assert_eq!(*file.get(0, 5, |_| unreachable!())?, *b"newer");
    /// # std::io::Result::Ok(())
    /// ```
    pub fn insert(&self, offset: u64, bytes: &[u8]) {
        let FileState { blocks, pool, .. } = &*self.0;
        let room = pool.reserve(bytes.len());
        let Ok(mut buffer) = pool.allocate(bytes.len()) else { return self.remove(offset) };
        buffer.bytes_mut().copy_from_slice(bytes);
        drop(room);
        let (buffer, size) = with_size(buffer);
        let is_done =
            self.0.write(offset, || Some(Block::new(blocks.insert(offset, buffer, size))));
        if !is_done {
            return self.remove(offset);
        }
        pool.settle();
    }

    /// Removes the block at `offset`. A load of it that is under way is not stored.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// file.insert(0, b"header");
    /// file.remove(0);
    /// assert!(file.get_if_present(0).is_none());
    /// ```
    pub fn remove(&self, offset: u64) {
        let mut is_done = false;
        while !is_done {
            is_done = self.0.write(offset, || {
                self.0.blocks.remove(&offset);
                None
            });
        }
        self.0.pool.settle();
    }

    /// Removes all of the file's blocks. No load that is under way is stored.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
    /// file.insert(0, b"header");
    /// file.clear();
    /// assert!(file.get_if_present(0).is_none());
    /// ```
    pub fn clear(&self) {
        match &self.0.disk {
            Some(disk) => disk.clear(|| self.0.blocks.clear()),
            None => self.0.blocks.clear(),
        }
        self.0.pool.settle();
    }

    /// The name that it is known by.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn keep_on_disk(&self) {
        self.0.keep_on_disk();
    }

    /// Whether this is its only handle, and it has no blocks.
    pub(crate) fn is_unused(&mut self) -> bool {
        Arc::get_mut(&mut self.0).is_some_and(|file| file.blocks.is_empty())
    }
}

impl FileState {
    /// False if a `clear` overlapped it, and the block has to be removed again.
    fn write(&self, offset: u64, in_memory: impl FnOnce() -> Option<Block>) -> bool {
        match &self.disk {
            Some(disk) => disk.write(offset, in_memory),
            None => {
                in_memory();
                true
            }
        }
    }

    /// Brings the block into memory, unless that would mean waiting for a load.
    fn find_on_disk(&self, disk: &DiskFile, offset: u64) -> Option<Block> {
        let read = || disk.read(offset, None, Access::Normal);
        // A loader would panic on asking for its own block.
        if let Some(len) = disk.len_at(offset)
            && !CriticalSection::is_active()
        {
            let found = self.blocks.try_get_timeout(&offset, Duration::ZERO, || {
                let _room = self.pool.reserve(len);
                read().map(with_size).ok_or(())
            });
            self.pool.settle();
            match found {
                Ok(buffer) => return Some(Block::new(buffer)),
                Err(WaitError::Load(())) => return None,
                Err(_) => {}
            }
        }
        let in_memory = self.blocks.get_if_present(&offset).map(Block::new);
        in_memory.or_else(|| read().map(|buffer| self.uncached(buffer)))
    }

    /// Stores on disk the blocks that it skipped, or has evicted, and that memory still has.
    fn keep_on_disk(&self) {
        let Some(disk) = &self.disk else { return };
        for entry in &self.blocks {
            disk.keep(*entry.key(), || self.blocks.peek(entry.key()));
        }
    }

    fn find_for_scan(&self, offset: u64) -> Option<Handle<Buffer>> {
        Reader::scan().get_if_present(&self.blocks, &offset).map(|found| Ref::to_handle(&found))
    }

    fn uncached(&self, buffer: Buffer) -> Block {
        self.pool.settle();
        Block::uncached(buffer)
    }
}

impl Drop for FileState {
    fn drop(&mut self) {
        self.keep_on_disk();
    }
}

/// The read of one block, which may look in the cache several times and loads at most once.
struct Read<'a, Load> {
    file: &'a FileState,
    offset: u64,
    len: usize,
    /// `None` once it has run. The block then has the right length, so the read ends.
    load: Option<Load>,
    removals: usize,
    access: Access,
    /// The right to store on disk what `load` has made.
    claim: Option<Claim<'a>>,
}

impl<'a, Load> Read<'a, Load> {
    #[inline]
    fn new(file: &'a FileState, offset: u64, len: usize, load: Load, access: Access) -> Self {
        Self { file, offset, len, load: Some(load), removals: 0, access, claim: None }
    }

    #[inline]
    fn fill(&mut self) -> io::Result<(Buffer, usize)>
    where
        Load: FnOnce(&mut [u8]) -> io::Result<()>,
    {
        let load = self.load.take().expect("a read loads once");
        if let Some(disk) = &self.file.disk {
            if let Some(buffer) = disk.read(self.offset, Some(self.len), self.access) {
                return Ok(with_size(buffer));
            }
            self.claim = Some(disk.begin_load(self.offset));
        }
        let mut buffer = self.file.pool.allocate(self.len)?;
        load(buffer.bytes_mut())?;
        Ok(with_size(buffer))
    }

    async fn fill_async(&mut self) -> io::Result<(Buffer, usize)>
    where
        Load: AsyncFnOnce(&mut [u8]) -> io::Result<()>,
    {
        let load = self.load.take().expect("a read loads once");
        if let Some(disk) = &self.file.disk {
            if let Some(buffer) = disk.read_async(self.offset, self.len, self.access).await {
                return Ok(with_size(buffer));
            }
            self.claim = Some(disk.begin_load(self.offset));
        }
        let mut buffer = self.file.pool.allocate(self.len)?;
        load(buffer.bytes_mut()).await?;
        Ok(with_size(buffer))
    }

    /// Removes a block of another length, and then returns `None`.
    #[inline]
    fn accept(&mut self, buffer: Handle<Buffer>) -> Option<Block> {
        if buffer.len() != self.len {
            self.file.blocks.remove(&self.offset);
            self.removals += 1;
            return None;
        }
        Some(self.finish(buffer))
    }

    /// Whether other callers keep storing another length.
    fn has_given_up(&self) -> bool {
        self.removals == MAX_REPLACEMENTS
    }

    #[inline]
    fn finish(&mut self, buffer: Handle<Buffer>) -> Block {
        let block = Block::new(buffer);
        if self.load.is_none() {
            if let Some(claim) = self.claim.take() {
                claim.store_loaded(&block, self.access);
            }
            self.file.pool.settle();
        }
        block
    }
}

impl fmt::Debug for BlockFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockFile").field("name", &self.name()).finish_non_exhaustive()
    }
}
