//! Where a page lies in its file, and its checksum.

use crate::PageNo;

pub(crate) const CHECKSUM_BYTES: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Layout {
    /// On the disk, with the checksum.
    pub(crate) page_size: usize,
    pub(crate) has_checksums: bool,
}

impl Layout {
    pub(crate) fn offset(self, page: PageNo) -> u64 {
        u64::from(page.0) * self.page_size as u64
    }

    /// The part of a page that its user sees.
    pub(crate) fn content_size(self) -> usize {
        self.page_size - if self.has_checksums { CHECKSUM_BYTES } else { 0 }
    }

    /// Fills in the checksum of a whole page.
    pub(crate) fn seal(self, page: PageNo, stored: &mut [u8]) {
        if self.has_checksums {
            let (content, trailer) = stored.split_at_mut(self.content_size());
            trailer.copy_from_slice(&checksum(page, content));
        }
    }

    pub(crate) fn is_intact(self, page: PageNo, stored: &[u8]) -> bool {
        let (content, trailer) = stored.split_at(self.content_size());
        !self.has_checksums || trailer == checksum(page, content)
    }
}

/// It covers the page's number, so a page that was written to the wrong place does not match.
fn checksum(page: PageNo, content: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&page.0.to_le_bytes());
    hasher.update(content);
    hasher.finalize().to_le_bytes()
}
