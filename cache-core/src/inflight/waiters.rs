//! Callers that wait for another caller's load, blocking or async.
//!
//! A load in flight is a placeholder in its cache's table. Wakers are kept here, by the
//! placeholder's address, so a load that no one waits for pays nothing for them.

use crate::callback;
use crate::raw::{Header, State};
use crate::util::StripedLock;
use hashbrown::HashMap;
use slab::Slab;
use std::any::Any;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

#[derive(Default)]
pub(crate) struct Waiters(StripedLock<HashMap<usize, Waiting>>);

/// A loader's error, for the callers who wait to share it.
pub(crate) type SharedError = Arc<dyn Any + Send + Sync>;

/// Those who wait for one load. If it has an error, this lasts until each has deregistered.
#[derive(Default)]
struct Waiting {
    wakers: Slab<Waker>,
    error: Option<SharedError>,
}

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
        let address = placeholder.address();
        let mut stripe = self.0.lock(address as u64);
        if !placeholder.mark_awaited().is_loading() {
            return Poll::Ready(());
        }
        let wakers = &mut stripe.entry(address).or_default().wakers;
        match registration.0 {
            Some(key) => std::mem::swap(&mut wakers[key], &mut waker),
            None => registration.0 = Some(wakers.insert(waker)),
        }
        drop(stripe);
        callback::note_blocked();
        Poll::Pending
    }

    /// Ends a wait that brought no value, and returns the load's error if it was shared.
    pub(crate) fn deregister(
        &self,
        placeholder: &Header,
        registration: &Registration,
    ) -> Option<SharedError> {
        let (key, address) = (registration.0?, placeholder.address());
        let mut stripe = self.0.lock(address as u64);
        let waiting = stripe.get_mut(&address)?;
        let (waker, error) = (waiting.wakers.try_remove(key), waiting.error.clone());
        let emptied = if waiting.wakers.is_empty() { stripe.remove(&address) } else { None };
        drop(stripe);
        drop((waker, emptied));
        error
    }

    /// Leaves an error for those who are waiting for a load that is about to be cancelled.
    pub(crate) fn share_error(&self, placeholder: &Header, error: &SharedError) {
        let address = placeholder.address();
        if placeholder.state().has_waiters()
            && let Some(waiting) = self.0.lock(address as u64).get_mut(&address)
        {
            waiting.error = Some(Arc::clone(error));
        }
    }

    /// Wakes an entry's waiters, if the step from the state `before` ended its load.
    #[inline]
    pub(crate) fn wake(&self, entry: &Header, before: State) {
        if before.has_waiters() && before.is_loading() {
            self.wake_all(entry.address());
        }
    }

    #[cold]
    fn wake_all(&self, address: usize) {
        let mut stripe = self.0.lock(address as u64);
        let wakers = match stripe.get_mut(&address) {
            Some(Waiting { wakers, error: Some(_) }) => {
                let places = wakers.iter().map(|(key, _)| (key, Waker::noop().clone())).collect();
                std::mem::replace(wakers, places)
            }
            _ => stripe.remove(&address).unwrap_or_default().wakers,
        };
        if stripe.is_empty() {
            stripe.shrink_to(4);
        }
        drop(stripe);
        for (_, waker) in wakers {
            callback::contain(|| waker.wake());
        }
    }
}

/// Parks the thread until `poll` is ready. Still pending if the deadline passed.
pub(crate) fn block_on(
    deadline: Option<Instant>,
    mut poll: impl FnMut(&Context<'_>) -> Poll<()>,
) -> Poll<()> {
    let _awaiting = callback::is_in_callback().then(callback::AwaitingLoad::begin);
    crate::util::block_on::block_on(deadline, |context| poll(context))
}
