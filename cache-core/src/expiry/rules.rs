//! The rules by which a cache's entries expire.

use crate::KeySpace;
use crate::expiry::clock::{NEVER, after};
use crate::raw::{EntryRef, Prefix};
use std::fmt;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

/// A read that would add less than this part of the time left writes nothing. That keeps a hot
/// entry's cache line shared between cores.
const RENEWAL_DIVISOR: u64 = 1 << 20;

/// When the entries of a cache expire: at the earliest of the times that are set here.
///
/// ```
/// use cache_core::{Expiry, KeyedCache};
/// use std::time::Duration;
///
/// // An address lasts as long as its record says, and five minutes if no one asks for it.
/// struct Record { address: [u8; 4], seconds: u64 }
/// let expiry = Expiry::new()
///     .per_entry(|_, record: &Record| Some(Duration::from_secs(record.seconds)))
///     .after_read(Duration::from_secs(300));
/// let records = KeyedCache::<String, Record>::with_entry_limit(10_000).with_expiry(expiry);
///
/// records.insert("gone.example".to_owned(), Record { address: [192, 0, 2, 1], seconds: 0 }, 0);
/// assert!(records.get_if_present("gone.example").is_none());
/// ```
#[must_use]
pub struct Expiry<K, V> {
    after_write: Duration,
    after_read: Duration,
    lifetime: Option<LifetimeFn<K, V>>,
    sees_reads: bool,
}

type LifetimeFn<K, V> = Box<dyn Fn(&K, &V, Event) -> Option<Duration> + Send + Sync>;

/// What has happened to an entry, as [`Expiry::per_event`] is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Its key had no value.
    Created,
    /// It takes the place of another value.
    Replaced {
        /// What is left of that value's own lifetime.
        time_left: Option<Duration>,
        /// How long it lasts if it inherits that, within the times to live and to idle.
        expires_in: Option<Duration>,
    },
    /// A read found it.
    Read {
        /// What is left of its own lifetime.
        time_left: Option<Duration>,
        /// How long it would have lasted without this read, within the times to live and to idle.
        expires_in: Option<Duration>,
        /// The time since it was written.
        age: Duration,
    },
}

impl<K, V> Expiry<K, V> {
    /// Nothing expires.
    pub fn new() -> Self {
        let never = Duration::MAX;
        Self { after_write: never, after_read: never, lifetime: None, sees_reads: false }
    }

    /// An entry expires this long after it was loaded or written: its time to live.
    #[doc(alias = "time_to_live", alias = "ttl")]
    pub fn after_write(self, duration: Duration) -> Self {
        Self { after_write: duration, ..self }
    }

    /// An entry expires this long after it was last read or written: its time to idle. Peeks, scans
    /// and iteration are not reads. It may expire early by a millionth of this.
    ///
    /// ```
    /// # use cache_core::{Budget, Cache, Expiry, ManualClock, Share};
    /// # use std::time::Duration;
    /// # let clock = ManualClock::new();
    /// # let budget = Budget::builder(1 << 20).share(Share::new(["a"])).clock(&clock).build().unwrap();
    /// # let layer = budget.layer("a").unwrap();
    /// let minutes = |n: u64| Duration::from_secs(60 * n);
    /// let logins = Cache::<()>::new(&layer).with_expiry(Expiry::new().after_read(minutes(30)));
    /// logins.insert(1, (), 0);
    /// logins.insert(2, (), 0);
    ///
    /// clock.advance(minutes(20)); // the budget has a `ManualClock`
    /// logins.get_if_present(1);
    /// clock.advance(minutes(20));
    /// assert!(logins.contains_key(1) && !logins.contains_key(2));
    /// ```
    #[doc(alias = "time_to_idle", alias = "tti")]
    pub fn after_read(self, duration: Duration) -> Self {
        Self { after_read: duration, ..self }
    }

    /// Each value is given its own time to live as it is stored, or `None` for no limit.
    pub fn per_entry(
        self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        let lifetime = Box::new(move |key: &K, value: &V, _: Event| lifetime(key, value));
        Self { lifetime: Some(lifetime), sees_reads: false, ..self }
    }

    /// Asks `lifetime` at each write and each read how long the entry lasts from now, or `None` for no
    /// limit. It takes the place of [`Self::per_entry`].
    ///
    /// Answering with the event's `time_left` leaves the entry's own deadline as it is.
    ///
    /// ```
    /// # use cache_core::{Budget, Cache, Expiry, ManualClock, Share};
    /// # use std::time::Duration;
    /// # let clock = ManualClock::new();
    /// # let budget = Budget::builder(1 << 20).share(Share::new(["a"])).clock(&clock).build().unwrap();
    /// # let layer = budget.layer("a").unwrap();
    /// use cache_core::Event;
    ///
    /// // A count of attempts lasts a minute from the first, however often it is rewritten.
    /// let window = Expiry::new().per_event(|_, _, event| match event {
    ///     Event::Replaced { time_left, .. } | Event::Read { time_left, .. } => time_left,
    ///     _ => Some(Duration::from_secs(60)),
    /// });
    /// let attempts = Cache::<u32>::new(&layer).with_expiry(window);
    /// for count in 1..=2 {
    ///     attempts.insert(7, count, 0);
    ///     clock.advance(Duration::from_secs(40));
    /// }
    /// assert!(!attempts.contains_key(7));
    /// ```
    pub fn per_event(
        self,
        lifetime: impl Fn(&K, &V, Event) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        Self { lifetime: Some(Box::new(lifetime)), sees_reads: true, ..self }
    }
}

impl<K, V> Default for Expiry<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> fmt::Debug for Expiry<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let if_set = |duration: Duration| Some(duration).filter(|&it| it != Duration::MAX);
        f.debug_struct("Expiry")
            .field("after_write", &if_set(self.after_write))
            .field("after_read", &if_set(self.after_read))
            .finish_non_exhaustive()
    }
}

/// An [`Expiry`] as its cache keeps it. No field names `S::Key`, for the reason in `raw::entry`.
pub(crate) struct Rules<S, V> {
    /// Both in nanoseconds.
    after_write: u64,
    after_read: u64,
    lifetime: Option<Box<dyn Lifetime<S, V>>>,
    pub(crate) sees_reads: bool,
}

trait Lifetime<S, V>: Send + Sync {
    fn of(&self, entry: EntryRef<'_>, value: &V, event: Event) -> Option<Duration>;
}

impl<S: KeySpace, V: 'static> Lifetime<S, V> for LifetimeFn<S::Key, V> {
    fn of(&self, entry: EntryRef<'_>, value: &V, event: Event) -> Option<Duration> {
        self(S::key(entry.header().hash_ref(), entry.key::<S, V>()?), value, event)
    }
}

/// What a read did to an entry's deadline.
#[derive(Clone, Copy)]
pub(crate) enum Renewal {
    Expired,
    Unchanged,
    Moved { from: u64, to: u64 },
}

impl<S: KeySpace, V: 'static> Rules<S, V> {
    pub(crate) fn new(expiry: Expiry<S::Key, V>) -> Self {
        Self {
            after_write: after(0, expiry.after_write),
            after_read: after(0, expiry.after_read),
            lifetime: expiry.lifetime.map(|it| Box::new(it) as Box<dyn Lifetime<S, V>>),
            sees_reads: expiry.sees_reads,
        }
    }

    /// Whether a read can move a deadline.
    #[inline]
    pub(crate) fn renews(&self) -> bool {
        self.after_read != NEVER || self.sees_reads
    }

    pub(crate) fn prefix(&self) -> Prefix {
        let has_bounds = self.after_write != NEVER || self.lifetime.is_some();
        if self.renews() && has_bounds { Prefix::Renewable } else { Prefix::Timer }
    }

    /// Sets the timer of an entry that no reader can see yet.
    pub(crate) fn start(
        &self,
        entry: EntryRef<'_>,
        value: &V,
        replaced: Option<EntryRef<'_>>,
        now: u64,
    ) {
        let common_deadline = now.saturating_add(self.after_write.min(self.after_read));
        let inherited = replaced.and_then(EntryRef::renewable);
        let own_deadline = match inherited.map(|it| it.own_deadline.load(Relaxed)) {
            None => self.ask(entry, value, Event::Created, now).unwrap_or(NEVER),
            Some(inherited) => {
                let event = Event::Replaced {
                    time_left: time_until(inherited, now),
                    expires_in: time_until(inherited.min(common_deadline), now),
                };
                self.ask(entry, value, event, now).unwrap_or(inherited)
            }
        };
        if let Some(renewable) = entry.renewable() {
            renewable.written.store(now, Relaxed);
            renewable.own_deadline.store(own_deadline, Relaxed);
        }
        if let Some(timer) = entry.timer() {
            // A reader may have read the clock before we did, and must not find it alive either.
            let deadline = Some(own_deadline.min(common_deadline)).filter(|&it| it > now);
            timer.start(deadline.unwrap_or(0));
        }
    }

    /// Notes a read, in a cache that [renews](Self::renews).
    #[inline]
    pub(crate) fn renew(&self, entry: EntryRef<'_>, value: &V, now: u64) -> Renewal {
        let Some(timer) = entry.timer() else { return Renewal::Unchanged };
        let deadline = timer.deadline();
        if deadline <= now {
            return Renewal::Expired;
        }
        let (mut to, mut chosen) = (now.saturating_add(self.after_read), None);
        if let Some(renewable) = entry.renewable() {
            let written = renewable.written.load(Relaxed);
            if self.sees_reads {
                let event = Event::Read {
                    time_left: time_until(renewable.own_deadline.load(Relaxed), now),
                    expires_in: time_until(deadline, now),
                    age: Duration::from_nanos(now.saturating_sub(written)),
                };
                chosen = self.ask(entry, value, event, now);
            }
            if let Some(chosen) = chosen {
                renewable.own_deadline.store(chosen, Relaxed);
            }
            let own_deadline = renewable.own_deadline.load(Relaxed);
            to = to.min(own_deadline).min(written.saturating_add(self.after_write));
        }
        let is_change = |from: u64| match to.checked_sub(from) {
            Some(gain) => gain > (from - now) / RENEWAL_DIVISOR,
            // Unless it was asked for, a later read has merely got there first.
            None => chosen.is_some(),
        };
        // An entry that has been found expired meanwhile stays so.
        let step = |from: u64| (from > now && is_change(from)).then_some(to);
        match timer.deadline.fetch_update(SeqCst, SeqCst, step) {
            Ok(from) => Renewal::Moved { from, to },
            Err(_) => Renewal::Unchanged,
        }
    }

    /// The entry's own deadline. `None` if it is to stay as it is.
    fn ask(&self, entry: EntryRef<'_>, value: &V, event: Event, now: u64) -> Option<u64> {
        let answer = self.lifetime.as_ref()?.of(entry, value, event);
        match event {
            Event::Replaced { time_left, .. } | Event::Read { time_left, .. }
                if answer == time_left =>
            {
                None
            }
            _ => Some(answer.map_or(NEVER, |duration| after(now, duration))),
        }
    }
}

fn time_until(deadline: u64, now: u64) -> Option<Duration> {
    (deadline != NEVER).then(|| Duration::from_nanos(deadline.saturating_sub(now)))
}
