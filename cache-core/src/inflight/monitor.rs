//! A lock with a queue of sleepers, which may be threads or futures.
//!
//! When one sleeper can go on, waking them all would cost the square of their number. But a future that
//! is woken may never be polled again, and nothing tells of that. So the first sleeper gets an *offer*,
//! which any caller may accept, and the others are woken too unless someone does so soon.

use super::alarm;
use crate::callback;
use crate::util::sync::{Mutex, MutexGuard};
use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};

/// So few are all woken at once, which costs less than an alarm.
const FEW_SLEEPERS: usize = 16;

/// Clones share it.
pub struct Monitor<T>(Arc<Mutex<State<T>>>);

struct State<T> {
    value: T,
    sleepers: BTreeMap<Place, (Waker, CallerKind)>,
    places: u64,
    offers: u64,
    /// The number of the offer that a future has yet to answer, while others sleep.
    open_offer: Option<u64>,
    has_alarm: bool,
}

/// A caller's rank in the queue, which it keeps however often it sleeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place(u64);

/// How a caller waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallerKind {
    /// It runs once it is woken.
    Thread,
    /// It may not.
    Future,
}

/// The lock, taken. Wakers run the executor's code, so they are woken or dropped once it is released.
pub struct MonitorGuard<'a, T> {
    state: MutexGuard<'a, State<T>>,
    monitor: &'a Monitor<T>,
    wakers: Wakers,
}

#[derive(Default)]
struct Wakers {
    to_wake: Vec<Waker>,
    to_drop: Option<Waker>,
}

impl<T> Monitor<T> {
    /// One with no sleepers.
    pub fn new(value: T) -> Self {
        let sleepers = BTreeMap::new();
        let state =
            State { value, sleepers, places: 0, offers: 0, open_offer: None, has_alarm: false };
        Self(Arc::new(Mutex::new(state)))
    }

    /// Takes the lock.
    pub fn lock(&self) -> MonitorGuard<'_, T> {
        MonitorGuard { state: self.0.lock(), monitor: self, wakers: Wakers::default() }
    }

    /// Whether the two are clones.
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T: Send + 'static> MonitorGuard<'_, T> {
    /// The place behind all earlier ones.
    pub fn new_place(&mut self) -> Place {
        self.state.places += 1;
        Place(self.state.places)
    }

    /// Has `waker` woken by an offer to that place, or with all the others.
    pub fn sleep(&mut self, place: Place, waker: Waker, kind: CallerKind) {
        self.wakers.to_drop = self.state.sleepers.insert(place, (waker, kind)).map(|old| old.0);
    }

    /// Ends a sleep that may have ended already. One who leaves with an offer has to pass it on.
    pub fn leave(&mut self, place: Place) {
        self.wakers.to_drop = self.state.sleepers.remove(&place).map(|old| old.0);
    }

    /// Wakes the first sleeper, and says who that is.
    pub fn offer(&mut self) -> Option<(Place, CallerKind)> {
        self.state.open_offer = None;
        let (place, (waker, kind)) = self.state.sleepers.pop_first()?;
        self.wakers.to_wake.push(waker);
        if kind == CallerKind::Future {
            self.state.offers += 1;
            self.state.open_offer = Some(self.state.offers);
            self.cover_open_offer();
        }
        Some((place, kind))
    }

    /// Says that the caller has taken what was on offer, so the sleepers can sleep on.
    pub fn accept(&mut self) {
        self.state.open_offer = None;
    }

    /// Wakes every sleeper, in their order.
    pub fn wake_all(&mut self) {
        self.state.open_offer = None;
        let sleepers = std::mem::take(&mut self.state.sleepers);
        self.wakers.to_wake.extend(sleepers.into_values().map(|(waker, _)| waker));
    }

    fn cover_open_offer(&mut self) {
        let Some(offer) = self.state.open_offer else { return };
        let are_many = self.state.sleepers.len() > FEW_SLEEPERS;
        if are_many && !self.state.has_alarm {
            let monitor = Arc::downgrade(&self.monitor.0);
            self.state.has_alarm = alarm::set(Arc::new(OfferAlarm { monitor, offer }).into());
        }
        if !are_many || !self.state.has_alarm {
            self.wake_all();
        }
    }
}

struct OfferAlarm<T> {
    monitor: Weak<Mutex<State<T>>>,
    offer: u64,
}

impl<T: Send + 'static> Wake for OfferAlarm<T> {
    fn wake(self: Arc<Self>) {
        let Some(monitor) = self.monitor.upgrade().map(Monitor) else { return };
        let mut guard = monitor.lock();
        guard.state.has_alarm = false;
        if guard.state.open_offer == Some(self.offer) {
            guard.wake_all();
        } else {
            guard.cover_open_offer();
        }
    }
}

impl Drop for Wakers {
    fn drop(&mut self) {
        for waker in self.to_wake.drain(..) {
            callback::contain(|| waker.wake());
        }
    }
}

impl<T> Clone for Monitor<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Deref for MonitorGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.state.value
    }
}

impl<T> DerefMut for MonitorGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.state.value
    }
}

impl<T> fmt::Debug for Monitor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for MonitorGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MonitorGuard").finish_non_exhaustive()
    }
}
