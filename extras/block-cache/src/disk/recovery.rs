//! Rebuilding the index from the files of keys, as far as the manifest vouches for them and they fit.

use super::counters::Counters;
use super::format::{Batch, FileId, Input, KEY_BYTES, Position, SegmentId, record_bytes};
use super::index::{Tables, TablesBuilder};
use super::limits::{ENTRY_BYTES, Limits, MAX_SEGMENTS};
use super::log::{self, Member, footprint};
use super::manifest::{Event, Manifest, NAME_BYTES, SegmentInfo};
use super::segment::Segment;
use super::storage::{Open, Storage, is_shortage};
use super::table::Entry;
use hashbrown::{HashMap, HashSet};
use std::cmp::Reverse;
use std::iter::Peekable;
use std::{io, vec};

/// About what a name takes in memory and in the witness.
const NAME_MEMORY_BYTES: u64 = 100;

/// Changes no file. It leaves in the manifest exactly what it has put in the tables, so that no record that
/// the index lacks can be believed by a later opening. It fails rather than drop sound segments for lack of descriptors.
pub(super) fn recover(
    storage: &dyn Storage,
    manifest: &mut Manifest,
    (limits, is_direct): (Limits, bool),
    counters: &Counters,
) -> io::Result<(Tables, Vec<Member>)> {
    let mut listed: Vec<_> = manifest.segments().collect();
    listed.sort_by_key(|info| Reverse(info.rank));
    let listed: Vec<_> =
        listed.into_iter().map(|info| (info, manifest.take_segment(info.id))).collect();
    let live = listed.iter().map(|(info, dead)| info.records.saturating_sub(dead.len() as u64));
    let most = (limits.index_bytes() / ENTRY_BYTES).min(limits.disk_bytes / KEY_BYTES);
    let mut recovery = Recovery {
        storage,
        how: Open { may_create: false, is_direct },
        counters,
        tables: TablesBuilder::new(
            storage.random(),
            live.fold(0, u64::saturating_add).min(most) as usize,
        ),
        stored_bytes: manifest.bindings().map(|binding| (binding.id(), 0)).collect(),
        disk_left: limits.disk_bytes - log::FIXED_BYTES,
        memory_left: limits.index_bytes(),
    };
    let (mut members, mut popular) = (Vec::new(), manifest.take_popular());
    for (place, (info, dead)) in listed.into_iter().take(MAX_SEGMENTS).enumerate() {
        let info = SegmentInfo { rank: (MAX_SEGMENTS - place) as u64, ..info };
        let popular = Marks::new(popular.remove(&info.id).unwrap_or_default());
        match recovery.read_segment(info, place as u8, (Marks::new(dead), popular)) {
            Ok((member, dead)) if member.info.records > 0 => {
                manifest.apply(Event::Segment(member.info));
                manifest.apply(Event::Dead(info.id, &dead));
                members.push(member);
            }
            Ok(_) => {}
            Err(error) if is_shortage(&error) => return Err(error),
            Err(_) if info.records == 0 => {}
            Err(error) => counters.count_failure(&error),
        }
    }
    manifest.retain_names(|binding| {
        let bytes = recovery.stored_bytes.remove(&binding.id()).unwrap_or(0);
        binding.add_stored_bytes(bytes);
        bytes > 0
    });
    let (tables, left_out) = recovery.tables.build();
    for location in left_out {
        for Member { segment, .. } in members.iter().filter(|it| it.segment.slot() == location.slot)
        {
            segment.live_bytes.subtract(record_bytes(location.len));
            manifest.apply(Event::Dead(segment.id(), &[location.position]));
        }
    }
    Ok((tables, members))
}

/// Deletes the segments, and the parts of them, that are not among `members`.
pub(super) fn delete_the_rest(
    storage: &dyn Storage,
    listed: &[String],
    members: &[Member],
) -> io::Result<()> {
    let kept: HashSet<u64> = members.iter().map(|member| member.info.id.0).collect();
    for name in listed {
        if SegmentId::of_name(name).is_some_and(|id| !kept.contains(&id.0)) {
            storage.remove(name)?;
        }
    }
    members.iter().filter(|it| it.info.is_sealed).try_for_each(|member| member.truncate(storage))
}

struct Recovery<'a> {
    storage: &'a dyn Storage,
    how: Open,
    counters: &'a Counters,
    tables: TablesBuilder,
    /// For each file that a name is bound to.
    stored_bytes: HashMap<FileId, u64>,
    disk_left: u64,
    memory_left: u64,
}

/// Some records of a segment, which is read from its front.
struct Marks(Peekable<vec::IntoIter<Position>>);

impl Marks {
    fn new(mut positions: Vec<Position>) -> Self {
        positions.sort_unstable();
        Self(positions.into_iter().peekable())
    }

    /// Each call is for a later position than the last.
    fn has(&mut self, position: Position) -> bool {
        while self.0.next_if(|&mark| mark < position).is_some() {}
        self.0.peek() == Some(&position)
    }
}

impl Recovery<'_> {
    /// The batches of a segment, up to the first that is damaged or does not fit, and its dead records.
    fn read_segment(
        &mut self,
        listed: SegmentInfo,
        slot: u8,
        mut marks: (Marks, Marks),
    ) -> io::Result<(Member, Vec<Position>)> {
        let segment = Segment::open(self.storage, listed.id, slot, self.how)?;
        let keys_file = self.storage.open(&listed.id.keys_name(), Open::EXISTING)?;
        let lens = (segment.data().len()?, keys_file.len()?);
        let keys = keys_file.read_prefix(listed.key_bytes.min(self.disk_left))?;

        let (mut input, mut dead) = (Input::new(&keys), Vec::new());
        let mut info = SegmentInfo::empty(listed.id, listed.rank, listed.queue);
        let (mut paid, mut is_damaged) = (0, false);
        while info.key_bytes < listed.key_bytes {
            let batch = Batch::decode(&mut input, listed.id, info.data_bytes);
            let Some(batch) = batch.filter(|batch| batch.data_bytes <= lens.0) else {
                is_damaged = listed.key_bytes <= keys.len() as u64 || lens.1 < listed.key_bytes;
                break;
            };
            let count = batch.records.len() as u64;
            let longer = info.with(&batch);
            let cost = footprint(&longer) - paid;
            if cost + NAME_BYTES * count > self.disk_left || ENTRY_BYTES * count > self.memory_left
            {
                break;
            }
            self.disk_left -= cost;
            (paid, info) = (paid + cost, longer);
            self.add_batch(&segment, &batch, &mut marks, &mut dead);
        }
        self.counters.damaged.add(u64::from(is_damaged));
        // Places that may have been written are never written again.
        let kept = (info.data_bytes, info.key_bytes);
        info.is_sealed =
            listed.is_sealed || kept != lens || kept != (listed.data_bytes, listed.key_bytes);
        Ok((Member::new(segment, info), dead))
    }

    fn add_batch(
        &mut self,
        segment: &Segment,
        batch: &Batch,
        (listed_dead, popular): &mut (Marks, Marks),
        dead: &mut Vec<Position>,
    ) {
        let mut live_bytes = 0;
        for record in &batch.records {
            let Some(stored_bytes) = self.stored_bytes.get_mut(&record.key.file) else { continue };
            if listed_dead.has(record.position) {
                dead.push(record.position);
                continue;
            }
            let hits = popular.has(record.position).into();
            self.tables.push(record.key, Entry { location: segment.locate(record), hits });
            if *stored_bytes == 0 {
                self.disk_left -= NAME_BYTES;
                self.memory_left = self.memory_left.saturating_sub(NAME_MEMORY_BYTES);
            }
            self.memory_left = self.memory_left.saturating_sub(ENTRY_BYTES);
            *stored_bytes += record_bytes(record.len);
            live_bytes += record_bytes(record.len);
        }
        segment.live_bytes.add(live_bytes);
    }
}
