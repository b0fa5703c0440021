//! Finding a value that is there, with no lock.

use super::{Cache, ReadMode};
use crate::counters::Count;
use crate::curve::Use;
use crate::policy::LookUps;
use crate::raw::{Header, Hit, LocalHandle, Probe, Protected};
use crate::{Find, Handle, KeyHasher, KeySpace};

/// So often a hit looks whether garbage has waited too long.
const HITS_PER_RECLAIM: u64 = 64;

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Looks at the first likely slot alone, and counts a hit if the key is there.
    #[inline(always)]
    pub(crate) fn quick_hit<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        key: impl Find<S>,
        mode: ReadMode,
    ) -> Probe<'a, V> {
        let is_key = |stored: &S::Stored| key.is(stored);
        let probe = match S::IS_DENSE {
            true => self.table.probe_home(thread, hash, is_key),
            false => self.table.probe(thread, hash, is_key),
        };
        if let Probe::Found(entry) = &probe {
            self.count_hit(thread, entry.header(), mode);
        }
        probe
    }

    #[inline(always)]
    pub(crate) fn hit<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        key: impl Find<S>,
        mode: ReadMode,
    ) -> Option<Protected<'a, V>> {
        let entry = self.find(thread, hash, key, mode)?;
        self.count_hit(thread, entry.header(), mode);
        Some(entry)
    }

    #[inline(always)]
    pub(super) fn find<'a>(
        &'a self,
        thread: &'a LocalHandle,
        hash: u32,
        key: impl Find<S>,
        mode: ReadMode,
    ) -> Option<Protected<'a, V>> {
        let renewal = self.renewing_rules(mode).map(|rules| {
            // Reading the exact time stalls the processor, so the bucket is fetched meanwhile.
            self.state().table.prefetch(hash);
            (rules, self.budget().clock.now())
        });
        let entry = match self.table.probe_timed(thread, hash, |stored| key.is(stored)) {
            Probe::Found(entry) => entry,
            Probe::Absent => return None,
            Probe::Unknown => self.table.find(thread, hash, |stored| key.is(stored))?,
        };
        let is_live = match renewal {
            Some((rules, now)) => self.renew(rules, entry.borrow(), entry.value(), now),
            None => self.expiry.is_none() || !self.has_expired(entry.borrow()),
        };
        is_live.then_some(entry)
    }

    #[inline(always)]
    pub(super) fn owned_hit(&self, hash: u32, key: impl Find<S>) -> Option<Handle<V>> {
        self.owned_hit_or(hash, key, |_| ())
    }

    #[inline(always)]
    pub(super) fn owned_hit_or(
        &self,
        hash: u32,
        key: impl Find<S>,
        on_miss: impl Fn(&LocalHandle),
    ) -> Option<Handle<V>> {
        let answer = LocalHandle::with_registered(
            #[inline(always)]
            |thread| match self.table.probe(thread, hash, |stored| key.is(stored)) {
                Probe::Found(entry) => {
                    self.count_hit(thread, entry.header(), ReadMode::Normal);
                    Some(Some(Handle(entry.to_owned())))
                }
                Probe::Absent => {
                    on_miss(thread);
                    Some(None)
                }
                Probe::Unknown => None,
            },
        );
        answer.flatten().unwrap_or_else(|| self.search_for_owned(hash, key, on_miss))
    }

    #[cold]
    #[inline(never)]
    fn search_for_owned(
        &self,
        hash: u32,
        key: impl Find<S>,
        on_miss: impl Fn(&LocalHandle),
    ) -> Option<Handle<V>> {
        let thread = LocalHandle::current();
        let Some(entry) = self.hit(&thread, hash, key, ReadMode::Normal) else {
            on_miss(&thread);
            return None;
        };
        Some(Handle(entry.to_owned()))
    }

    #[inline(always)]
    pub(super) fn count_hit(&self, thread: &LocalHandle, header: &Header, mode: ReadMode) {
        let hits = self.record_hit(thread, header, mode);
        if Self::HAS_DESTRUCTORS && hits.is_multiple_of(HITS_PER_RECLAIM) {
            self.reclaim_in_read();
        }
    }

    /// Like [`Self::count_hit`], but it runs no destructor. Returns the thread's number of hits.
    #[inline(always)]
    pub(super) fn record_hit(&self, thread: &LocalHandle, header: &Header, mode: ReadMode) -> u64 {
        if mode == ReadMode::Normal {
            let hit = header.record_hit(self.tick.get());
            if hit == Hit::Sampled {
                self.record_sampled_hit(header);
            }
        }
        self.counters(thread).count_hit(header.charge().wrapping_sub(self.overhead))
    }

    /// Counts a look-up that has found nothing, and loads nothing.
    #[inline(always)]
    pub(crate) fn count_absent(&self, thread: &LocalHandle, hash: u32, mode: ReadMode) {
        let misses_before = self.counters(thread).add(Count::Misses, 1).wrapping_sub(1);
        if mode == ReadMode::Normal {
            if misses_before & self.absent_mask == 0 {
                self.estimate_from_absent(hash, misses_before);
            }
            self.note_absent(hash);
        }
    }

    /// Tells the policy of a read that ends with its key absent.
    #[inline(always)]
    pub(super) fn note_absent(&self, hash: u32) {
        let is_probe = LookUps::note_absent(hash);
        if is_probe {
            self.probe(hash);
        }
    }

    #[cold]
    #[inline(never)]
    fn reclaim_in_read(&self) {
        self.reclaim_if_due(&LocalHandle::current());
    }

    #[cold]
    #[inline(never)]
    fn record_sampled_hit(&self, header: &Header) {
        let was_watched = header.take_watch();
        if was_watched {
            self.add_to_curve(&LocalHandle::current(), header, Use::Hit);
        }
        let now = self.tick.get();
        let hit = header.record_hit(now);
        if hit == Hit::Sampled {
            self.policy().safety_net.record_hit(header, now);
        }
    }

    #[cold]
    #[inline(never)]
    fn probe(&self, hash: u32) {
        let (id, entries) =
            (self.meta().ghost_id(hash), self.layer.cleaner().shards.rough_entries());
        self.policy().probe(&LocalHandle::current(), id, hash, entries);
        self.reclaim_in_read();
    }
}
