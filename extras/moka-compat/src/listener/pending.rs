//! The notifications that a call has caused, in any cache, and its delivery of them.
//!
//! A call from an `init` or a listener leaves its own to the outermost call on the thread, since the
//! listener may wait for what the calls around it hold. But those can cause any number, so a nested call
//! delivers them once they are many. A listener is never run within itself.

use super::SharedBacklog;
use super::backlog::PendingNotification;
use cache_core::CriticalSection;
use cache_core::internal::{may_pause_loaders, pause_loaders};
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Waker};

/// Spreads a long backlog over many calls.
const MAX_ORPHANS_PER_CALL: usize = 32;
/// A listener that writes can cause notifications without end. Deeper ones become orphans.
const MAX_GENERATIONS: usize = 4;
const MAX_PENDING_IN_INIT: usize = 16;
/// A nested call catches up with its own cache's notifications once there are so many, whoever owes them.
const FAR_BEHIND: usize = 32;

thread_local! {
    /// What is pending on the outermost call, while that is running on this thread.
    static COLLECTED: RefCell<Option<Vec<PendingNotification>>> = const { RefCell::new(None) };
    /// The addresses of the backlogs whose listeners are running on this thread.
    static LISTENING: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

pub(crate) struct PendingSet {
    notifications: Vec<PendingNotification>,
    /// A blocking call cannot run an async listener, which may need its runtime.
    is_blocking: bool,
}

/// While this lives, what is posted on its thread is pending on its call.
pub(crate) struct Collector<'a>(&'a mut Vec<PendingNotification>);

pub(super) type Delivery<'a> = Pin<Box<dyn Future<Output = ()> + Send + Sync + 'a>>;

impl PendingSet {
    #[inline]
    pub(crate) fn new(is_blocking: bool) -> Self {
        Self { notifications: Vec::new(), is_blocking }
    }

    /// `None` within another call.
    #[inline]
    pub(crate) fn collect(&mut self) -> Option<Collector<'_>> {
        if is_nested() {
            return None;
        }
        COLLECTED.set(Some(std::mem::take(&mut self.notifications)));
        Some(Collector(&mut self.notifications))
    }

    /// Delivers what is pending, and a few of the orphans of the call's own cache. `None` if there is
    /// nothing to do.
    #[inline(always)]
    pub(crate) fn finish(self, own: Option<&SharedBacklog>) -> Option<Delivery<'_>> {
        let has_no_listener = own.is_none() && self.notifications.is_empty() && !is_nested();
        if has_no_listener { None } else { self.delivery(own) }
    }

    fn delivery(mut self, own: Option<&SharedBacklog>) -> Option<Delivery<'_>> {
        self.take_excess_of_outer_call();
        if let Some(own) = own.filter(|own| own.unfinished() >= FAR_BEHIND && may_catch_up(own)) {
            return Some(Box::pin(self.catch_up(own)));
        }
        let with_orphans = own.filter(|own| own.orphans() > 0 && may_deliver());
        if self.notifications.is_empty() && with_orphans.is_none() {
            return None;
        }
        Some(Box::pin(self.deliver_and_drain(with_orphans)))
    }

    /// Like [`Self::finish`], for every notification that the call's own cache has posted so far.
    pub(crate) async fn flush(self, own: Option<&SharedBacklog>) {
        deliver(self.notifications, self.is_blocking).await;
        let Some(own) = own else { return };
        if !may_deliver() {
            return;
        }
        let last = own.last_posted();
        while let Some(notification) = own.oldest_up_to(last) {
            deliver(vec![notification], self.is_blocking).await;
        }
    }

    #[inline]
    fn take_excess_of_outer_call(&mut self) {
        let _ = COLLECTED.try_with(|collected| {
            if let Some(collected) = collected.borrow_mut().as_mut()
                && collected.len() >= MAX_PENDING_IN_INIT
                && !is_listening(|_| true)
                && may_pause_loaders()
            {
                self.notifications.append(collected);
            }
        });
    }

    async fn catch_up(self, own: &SharedBacklog) {
        deliver(self.notifications, self.is_blocking).await;
        for _ in 0..FAR_BEHIND {
            // A listener holds a queue itself, so it waits for none.
            let must_wait = || own.unfinished() >= FAR_BEHIND && !is_listening(|_| true);
            let oldest = || must_wait().then(|| own.oldest_up_to(own.last_posted())).flatten();
            let Some(notification) = own.free_notification().or_else(oldest) else { return };
            deliver(vec![notification], self.is_blocking).await;
        }
    }

    async fn deliver_and_drain(self, own: Option<&SharedBacklog>) {
        deliver(self.notifications, self.is_blocking).await;
        let Some(own) = own else { return };
        let was_draining = own.is_draining.swap(true, Relaxed);
        if was_draining {
            return;
        }
        let _guard = DrainGuard(&own.is_draining);
        for _ in 0..MAX_ORPHANS_PER_CALL {
            let Some(orphan) = own.free_orphan() else { return };
            deliver(vec![orphan], self.is_blocking).await;
        }
    }
}

impl Drop for Collector<'_> {
    #[inline]
    fn drop(&mut self) {
        *self.0 = COLLECTED.take().unwrap_or_default();
    }
}

struct DrainGuard<'a>(&'a AtomicBool);

impl Drop for DrainGuard<'_> {
    fn drop(&mut self) {
        self.0.store(false, Relaxed);
    }
}

/// Gives a new notification to the call that is running. With none, a blocking listener hears it
/// now if its key's queue is free.
pub(super) fn assign(notification: PendingNotification) {
    let mut notification = Some(notification);
    let _ = COLLECTED.try_with(|collected| {
        if let Some(collected) = collected.borrow_mut().as_mut() {
            collected.extend(notification.take());
        }
    });
    if let Some(notification) = notification {
        let _ =
            pin!(deliver(vec![notification], true)).poll(&mut Context::from_waker(Waker::noop()));
    }
}

pub(super) async fn deliver(mut notifications: Vec<PendingNotification>, is_blocking: bool) {
    for _ in 0..MAX_GENERATIONS {
        let mut caused = PendingSet::new(is_blocking);
        notifications.retain(|notification| notification.backlog.is_blocking || !is_blocking);
        for mut notification in notifications {
            let poll = |context: &mut Context<'_>| {
                let _collector = caused.collect();
                // A listener's panic is caught within the poll.
                let address = Arc::as_ptr(&notification.backlog).addr();
                let _ = LISTENING.try_with(|listening| listening.borrow_mut().push(address));
                let polled = pause_loaders(|| notification.poll(context));
                let _ = LISTENING.try_with(|listening| listening.borrow_mut().pop());
                polled
            };
            poll_fn(poll).await;
        }
        notifications = caused.notifications;
    }
}

/// A thread that is ending counts as nested, since it can collect nothing.
#[inline]
fn is_nested() -> bool {
    COLLECTED.try_with(|collected| collected.borrow().is_some()).unwrap_or(true)
}

fn is_listening(is_wanted: impl Fn(usize) -> bool) -> bool {
    LISTENING
        .try_with(|listening| listening.borrow().iter().copied().any(is_wanted))
        .unwrap_or(true)
}

#[cold]
fn may_catch_up(own: &SharedBacklog) -> bool {
    !may_deliver()
        && may_pause_loaders()
        && !is_listening(|address| address == Arc::as_ptr(own).addr())
}

pub(super) fn may_deliver() -> bool {
    !is_nested() && !CriticalSection::is_active()
}

/// A blocking call's delivery waits only while another thread's listener has the same key.
#[cfg(feature = "sync")]
pub(crate) fn block_on(delivery: impl Future<Output = ()>) {
    let mut delivery = pin!(delivery);
    // Most deliveries never wait, and are spared the allocation of a waker.
    if delivery.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready() {
        return;
    }
    // With no deadline, it returns only once the delivery is ready.
    let _ = cache_core::internal::block_on(None, |context| delivery.as_mut().poll(context));
}
