//! The blocks of one file: reading them, and changing them.

use crate::block::Block;
use crate::bookkeeping::with_size;
use crate::charge::ChargedPool;
use crate::many::{self, ReadRequest, Reads, Wanted};
use crate::memory::Buffer;
use cache_core::{ByEquivalent, Handle, KeyedCache, Reader, Ref};
use std::sync::Arc;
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
#[derive(Clone)]
pub struct BlockFile(Arc<FileState>);

struct FileState {
    blocks: Blocks,
    pool: Arc<ChargedPool>,
    name: Arc<str>,
}

/// How often a read removes a block of another length before it gives up on the cache.
const MAX_REPLACEMENTS: usize = 2;

impl BlockFile {
    pub(crate) fn new(name: Arc<str>, pool: Arc<ChargedPool>) -> Self {
        Self(Arc::new(FileState { blocks: Blocks::new(pool.layer()), pool, name }))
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
        let mut read = Read { file: &self.0, offset, len, load: Some(load), removals: 0 };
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
        let mut read = Read { file: &self.0, offset, len, load: Some(load), removals: 0 };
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
        let buffers = blocks.try_get_many(wanted.iter().map(ByEquivalent), |absent| {
            has_loaded = true;
            let mut reads = Reads::new(pool, absent.iter().map(|key| *key.0).collect())?;
            load(reads.requests())?;
            reads.into_blocks()
        })?;
        if has_loaded {
            pool.settle();
        }
        let mut found: Vec<Block> = buffers.into_iter().map(Block::new).collect();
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
        let buffers = blocks.try_get_many_async(keys, |absent| {
            has_loaded = true;
            let absent = absent.iter().map(|key| *key.0).collect();
            async move {
                let mut reads = Reads::new(pool, absent)?;
                load(reads.requests()).await?;
                reads.into_blocks()
            }
        });
        let mut found: Vec<Block> = buffers.await?.into_iter().map(Block::new).collect();
        if has_loaded {
            pool.settle();
        }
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
        let mut read = Read { file: &self.0, offset, len, load: Some(load), removals: 0 };
        let reader = Reader::scan();
        let buffer = Ref::to_handle(&reader.try_get(&self.0.blocks, &offset, || read.fill())?);
        if buffer.len() == len {
            read.settle_if_loaded();
            return Ok(Block::new(buffer));
        }
        Ok(self.0.uncached(read.fill()?.0))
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
    pub async fn scan_async(
        &self,
        offset: u64,
        len: usize,
        load: impl AsyncFnOnce(&mut [u8]) -> io::Result<()>,
    ) -> io::Result<Block> {
        let mut read = Read { file: &self.0, offset, len, load: Some(load), removals: 0 };
        match self.0.find_for_scan(offset) {
            Some(buffer) if buffer.len() == len => Ok(Block::new(buffer)),
            _ => Ok(self.0.uncached(read.fill_async().await?.0)),
        }
    }

    /// The block at `offset` if it is cached, whatever its length. It never waits for a load.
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
        self.0.blocks.get_if_present(&offset).map(Block::new)
    }

    /// Stores a copy of `bytes` in place of the block at `offset`. If there is no room for it, the block
    /// ends up absent. A load of it that is under way is not stored.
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
        blocks.insert(offset, buffer, size);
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
        self.0.blocks.remove(&offset);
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
        self.0.blocks.clear();
        self.0.pool.settle();
    }

    /// The name that it is known by.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Whether this is its only handle, and it has no blocks.
    pub(crate) fn is_unused(&mut self) -> bool {
        Arc::get_mut(&mut self.0).is_some_and(|file| file.blocks.is_empty())
    }
}

impl FileState {
    fn find_for_scan(&self, offset: u64) -> Option<Handle<Buffer>> {
        Reader::scan().get_if_present(&self.blocks, &offset).map(|found| Ref::to_handle(&found))
    }

    fn uncached(&self, buffer: Buffer) -> Block {
        self.pool.settle();
        Block::uncached(buffer)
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
}

impl<Load> Read<'_, Load> {
    #[inline]
    fn fill(&mut self) -> io::Result<(Buffer, usize)>
    where
        Load: FnOnce(&mut [u8]) -> io::Result<()>,
    {
        let mut buffer = self.file.pool.allocate(self.len)?;
        self.load.take().expect("a read loads once")(buffer.bytes_mut())?;
        Ok(with_size(buffer))
    }

    async fn fill_async(&mut self) -> io::Result<(Buffer, usize)>
    where
        Load: AsyncFnOnce(&mut [u8]) -> io::Result<()>,
    {
        let mut buffer = self.file.pool.allocate(self.len)?;
        self.load.take().expect("a read loads once")(buffer.bytes_mut()).await?;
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
        self.settle_if_loaded();
        Some(Block::new(buffer))
    }

    /// Whether other callers keep storing another length.
    fn has_given_up(&self) -> bool {
        self.removals == MAX_REPLACEMENTS
    }

    #[inline]
    fn settle_if_loaded(&self) {
        if self.load.is_none() {
            self.file.pool.settle();
        }
    }
}

impl fmt::Debug for BlockFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockFile").field("name", &self.name()).finish_non_exhaustive()
    }
}
