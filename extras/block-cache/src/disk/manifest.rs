//! Which records of a folder may be believed, and the events that it is written as.

use super::format::{Batch, FileId, Frame, Input, Position, SegmentId, Session, frame, put_all};
use hashbrown::HashMap;
use siphasher::sip128::SipHasher13;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};

/// The most that these take in a manifest.
pub(super) const NAME_BYTES: u64 = 25;
/// A record is dead or popular, and never both.
pub(super) const DEAD_BYTES: u64 = 4;
pub(super) const SEGMENT_BYTES: u64 = 77;
pub(super) const FIXED_BYTES: u64 = 49;

/// A record is live if its segment lists it, it is not dead, and a name is bound to its file.
pub(super) struct Manifest {
    name_key: [u64; 2],
    names: HashMap<NameHash, Arc<Binding>>,
    segments: BTreeMap<SegmentId, (SegmentInfo, Vec<Position>)>,
    dead_records: u64,
    /// Only from a close to the next opening. In between, the index knows it.
    popular: BTreeMap<SegmentId, Vec<Position>>,
    written: Written,
}

/// A name, hashed with a secret key so that no one can choose two that collide.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct NameHash(pub(super) [u64; 2]);

/// What a name stands for now. Whatever may still write a block of the file holds one.
#[derive(Default)]
pub(super) struct Binding {
    id: AtomicU64,
    /// About what the blocks of that id take on disk.
    stored_bytes: AtomicU64,
    clears_under_way: AtomicU32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SegmentInfo {
    pub(super) id: SegmentId,
    /// Within a queue, the lowest is evicted first.
    pub(super) rank: u64,
    pub(super) queue: Queue,
    /// Nothing is ever added to it.
    pub(super) is_sealed: bool,
    pub(super) records: u64,
    pub(super) data_bytes: u64,
    pub(super) key_bytes: u64,
}

/// The queues of S3-FIFO.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Queue {
    Small,
    Main,
}

/// The bytes written on one day, which is counted from 1970 in UTC.
#[derive(Clone, Copy, Default)]
pub(super) struct Written {
    pub(super) day: u64,
    pub(super) bytes: u64,
}

#[derive(Clone, Copy)]
pub(super) enum Event<'a> {
    Segment(SegmentInfo),
    Drop(SegmentId),
    Dead(SegmentId, &'a [Position]),
    Bind(NameHash, FileId),
    Written(Written),
    Popular(SegmentId, &'a [Position]),
}

impl Manifest {
    pub(super) fn new(name_key: [u64; 2]) -> Self {
        let (names, segments, popular, written) = Default::default();
        Self { name_key, names, segments, dead_records: 0, popular, written }
    }

    pub(super) fn empty_with_same_key(&self) -> Self {
        Self::new(self.name_key)
    }

    /// A snapshot, and any frames of events after it. An incomplete last one was never acknowledged.
    pub(super) fn decode(bytes: &[u8], session: Session) -> Option<Self> {
        let mut input = Input::new(bytes);
        let Frame::Sound(mut snapshot) = input.frame(session.0) else { return None };
        let mut manifest = Self::new(snapshot.numbers()?);
        manifest.replay(snapshot)?;
        loop {
            match input.frame(session.0) {
                Frame::Sound(events) => manifest.replay(events)?,
                Frame::Incomplete => return Some(manifest),
                Frame::Damaged => return None,
            }
        }
    }

    pub(super) fn encode(&self, session: Session) -> Vec<u8> {
        frame(session.0, |out| {
            out.reserve(self.encoded_bytes() as usize);
            put_all(out, self.name_key);
            Event::Written(self.written).encode(out);
            for (&name, binding) in &self.names {
                Event::Bind(name, binding.id()).encode(out);
            }
            for (info, dead) in self.segments.values() {
                Event::Segment(*info).encode(out);
                Event::Dead(info.id, dead).encode(out);
            }
            for (&id, positions) in &self.popular {
                Event::Popular(id, positions).encode(out);
            }
        })
    }

    pub(super) fn apply(&mut self, event: Event<'_>) {
        match event {
            Event::Segment(info) => {
                let (listed, dead) = self.segments.entry(info.id).or_insert((info, Vec::new()));
                *listed = info;
                // It may have been shortened. One that still grows has dead records before it lists them.
                if info.is_sealed {
                    self.dead_records -= dead.len() as u64;
                    dead.retain(|position| position.byte() < info.data_bytes);
                    self.dead_records += dead.len() as u64;
                }
            }
            Event::Drop(id) => drop(self.take_segment(id)),
            Event::Dead(id, positions) => {
                if let Some((_, dead)) = self.segments.get_mut(&id) {
                    dead.extend_from_slice(positions);
                    self.dead_records += positions.len() as u64;
                }
            }
            Event::Bind(name, id) => self.names.entry(name).or_default().id.store(id.0, SeqCst),
            Event::Written(written) => self.written = written,
            Event::Popular(id, positions) => _ = self.popular.insert(id, positions.to_vec()),
        }
    }

    fn replay(&mut self, mut input: Input<'_>) -> Option<()> {
        while let Some([tag]) = input.array() {
            let positions: Vec<Position>;
            let event = match tag {
                1 => {
                    let [id, rank, records, data_bytes, key_bytes] = input.numbers()?;
                    let [is_main @ (0 | 1), is_sealed @ (0 | 1)] = input.array()? else {
                        return None;
                    };
                    let queue = if is_main == 1 { Queue::Main } else { Queue::Small };
                    let (id, is_sealed) = (SegmentId(id), is_sealed == 1);
                    let info =
                        SegmentInfo { id, rank, queue, is_sealed, records, data_bytes, key_bytes };
                    Event::Segment(info)
                }
                2 => Event::Drop(input.numbers().map(|[id]| SegmentId(id))?),
                3 | 6 => {
                    let [id, count] = input.numbers()?;
                    let (words, _) = input.take(count.checked_mul(DEAD_BYTES)?)?.as_chunks();
                    positions = words.iter().map(|&it| Position(u32::from_le_bytes(it))).collect();
                    let event = if tag == 3 { Event::Dead } else { Event::Popular };
                    event(SegmentId(id), &positions)
                }
                4 => {
                    let [low, high, id] = input.numbers()?;
                    Event::Bind(NameHash([low, high]), FileId(id))
                }
                5 => Event::Written(input.numbers().map(|[day, bytes]| Written { day, bytes })?),
                _ => return None,
            };
            self.apply(event);
        }
        Some(())
    }

    pub(super) fn hash_name(&self, name: &str) -> NameHash {
        let [low, high] = self.name_key;
        let hash = SipHasher13::new_with_keys(low, high).hash(name.as_bytes());
        NameHash([hash.h1, hash.h2])
    }

    pub(super) fn binding(&self, name: NameHash) -> Option<&Arc<Binding>> {
        self.names.get(&name)
    }

    pub(super) fn bindings(&self) -> impl ExactSizeIterator<Item = &Arc<Binding>> {
        self.names.values()
    }

    /// Forgetting a name is always safe: it is bound to a new id when it is next used.
    pub(super) fn retain_names(&mut self, mut is_kept: impl FnMut(&Arc<Binding>) -> bool) {
        self.names.retain(|_, binding| is_kept(binding));
        self.names.shrink_to_fit();
    }

    pub(super) fn forget_name(&mut self, name: NameHash) {
        self.names.remove(&name);
    }

    pub(super) fn segments(&self) -> impl Iterator<Item = SegmentInfo> {
        self.segments.values().map(|(info, _)| *info)
    }

    /// Removes a segment, and returns its dead records.
    pub(super) fn take_segment(&mut self, id: SegmentId) -> Vec<Position> {
        let dead = self.segments.remove(&id).map(|(_, dead)| dead).unwrap_or_default();
        self.dead_records -= dead.len() as u64;
        dead
    }

    pub(super) fn dead_count(&self, id: SegmentId) -> usize {
        self.segments.get(&id).map_or(0, |(_, dead)| dead.len())
    }

    pub(super) fn take_popular(&mut self) -> BTreeMap<SegmentId, Vec<Position>> {
        std::mem::take(&mut self.popular)
    }

    pub(super) fn written(&self) -> Written {
        self.written
    }

    pub(super) fn encoded_bytes(&self) -> u64 {
        FIXED_BYTES
            + NAME_BYTES * self.names.len() as u64
            + SEGMENT_BYTES * self.segments.len() as u64
            + DEAD_BYTES * self.dead_records
    }

    pub(super) fn memory_bytes(&self) -> u64 {
        const BINDING_BYTES: usize = 48;
        const SEGMENT_BYTES: usize = 256;
        let names = self.names.allocation_size() + BINDING_BYTES * self.names.len();
        (names + SEGMENT_BYTES * self.segments.len()) as u64 + 2 * DEAD_BYTES * self.dead_records
    }
}

impl SegmentInfo {
    pub(super) fn empty(id: SegmentId, rank: u64, queue: Queue) -> Self {
        Self { id, rank, queue, is_sealed: false, records: 0, data_bytes: 0, key_bytes: 0 }
    }

    pub(super) fn with(self, batch: &Batch) -> Self {
        Self {
            records: self.records + batch.records.len() as u64,
            data_bytes: batch.data_bytes,
            key_bytes: self.key_bytes + batch.key_bytes(),
            ..self
        }
    }
}

impl Event<'_> {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Segment(info) => {
                out.push(1);
                put_all(out, [info.id.0, info.rank, info.records, info.data_bytes, info.key_bytes]);
                out.extend([u8::from(info.queue == Queue::Main), u8::from(info.is_sealed)]);
            }
            Self::Drop(id) => {
                out.push(2);
                put_all(out, [id.0]);
            }
            Self::Dead(id, positions) | Self::Popular(id, positions) => {
                out.push(if matches!(self, Self::Dead(..)) { 3 } else { 6 });
                put_all(out, [id.0, positions.len() as u64]);
                out.extend(positions.iter().flat_map(|position| position.0.to_le_bytes()));
            }
            Self::Bind(NameHash([low, high]), id) => {
                out.push(4);
                put_all(out, [low, high, id.0]);
            }
            Self::Written(Written { day, bytes }) => {
                out.push(5);
                put_all(out, [day, bytes]);
            }
        }
    }
}

impl Binding {
    #[inline]
    pub(super) fn id(&self) -> FileId {
        FileId(self.id.load(SeqCst))
    }

    pub(super) fn add_stored_bytes(&self, bytes: u64) {
        self.stored_bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn take_stored_bytes(&self) -> u64 {
        self.stored_bytes.swap(0, Relaxed)
    }

    /// Whether memory may still hold blocks from before the id that the caller has just read.
    pub(super) fn is_being_cleared(&self) -> bool {
        self.clears_under_way.load(SeqCst) > 0
    }

    /// Runs `clear`, which changes the id and then empties memory.
    pub(super) fn while_clearing(&self, clear: impl FnOnce()) {
        self.clears_under_way.fetch_add(1, SeqCst);
        // After a panic the count stays up, which only keeps the file's blocks off the disk.
        clear();
        self.clears_under_way.fetch_sub(1, SeqCst);
    }
}
