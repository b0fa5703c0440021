//! Load-through for async callers, on any runtime. They share flights with blocking callers.

use super::load::{LeadState, Turn};
use super::{Cache, Mode};
use crate::flight::FlightId;
use crate::sync::thread_local;
use crate::{Handle, KeySpace, Lookup, WaitError};
use std::cell::RefCell;
use std::convert::Infallible;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::task::Poll;

impl<V: Send + Sync + 'static, S: KeySpace> Cache<V, S> {
    /// Like [`Self::get`], with a future as the loader. It is polled only on a miss. If this call
    /// is cancelled, a waiting caller loads in its place. As with any blocking call, do not use
    /// [`Self::get`] on a thread that has to poll the loader.
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let pages = cache_core::Cache::<String>::with_limit(1 << 20);
    /// let page = pages.get_async(7, async { ("seven".to_owned(), 5) }).await;
    /// assert_eq!(*page, "seven");
    /// # });
    /// ```
    pub async fn get_async(
        &self,
        key: impl Lookup<S>,
        load: impl Future<Output = (V, usize)>,
    ) -> Handle<V> {
        let Ok(handle) = self.try_get_async(key, async { Ok::<_, Infallible>(load.await) }).await;
        handle
    }

    /// Like [`Self::get_async`], with a loader that can fail.
    pub async fn try_get_async<E>(
        &self,
        key: impl Lookup<S>,
        load: impl Future<Output = Result<(V, usize), E>>,
    ) -> Result<Handle<V>, E> {
        self.try_get_async_timeout(key, pending::<()>(), load)
            .await
            .map_err(WaitError::into_load_error)
    }

    /// Like [`Self::try_get_async`], but stops waiting for other callers' loads when `timeout`
    /// completes. Pass your runtime's `sleep`. The caller's own loader is not interrupted.
    pub async fn try_get_async_timeout<E>(
        &self,
        key: impl Lookup<S>,
        timeout: impl Future,
        load: impl Future<Output = Result<(V, usize), E>>,
    ) -> Result<Handle<V>, WaitError<E>> {
        if let Some(handle) = self.owned_hit(key) {
            return Ok(handle);
        }
        let mut timeout = pin!(timeout);
        let mut lead = loop {
            let mut wait = match self.take_turn(key, Mode::Normal, None) {
                Turn::Found(handle) => return Ok(handle),
                Turn::Load(lead) => break lead,
                Turn::Wait(wait) => wait,
            };
            let outcome = poll_fn(|context| match wait.waiter.poll(context) {
                Poll::Ready(outcome) => Poll::Ready(Ok(outcome)),
                Poll::Pending => timeout.as_mut().poll(context).map(|_| Err(WaitError::TimedOut)),
            });
            let outcome = outcome.await?;
            if let Some(handle) = wait.conclude(outcome, Mode::Normal) {
                return Ok(handle);
            }
        };
        let mut load = pin!(load);
        let loaded = poll_fn(|context| {
            let _polling = Polling::enter(self, lead.flight);
            lead.state = LeadState::Running;
            let poll = load.as_mut().poll(context);
            if poll.is_pending() {
                lead.state = LeadState::Suspended;
            }
            poll
        });
        let loaded = loaded.await;
        lead.finish(key, Mode::Normal, loaded, |_| ())
            .map(|(handle, _)| handle)
            .map_err(WaitError::Load)
    }
}

thread_local! {
    /// The async loads that this thread is inside, by their cache's address.
    static POLLING: RefCell<Vec<(usize, FlightId)>> = const { RefCell::new(Vec::new()) };
}

/// Whether the caller is running inside that flight's loader.
pub(super) fn is_being_polled<C>(cache: &C, flight: FlightId) -> bool {
    let load = (std::ptr::from_ref(cache).addr(), flight);
    POLLING.try_with(|loads| loads.borrow().contains(&load)).unwrap_or(false)
}

struct Polling;

impl Polling {
    fn enter<C>(cache: &C, flight: FlightId) -> Option<Self> {
        let load = (std::ptr::from_ref(cache).addr(), flight);
        POLLING.try_with(|loads| loads.borrow_mut().push(load)).ok().map(|()| Self)
    }
}

impl Drop for Polling {
    fn drop(&mut self) {
        POLLING.with(|loads| loads.borrow_mut().pop());
    }
}
