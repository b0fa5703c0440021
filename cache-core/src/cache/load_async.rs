//! Load-through for async callers, on any runtime. They share loads with blocking callers.

use super::failure::{ErrorRule, Private, Shared};
use super::load_guard::{LoadGuard, LoadOutcome, Progress};
use super::waiter::{Waited, Waiter};
use super::{Cache, ReadMode};
use crate::raw::{Loader, LocalHandle};
use crate::{Handle, KeyHasher, KeySpace, Lookup, WaitError};
use std::convert::{Infallible, identity};
use std::future::pending;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// The value of `key`, loaded by a future if it is absent. It works on any runtime.
    ///
    /// `load` is polled only on a miss. If this call is cancelled, a waiting caller loads in its
    /// place. As with any blocking call, do not use [`Self::get`] on a thread that has to poll `load`.
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let pages = cache_core::Cache::<String>::with_limit(1 << 20);
    /// let page = pages.get_async(7, async { ("seven".to_owned(), 5) }).await;
    /// assert_eq!(*page, "seven");
    /// # });
    /// ```
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    pub fn get_async(
        &self,
        key: impl Lookup<S>,
        load: impl Future<Output = (V, usize)>,
    ) -> impl Future<Output = Handle<V>> {
        let finish = |result: Result<Handle<V>, WaitError<Infallible>>| {
            let Ok(handle) = result.map_err(WaitError::into_load_error);
            handle
        };
        Read {
            stage: Stage::Idle(self),
            key,
            timeout: pending::<()>(),
            load,
            check: Ok,
            finish,
            rule: Private,
        }
    }

    /// The value of `key`, loaded by a future that can fail. See [`Self::get_async`].
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let ports = cache_core::Cache::<u16>::with_limit(1 << 20);
    /// let load = async |text: &str| text.parse().map(|port| (port, 0));
    /// assert!(ports.try_get_async(1, load("https")).await.is_err());
    /// assert_eq!(*ports.try_get_async(1, load("443")).await.unwrap(), 443);
    /// # });
    /// ```
    ///
    /// # Errors
    /// The loader's. It is not cached, and a waiting caller loads instead.
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    pub fn try_get_async<E>(
        &self,
        key: impl Lookup<S>,
        load: impl Future<Output = Result<(V, usize), E>>,
    ) -> impl Future<Output = Result<Handle<V>, E>> {
        let finish =
            |result: Result<Handle<V>, WaitError<E>>| result.map_err(WaitError::into_load_error);
        let timeout = pending::<()>();
        Read {
            stage: Stage::Idle(self),
            key,
            timeout,
            load,
            check: identity,
            finish,
            rule: Private,
        }
    }

    /// The value of `key`, loaded by a future whose error also goes to the callers that wait for it.
    /// See [`Self::try_get_shared`].
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let users = cache_core::Cache::<String>::with_limit(1 << 20);
    /// let query = async || {
    ///     tokio::task::yield_now().await;
    ///     Err("the database is down")
    /// };
    /// let (first, second) =
    ///     tokio::join!(users.try_get_shared_async(7, query()), users.try_get_shared_async(7, query()));
    /// assert!(std::sync::Arc::ptr_eq(&first.unwrap_err(), &second.unwrap_err())); // one query ran
    /// # });
    /// ```
    ///
    /// # Errors
    /// That of this call's loader, or of the load that it waited for.
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    pub fn try_get_shared_async<E: Send + Sync + 'static>(
        &self,
        key: impl Lookup<S>,
        load: impl Future<Output = Result<(V, usize), E>>,
    ) -> impl Future<Output = Result<Handle<V>, Arc<E>>> {
        let check = |loaded: Result<(V, usize), E>| loaded.map_err(Arc::new);
        let finish = |result: Result<Handle<V>, WaitError<Arc<E>>>| {
            result.map_err(WaitError::into_load_error)
        };
        let timeout = pending::<()>();
        Read { stage: Stage::Idle(self), key, timeout, load, check, finish, rule: Shared }
    }

    /// The value of `key`, as from [`Self::try_get_async`], but it stops waiting for other callers'
    /// loads when `timeout` completes. Pass your runtime's `sleep`. The caller's own loader is not
    /// interrupted.
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
    /// use std::time::Duration;
    ///
    /// let rates = cache_core::Cache::<f64>::with_limit(1 << 20);
    /// let timeout = tokio::time::sleep(Duration::from_secs(2));
    /// let rate = rates.try_get_async_timeout(978, timeout, async { std::io::Result::Ok((1.25, 0)) });
    /// assert_eq!(*rate.await.unwrap(), 1.25);
    /// # });
    /// ```
    ///
    /// # Errors
    /// [`WaitError::TimedOut`] if `timeout` completes during the wait, and [`WaitError::Load`] if this
    /// call's loader fails.
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    pub fn try_get_async_timeout<E>(
        &self,
        key: impl Lookup<S>,
        timeout: impl Future,
        load: impl Future<Output = Result<(V, usize), E>>,
    ) -> impl Future<Output = Result<Handle<V>, WaitError<E>>> {
        Read {
            stage: Stage::Idle(self),
            key,
            timeout,
            load,
            check: identity,
            finish: identity,
            rule: Private,
        }
    }
}

pin_project_lite::pin_project! {
    /// Written by hand, since an `async fn` keeps one copy of its loader for each function that it
    /// passes through.
    struct Read<Stage, Key, Timeout, Load, Check, Finish, Rule> {
        // First, so that a cancelled load has ended before the loader's destructor runs.
        stage: Stage,
        key: Key,
        #[pin]
        timeout: Timeout,
        #[pin]
        load: Load,
        // Turns the loader's output into a `Result`.
        check: Check,
        // Turns the outcome into the caller's output.
        finish: Finish,
        rule: Rule,
    }
}

enum Stage<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    Idle(&'a Cache<V, S, H>),
    Waiting(Waiter<'a, V, S, H>),
    Loading(LoadGuard<'a, V, S, H>),
    Done,
}

impl<V, S, H, Key, Timeout, Load, Check, Finish, Rule, E, Output> Future
    for Read<Stage<'_, V, S, H>, Key, Timeout, Load, Check, Finish, Rule>
where
    V: Send + Sync + 'static,
    S: KeySpace,
    H: KeyHasher,
    Rule: ErrorRule<E>,
    Key: Lookup<S>,
    Timeout: Future,
    Load: Future,
    Check: Fn(Load::Output) -> Result<(V, usize), E>,
    Finish: Fn(Result<Handle<V>, WaitError<E>>) -> Output,
{
    type Output = Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Output> {
        let mut this = self.project();
        let outcome = loop {
            // Taken out, so that a panic ends the load even if the future is not dropped.
            *this.stage = match std::mem::replace(this.stage, Stage::Done) {
                Stage::Idle(cache) => match cache.begin_async(*this.key) {
                    LoadOutcome::Found(entry) => break Ok(entry),
                    LoadOutcome::Load(guard) => Stage::Loading(guard),
                    LoadOutcome::Wait(waiter) => Stage::Waiting(waiter),
                },
                Stage::Waiting(mut waiter) => match waiter.poll(context) {
                    Poll::Ready(Waited::Value(entry)) => {
                        waiter.cache.count_hit(
                            &LocalHandle::current(),
                            entry.header(),
                            ReadMode::Normal,
                        );
                        break Ok(entry);
                    }
                    Poll::Ready(Waited::Load(guard)) => Stage::Loading(guard),
                    Poll::Ready(Waited::Nothing(error)) => {
                        match waiter.cache.retry_unless_shared::<E, Rule>(error) {
                            Ok(()) => Stage::Idle(waiter.cache),
                            Err(error) => break Err(WaitError::Load(error)),
                        }
                    }
                    Poll::Pending if this.timeout.as_mut().poll(context).is_ready() => {
                        break Err(WaitError::TimedOut);
                    }
                    Poll::Pending => {
                        *this.stage = Stage::Waiting(waiter);
                        return Poll::Pending;
                    }
                },
                Stage::Loading(guard) => {
                    let poll_loader = || this.load.as_mut().poll(context).map(&*this.check);
                    match guard.poll::<E, Rule>(poll_loader) {
                        Progress::Ended(Ok(loaded)) => break Ok(loaded.entry),
                        Progress::Ended(Err(error)) => break Err(WaitError::Load(error)),
                        Progress::Suspended(guard) => {
                            *this.stage = Stage::Loading(guard);
                            return Poll::Pending;
                        }
                    }
                }
                Stage::Done => panic!("a read was polled after it had ended"),
            };
        };
        Poll::Ready((this.finish)(outcome.map(Handle)))
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    fn begin_async(&self, key: impl Lookup<S>) -> LoadOutcome<'_, V, S, H> {
        let (thread, hash, mode) = (LocalHandle::current(), self.hash(key), ReadMode::Normal);
        if let Some(entry) = self.hit(&thread, hash, key, mode) {
            return LoadOutcome::Found(entry.to_owned());
        }
        self.begin_or_join_load(&thread, hash, key, Loader::Future(None), mode)
    }
}
