//! The order in which evicted series are offered to the sink. It knows no locks.
//!
//! A series stays here until the sink has taken it. Each key's series form a line, of which only the
//! first is ever offered, so a failure holds up that key alone.

use crate::Series;
use crate::entry::{Entry, Name};
use hashbrown::HashMap;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// An idle queue keeps its table if that has room for no more keys than this.
const MAX_SPARE_LINES: usize = 3;

/// A moment in the life of a queue. It names the series that was queued then.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(u64);

/// An evicted series.
pub(crate) struct QueuedSeries<P> {
    pub(crate) entry: Box<Entry<P>>,
    /// Of its bucket and key.
    pub(crate) hash: u64,
    /// The part of its heap that the budget still pays for.
    pub(crate) charged_bytes: usize,
}

/// Retries have a lane of their own, so that a caller who has had enough of them can pass them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    Ready,
    Retry,
}

pub(super) struct Queue<P> {
    series: BTreeMap<Ticket, QueuedSeries<P>>,
    /// By hash. Keys that collide share a line, which only orders them more than they need.
    lines: HashMap<u64, Line>,
    /// The series that may be offered, by their turn.
    ready: BTreeMap<Ticket, Ticket>,
    retries: BTreeMap<Ticket, Ticket>,
    /// Those that failed, and wait for [`Self::release_held`].
    held: BTreeSet<Ticket>,
    now: Ticket,
    bytes: usize,
    stuck_bytes: usize,
    charged_bytes: usize,
}

#[derive(Default)]
struct Line {
    tickets: VecDeque<Ticket>,
    bytes: usize,
    /// The turn of its first series, and how often the sink has failed on that one.
    turn: Ticket,
    failures: u64,
}

impl<P: Copy> Queue<P> {
    pub(super) fn new() -> Self {
        Self {
            series: BTreeMap::new(),
            lines: HashMap::new(),
            ready: BTreeMap::new(),
            retries: BTreeMap::new(),
            held: BTreeSet::new(),
            now: Ticket::default(),
            bytes: 0,
            stuck_bytes: 0,
            charged_bytes: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.series.len()
    }

    pub(super) fn key_count(&self) -> usize {
        self.lines.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Of the series that have failed, and of those in line behind them.
    pub(super) fn stuck_bytes(&self) -> usize {
        self.stuck_bytes
    }

    /// Zero unless the sink has failed on that key's first series.
    pub(super) fn stuck_bytes_of(&self, hash: u64) -> usize {
        self.lines.get(&hash).filter(|line| line.failures > 0).map_or(0, |line| line.bytes)
    }

    pub(super) fn is_stuck(&self, hash: u64) -> bool {
        self.stuck_bytes_of(hash) > 0
    }

    pub(super) fn charged_bytes(&self) -> usize {
        self.charged_bytes
    }

    pub(super) fn has_held(&self) -> bool {
        !self.held.is_empty()
    }

    /// Later than every ticket and turn so far.
    pub(super) fn now(&self) -> Ticket {
        self.now
    }

    pub(super) fn next_turn(&self, with_retries: bool) -> Option<(Ticket, Lane)> {
        let ready = self.ready.keys().next().map(|&turn| (turn, Lane::Ready));
        let retry = self.retries.keys().next().map(|&turn| (turn, Lane::Retry));
        let retry = if with_retries { retry } else { None };
        ready.into_iter().chain(retry).min_by_key(|&(turn, _)| turn)
    }

    pub(super) fn get(&self, ticket: Ticket) -> &QueuedSeries<P> {
        &self.series[&ticket]
    }

    /// Oldest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Ticket, &QueuedSeries<P>)> {
        self.series.iter().map(|(&ticket, queued)| (ticket, queued))
    }

    /// Oldest first.
    pub(super) fn into_series(self) -> Vec<Series<P>> {
        self.series.into_values().map(|queued| queued.entry.into_series()).collect()
    }

    /// One key's series, oldest first.
    pub(super) fn tickets_of(&self, name: Name<'_>) -> impl Iterator<Item = Ticket> {
        let tickets = self.lines.get(&name.hash).into_iter().flat_map(|line| &line.tickets);
        tickets.copied().filter(move |&ticket| self.get(ticket).entry.is(name))
    }

    pub(super) fn push(&mut self, queued: QueuedSeries<P>) {
        let (ticket, bytes) = (self.now.advance(), queued.entry.heap_bytes());
        let line = self.lines.entry(queued.hash).or_default();
        if line.tickets.is_empty() {
            line.turn = ticket;
            self.ready.insert(ticket, ticket);
        }
        line.tickets.push_back(ticket);
        line.bytes += bytes;
        self.bytes += bytes;
        self.charged_bytes += queued.charged_bytes;
        if line.failures > 0 {
            self.stuck_bytes += bytes;
        }
        self.series.insert(ticket, queued);
    }

    /// The next series of a lane, which must then be either removed or held.
    pub(super) fn begin_turn(&mut self, lane: Lane) -> Option<Ticket> {
        let turns = if lane == Lane::Ready { &mut self.ready } else { &mut self.retries };
        turns.pop_first().map(|(_, ticket)| ticket)
    }

    /// Keeps a series that has failed from being offered, until [`Self::release_held`]. Says
    /// whether this was its first failure.
    pub(super) fn hold(&mut self, ticket: Ticket) -> bool {
        let line = self.lines.get_mut(&self.series[&ticket].hash).expect("a series is in its line");
        line.failures += 1;
        if line.failures == 1 {
            self.stuck_bytes += line.bytes;
        }
        self.held.insert(ticket);
        line.failures == 1
    }

    /// Gives the held series new turns. They go behind other keys, which may well fare better.
    pub(super) fn release_held(&mut self) {
        for ticket in std::mem::take(&mut self.held) {
            let line = self.lines.get_mut(&self.series[&ticket].hash);
            let line = line.expect("a series is in its line");
            line.turn = self.now.advance();
            self.retries.insert(line.turn, ticket);
        }
    }

    /// Lets a key that has failed only once be tried again without waiting for the other retries.
    pub(super) fn give_second_chance(&mut self, hash: u64) {
        let Some(line) = self.lines.get_mut(&hash).filter(|line| line.failures == 1) else {
            return;
        };
        let ticket = line.tickets[0];
        let was_held = self.held.remove(&ticket);
        let was_retry = self.retries.remove(&line.turn).is_some();
        if was_held || was_retry {
            line.turn = self.now.advance();
            self.ready.insert(line.turn, ticket);
        }
    }

    pub(super) fn remove(&mut self, ticket: Ticket) -> QueuedSeries<P> {
        let queued = self.series.remove(&ticket).expect("a ticket is used once");
        let line = self.lines.get_mut(&queued.hash).expect("a series is in its line");
        let (place, bytes) =
            (line.tickets.partition_point(|&other| other < ticket), queued.entry.heap_bytes());
        line.tickets.remove(place);
        line.bytes -= bytes;
        self.bytes -= bytes;
        self.charged_bytes -= queued.charged_bytes;
        if line.failures > 0 {
            self.stuck_bytes -= bytes;
        }
        if place == 0 {
            self.held.remove(&ticket);
            self.advance_line(queued.hash);
        }
        queued
    }

    /// Gives a turn to the next series of a line whose first has gone.
    fn advance_line(&mut self, hash: u64) {
        let line = self.lines.get_mut(&hash).expect("the line has just been changed");
        self.ready.remove(&line.turn);
        self.retries.remove(&line.turn);
        if std::mem::take(&mut line.failures) > 0 {
            self.stuck_bytes -= line.bytes;
        }
        if let Some(&next) = line.tickets.front() {
            line.turn = next;
            self.ready.insert(next, next);
            return;
        }
        self.lines.remove(&hash);
        if self.lines.is_empty() {
            self.lines.shrink_to(MAX_SPARE_LINES);
        }
    }
}

impl Ticket {
    /// Returns its value before.
    fn advance(&mut self) -> Self {
        std::mem::replace(self, Self(self.0 + 1))
    }
}
