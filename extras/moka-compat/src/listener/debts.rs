//! The notices that a call has caused, in any cache, and its delivery of them.
//!
//! A call from an `init` or a listener leaves its own to the outermost call on the thread, since the
//! listener may wait for what the calls around it hold.

use super::Notices;
use super::backlog::Debt;
use cache_core::CriticalSection;
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Waker};

/// Spreads a long backlog over many calls.
const MOST_ORPHANS_PER_CALL: usize = 32;
/// A listener that writes can cause notices without end. Those beyond this depth become orphans.
const MOST_GENERATIONS: usize = 4;

thread_local! {
    /// The debts of the outermost call, while that is running on this thread.
    static COLLECTED: RefCell<Option<Vec<Debt>>> = const { RefCell::new(None) };
}

pub(crate) struct Debts {
    owed: Vec<Debt>,
    /// A blocking call cannot run an async listener, which may need its runtime.
    is_blocking: bool,
}

/// While this lives, what is posted on its thread is owed by its call.
pub(crate) struct Collector<'a>(&'a mut Vec<Debt>);

type Delivery<'a> = Pin<Box<dyn Future<Output = ()> + Send + Sync + 'a>>;

impl Debts {
    #[inline]
    pub(crate) fn new(is_blocking: bool) -> Self {
        Self { owed: Vec::new(), is_blocking }
    }

    /// `None` within another call.
    #[inline]
    pub(crate) fn collect(&mut self) -> Option<Collector<'_>> {
        if is_nested() {
            return None;
        }
        COLLECTED.set(Some(std::mem::take(&mut self.owed)));
        Some(Collector(&mut self.owed))
    }

    /// Delivers what is owed, and a few of the orphans of the call's own cache. `None` if there is
    /// nothing to do.
    #[inline]
    pub(crate) fn settle(self, own: Option<&Notices>) -> Option<Delivery<'_>> {
        let with_orphans = own.filter(|own| own.has_orphans() && may_deliver());
        if self.owed.is_empty() && with_orphans.is_none() {
            return None;
        }
        Some(Box::pin(self.pay_and_adopt(with_orphans)))
    }

    /// Like [`Self::settle`], for every notice that the call's own cache has posted so far.
    pub(crate) async fn flush(self, own: Option<&Notices>) {
        pay(self.owed, self.is_blocking).await;
        let Some(own) = own.filter(|_| may_deliver()) else { return };
        let last = own.last_posted();
        while let Some(debt) = own.oldest_up_to(last) {
            pay(vec![debt], self.is_blocking).await;
        }
    }

    async fn pay_and_adopt(self, own: Option<&Notices>) {
        pay(self.owed, self.is_blocking).await;
        let Some(own) = own.filter(|own| !own.adopter.swap(true, Relaxed)) else { return };
        let _adoption = Adoption(&own.adopter);
        for _ in 0..MOST_ORPHANS_PER_CALL {
            let Some(orphan) = own.oldest_orphan() else { return };
            pay(vec![orphan], self.is_blocking).await;
        }
    }
}

impl Drop for Collector<'_> {
    #[inline]
    fn drop(&mut self) {
        *self.0 = COLLECTED.take().unwrap_or_default();
    }
}

struct Adoption<'a>(&'a AtomicBool);

impl Drop for Adoption<'_> {
    fn drop(&mut self) {
        self.0.store(false, Relaxed);
    }
}

/// Gives a new notice to the call that is running. With none, a blocking listener hears it now if
/// its key's queue is free.
pub(super) fn assign(debt: Debt) {
    let mut debt = Some(debt);
    let _ = COLLECTED.try_with(|collected| {
        if let Some(collected) = collected.borrow_mut().as_mut() {
            collected.extend(debt.take());
        }
    });
    if let Some(debt) = debt {
        let _ = pin!(pay(vec![debt], true)).poll(&mut Context::from_waker(Waker::noop()));
    }
}

async fn pay(mut owed: Vec<Debt>, is_blocking: bool) {
    for _ in 0..MOST_GENERATIONS {
        let mut caused = Debts::new(is_blocking);
        owed.retain(|debt| debt.backlog.is_blocking || !is_blocking);
        for mut debt in owed {
            let poll = |context: &mut Context<'_>| {
                let _collector = caused.collect();
                debt.poll(context)
            };
            poll_fn(poll).await;
        }
        owed = caused.owed;
    }
}

/// A thread that is ending counts as nested, since it can collect nothing.
#[inline]
fn is_nested() -> bool {
    COLLECTED.try_with(|collected| collected.borrow().is_some()).unwrap_or(true)
}

fn may_deliver() -> bool {
    !is_nested() && !CriticalSection::is_active()
}

/// A blocking call's delivery waits only while another thread's listener has the same key.
#[cfg(feature = "sync")]
pub(crate) fn block_on(delivery: impl Future<Output = ()>) {
    use std::thread::{self, Thread};
    use std::{sync::Arc, task::Wake};

    struct Unpark(Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let mut delivery = pin!(delivery);
    if delivery.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready() {
        return;
    }
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    while delivery.as_mut().poll(&mut Context::from_waker(&waker)).is_pending() {
        thread::park();
    }
}
