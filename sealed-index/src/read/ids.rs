//! From LID to ID and back.

use crate::View;
use crate::blocks::column::Column;
use cache_core::Ref;
use index_format::{DocPosition, Error, IDS_PER_BLOCK, Id, Lid, Mid, Rid};
use std::ops::{Range, RangeInclusive};

const NEAR_LIDS: usize = 8;

/// The block last used of one layer. Neighbouring LIDs then cost one load even with no cache.
pub(crate) struct LastBlock<'a, V>(Option<(u32, Ref<'a, V>)>);

impl<'a, V> LastBlock<'a, V> {
    pub(crate) fn new() -> Self {
        Self(None)
    }

    #[inline]
    pub(crate) fn get(
        &mut self,
        index: u32,
        load: impl FnOnce(u32) -> Result<Ref<'a, V>, Error>,
    ) -> Result<&V, Error> {
        self.0.take_if(|(held, _)| *held != index);
        Ok(match &mut self.0 {
            Some((_, block)) => block,
            empty => &empty.insert((index, load(index)?)).1,
        })
    }
}

fn block_and_offset(lid: Lid) -> (u32, usize) {
    (lid.0 / IDS_PER_BLOCK, (lid.0 % IDS_PER_BLOCK) as usize)
}

pub(crate) struct Ids<'v, 'a> {
    view: &'v View<'a>,
    mids: LastBlock<'a, Column<Mid>>,
    rids: LastBlock<'a, Column<Rid>>,
}

impl<'v, 'a> Ids<'v, 'a> {
    pub(crate) fn new(view: &'v View<'a>) -> Self {
        Self { view, mids: LastBlock::new(), rids: LastBlock::new() }
    }

    #[inline]
    pub(crate) fn id_of(&mut self, lid: Lid) -> Result<Option<Id>, Error> {
        if !(Lid(1)..=self.view.registry.last_lid()).contains(&lid) {
            return Ok(None);
        }
        let (block, offset) = block_and_offset(lid);
        let mid = self.mids.get(block, |block| self.view.mids(block))?.get(offset);
        let rid = self.rids.get(block, |block| self.view.rids(block))?.get(offset);
        Ok(mid.zip(rid).map(|(mid, rid)| Id { mid, rid }))
    }

    /// For a LID that the fraction has.
    pub(crate) fn mid_of(&mut self, lid: Lid) -> Result<Option<Mid>, Error> {
        let (block, offset) = block_and_offset(lid);
        Ok(self.mids.get(block, |block| self.view.mids(block))?.get(offset))
    }

    pub(crate) fn lid_of(&mut self, id: Id) -> Result<Option<Lid>, Error> {
        let last_ids = self.view.registry.last_ids();
        let block = last_ids.partition_point(|&last| last > id);
        if block == last_ids.len() {
            return Ok(None);
        }
        let mids = self.mids.get(block as u32, |block| self.view.mids(block))?;
        let start = mids.partition_point(usize::from(block == 0)..mids.len(), |mid| mid > id.mid);
        if mids.get(start) != Some(id.mid) {
            return Ok(None);
        }
        // Few documents share a time, so the next ones are tried before all the rest.
        let near = mids.len().min(start + NEAR_LIDS);
        let far = if mids.get(near) == Some(id.mid) { mids.len() } else { near };
        let end = mids.partition_point(start..far, |mid| mid == id.mid);
        let rids = self.rids.get(block as u32, |block| self.view.rids(block))?;
        let at = rids.partition_point(start..end, |rid| rid > id.rid);
        let is_found = at < end && rids.get(at) == Some(id.rid);
        Ok(is_found.then(|| Lid(block as u32 * IDS_PER_BLOCK + at as u32)))
    }

    /// The LIDs of a time span. An end that lies outside the fraction loads nothing.
    pub(crate) fn lids_in(&mut self, span: &RangeInclusive<Mid>) -> Result<Range<u32>, Error> {
        let info = self.view.info();
        // Rounded as the documents' times were, so that a document's own time finds it.
        let [from, to] = [span.start(), span.end()].map(|&end| info.version.round_down(end));
        if span.is_empty() || from > info.to || to < info.from {
            return Ok(0..0);
        }
        let inner_ends = [to, from].into_iter().filter(|&end| info.from < end && end < info.to);
        self.view
            .prefetch_ids(inner_ends.map(|mid| self.view.lid_near(Id { mid, rid: Rid(0) })))?;
        let start = if to >= info.to { 1 } else { self.first_lid_not(|mid| mid > to)? };
        let end =
            if from <= info.from { info.lids + 1 } else { self.first_lid_not(|mid| mid >= from)? };
        Ok(start..end)
    }

    pub(crate) fn first_lid_not(&mut self, is_newer: impl Fn(Mid) -> bool) -> Result<u32, Error> {
        let last_ids = self.view.registry.last_ids();
        let block = last_ids.partition_point(|last| is_newer(last.mid));
        if block == last_ids.len() {
            return Ok(self.view.info().lids + 1);
        }
        let mids = self.mids.get(block as u32, |block| self.view.mids(block))?;
        let offset = mids.partition_point(0..mids.len(), is_newer);
        Ok((block as u32 * IDS_PER_BLOCK + offset as u32).max(1))
    }
}

/// From an ID to its document's place.
pub(crate) struct Positions<'v, 'a> {
    pub(crate) ids: Ids<'v, 'a>,
    params: LastBlock<'a, Column<DocPosition>>,
}

impl<'v, 'a> Positions<'v, 'a> {
    pub(crate) fn new(view: &'v View<'a>) -> Self {
        Self { ids: Ids::new(view), params: LastBlock::new() }
    }

    pub(crate) fn of(&mut self, id: Id) -> Result<Option<DocPosition>, Error> {
        // This is the first LID with the ID. Those after it may point at another document.
        let Some((block, offset)) = self.ids.lid_of(id)?.map(block_and_offset) else {
            return Ok(None);
        };
        Ok(self.params.get(block, |block| self.ids.view.params(block))?.get(offset))
    }
}

impl View<'_> {
    /// A LID of the block in which this ID would be.
    pub(crate) fn lid_near(&self, id: Id) -> u32 {
        let block = self.registry.last_ids().partition_point(|&last| last > id);
        (block as u32).saturating_mul(IDS_PER_BLOCK)
    }

    /// The ID at a LID, if the fraction has that many.
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn id_of(&self, lid: Lid) -> Result<Option<Id>, Error> {
        Ids::new(self).id_of(lid)
    }

    /// The IDs at those of the LIDs that the fraction has. Neighbours share their loads.
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn ids_of(&self, lids: impl IntoIterator<Item = Lid>) -> Result<Vec<Id>, Error> {
        let mut ids = Ids::new(self);
        lids.into_iter().filter_map(|lid| ids.id_of(lid).transpose()).collect()
    }

    /// The first LID of a document, if the fraction has it.
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn lid_of(&self, id: Id) -> Result<Option<Lid>, Error> {
        Ids::new(self).lid_of(id)
    }
}
