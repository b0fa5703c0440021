//! Callers that wait for another caller's load, blocking or async.
//!
//! A load in flight is a placeholder in its cache's table. Wakers are kept here, by the
//! placeholder's address, so a load that no one waits for pays nothing for them.

use crate::callbacks;
use crate::raw::{Header, State};
use crate::stripes::Stripes;
use crate::sync::thread;
use hashbrown::HashMap;
use slab::Slab;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Instant;

#[derive(Default)]
pub(crate) struct Waiters(Stripes<HashMap<usize, Slab<Waker>>>);

/// Where one waiter's waker is kept, once it has been polled.
#[derive(Default)]
pub(crate) struct Registration(Option<usize>);

impl Waiters {
    /// Ready once the placeholder has a value or is cancelled.
    pub(crate) fn poll(
        &self,
        placeholder: &Header,
        registration: &mut Registration,
        context: &Context<'_>,
    ) -> Poll<()> {
        // Cloning and dropping a waker run the executor's code, so both stay outside the lock.
        let mut waker = context.waker().clone();
        let address = address_of(placeholder);
        let mut stripe = self.0.lock(address as u64);
        if !placeholder.mark_awaited().is_loading() {
            return Poll::Ready(());
        }
        let wakers = stripe.entry(address).or_default();
        match registration.0 {
            Some(key) => std::mem::swap(&mut wakers[key], &mut waker),
            None => registration.0 = Some(wakers.insert(waker)),
        }
        drop(stripe);
        callbacks::note_blocked();
        Poll::Pending
    }

    /// Blocks the thread. Still pending if the deadline passed.
    pub(crate) fn block(
        &self,
        placeholder: &Header,
        registration: &mut Registration,
        deadline: Option<Instant>,
    ) -> Poll<()> {
        let waker = Waker::from(Arc::new(Unpark(thread::current())));
        let _awaiting = callbacks::is_in_callback().then(callbacks::AwaitingLoad::begin);
        while self.poll(placeholder, registration, &Context::from_waker(&waker)).is_pending() {
            match deadline.map(|deadline| deadline.checked_duration_since(Instant::now())) {
                None => thread::park(),
                Some(Some(left)) => thread::park_timeout(left),
                Some(None) => return Poll::Pending,
            }
        }
        Poll::Ready(())
    }

    /// Drops the waker of a caller that gives up.
    pub(crate) fn withdraw(&self, placeholder: &Header, registration: &Registration) {
        let Some(key) = registration.0 else { return };
        let address = address_of(placeholder);
        let mut stripe = self.0.lock(address as u64);
        let waker = stripe.get_mut(&address).and_then(|wakers| wakers.try_remove(key));
        drop(stripe);
        drop(waker);
    }

    /// Wakes an entry's waiters, if the step from the state `before` ended its load.
    #[inline]
    pub(crate) fn wake(&self, entry: &Header, before: State) {
        if before.has_waiters() && before.is_loading() {
            self.wake_all(address_of(entry));
        }
    }

    #[cold]
    fn wake_all(&self, address: usize) {
        let mut stripe = self.0.lock(address as u64);
        let wakers = stripe.remove(&address).unwrap_or_default();
        if stripe.is_empty() {
            stripe.shrink_to(4);
        }
        drop(stripe);
        for (_, waker) in wakers {
            callbacks::contain(|| waker.wake());
        }
    }
}

fn address_of(entry: &Header) -> usize {
    std::ptr::from_ref(entry).addr()
}

struct Unpark(thread::Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
