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
use std::collections::{BTreeMap, BTreeSet, btree_map};
use std::marker::PhantomData;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

/// A wait that takes longer may be in a cycle that the graph cannot see, as through a store's lock.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);

#[cfg(not(all(shuttle, feature = "_model-checkers")))]
static GRAPH: Mutex<Graph> = Mutex::new(Graph::new());
#[cfg(all(shuttle, feature = "_model-checkers"))]
shuttle::lazy_static! {
    static ref GRAPH: Mutex<Graph> = Mutex::new(Graph::new());
}

thread_local! {
    static HOLDS: RefCell<Vec<Resource>> = const { RefCell::new(Vec::new()) };
}

/// A write lock, a build or a workspace, known by its address. Wake its waiters before freeing it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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
    /// The holder has left its work to this waiter, and the others go on waiting.
    Chosen,
    GaveUp,
}

struct Graph {
    waiters: BTreeMap<WaiterId, Waiter>,
    /// The edges, of the waiters that have no outcome yet.
    wanted: Edges,
    held: Edges,
    arrivals: u64,
}

/// In order of arrival.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct WaiterId(u64);

struct Edges(BTreeSet<(Resource, WaiterId)>);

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
    let id =
        graph.add(Waiter { holds, wants, give_up, outcome: None, signal: Arc::clone(&signal) });
    loop {
        if let Some(outcome) = graph.waiters[&id].outcome {
            graph.waiters.remove(&id);
            return outcome;
        }
        let timeout = match give_up {
            GiveUp::LastResort => {
                graph = signal.wait(graph).unwrap_or_else(PoisonError::into_inner);
                continue;
            }
            GiveUp::After(timeout) => timeout,
            GiveUp::IfInTheWay => PATIENCE,
        };
        let woken = signal.wait_timeout(graph, timeout).unwrap_or_else(PoisonError::into_inner);
        graph = woken.0;
        if woken.1.timed_out() && graph.may_time_out(id) {
            graph.end(id, Outcome::GaveUp);
        }
    }
}

/// How many resources this thread holds.
pub(crate) fn holds() -> usize {
    HOLDS.try_with(|holds| holds.borrow().len()).unwrap_or(0)
}

/// Wakes all who wait for a resource.
pub(crate) fn wake(resource: Resource) {
    let mut graph = lock(&GRAPH);
    while let Some(id) = graph.wanted.first_of(resource) {
        graph.end(id, Outcome::Woken);
    }
}

/// Has the longest waiter for a resource take over from its holder. False if there is none.
pub(crate) fn choose_successor(resource: Resource) -> bool {
    let mut graph = lock(&GRAPH);
    let Some(id) = graph.wanted.first_of(resource) else { return false };
    graph.end(id, Outcome::Chosen);
    true
}

impl Graph {
    const fn new() -> Self {
        Self {
            waiters: BTreeMap::new(),
            wanted: Edges(BTreeSet::new()),
            held: Edges(BTreeSet::new()),
            arrivals: 0,
        }
    }

    /// Adds a waiter and breaks the cycles that it closes. There were none before.
    fn add(&mut self, waiter: Waiter) -> WaiterId {
        let newcomer = WaiterId(self.arrivals);
        self.arrivals += 1;
        self.wanted.0.insert((waiter.wants, newcomer));
        self.held.0.extend(waiter.holds.iter().map(|&held| (held, newcomer)));
        self.waiters.insert(newcomer, waiter);
        while let Some(cycle) = self.cycle_through(newcomer) {
            let can_do_without = |id: &WaiterId| self.waiters[id].give_up != GiveUp::LastResort;
            let victim = cycle.into_iter().find(can_do_without).unwrap_or(newcomer);
            self.end(victim, Outcome::GaveUp);
        }
        newcomer
    }

    /// Takes a waiter's edges out of the graph, and wakes it.
    fn end(&mut self, id: WaiterId, outcome: Outcome) {
        let waiter = self.waiters.get_mut(&id).expect("only its own thread removes a waiter");
        self.wanted.0.remove(&(waiter.wants, id));
        for &held in &waiter.holds {
            self.held.0.remove(&(held, id));
        }
        waiter.outcome = Some(outcome);
        waiter.signal.notify_one();
    }

    /// Waiters, from `start` on, of whom each holds up the next and the last holds up `start`.
    fn cycle_through(&self, start: WaiterId) -> Option<Vec<WaiterId>> {
        // Whoever waits for a running thread is in no cycle, however long the line behind it is.
        self.held.first_of(self.waiters[&start].wants)?;
        let (mut reached_from, mut to_visit) = (BTreeMap::new(), vec![start]);
        while let Some(holder) = to_visit.pop() {
            for next in self.held_up_by(holder) {
                if next == start {
                    let back =
                        std::iter::successors(Some(holder), |id| reached_from.get(id).copied());
                    let mut cycle: Vec<WaiterId> = back.collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                if let btree_map::Entry::Vacant(place) = reached_from.entry(next) {
                    place.insert(holder);
                    to_visit.push(next);
                }
            }
        }
        None
    }

    fn held_up_by(&self, holder: WaiterId) -> impl Iterator<Item = WaiterId> {
        self.waiters[&holder].holds.iter().flat_map(|&held| self.wanted.of(held))
    }

    fn may_time_out(&self, id: WaiterId) -> bool {
        match &self.waiters[&id] {
            Waiter { outcome: Some(_), .. } | Waiter { give_up: GiveUp::LastResort, .. } => false,
            Waiter { give_up: GiveUp::After(_), .. } => true,
            Waiter { give_up: GiveUp::IfInTheWay, .. } => self.held_up_by(id).next().is_some(),
        }
    }
}

impl Edges {
    fn of(&self, resource: Resource) -> impl Iterator<Item = WaiterId> {
        self.0.range((resource, WaiterId(0))..=(resource, WaiterId(u64::MAX))).map(|&(_, id)| id)
    }

    fn first_of(&self, resource: Resource) -> Option<WaiterId> {
        self.of(resource).next()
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
