//! Loads in flight, and the callers that wait for them.
//!
//! A key is in one of four states. *Absent*: in neither the table nor here. *Loading*: it has a
//! [`Flight`]. *Valid*: it is in the table. *Failed*: its flight is gone and only the [`Landing`]
//! remains, telling the waiters to begin again.

use crate::policy::GhostId;
use crate::sync::{Mutex, thread};
use hashbrown::HashTable;
use slab::Slab;
use std::any::Any;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Instant;

/// The loads under way in all the caches of a budget.
#[derive(Default)]
pub(crate) struct Flights {
    table: HashTable<Flight>,
    started: u64,
}

/// Names one load. A flight that has been grounded is no longer found by it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FlightId {
    home: u32,
    hash: u32,
    serial: u64,
}

impl FlightId {
    fn table_hash(self) -> u64 {
        GhostId::new(self.home, self.hash).0
    }
}

pub(crate) struct Flight {
    pub(crate) id: FlightId,
    /// The loader's thread, unless the loader is a future.
    pub(crate) thread: Option<usize>,
    key: Box<dyn Any + Send>,
    /// Made by the first waiter, so an uncontended load allocates nothing here.
    landing: Option<Arc<Landing>>,
    delivery: Option<Delivery>,
}

impl Flights {
    pub(crate) fn find<K: 'static>(
        &mut self,
        home: u32,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<&mut Flight> {
        self.table.find_mut(GhostId::new(home, hash).0, |flight| {
            (flight.id.home, flight.id.hash) == (home, hash)
                && flight.key.downcast_ref().is_some_and(&is_key)
        })
    }

    pub(crate) fn start(
        &mut self,
        home: u32,
        hash: u32,
        key: Box<dyn Any + Send>,
        thread: Option<usize>,
    ) -> FlightId {
        self.started += 1;
        let id = FlightId { home, hash, serial: self.started };
        let flight = Flight { id, thread, key, landing: None, delivery: None };
        self.table.insert_unique(id.table_hash(), flight, |flight| flight.id.table_hash());
        id
    }

    pub(crate) fn contains(&self, id: FlightId) -> bool {
        self.table.find(id.table_hash(), |flight| flight.id == id).is_some()
    }

    pub(crate) fn end(&mut self, id: FlightId) -> Option<Flight> {
        let found = self.table.find_entry(id.table_hash(), |flight| flight.id == id).ok()?;
        Some(found.remove().0)
    }

    pub(crate) fn end_all(&mut self, home: u32) -> impl Iterator<Item = Flight> {
        self.table.extract_if(move |flight| flight.id.home == home)
    }

    pub(crate) fn tidy(&mut self) {
        self.table.shrink_to(16, |flight| flight.id.table_hash());
    }
}

impl Flight {
    pub(crate) fn join(&mut self) -> Waiter {
        Waiter { landing: Arc::clone(self.landing.get_or_insert_default()), seat: None }
    }

    /// Gives the waiters a value to wake to, even one that the cache did not keep.
    #[inline]
    pub(crate) fn landed(mut self, value: impl FnOnce() -> Delivery) -> Self {
        self.delivery = self.landing.is_some().then(value);
        self
    }

    /// Whether dropping it runs no one else's code.
    #[inline]
    pub(crate) fn is_inert(&self) -> bool {
        self.landing.is_none() && size_of_val(&*self.key) == 0
    }
}

/// Wakes the waiters. Without a delivery, they begin again.
impl Drop for Flight {
    #[inline]
    fn drop(&mut self) {
        if let Some(landing) = self.landing.take() {
            landing.announce(self.delivery.take());
        }
    }
}

/// A handle to the loaded value, with its type erased.
pub(crate) type Delivery = Arc<dyn Any + Send + Sync>;

#[derive(Default)]
struct Landing(Mutex<Arrivals>);

#[derive(Default)]
struct Arrivals {
    outcome: Option<Option<Delivery>>,
    wakers: Slab<Waker>,
}

impl Landing {
    fn announce(&self, outcome: Option<Delivery>) {
        let mut wakers = {
            let mut arrivals = self.0.lock();
            arrivals.outcome = Some(outcome);
            std::mem::take(&mut arrivals.wakers)
        };
        wakers.drain().for_each(Waker::wake);
    }
}

/// One caller's wait, blocking or not. It ends with the value, or `None` to begin again.
pub(crate) struct Waiter {
    landing: Arc<Landing>,
    seat: Option<usize>,
}

impl Waiter {
    pub(crate) fn poll(&mut self, context: &Context<'_>) -> Poll<Option<Delivery>> {
        // Cloning and dropping a waker run the executor's code, so both stay outside the lock.
        let mut waker = context.waker().clone();
        let mut arrivals = self.landing.0.lock();
        if let Some(outcome) = &arrivals.outcome {
            return Poll::Ready(outcome.clone());
        }
        match self.seat {
            Some(seat) => std::mem::swap(&mut arrivals.wakers[seat], &mut waker),
            None => self.seat = Some(arrivals.wakers.insert(waker)),
        }
        Poll::Pending
    }

    /// Blocks the thread. Still pending if the deadline passed.
    pub(crate) fn block(&mut self, deadline: Option<Instant>) -> Poll<Option<Delivery>> {
        struct Unpark(thread::Thread);
        impl Wake for Unpark {
            fn wake(self: Arc<Self>) {
                self.0.unpark();
            }
        }
        let waker = Waker::from(Arc::new(Unpark(thread::current())));
        loop {
            let poll = self.poll(&Context::from_waker(&waker));
            match deadline.map(|deadline| deadline.checked_duration_since(Instant::now())) {
                _ if poll.is_ready() => return poll,
                None => thread::park(),
                Some(Some(left)) => thread::park_timeout(left),
                Some(None) => return Poll::Pending,
            }
        }
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        let _waker = self.seat.and_then(|seat| self.landing.0.lock().wakers.try_remove(seat));
    }
}
