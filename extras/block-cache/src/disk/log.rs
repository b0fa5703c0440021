//! The segments of an open folder: adding to them, deleting them, and the space that they take.

use super::format::{BATCH_BYTES, KEY_BYTES, Record, SegmentId, record_bytes};
use super::index::Value;
use super::limits::Limits;
use super::manifest::{self, Event, Queue, SegmentInfo, Written};
use super::segment::{Appended, PAGE_BYTES, Segment, Source};
use super::shared::Shared;
use super::storage::{Open, Storage};
use super::table::Entry;
use std::io;
use std::sync::Arc;

/// The header, and the manifest with its last page.
pub(super) const FIXED_BYTES: u64 = 2 * PAGE_BYTES + manifest::FIXED_BYTES;
/// The most that a batch adds beside its records: its padding, and the last pages of a new segment.
pub(super) const BATCH_COST: u64 = 3 * PAGE_BYTES + BATCH_BYTES + manifest::SEGMENT_BYTES;
const SECONDS_A_DAY: u64 = 24 * 60 * 60;

/// Its files never take more than [`Self::used_bytes`], even once the manifest is written.
pub(super) struct Log {
    /// In the order of their ranks.
    members: Vec<Member>,
    /// Segments that are no longer believed and whose files may still be there, with their sizes.
    doomed: Vec<(SegmentId, u64)>,
    next_rank: u64,
}

#[derive(Clone)]
pub(super) struct Member {
    pub(super) segment: Arc<Segment>,
    pub(super) info: SegmentInfo,
    /// What its files may still have after its end.
    stray_bytes: u64,
}

/// A value of the index that is to become a new record.
pub(super) struct Addition {
    pub(super) value: Value,
    pub(super) hits: u8,
}

/// The most that a record adds to [`Log::used_bytes`].
pub(super) fn record_cost(len: u64) -> u64 {
    record_bytes(len) + KEY_BYTES + manifest::DEAD_BYTES + manifest::NAME_BYTES
}

/// What a segment takes in its files and in the manifest.
pub(super) fn footprint(info: &SegmentInfo) -> u64 {
    info.data_bytes.next_multiple_of(PAGE_BYTES)
        + info.key_bytes.next_multiple_of(PAGE_BYTES)
        + manifest::SEGMENT_BYTES
        + manifest::DEAD_BYTES * info.records
}

impl Member {
    pub(super) fn new(segment: Segment, info: SegmentInfo) -> Self {
        Self { segment: Arc::new(segment), info, stray_bytes: 0 }
    }

    pub(super) fn bytes(&self) -> u64 {
        footprint(&self.info) + self.stray_bytes
    }

    /// Visits its records, as far as their keys can be read.
    pub(super) fn for_each_record(&self, shared: &Shared, mut visit: impl FnMut(Record)) {
        let visited = self.segment.for_each_batch(&*shared.storage, &self.info, |batch| {
            batch.records.into_iter().for_each(&mut visit);
        });
        if let Err(error) = visited {
            shared.counters.count_failure(&error);
        }
    }

    /// Cuts off whatever follows the batches that it lists.
    pub(super) fn truncate(&self, storage: &dyn Storage) -> io::Result<()> {
        let keys = storage.open(&self.info.id.keys_name(), Open::EXISTING)?;
        for (file, len) in
            [(self.segment.data(), self.info.data_bytes), (&*keys, self.info.key_bytes)]
        {
            if file.len()? > len {
                file.set_len(len)?;
            }
        }
        Ok(())
    }
}

impl Log {
    pub(super) fn new(mut members: Vec<Member>) -> Self {
        members.sort_by_key(|member| member.info.rank);
        let next_rank = members.last().map_or(0, |member| member.info.rank + 1);
        Self { members, doomed: Vec::new(), next_rank }
    }

    pub(super) fn members(&self) -> &[Member] {
        &self.members
    }

    pub(super) fn newest_unsealed(&self, queue: Queue) -> Option<usize> {
        self.members.iter().rposition(|it| it.info.queue == queue && !it.info.is_sealed)
    }

    /// With a manifest of so many names. Those that have no record are left out of it if need be.
    pub(super) fn used_bytes(&self, names: usize) -> u64 {
        let records = self.members.iter().map(|member| member.info.records).sum();
        self.bytes_without_names() + manifest::NAME_BYTES * (names as u64).min(records)
    }

    pub(super) fn bytes_without_names(&self) -> u64 {
        let doomed: u64 = self.doomed.iter().map(|(_, bytes)| bytes).sum();
        FIXED_BYTES + doomed + self.members.iter().map(Member::bytes).sum::<u64>()
    }

    /// Writes one batch, for which the caller has made room, and has the index point to it.
    pub(super) fn append(
        &mut self,
        shared: &Shared,
        limits: Limits,
        queue: Queue,
        additions: &[Addition],
    ) -> io::Result<()> {
        let bytes: u64 = additions.iter().map(|it| record_bytes(it.value.len())).sum();
        // Few sizes, so that the pool can use one buffer again.
        let buffer_bytes = bytes.next_power_of_two().clamp(PAGE_BYTES, limits.write_bytes());
        let mut buffer = shared.pool.allocate(buffer_bytes as usize)?;
        let head = self.head(shared, limits, queue)?;
        let Member { segment, info, .. } = &mut self.members[head];
        let sources: Vec<Source<'_>> = additions.iter().map(|it| it.value.source()).collect();
        let result =
            segment.append(&*shared.storage, info, &sources, (buffer.bytes_mut(), &shared.pool));
        let Appended { batch, is_sound } = match result {
            Ok(appended) => appended,
            Err(error) => {
                let cost: u64 = sources.iter().map(|source| record_cost(source.len())).sum();
                self.seal_after_failure(shared, head, BATCH_COST + cost);
                return Err(error);
            }
        };
        // The batch is listed last, so that any of its records that is out of date is dead by then.
        for ((record, addition), is_sound) in batch.records.iter().zip(additions).zip(is_sound) {
            let hash = shared.index.hash(record.key);
            if !is_sound {
                shared.counters.damaged.add(1);
                shared.index.discard(hash, &addition.value);
            }
            let entry = Entry { location: segment.locate(record), hits: addition.hits };
            shared.index.publish(hash, &addition.value, entry);
        }
        let bytes = batch.data_bytes - info.data_bytes + batch.key_bytes();
        *info = info.with(&batch);
        let mut written = written_today(shared);
        written.bytes = written.bytes.saturating_add(bytes);
        shared.journal.record(&[Event::Segment(*info), Event::Written(written)]);
        shared.counters.written_bytes.add(bytes);
        Ok(())
    }

    /// Moves a segment to the end of the main queue, with no copying.
    pub(super) fn requeue(&mut self, shared: &Shared, id: SegmentId) {
        let Some(mut member) = self.take(id) else { return };
        let rank = self.new_rank();
        member.info = SegmentInfo { rank, queue: Queue::Main, is_sealed: true, ..member.info };
        shared.journal.record(&[Event::Segment(member.info)]);
        self.members.push(member);
    }

    /// Takes a segment out of the manifest, and seals it. It can still be read until [`Self::delete`].
    pub(super) fn disown(&mut self, shared: &Shared, id: SegmentId) {
        shared.journal.record(&[Event::Drop(id)]);
        for member in self.members.iter_mut().filter(|member| member.info.id == id) {
            member.info.is_sealed = true;
        }
    }

    /// Like [`Self::disown`], for the batches after those of `kept`. They can still be read until [`Self::cut`].
    pub(super) fn disown_tail(&mut self, shared: &Shared, kept: SegmentInfo) {
        let Some(member) = self.members.iter_mut().find(|it| it.info.id == kept.id) else { return };
        member.stray_bytes += footprint(&member.info) - footprint(&kept);
        member.info = SegmentInfo { is_sealed: true, ..kept };
        shared.journal.record(&[Event::Segment(member.info)]);
    }

    /// Frees a tail that has been disowned, and that the index no longer points to.
    pub(super) fn cut(&mut self, shared: &Shared, id: SegmentId) -> io::Result<()> {
        let Some(member) = self.members.iter_mut().find(|it| it.info.id == id) else {
            return Ok(());
        };
        // Again, to drop the records of the tail that have died meanwhile.
        shared.journal.record(&[Event::Segment(member.info)]);
        member.truncate(&*shared.storage)?;
        member.stray_bytes = 0;
        Ok(())
    }

    /// Deletes a segment that has been disowned.
    pub(super) fn delete(&mut self, shared: &Shared, id: SegmentId) -> io::Result<()> {
        let Some(member) = self.take(id) else { return Ok(()) };
        let segment = &member.segment;
        if segment.live_bytes.get() > 0 {
            shared.index.forget_segment(segment.slot());
        }
        shared.index.set_segment(segment.slot(), None);
        // Otherwise a reader that is the last to close the file would wait while it is freed.
        _ = segment.data().set_len(0);
        self.doomed.push((id, member.bytes()));
        self.delete_doomed(&*shared.storage)
    }

    pub(super) fn delete_doomed(&mut self, storage: &dyn Storage) -> io::Result<()> {
        while let Some(&(id, _)) = self.doomed.last() {
            storage.remove(&id.data_name())?;
            storage.remove(&id.keys_name())?;
            self.doomed.pop();
        }
        Ok(())
    }

    /// The place of the segment that the queue's next batch goes to.
    fn head(&mut self, shared: &Shared, limits: Limits, queue: Queue) -> io::Result<usize> {
        if let Some(place) = self.newest_unsealed(queue)
            && let SegmentInfo { data_bytes, key_bytes, records, .. } = self.members[place].info
            && data_bytes + key_bytes < limits.segment_bytes()
            && records < limits.segment_records()
        {
            return Ok(place);
        }
        let is_free = |slot: &u8| self.members.iter().all(|member| member.segment.slot() != *slot);
        let slot =
            (0..=u8::MAX).find(is_free).ok_or_else(|| io::Error::other("too many segments"))?;
        let (id, rank) = (SegmentId(shared.storage.random()), self.new_rank());
        let how = Open { may_create: true, is_direct: shared.options.is_direct };
        let segment = Segment::open(&*shared.storage, id, slot, how)
            .inspect_err(|_| self.doomed.push((id, 0)))?;
        let info = SegmentInfo::empty(id, rank, queue);
        let member = Member::new(segment, info);
        shared.journal.record(&[Event::Segment(info)]);
        shared.index.set_segment(slot, Some(Arc::clone(&member.segment)));
        self.members.push(member);
        Ok(self.members.len() - 1)
    }

    /// A place that may have been written is never written again, or a lost write could bring back a
    /// record with the right checksum and an older value.
    fn seal_after_failure(&mut self, shared: &Shared, place: usize, cost: u64) {
        let member = &mut self.members[place];
        member.info.is_sealed = true;
        shared.journal.record(&[Event::Segment(member.info)]);
        if member.truncate(&*shared.storage).is_err() {
            member.stray_bytes = cost;
        }
        if member.info.records == 0 {
            let id = member.info.id;
            self.disown(shared, id);
            // It stays doomed if this fails.
            _ = self.delete(shared, id);
        }
    }

    fn take(&mut self, id: SegmentId) -> Option<Member> {
        let place = self.members.iter().position(|member| member.info.id == id)?;
        Some(self.members.remove(place))
    }

    fn new_rank(&mut self) -> u64 {
        self.next_rank += 1;
        self.next_rank - 1
    }
}

pub(super) fn written_today(shared: &Shared) -> Written {
    let day = shared.storage.now().as_secs() / SECONDS_A_DAY;
    let written = shared.journal.read(|manifest| manifest.written());
    if written.day == day { written } else { Written { day, bytes: 0 } }
}
