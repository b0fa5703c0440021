//! The disk's part in a read of several blocks.

use super::file::{Claim, DiskFile};
use super::shared::Access;
use crate::block::Block;
use crate::bookkeeping::with_size;
use crate::many::Wanted;
use crate::memory::Buffer;
use hashbrown::HashMap;
use parking_lot::Mutex;

/// It does nothing for a cache that has no disk.
pub(crate) struct ManyOnDisk<'a> {
    file: Option<&'a DiskFile>,
    /// By offset and address, since one offset may be loaded twice, with a write in between.
    loaded: Mutex<HashMap<(u64, usize), Claim<'a>>>,
}

/// For each block that memory lacks, where it comes from.
pub(crate) struct Origins<'a>(Vec<(u64, Origin<'a>)>);

enum Origin<'a> {
    Disk(Buffer),
    Loader(Claim<'a>),
}

impl<'a> ManyOnDisk<'a> {
    pub(crate) fn new(file: Option<&'a DiskFile>) -> Self {
        Self { file, loaded: Mutex::default() }
    }

    /// Leaves in `absent` the blocks that the disk lacks too.
    pub(crate) fn read(&self, absent: &mut Vec<Wanted>) -> Origins<'a> {
        let Some(file) = self.file else { return Origins(Vec::new()) };
        let found = absent.iter().map(|it| file.read(it.offset(), Some(it.len()), Access::Normal));
        Origins::new(file, found.collect(), absent)
    }

    /// Like [`Self::read`], with the reads side by side.
    pub(crate) async fn read_async(&self, absent: &mut Vec<Wanted>) -> Origins<'a> {
        let Some(file) = self.file else { return Origins(Vec::new()) };
        let readings: Vec<_> = absent
            .iter()
            .map(|it| file.read_async(it.offset(), it.len(), Access::Normal))
            .collect();
        let mut found = Vec::with_capacity(readings.len());
        for reading in readings {
            found.push(reading.await);
        }
        Origins::new(file, found, absent)
    }

    /// Puts the loader's blocks among those from the disk.
    pub(crate) fn merge(
        &self,
        origins: Origins<'a>,
        loaded: Vec<(Buffer, usize)>,
    ) -> Vec<(Buffer, usize)> {
        if self.file.is_none() {
            return loaded;
        }
        let (mut loaded, mut claims) = (loaded.into_iter(), self.loaded.lock());
        let blocks = origins.0.into_iter().filter_map(|(offset, origin)| match origin {
            Origin::Disk(buffer) => Some(with_size(buffer)),
            Origin::Loader(claim) => {
                let (buffer, size) = loaded.next()?;
                claims.insert((offset, buffer.bytes().as_ptr().addr()), claim);
                Some((buffer, size))
            }
        });
        blocks.collect()
    }

    /// Stores those of the call's answers that it loaded itself.
    pub(crate) fn store_loaded(self, ranges: &[(u64, usize)], blocks: &[Block]) {
        let mut claims = self.loaded.into_inner();
        if claims.is_empty() {
            return;
        }
        for (&(offset, _), block) in ranges.iter().zip(blocks) {
            if let Some(claim) = claims.remove(&(offset, block.as_ptr().addr())) {
                claim.store_loaded(block, Access::Normal);
            }
        }
    }
}

impl<'a> Origins<'a> {
    fn new(file: &'a DiskFile, found: Vec<Option<Buffer>>, absent: &mut Vec<Wanted>) -> Self {
        let mut origins = Vec::with_capacity(found.len());
        for (wanted, found) in std::mem::take(absent).into_iter().zip(found) {
            let origin = match found {
                Some(buffer) => Origin::Disk(buffer),
                None => {
                    absent.push(wanted);
                    Origin::Loader(file.begin_load(wanted.offset()))
                }
            };
            origins.push((wanted.offset(), origin));
        }
        Self(origins)
    }
}
