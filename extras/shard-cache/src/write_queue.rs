//! The transactions that run and those that wait, indexed by name. No locking.
//!
//! Every question costs what the asker's own scope has in names, however many others there are.

use crate::waits::Resource;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The names that a transaction may write.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    All,
    Only(BTreeSet<Arc<str>>),
}

/// A transaction's place in the order of arrival.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(u64);

/// The transactions that have their names. No two of them overlap.
#[derive(Default)]
pub(crate) struct Running {
    wide: Option<Resource>,
    narrow: BTreeSet<Resource>,
    by_name: BTreeMap<Arc<str>, Resource>,
}

/// The transactions that wait. Those of equal scope form a group, which its first one leads.
#[derive(Default)]
pub(crate) struct Waiting {
    groups: BTreeMap<Arc<Scope>, BTreeMap<Ticket, Resource>>,
    leaders: BTreeMap<Ticket, Arc<Scope>>,
    leaders_by_name: BTreeSet<(Arc<str>, Ticket)>,
}

impl Scope {
    pub(crate) fn covers(&self, name: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(names) => names.contains(name),
        }
    }

    /// None for [`Self::All`].
    fn listed_names(&self) -> impl Iterator<Item = &Arc<str>> {
        let names = if let Self::Only(names) = self { Some(names) } else { None };
        names.into_iter().flatten()
    }
}

impl Ticket {
    /// Returns its value before.
    pub(crate) fn advance(&mut self) -> Self {
        std::mem::replace(self, Self(self.0 + 1))
    }
}

impl Running {
    /// One that has a name of the scope.
    pub(crate) fn against(&self, scope: &Scope) -> Option<Resource> {
        let narrow = match scope {
            Scope::All => self.narrow.first(),
            Scope::Only(names) => names.iter().find_map(|name| self.by_name.get(name)),
        };
        self.wide.or(narrow.copied())
    }

    pub(crate) fn insert(&mut self, scope: &Arc<Scope>) {
        debug_assert!(self.against(scope).is_none());
        let resource = Resource::of(scope);
        let Scope::Only(names) = &**scope else { return self.wide = Some(resource) };
        self.narrow.insert(resource);
        self.by_name.extend(names.iter().map(|name| (Arc::clone(name), resource)));
    }

    pub(crate) fn remove(&mut self, scope: &Arc<Scope>) {
        let Scope::Only(names) = &**scope else { return self.wide = None };
        self.narrow.remove(&Resource::of(scope));
        for name in names {
            self.by_name.remove(name);
        }
    }
}

impl Waiting {
    pub(crate) fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// The last one ahead of `ticket` with this very scope.
    pub(crate) fn equal_ahead(&self, scope: &Scope, ticket: Ticket) -> Option<Resource> {
        self.groups.get(scope)?.range(..ticket).next_back().map(|(_, &resource)| resource)
    }

    /// One that must go first, or a stream of narrow transactions could starve a wide one. Those of
    /// equal scope overtake each other as at a mutex, which saves a switch of threads for each.
    ///
    /// It is one of the nearest, so that few wait for the same one.
    pub(crate) fn rival_ahead(&self, scope: &Scope, ticket: Ticket) -> Option<Resource> {
        let own_leader = self.leader_of(scope);
        let is_rival = |leader: &Ticket| Some(*leader) != own_leader;
        let nearest_with = |name: &Arc<str>| {
            let ahead = (Arc::clone(name), Ticket::default())..(Arc::clone(name), ticket);
            self.leaders_by_name.range(ahead).rev().map(|&(_, leader)| leader).find(is_rival)
        };
        let leaders = match scope {
            Scope::All => {
                [self.leaders.range(..ticket).rev().map(|(&it, _)| it).find(is_rival), None]
            }
            Scope::Only(names) => {
                [names.iter().filter_map(nearest_with).max(), self.leader_of(&Scope::All)]
            }
        };
        let last_ahead =
            |leader: Ticket| self.groups[&self.leaders[&leader]].range(..ticket).next_back();
        leaders.into_iter().flatten().filter_map(last_ahead).max().map(|(_, &resource)| resource)
    }

    /// `ticket` is later than all that are waiting.
    pub(crate) fn insert(&mut self, scope: &Arc<Scope>, ticket: Ticket) {
        let group = self.groups.entry(Arc::clone(scope)).or_default();
        group.insert(ticket, Resource::of(scope));
        if group.len() == 1 {
            self.add_leader(scope, ticket);
        }
    }

    pub(crate) fn remove(&mut self, scope: &Arc<Scope>, ticket: Ticket) {
        let group = self.groups.get_mut(scope).expect("a waiter is in its group");
        group.remove(&ticket);
        let next_leader = group.keys().next().copied();
        let was_leader = self.leaders.remove(&ticket).is_some();
        if !was_leader {
            return;
        }
        for name in scope.listed_names() {
            self.leaders_by_name.remove(&(Arc::clone(name), ticket));
        }
        match next_leader {
            Some(leader) => self.add_leader(scope, leader),
            None => drop(self.groups.remove(scope)),
        }
    }

    fn leader_of(&self, scope: &Scope) -> Option<Ticket> {
        self.groups.get(scope)?.keys().next().copied()
    }

    fn add_leader(&mut self, scope: &Arc<Scope>, ticket: Ticket) {
        self.leaders.insert(ticket, Arc::clone(scope));
        self.leaders_by_name.extend(scope.listed_names().map(|name| (Arc::clone(name), ticket)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn overlap(a: &Scope, b: &Scope) -> bool {
        *a == Scope::All || *b == Scope::All || a.listed_names().any(|name| b.covers(name))
    }

    #[test]
    fn the_index_agrees_with_a_search_of_every_waiter() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut waiting, mut next) = (Waiting::default(), Ticket::default());
        let mut all: Vec<(Arc<Scope>, Ticket)> = Vec::new();
        for _ in 0..3_000 {
            if all.len() > rng.usize(..12) {
                let (scope, ticket) = all.remove(rng.usize(..all.len()));
                waiting.remove(&scope, ticket);
            } else {
                let names = (0..rng.u8(..3)).map(|_| rng.u8(..4).to_string().into()).collect();
                let scope =
                    Arc::new(if rng.u8(..8) == 0 { Scope::All } else { Scope::Only(names) });
                let ticket = next.advance();
                waiting.insert(&scope, ticket);
                all.push((scope, ticket));
            }
            assert_eq!(waiting.is_empty(), all.is_empty());
            for (place, (scope, ticket)) in all.iter().enumerate() {
                let ahead = || all[..place].iter().map(|(other, _)| other);
                let equal = ahead().rfind(|&other| other == scope).map(Resource::of);
                assert!(waiting.equal_ahead(scope, *ticket) == equal);
                let mut rivals = ahead().filter(|&other| other != scope && overlap(other, scope));
                match waiting.rival_ahead(scope, *ticket) {
                    Some(rival) => assert!(rivals.any(|other| Resource::of(other) == rival)),
                    None => assert!(rivals.next().is_none()),
                }
            }
        }
    }
}
