//! How much of a segment one eviction takes.

use super::format::Record;
use super::limits::Limits;
use super::log::Member;
use super::manifest::SegmentInfo;
use super::shared::Shared;

/// A segment of so many times the present size was written under a higher limit.
const OVERSIZE_FACTOR: u64 = 4;
/// Each cut reads all keys of the segment, so one that is for memory takes at least this part of them.
const MIN_CUT_DIVISOR: u64 = 16;

/// A whole segment, or the end of one that is so large that much of the disk would go with it.
pub(super) struct Victim<'a> {
    pub(super) member: &'a Member,
    pub(super) records: Vec<Record>,
    /// What is left of the segment afterwards.
    pub(super) kept: Option<SegmentInfo>,
}

impl<'a> Victim<'a> {
    pub(super) fn whole(shared: &Shared, member: &'a Member) -> Self {
        let mut records = Vec::new();
        member.for_each_record(shared, |record| records.push(record));
        Self { member, records, kept: None }
    }

    /// About as much as a segment has under these limits.
    pub(super) fn sized(shared: &Shared, member: &'a Member, limits: Limits) -> Self {
        let (info, bytes) = (member.info, limits.segment_bytes());
        let count = limits.segment_records().max(info.records / MIN_CUT_DIVISOR);
        if info.data_bytes <= OVERSIZE_FACTOR * bytes
            && info.records <= OVERSIZE_FACTOR * limits.segment_records()
        {
            return Self::whole(shared, member);
        }
        let (mut records, mut kept) = (Vec::new(), None);
        let mut read = SegmentInfo::empty(info.id, info.rank, info.queue);
        let visited = member.segment.for_each_batch(&*shared.storage, &info, |batch| {
            read = read.with(&batch);
            let is_rest_enough = info.data_bytes.saturating_sub(read.data_bytes) >= bytes
                || info.records.saturating_sub(read.records) >= count;
            if is_rest_enough {
                kept = Some(read);
            } else {
                records.extend(batch.records);
            }
        });
        // A tail cannot leave the index without all of its keys.
        if visited.is_ok() { Self { member, records, kept } } else { Self::whole(shared, member) }
    }

    pub(super) fn data_bytes(&self) -> u64 {
        self.member.info.data_bytes - self.kept.map_or(0, |kept| kept.data_bytes)
    }
}
