//! The turns of those who update one key, blocking or async.
//!
//! Callers take them in the order of their calls, but a future that is slow to take its turn is passed
//! over, since no one may be polling it.

use super::monitor::{CallerKind, Monitor, Place};
use super::{Work, block_on, obstacle};
use crate::callback::{self, Obstacle};
use crate::key::sealed::Space;
use crate::raw::{EntryArc, ErasedArc, Loader, LocalHandle};
use crate::util::StripedLock;
use hashbrown::HashTable;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

/// How long a thread leaves a free turn to a future that has been woken for it.
const GRACE: Duration = Duration::from_micros(200);

#[derive(Default)]
pub(crate) struct KeyLocks(StripedLock<HashTable<KeyLock>>);

/// It lasts as long as its tickets.
struct KeyLock {
    /// Some entry with the key, which need not be linked.
    key: ErasedArc,
    tickets: usize,
    turn: Monitor<Turn>,
}

#[derive(Clone, Copy)]
enum Turn {
    Free,
    Offered(Place, CallerKind),
    Held(Place, Loader),
}

/// A place in a key's queue. Dropping it passes the turn on.
pub(crate) struct Ticket<'a> {
    locks: &'a KeyLocks,
    hash: u64,
    turn: Monitor<Turn>,
    place: Place,
    /// It has once left the turn to a future that was woken for it.
    has_yielded: bool,
}

#[derive(PartialEq, Eq)]
enum Attempt {
    Taken,
    Asleep,
    Yielded,
}

impl KeyLocks {
    /// Joins the queue for the key of `entry`.
    pub(crate) fn join<S: Space, V: 'static>(&self, entry: &EntryArc<S, V>) -> Ticket<'_> {
        let hash = hash_of(entry.as_erased());
        let is_key = |lock: &KeyLock| {
            lock.key.header().cache() == entry.header().cache()
                && lock.key.header().hash() == entry.header().hash()
                && lock.key.borrow().key::<S, V>() == Some(entry.key())
        };
        let new = || KeyLock {
            key: entry.as_erased().clone(),
            tickets: 0,
            turn: Monitor::new(Turn::Free),
        };
        let mut stripe = self.0.lock(hash);
        let lock =
            stripe.entry(hash, is_key, |lock| hash_of(&lock.key)).or_insert_with(new).into_mut();
        lock.tickets += 1;
        let turn = lock.turn.clone();
        drop(stripe);
        let place = turn.lock().new_place();
        Ticket { locks: self, hash, turn, place, has_yielded: false }
    }
}

impl Ticket<'_> {
    /// `None` if no one has the turn.
    pub(crate) fn obstacle(&self, thread: &LocalHandle) -> Option<Obstacle> {
        match *self.turn.lock() {
            Turn::Held(_, holder) => Some(obstacle(holder, Work::Update, thread.index())),
            Turn::Free | Turn::Offered(..) => None,
        }
    }

    /// Ready once it has the turn.
    pub(crate) fn poll(&mut self, context: &Context<'_>) -> Poll<()> {
        match self.attempt(context, Loader::Future(None)) {
            Attempt::Taken => return Poll::Ready(()),
            Attempt::Yielded => context.waker().wake_by_ref(),
            Attempt::Asleep => {}
        }
        Poll::Pending
    }

    /// Like [`Self::poll`], and pending only if the deadline has passed.
    pub(crate) fn block(&mut self, thread: &LocalHandle, deadline: Option<Instant>) -> Poll<()> {
        let caller = Loader::Blocking(thread.index());
        // Most turns are free, and are spared the allocation of a waker.
        if self.take_if_free(caller) == Poll::Ready(()) {
            return Poll::Ready(());
        }
        loop {
            let until_awake = |context: &Context<'_>| match self.attempt(context, caller) {
                Attempt::Asleep => Poll::Pending,
                attempt => Poll::Ready(attempt),
            };
            match block_on(deadline, until_awake) {
                Poll::Ready(Attempt::Yielded) => std::thread::park_timeout(GRACE),
                ended => return ended.map(drop),
            }
        }
    }

    /// Runs `poll` with the turn marked as this thread's, so that a call within it does not wait for it.
    pub(crate) fn while_polled<R>(&self, poll: impl FnOnce() -> R) -> R {
        self.set_holder(Loader::Future(Some(LocalHandle::current().index())));
        let polled = poll();
        self.set_holder(Loader::Future(None));
        polled
    }

    fn set_holder(&self, holder: Loader) {
        let mut turn = self.turn.lock();
        if matches!(*turn, Turn::Held(place, _) if place == self.place) {
            *turn = Turn::Held(self.place, holder);
        }
    }

    pub(crate) fn take_if_free(&self, caller: Loader) -> Poll<()> {
        let mut turn = self.turn.lock();
        let Turn::Free = *turn else { return Poll::Pending };
        *turn = Turn::Held(self.place, caller);
        Poll::Ready(())
    }

    fn attempt(&mut self, context: &Context<'_>, caller: Loader) -> Attempt {
        let waker = context.waker().clone();
        let mut turn = self.turn.lock();
        let may_take = match *turn {
            Turn::Free => true,
            Turn::Offered(place, _) if place == self.place => true,
            Turn::Offered(_, CallerKind::Future) if self.has_yielded => true,
            Turn::Offered(_, CallerKind::Future) => {
                self.has_yielded = true;
                return Attempt::Yielded;
            }
            Turn::Offered(_, CallerKind::Thread) | Turn::Held(..) => false,
        };
        if may_take {
            *turn = Turn::Held(self.place, caller);
            turn.leave(self.place);
            turn.accept();
            return Attempt::Taken;
        }
        self.has_yielded = false;
        let is_future = matches!(caller, Loader::Future(_));
        turn.sleep(
            self.place,
            waker,
            if is_future { CallerKind::Future } else { CallerKind::Thread },
        );
        drop(turn);
        callback::note_blocked();
        Attempt::Asleep
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let mut turn = self.turn.lock();
        turn.leave(self.place);
        if matches!(*turn, Turn::Offered(place, _) | Turn::Held(place, _) if place == self.place) {
            *turn = turn.offer().map_or(Turn::Free, |(place, kind)| Turn::Offered(place, kind));
        }
        drop(turn);

        let mut stripe = self.locks.0.lock(self.hash);
        let Ok(mut lock) = stripe.find_entry(self.hash, |lock| lock.turn.is(&self.turn)) else {
            return;
        };
        lock.get_mut().tickets -= 1;
        if lock.get().tickets > 0 {
            return;
        }
        let (unused, _) = lock.remove();
        if stripe.is_empty() {
            stripe.shrink_to(4, |lock| hash_of(&lock.key));
        }
        // The key's destructor is the user's code.
        drop(stripe);
        drop(unused);
    }
}

fn hash_of(entry: &ErasedArc) -> u64 {
    let bits = u64::from(entry.header().cache()) << 32 | u64::from(entry.header().hash());
    bits.wrapping_mul(0xd6e8_feb8_6659_fd93)
}
