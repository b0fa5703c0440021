//! The turns of those who update one key, first come first served, blocking or async.
//!
//! A turn only keeps updates from wasting each other's work. What makes an update atomic is that it
//! is stored in place of the very entry that it saw, so a caller that cannot wait may go without.

use crate::callback::{self, Obstacle, WaitRule, wait_rule};
use crate::inflight::block_on;
use crate::key::sealed::Space;
use crate::raw::{EntryArc, ErasedArc};
use crate::util::StripedLock;
use hashbrown::HashTable;
use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

#[derive(Default)]
pub(crate) struct KeyLocks(StripedLock<Stripe>);

#[derive(Default)]
struct Stripe {
    queues: HashTable<KeyQueue>,
    tickets_issued: u64,
}

struct KeyQueue {
    /// Some entry with the key, which need not be linked.
    key: ErasedArc,
    /// In the order of their tickets. The first has the turn.
    callers: VecDeque<Caller>,
}

struct Caller {
    ticket: u64,
    /// `None` for a future.
    thread: Option<usize>,
    waker: Option<Waker>,
}

/// A place in a key's queue. Dropping it passes the turn on.
pub(crate) struct Ticket<'a> {
    locks: &'a KeyLocks,
    hash: u64,
    /// The address of the queue's `key`.
    queue: usize,
    number: u64,
}

impl KeyLocks {
    /// Joins the queue for the key of `entry`. `thread` is the caller's, unless it is a future.
    pub(crate) fn join<S: Space, V: 'static>(
        &self,
        entry: EntryArc<S, V>,
        thread: Option<usize>,
    ) -> Ticket<'_> {
        let hash = hash_of(entry.as_erased());
        let is_key = |queue: &KeyQueue| {
            queue.key.header().cache() == entry.header().cache()
                && queue.key.header().hash() == entry.header().hash()
                && queue.key.borrow().key::<S, V>() == Some(entry.key())
        };
        // Locals are dropped before arguments, so an unused key outlives the lock.
        let mut stripe = self.0.lock(hash);
        stripe.tickets_issued += 1;
        let number = stripe.tickets_issued;
        let new_queue = || KeyQueue { key: entry.as_erased().clone(), callers: VecDeque::new() };
        let found = stripe.queues.entry(hash, is_key, |queue| hash_of(&queue.key));
        let queue = found.or_insert_with(new_queue).into_mut();
        queue.callers.push_back(Caller { ticket: number, thread, waker: None });
        Ticket { locks: self, hash, queue: queue.key.header().address(), number }
    }
}

impl Ticket<'_> {
    /// Ready once it has the turn.
    pub(crate) fn poll(&self, context: &Context<'_>) -> Poll<()> {
        if self.with_place(|_, place| place == 0) {
            return Poll::Ready(());
        }
        // Cloning and dropping a waker run the executor's code, so both stay outside the lock.
        let mut waker = Some(context.waker().clone());
        let has_turn = self.with_place(|callers, place| {
            std::mem::swap(&mut callers[place].waker, &mut waker);
            place == 0
        });
        if has_turn {
            return Poll::Ready(());
        }
        callback::note_blocked();
        Poll::Pending
    }

    /// Blocks until it has the turn, or until a callback has waited too long for a caller that it
    /// may itself be holding up.
    ///
    /// # Panics
    /// If this thread has the turn already, where it could only hang.
    pub(crate) fn block(&self) {
        let obstacle = self.with_place(|callers, place| match place {
            0 => None,
            _ if callers[0].thread == callers[place].thread => Some(Obstacle::OwnCall),
            _ if callers.range(..place).any(|it| it.thread.is_none()) => {
                Some(Obstacle::FutureUpdate)
            }
            _ => Some(Obstacle::BlockingCall),
        });
        let deadline = match obstacle.map(wait_rule) {
            None | Some(WaitRule::TakeOver) => return,
            Some(WaitRule::Wait) => None,
            Some(WaitRule::WaitFor(timeout)) => Some(Instant::now() + timeout),
            Some(WaitRule::SelfDeadlock) => {
                panic!("an update asked the cache to update the key that it is deciding on")
            }
        };
        let _ = block_on(deadline, |context| self.poll(context));
    }

    fn with_place<R>(&self, work: impl FnOnce(&mut VecDeque<Caller>, usize) -> R) -> R {
        let mut stripe = self.locks.0.lock(self.hash);
        let queue = stripe.queues.find_mut(self.hash, |queue| self.is_in(queue));
        let callers = &mut queue.expect("a queue lasts as long as its tickets").callers;
        let place = self.place_among(callers);
        work(callers, place)
    }

    fn is_in(&self, queue: &KeyQueue) -> bool {
        queue.key.header().address() == self.queue
    }

    fn place_among(&self, callers: &VecDeque<Caller>) -> usize {
        callers.partition_point(|caller| caller.ticket < self.number)
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let mut stripe = self.locks.0.lock(self.hash);
        let Ok(mut queue) = stripe.queues.find_entry(self.hash, |queue| self.is_in(queue)) else {
            return;
        };
        let callers = &mut queue.get_mut().callers;
        let own = callers.remove(self.place_among(callers));
        let next = callers.front_mut().and_then(|next| next.waker.take());
        let emptied = if callers.is_empty() { Some(queue.remove().0) } else { None };
        if stripe.queues.is_empty() {
            stripe.queues.shrink_to(4, |queue| hash_of(&queue.key));
        }
        drop(stripe);
        if let Some(next) = next {
            callback::contain(|| next.wake());
        }
        drop((own, emptied));
    }
}

fn hash_of(entry: &ErasedArc) -> u64 {
    let bits = u64::from(entry.header().cache()) << 32 | u64::from(entry.header().hash());
    bits.wrapping_mul(0xd6e8_feb8_6659_fd93)
}
