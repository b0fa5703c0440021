//! Loads that other callers wait for.
//!
//! A load is a placeholder in its cache's table. It gets a *flight* here when a second caller joins it, so a
//! load that no one waits for pays nothing. Those who have joined get its value, whatever becomes of the key.
//! If its loader fails, the placeholder passes to one of them, and the others sleep on.

use super::monitor::{CallerKind, Monitor, Place};
use crate::callback;
use crate::raw::Header;
use crate::util::StripedLock;
use hashbrown::HashMap;
use std::any::Any;
use std::sync::Arc;
use std::task::{Context, Poll};

/// By the address of the placeholder.
#[derive(Default)]
pub(crate) struct Flights(StripedLock<HashMap<usize, Monitor<Flight>>>);

/// A loader's error, for the callers who wait to share it.
pub(crate) type SharedError = Arc<dyn Any + Send + Sync>;

struct Flight {
    stage: Stage,
    followers: usize,
    /// Those whose places come before this have seen a loader fail.
    last_failure: Option<Place>,
}

enum Stage {
    Loading,
    /// It holds the placeholder until a follower takes that.
    Vacant(Box<dyn Any + Send>),
    Over(Option<SharedError>),
}

/// One caller's part in a flight. It ends when [`Self::poll`] is ready, or with [`Self::leave`].
pub(crate) struct Follower {
    flight: Monitor<Flight>,
    place: Place,
}

pub(crate) enum LoadEnd<P> {
    /// The placeholder has its value, or never will.
    Over(Option<SharedError>),
    /// The follower has to load it.
    Inherited(P),
}

impl Flights {
    /// `None` if the placeholder has a value by now, or has been unlinked.
    pub(crate) fn join(&self, placeholder: &Header) -> Option<Follower> {
        let mut stripe = self.0.lock(placeholder.address() as u64);
        let before = placeholder.mark_awaited();
        if !before.is_loading() {
            return None;
        }
        let new =
            || Monitor::new(Flight { stage: Stage::Loading, followers: 0, last_failure: None });
        let flight = stripe.entry(placeholder.address()).or_insert_with(new).clone();
        drop(stripe);
        let mut locked = flight.lock();
        locked.followers += 1;
        let place = locked.new_place();
        drop(locked);
        Some(Follower { flight, place })
    }

    /// Leaves a placeholder whose loader has failed to its followers, or gives it back if it has none.
    pub(crate) fn pass_on<P: Send + 'static>(
        &self,
        address: usize,
        placeholder: P,
    ) -> Result<(), P> {
        let Some(flight) = self.0.lock(address as u64).get(&address).cloned() else {
            return Err(placeholder);
        };
        let mut flight = flight.lock();
        if flight.followers == 0 {
            return Err(placeholder);
        }
        flight.stage = Stage::Vacant(Box::new(placeholder));
        flight.last_failure = Some(flight.new_place());
        flight.offer();
        Ok(())
    }

    /// Wakes the followers of a placeholder that no one can join any more.
    #[cold]
    pub(crate) fn end(&self, placeholder: &Header, error: Option<SharedError>) {
        let mut stripe = self.0.lock(placeholder.address() as u64);
        let flight = stripe.remove(&placeholder.address());
        if stripe.is_empty() {
            stripe.shrink_to(4);
        }
        drop(stripe);
        if let Some(flight) = flight {
            let mut flight = flight.lock();
            flight.stage = Stage::Over(error);
            flight.wake_all();
        }
    }
}

impl Follower {
    /// `P` is the type that the placeholder is passed on as.
    pub(crate) fn poll<P: 'static>(
        &self,
        context: &Context<'_>,
        kind: CallerKind,
    ) -> Poll<LoadEnd<P>> {
        let waker = context.waker().clone();
        let mut flight = self.flight.lock();
        if let Stage::Over(error) = &flight.stage {
            return Poll::Ready(LoadEnd::Over(error.clone()));
        }
        if let Some(placeholder) = flight.take_placeholder() {
            flight.followers -= 1;
            flight.leave(self.place);
            flight.accept();
            return Poll::Ready(LoadEnd::Inherited(placeholder));
        }
        flight.sleep(self.place, waker, kind);
        drop(flight);
        callback::note_blocked();
        Poll::Pending
    }

    /// Returns the placeholder if that leaves it with no one to load it.
    #[must_use]
    pub(crate) fn leave<P: 'static>(&self) -> Option<P> {
        let mut flight = self.flight.lock();
        flight.followers -= 1;
        flight.leave(self.place);
        if flight.followers == 0 {
            return flight.take_placeholder();
        }
        if matches!(flight.stage, Stage::Vacant(_)) {
            flight.offer();
        }
        None
    }

    pub(crate) fn has_seen_failure(&self) -> bool {
        self.flight.lock().last_failure > Some(self.place)
    }
}

impl Flight {
    fn take_placeholder<P: 'static>(&mut self) -> Option<P> {
        match std::mem::replace(&mut self.stage, Stage::Loading) {
            Stage::Vacant(placeholder) => {
                Some(*placeholder.downcast().expect("a flight's callers share one cache"))
            }
            stage => {
                self.stage = stage;
                None
            }
        }
    }
}
