//! What a pool's files and its background thread share.

use crate::growth::{Growth, Sizes};
use crate::io::open_file::OpenFile;
use crate::registry::Registry;
use crate::settings::Settings;
use crate::writeback::flusher::Flusher;
use crate::writeback::write_cache::{Reservation, Wait, WriteCache};
use crate::{Error, PageNo};
use cache_core::Layer;
use std::sync::Arc;

pub(crate) struct Shared {
    pub(crate) read_layer: Layer,
    pub(crate) write_cache: Arc<WriteCache>,
    pub(crate) files: Registry,
    pub(crate) growth: Growth,
}

impl Shared {
    pub(crate) fn new(settings: Settings, read_layer: Layer, write_layer: &Layer) -> Self {
        Self {
            growth: Growth::new(settings.when_all_pinned, &read_layer, write_layer),
            write_cache: WriteCache::new(settings, &read_layer, write_layer),
            files: Registry::default(),
            read_layer,
        }
    }

    #[inline]
    pub(crate) fn flusher(&self) -> &Flusher {
        &self.write_cache.flusher
    }

    #[inline]
    pub(crate) fn settings(&self) -> &Settings {
        &self.flusher().settings
    }

    /// Room in the write cache for one more page.
    pub(crate) fn reserve<'a>(
        &'a self,
        file: &'a OpenFile,
        page: PageNo,
        wait: Wait,
    ) -> Result<Reservation<'a>, Error> {
        let grow = || self.growth.grow_if(|sizes| !self.fits_beside_write_guards(sizes));
        self.write_cache.reserve(file, page, wait, grow)
    }

    /// Whether pins leave room in the read cache for another page.
    pub(crate) fn has_unpinned_room(&self) -> bool {
        self.fits_beside_pins(self.read_layer.max_bytes())
    }

    /// Has the failing files pay back some of what the read cache has lent them, if they can.
    pub(crate) fn recall_loans(&self) -> bool {
        self.flusher().charges.loaned_bytes() > 0
            && self.write_cache.retry(|file| file.charge.is_on_loan()).unwrap_or(false)
    }

    pub(crate) fn shrink_back(&self) {
        self.growth.shrink_back_if(|sizes| {
            self.fits_beside_pins(sizes.read_bytes) && self.fits_beside_write_guards(sizes)
        });
    }

    fn fits_beside_pins(&self, read_bytes: u64) -> bool {
        let held = self.read_layer.stats().pinned_bytes + self.flusher().charges.loaned_bytes();
        held.saturating_add(self.settings().frame_bytes()) < read_bytes
    }

    fn fits_beside_write_guards(&self, sizes: Sizes) -> bool {
        self.write_cache.guarded_bytes() + self.settings().frame_bytes() <= sizes.write_bytes
    }
}
