//! What is written and what is evicted: S3-FIFO, a segment at a time.
//!
//! A new block goes to the small queue, unless it left that lately. When a segment is evicted, the blocks
//! that were read meanwhile are copied to the main queue.

use super::backoff::Backoff;
use super::format::{FileId, Position, Record, record_bytes};
use super::ghosts::Ghosts;
use super::index::Value;
use super::limits::{ENTRY_BYTES, Limits, MAX_SEGMENTS};
use super::log::{self, Addition, BATCH_COST, Log, Member, record_cost, written_today};
use super::manifest::{self, Event, Manifest, Queue};
use super::segment::PAGE_BYTES;
use super::shared::Shared;
use super::table::Entry;
use super::victim::Victim;
use super::write_queue::Pending;
use hashbrown::HashSet;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

/// The small queue gives way while it has more than this part of the bytes.
const SMALL_DIVISOR: u64 = 10;
/// The blocks of cleared files are looked for once they take this part of the disk.
const CLEARED_DIVISOR: u64 = 32;
/// Unused names are looked for once there are so many new ones, at the least.
const MIN_NEW_NAMES: usize = 1024;
/// Readers can keep making blocks popular, so after so many evictions for one batch none is spared.
const MAX_SPARING_ROUNDS: usize = 4 * MAX_SEGMENTS;
/// For so long after the file system was full, the tier does not try to grow.
const FULL_FOR: Duration = Duration::from_secs(60);

pub(super) struct Writer {
    log: Log,
    ghosts: Ghosts,
    backoff: Backoff,
    /// Why the last write failed, unless one has succeeded since.
    failure: Option<io::Error>,
    /// When the file system was last full, and what the tier had then.
    full: Option<(Duration, u64)>,
    names_after_sweep: usize,
}

/// Which of a victim's blocks are kept.
#[derive(Clone, Copy, PartialEq)]
enum Spare {
    None,
    Read,
    All,
}

impl Writer {
    pub(super) fn new(log: Log, names: usize) -> Self {
        let (ghosts, backoff) = (Ghosts::default(), Backoff::new(0));
        Self { log, ghosts, backoff, failure: None, full: None, names_after_sweep: names }
    }

    /// Writes or skips the next batch, and returns how many blocks have left the queue.
    pub(super) fn write_batch(&mut self, shared: &Shared) -> usize {
        let (batch, limits) = (shared.queue.take_batch(), self.limits(shared));
        let names = shared.names();
        if names > 2 * self.names_after_sweep + MIN_NEW_NAMES + shared.entries() as usize / 16 {
            self.sweep(shared);
        }
        if !batch.is_empty() && !self.backoff.is_paused(&*shared.storage) {
            let result = self.write(shared, limits, &batch);
            self.note(shared, result);
        }
        for pending in &batch {
            let value = Value::Pending(Arc::clone(pending));
            let is_unwritten = shared.index.discard(shared.index.hash(pending.key()), &value);
            if is_unwritten {
                shared.count_skipped(pending);
            }
        }
        shared.journal.restore_witness();
        self.report(shared);
        shared.queue.finish(&batch, limits.queue_sizes());
        batch.len()
    }

    /// Evicts until the index takes at most `bytes` of memory, or has nothing left.
    pub(super) fn shrink(&mut self, shared: &Shared, bytes: u64) {
        let limits = self.limits(shared);
        self.ghosts = Ghosts::default();
        self.sweep(shared);
        while let Some(excess @ 1..) = self.memory_bytes(shared).checked_sub(bytes)
            && let Some(member) = self.next_in_queues()
        {
            let victim = if excess / ENTRY_BYTES >= member.info.records || limits.index_bytes() == 0
            {
                Victim::whole(shared, &member)
            } else {
                Victim::sized(shared, &member, limits)
            };
            if let Err(error) = self.evict(shared, limits, &victim, Spare::None) {
                self.note(shared, Err(error));
            }
            self.sweep_if_names_matter(shared);
        }
        self.report(shared);
    }

    pub(super) fn memory_bytes(&self, shared: &Shared) -> u64 {
        shared.index.memory_bytes() + shared.journal.memory_bytes() + self.ghosts.memory_bytes()
    }

    /// Lets the next batch be tried at once, however the last ones went.
    pub(super) fn end_pause(&self) {
        self.backoff.reset();
    }

    pub(super) fn health(&self) -> io::Result<()> {
        self.failure
            .as_ref()
            .map_or(Ok(()), |error| Err(io::Error::new(error.kind(), error.to_string())))
    }

    /// Leaves out the names that have no record, if the manifest would not fit with them.
    pub(super) fn fit_manifest(&self, shared: &Shared, manifest: &mut Manifest) {
        let name_bytes = manifest::NAME_BYTES * manifest.bindings().len() as u64;
        if self.log.bytes_without_names() + name_bytes > shared.options.limit_bytes {
            let mut stored = HashSet::new();
            for member in self.log.members() {
                member.for_each_record(shared, |record| _ = stored.insert(record.key.file));
            }
            manifest.retain_names(|binding| stored.contains(&binding.id()));
        }
    }

    /// Without it, one pass after a restart would wash out the blocks that have not yet left the small queue.
    pub(super) fn note_popular(&self, by_slot: &[Vec<Position>], manifest: &mut Manifest) {
        for Member { segment, info, .. } in self.log.members() {
            let positions = &by_slot[usize::from(segment.slot())];
            // Some may have died since they were listed, and the manifest has room for each record once.
            let room = (info.records as usize).saturating_sub(manifest.dead_count(info.id));
            manifest.apply(Event::Popular(info.id, &positions[..positions.len().min(room)]));
        }
    }

    /// Brings up to date what other threads read.
    pub(super) fn report(&self, shared: &Shared) {
        let (limits, used) = (self.limits(shared), self.log.used_bytes(shared.names()));
        shared.counters.used_bytes.set(used);
        shared.counters.index_bytes.set(self.memory_bytes(shared));
        let free = limits.disk_bytes.saturating_sub(used + 3 * headroom(limits));
        let has_memory = self.has_memory_for(shared, limits, 3 * limits.segment_records());
        shared.free_bytes.set(if has_memory { free } else { 0 });
    }

    fn limits(&self, shared: &Shared) -> Limits {
        let mut limits = shared.limits();
        if let Some((since, bytes)) = self.full
            && shared.storage.now().abs_diff(since) < FULL_FOR
        {
            limits.disk_bytes = limits.disk_bytes.min(bytes);
        }
        limits
    }

    /// Takes note of whether a batch was written.
    fn note(&mut self, shared: &Shared, result: io::Result<bool>) {
        match result {
            Ok(false) => {}
            Ok(true) => {
                self.backoff.reset();
                self.failure = None;
            }
            Err(error) => {
                if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) {
                    self.full = Some((shared.storage.now(), self.log.used_bytes(shared.names())));
                }
                tracing::warn!(folder = shared.label, %error, "the disk tier cannot write");
                shared.counters.errors.add(1);
                self.backoff.fail(&*shared.storage);
                self.failure = Some(error);
            }
        }
    }

    /// False if it wrote nothing.
    fn write(
        &mut self,
        shared: &Shared,
        limits: Limits,
        batch: &[Arc<Pending>],
    ) -> io::Result<bool> {
        let mut queues = [(Queue::Small, Vec::new()), (Queue::Main, Vec::new())];
        for pending in batch {
            let (hash, value) =
                (shared.index.hash(pending.key()), Value::Pending(Arc::clone(pending)));
            if pending.key().file != pending.binding().id() {
                shared.index.discard(hash, &value);
            } else if shared.index.has(hash, &value) {
                let is_ghost = self.ghosts.remove(hash);
                queues[usize::from(is_ghost)].1.push(Addition { value, hits: 0 });
            }
        }
        let mut has_written = false;
        for (queue, additions) in queues.iter().filter(|(_, additions)| !additions.is_empty()) {
            let (cost, count) = (cost_of(additions), additions.len() as u64);
            // Evicting may use up the day's bytes.
            if !may_write(shared, cost)
                || !self.make_room(shared, limits, cost, count)?
                || !may_write(shared, cost)
            {
                continue;
            }
            self.log.append(shared, limits, *queue, additions)?;
            shared.counters.writes.add(count);
            for Addition { value, .. } in additions {
                if let Value::Pending(pending) = value {
                    pending.binding().add_stored_bytes(record_bytes(value.len()));
                }
            }
            has_written = true;
        }
        Ok(has_written)
    }

    /// False if there can be none.
    fn make_room(
        &mut self,
        shared: &Shared,
        limits: Limits,
        cost: u64,
        count: u64,
    ) -> io::Result<bool> {
        let needed = cost + headroom(limits);
        if log::FIXED_BYTES + needed > limits.disk_bytes {
            return Ok(false);
        }
        self.log.delete_doomed(&*shared.storage)?;
        let mut rounds = 0;
        loop {
            let has_memory = self.has_memory_for(shared, limits, count);
            let has_slot = self.log.members().len() < MAX_SEGMENTS;
            let has_space = self.has_space_for(shared, limits, needed);
            if has_memory && has_slot && has_space {
                return Ok(true);
            }
            if shared.cleared_bytes.get() > limits.disk_bytes / CLEARED_DIVISOR {
                self.sweep(shared);
            }
            let cheapest = match (has_space, has_slot) {
                (false, _) => self.mostly_dead(),
                (true, false) => self.smallest(),
                (true, true) => None,
            };
            let (member, spare) = match (cheapest, self.next_in_queues()) {
                (_, None) => return Ok(false),
                (_, Some(next)) if rounds >= MAX_SPARING_ROUNDS => (next, Spare::None),
                (Some(cheapest), _) => (cheapest, Spare::All),
                (None, Some(next)) => (next, Spare::Read),
            };
            self.evict(shared, limits, &Victim::sized(shared, &member, limits), spare)?;
            if !has_memory {
                self.sweep_if_names_matter(shared);
            }
            rounds += 1;
        }
    }

    fn has_space_for(&self, shared: &Shared, limits: Limits, bytes: u64) -> bool {
        self.log.used_bytes(shared.names()) + bytes <= limits.disk_bytes
    }

    fn has_memory_for(&self, shared: &Shared, limits: Limits, entries: u64) -> bool {
        (shared.entries() + entries) * ENTRY_BYTES + shared.journal.memory_bytes()
            <= limits.index_bytes()
    }

    /// The emptiest segment, if copying the rest of it frees more than it writes.
    fn mostly_dead(&self) -> Option<Member> {
        let live = |member: &Member| member.segment.live_bytes.get();
        // With direct I/O, a copy has up to a page of padding of its own.
        let is_worth_it =
            |it: &&Member| live(it) == 0 || 2 * (live(it) + PAGE_BYTES) < it.info.data_bytes;
        let live_part = |it: &Member| live(it) as f64 / it.info.data_bytes.max(1) as f64;
        let candidates = self.log.members().iter().filter(is_worth_it);
        candidates.min_by(|a, b| live_part(a).total_cmp(&live_part(b))).cloned()
    }

    /// The smallest segment, apart from the one that its blocks would be copied to.
    fn smallest(&self) -> Option<Member> {
        let head = self.log.newest_unsealed(Queue::Main);
        let others =
            self.log.members().iter().enumerate().filter(|&(place, _)| Some(place) != head);
        others.map(|(_, member)| member).min_by_key(|member| member.bytes()).cloned()
    }

    fn next_in_queues(&self) -> Option<Member> {
        let of = |queue| self.log.members().iter().filter(move |member| member.info.queue == queue);
        let [small, main] =
            [Queue::Small, Queue::Main].map(|it| of(it).map(Member::bytes).sum::<u64>());
        let queue = if small > (small + main) / SMALL_DIVISOR { Queue::Small } else { Queue::Main };
        of(queue).next().cloned()
    }

    fn evict(
        &mut self,
        shared: &Shared,
        limits: Limits,
        victim: &Victim<'_>,
        spare: Spare,
    ) -> io::Result<()> {
        let Member { segment, info, .. } = victim.member;
        let (index, is_small) = (&shared.index, info.queue == Queue::Small);
        let (mut spared, mut lost) = (Vec::new(), Vec::new());
        for &record in &victim.records {
            let Some(hits) = index.hits(index.hash(record.key), segment.locate(&record)) else {
                continue;
            };
            match spare {
                Spare::All => spared.push((record, hits)),
                Spare::Read if hits > 0 => {
                    spared.push((record, if is_small { 0 } else { hits - 1 }))
                }
                _ => lost.push(record),
            }
        }
        let spared_bytes: u64 = spared.iter().map(|(record, _)| record_bytes(record.len)).sum();
        let cost =
            BATCH_COST + spared.iter().map(|(record, _)| record_cost(record.len)).sum::<u64>();
        let is_worth_copying = spared_bytes < victim.data_bytes() - victim.data_bytes() / 8
            && self.has_space_for(shared, limits, cost)
            && may_write(shared, cost);
        if spare == Spare::Read && !spared.is_empty() && !is_worth_copying {
            for (record, hits) in spared {
                index.set_hits(
                    index.hash(record.key),
                    Entry { location: segment.locate(&record), hits },
                );
            }
            self.log.requeue(shared, info.id);
            return Ok(());
        }

        // First, so that the manifest never has both a record and its copy.
        match victim.kept {
            Some(kept) => self.log.disown_tail(shared, kept),
            None => self.log.disown(shared, info.id),
        }
        let copied = self.copy(shared, limits, victim.member, &spared);
        if is_small && spare == Spare::Read {
            self.ghosts.fit(shared.entries() as usize);
            lost.iter().for_each(|record| self.ghosts.insert(index.hash(record.key)));
        }
        for record in lost.iter().chain(spared.iter().map(|(record, _)| record)) {
            let is_evicted = index.forget(index.hash(record.key), segment.locate(record));
            shared.counters.evictions.add(u64::from(is_evicted));
        }
        let freed = match victim.kept {
            Some(_) => self.log.cut(shared, info.id),
            None => self.log.delete(shared, info.id),
        };
        copied.and(freed)
    }

    /// Copies records to the main queue, as far as there is room. Each comes with its new count of hits.
    fn copy(
        &mut self,
        shared: &Shared,
        limits: Limits,
        victim: &Member,
        records: &[(Record, u8)],
    ) -> io::Result<()> {
        let (mut additions, mut bytes) = (Vec::new(), 0);
        for (place, &(record, hits)) in records.iter().enumerate() {
            additions
                .push(Addition { value: Value::Stored(Arc::clone(&victim.segment), record), hits });
            bytes += record_cost(record.len);
            if bytes < limits.queue_sizes().batch_bytes && place + 1 < records.len() {
                continue;
            }
            if self.has_space_for(shared, limits, BATCH_COST + bytes)
                && may_write(shared, BATCH_COST + bytes)
            {
                self.log.append(shared, limits, Queue::Main, &additions)?;
            }
            additions.clear();
            bytes = 0;
        }
        Ok(())
    }

    /// Where files have few blocks each, an eviction frees little memory until their names go too.
    fn sweep_if_names_matter(&mut self, shared: &Shared) {
        if shared.names() as u64 > shared.entries() / 16 {
            self.sweep(shared);
        }
    }

    /// Forgets the blocks of cleared files, and the names that have no block and no handle.
    fn sweep(&mut self, shared: &Shared) {
        shared.cleared_bytes.take();
        // An id that is bound later has no record yet, since records are written only by this writer.
        let bound: HashSet<FileId> =
            shared.journal.read(|it| it.bindings().map(|binding| binding.id()).collect());
        let mut stored = HashSet::new();
        for member in self.log.members() {
            member.for_each_record(shared, |record| {
                if bound.contains(&record.key.file) {
                    stored.insert(record.key.file);
                } else {
                    shared
                        .index
                        .forget(shared.index.hash(record.key), member.segment.locate(&record));
                }
            });
        }
        shared.journal.retain_names(|binding| {
            Arc::strong_count(binding) > 1 || stored.contains(&binding.id())
        });
        self.names_after_sweep = shared.names();
    }
}

/// Room that is kept free for the copies that an eviction makes before it deletes anything.
fn headroom(limits: Limits) -> u64 {
    limits.segment_bytes() + BATCH_COST
}

fn cost_of(additions: &[Addition]) -> u64 {
    BATCH_COST + additions.iter().map(|it| record_cost(it.value.len())).sum::<u64>()
}

fn may_write(shared: &Shared, bytes: u64) -> bool {
    written_today(shared).bytes.saturating_add(bytes) <= shared.options.daily_bytes
}
