//! Blocking, with deadlock detection.
//!
//! Each thread keeps its own list of what it holds, and enters the wait-for graph only to block.
//! The graph is one for the process, because a cycle may pass through several managers. Its lock is
//! taken last, and only to block or to wake someone.
//!
//! Most waits merely save work, and the waiter can do without. A cycle is broken at one of those if
//! it has one. Otherwise the thread that would close it is refused.

use crate::sync::{Condvar, Mutex, MutexGuard, lock, thread_local};
use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

/// A wait that takes longer may be in a cycle that the graph cannot see, as through a store's lock.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);

#[cfg(not(shuttle))]
static GRAPH: Mutex<Graph> = Mutex::new(Graph { waiters: Vec::new() });
#[cfg(shuttle)]
shuttle::lazy_static! {
    static ref GRAPH: Mutex<Graph> = Mutex::new(Graph { waiters: Vec::new() });
}

thread_local! {
    static HOLDS: RefCell<Vec<Resource>> = const { RefCell::new(Vec::new()) };
}

/// A write lock, a build or a workspace, known by its address. Wake its waiters before freeing it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Resource(usize);

/// Says, while it lives, that those who wait for a resource are waiting for this thread.
pub(crate) struct Hold {
    resource: Resource,
    not_send: PhantomData<std::sync::MutexGuard<'static, ()>>,
}

/// When a waiter gives up. Any but the first also does so to break a cycle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum GiveUp {
    /// Only if no one else in a cycle can.
    LastResort,
    After(Duration),
    /// After [`PATIENCE`], if another thread is then waiting for this one.
    IfInTheWay,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// A holder has let go, so it is worth looking again.
    Woken,
    GaveUp,
}

struct Graph {
    waiters: Vec<Waiter>,
}

struct Waiter {
    holds: Vec<Resource>,
    wants: Resource,
    give_up: GiveUp,
    /// Once it has one, it is no longer part of the graph.
    outcome: Option<Outcome>,
    signal: Arc<Condvar>,
}

/// Blocks until [`wake`] is called for `wants`. `checked` is the lock under which the caller found
/// that it has to wait. It is freed only once the wake-up cannot be missed.
pub(crate) fn wait<T>(checked: MutexGuard<'_, T>, wants: Resource, give_up: GiveUp) -> Outcome {
    let holds = HOLDS.try_with(|holds| holds.borrow().clone()).unwrap_or_default();
    let signal = Arc::new(Condvar::new());
    let mut graph = lock(&GRAPH);
    drop(checked);
    graph.add(Waiter { holds, wants, give_up, outcome: None, signal: Arc::clone(&signal) });
    let timeout = if let GiveUp::After(timeout) = give_up { timeout } else { PATIENCE };
    let mut has_timed_out = false;
    loop {
        let at = graph.waiters.iter().position(|waiter| Arc::ptr_eq(&waiter.signal, &signal));
        let at = at.expect("a waiter is removed by its own thread alone");
        if graph.waiters[at].outcome.is_some() || has_timed_out && graph.may_time_out(at) {
            return graph.waiters.swap_remove(at).outcome.unwrap_or(Outcome::GaveUp);
        }
        let woken = signal.wait_timeout(graph, timeout).unwrap_or_else(PoisonError::into_inner);
        (graph, has_timed_out) = (woken.0, woken.1.timed_out());
    }
}

/// How many resources this thread holds.
pub(crate) fn holds() -> usize {
    HOLDS.try_with(|holds| holds.borrow().len()).unwrap_or(0)
}

/// Wakes all who wait for a resource.
pub(crate) fn wake(resource: Resource) {
    for waiter in &mut lock(&GRAPH).waiters {
        if waiter.is_waiting_for(resource) {
            waiter.end(Outcome::Woken);
        }
    }
}

impl Graph {
    /// Adds a waiter and breaks the cycles that it closes. There were none before.
    fn add(&mut self, waiter: Waiter) {
        let newcomer = self.waiters.len();
        self.waiters.push(waiter);
        while let Some(cycle) = self.cycle_through(newcomer) {
            let can_do_without = |&at: &usize| self.waiters[at].give_up != GiveUp::LastResort;
            let victim = cycle.into_iter().find(can_do_without).unwrap_or(newcomer);
            self.waiters[victim].end(Outcome::GaveUp);
        }
    }

    /// Waiters, from `start` on, of whom each holds up the next and the last holds up `start`.
    fn cycle_through(&self, start: usize) -> Option<Vec<usize>> {
        let mut is_seen = vec![false; self.waiters.len()];
        let mut paths = vec![vec![start]];
        while let Some(path) = paths.pop() {
            for next in self.held_up_by(*path.last()?) {
                if next == start {
                    return Some(path);
                }
                if !std::mem::replace(&mut is_seen[next], true) {
                    paths.push([&path[..], &[next]].concat());
                }
            }
        }
        None
    }

    fn held_up_by(&self, holder: usize) -> impl Iterator<Item = usize> {
        let holds = &self.waiters[holder].holds;
        (0..self.waiters.len())
            .filter(|&at| holds.iter().any(|&held| self.waiters[at].is_waiting_for(held)))
    }

    fn may_time_out(&self, at: usize) -> bool {
        match self.waiters[at].give_up {
            GiveUp::LastResort => false,
            GiveUp::After(_) => true,
            GiveUp::IfInTheWay => self.held_up_by(at).next().is_some(),
        }
    }
}

impl Waiter {
    fn is_waiting_for(&self, resource: Resource) -> bool {
        self.wants == resource && self.outcome.is_none()
    }

    fn end(&mut self, outcome: Outcome) {
        self.outcome = Some(outcome);
        self.signal.notify_one();
    }
}

impl Resource {
    pub(crate) fn of<T>(shared: &Arc<T>) -> Self {
        Self(Arc::as_ptr(shared).addr())
    }
}

impl Hold {
    #[inline]
    pub(crate) fn new(resource: Resource) -> Self {
        // The list is gone only while its thread is exiting.
        let _ = HOLDS.try_with(|holds| holds.borrow_mut().push(resource));
        Self { resource, not_send: PhantomData }
    }
}

impl Drop for Hold {
    #[inline]
    fn drop(&mut self) {
        let _ = HOLDS.try_with(|holds| {
            let mut holds = holds.borrow_mut();
            if let Some(at) = holds.iter().rposition(|&held| held == self.resource) {
                holds.swap_remove(at);
            }
        });
    }
}
