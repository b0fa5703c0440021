//! The order of writing: WOW (Gill and Modha, 2005). Plain single-threaded code, with no I/O.
//!
//! Dirty pages form groups of four neighbours, which a hand visits in file order, round and round.
//! A group that changed since the last visit is spared once, so hot pages are rarely written.

use crate::PageNo;
use std::collections::BTreeMap;
use std::ops::Bound;

const GROUP_PAGES: u32 = 4;
/// Above these parts of a full write cache, a pass writes more.
const LOW_MARK: f64 = 0.8;
const HIGH_MARK: f64 = 0.9;
/// These bound the work of one choice, and what its caller writes, whatever the size of the ring.
const MAX_GROUPS_CHOSEN: usize = 32;
const MAX_GROUPS_SPARED: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    pub(crate) file: u64,
    pub(crate) page: PageNo,
}

impl Address {
    pub(crate) fn is_followed_by(self, next: Self) -> bool {
        self.file == next.file && self.page.0 + 1 == next.page.0
    }

    fn group(self) -> Self {
        Self { page: PageNo(self.page.0 - self.page.0 % GROUP_PAGES), ..self }
    }

    fn slot(self) -> usize {
        (self.page.0 % GROUP_PAGES) as usize
    }
}

pub(crate) struct Ring<T> {
    /// By the address of their first page.
    groups: BTreeMap<Address, Group<T>>,
    /// The group last visited.
    hand: Option<Address>,
    pages: usize,
}

struct Group<T> {
    pages: [Option<T>; GROUP_PAGES as usize],
    is_recent: bool,
}

impl<T> Group<T> {
    fn iter(&self, start: Address) -> impl Iterator<Item = (Address, &T)> {
        let address = move |slot: u32| Address { page: PageNo(start.page.0 + slot), ..start };
        (0..).zip(&self.pages).filter_map(move |(slot, page)| Some((address(slot), page.as_ref()?)))
    }
}

impl<T: Clone> Ring<T> {
    pub(crate) fn new() -> Self {
        Self { groups: BTreeMap::new(), hand: None, pages: 0 }
    }

    pub(crate) fn pages(&self) -> usize {
        self.pages
    }

    pub(crate) fn get(&self, address: Address) -> Option<&T> {
        self.groups.get(&address.group())?.pages[address.slot()].as_ref()
    }

    pub(crate) fn get_mut(&mut self, address: Address) -> Option<&mut T> {
        self.groups.get_mut(&address.group())?.pages[address.slot()].as_mut()
    }

    /// Notes a change to a page, adding it if it is new.
    pub(crate) fn change(&mut self, address: Address, page: impl FnOnce() -> T) -> &mut T {
        let group = self
            .groups
            .entry(address.group())
            .or_insert(Group { pages: [const { None }; _], is_recent: true });
        group.is_recent = true;
        self.pages += usize::from(group.pages[address.slot()].is_none());
        group.pages[address.slot()].get_or_insert_with(page)
    }

    pub(crate) fn remove(&mut self, address: Address) -> Option<T> {
        let group = self.groups.get_mut(&address.group())?;
        let page = group.pages[address.slot()].take()?;
        if group.pages.iter().all(Option::is_none) {
            self.groups.remove(&address.group());
        }
        self.pages -= 1;
        Some(page)
    }

    /// A file's pages from `start` on, in order.
    pub(crate) fn pages_from(&self, start: Address) -> impl Iterator<Item = (Address, &T)> {
        self.groups
            .range(start.group()..)
            .take_while(move |(first, _)| first.file == start.file)
            .flat_map(|(&first, group)| group.iter(first))
            .filter(move |(address, _)| *address >= start)
    }

    /// One page of the first file that `is_wanted` accepts a page of.
    pub(crate) fn find_file(&self, is_wanted: impl Fn(&T) -> bool) -> Option<&T> {
        let (_, group) = self.next_group(None, &is_wanted)?;
        group.pages.iter().flatten().next()
    }

    /// How many choices make up a whole pass, when the write cache is `fill` full.
    pub(crate) fn choices_per_pass(&self, fill: f64) -> usize {
        self.quota(fill).div_ceil(MAX_GROUPS_CHOSEN)
    }

    /// The pages to write next, in order, when the write cache is `fill` full. They stay until
    /// removed. The hand skips a whole file if `is_file_eligible` refuses one of its pages.
    pub(crate) fn choose_among(
        &mut self,
        fill: f64,
        is_file_eligible: impl Fn(&T) -> bool,
        is_busy: impl Fn(&T) -> bool,
    ) -> Vec<(Address, T)> {
        let quota = self.quota(fill).min(MAX_GROUPS_CHOSEN);
        let (mut chosen, mut spared) = (Vec::new(), Vec::new());
        let (start, mut has_wrapped) = (self.hand, false);
        while chosen.len() < quota && spared.len() < MAX_GROUPS_SPARED {
            let Some((first, group)) = self.next_group(self.hand, &is_file_eligible) else {
                if std::mem::replace(&mut has_wrapped, true) {
                    break;
                }
                self.hand = None;
                continue;
            };
            if has_wrapped && Some(first) > start {
                break;
            }
            let is_free = group.pages.iter().flatten().any(|page| !is_busy(page));
            match (is_free, group.is_recent) {
                (true, true) => spared.push(first),
                (true, false) => chosen.push(first),
                (false, _) => {}
            }
            if group.is_recent {
                self.groups.entry(first).and_modify(|group| group.is_recent = false);
            }
            self.hand = Some(first);
        }
        if fill > LOW_MARK {
            for first in spared.into_iter().take(quota - chosen.len()) {
                chosen.push(first);
                self.hand = Some(first);
            }
        }
        chosen.sort_unstable();
        let pages = chosen.into_iter().flat_map(|first| self.groups[&first].iter(first));
        pages.filter(|(_, page)| !is_busy(page)).map(|(at, page)| (at, page.clone())).collect()
    }

    /// The groups that a pass writes.
    fn quota(&self, fill: f64) -> usize {
        let percent = match fill {
            ..=LOW_MARK => 0,
            ..=HIGH_MARK => 20,
            _ => 40,
        };
        (self.groups.len() * percent).div_ceil(100).max(1)
    }

    fn next_group(
        &self,
        mut after: Option<Address>,
        is_file_eligible: &impl Fn(&T) -> bool,
    ) -> Option<(Address, &Group<T>)> {
        loop {
            let from = after.map_or(Bound::Unbounded, Bound::Excluded);
            let (&first, group) = self.groups.range((from, Bound::Unbounded)).next()?;
            if group.pages.iter().flatten().next().is_some_and(is_file_eligible) {
                return Some((first, group));
            }
            after = Some(Address { page: PageNo(u32::MAX), ..first });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Ring<u32> {
        fn changed(&mut self, address: Address, page: impl FnOnce() -> u32) {
            self.change(address, page);
        }

        fn choose(&mut self, fill: f64, is_busy: impl Fn(&u32) -> bool) -> Vec<(Address, u32)> {
            self.choose_among(fill, |_| true, is_busy)
        }
    }

    fn at(page: u32) -> Address {
        Address { file: u64::from(page / 1000), page: PageNo(page % 1000) }
    }

    fn ring(pages: impl IntoIterator<Item = u32>) -> Ring<u32> {
        let mut ring = Ring::new();
        pages.into_iter().for_each(|page| ring.changed(at(page), || page));
        ring
    }

    #[track_caller]
    fn check(ring: &mut Ring<u32>, fill: f64, busy: &[u32], expected: &[u32]) {
        let chosen = ring.choose(fill, |page| busy.contains(page));
        let written: Vec<u32> =
            chosen.iter().filter_map(|(address, _)| ring.remove(*address)).collect();
        assert_eq!(written, expected);
    }

    #[test]
    fn groups_of_four_go_in_file_order_round_the_ring() {
        let mut ring = ring([1001, 9, 4, 3, 0, 7]);
        check(&mut ring, 0.5, &[], &[]);
        check(&mut ring, 0.5, &[], &[0, 3]);
        check(&mut ring, 0.5, &[], &[4, 7]);
        ring.changed(at(1), || 1);
        check(&mut ring, 0.5, &[], &[9]);
        check(&mut ring, 0.5, &[], &[1001]);
        check(&mut ring, 0.5, &[], &[]);
        check(&mut ring, 0.5, &[], &[1]);
        assert_eq!(ring.pages(), 0);
    }

    #[test]
    fn a_changed_group_is_spared_once() {
        let mut ring = ring([0, 4]);
        check(&mut ring, 0.5, &[], &[]);
        ring.changed(at(0), || 0);
        check(&mut ring, 0.5, &[], &[4]);
        check(&mut ring, 0.5, &[], &[0]);
    }

    #[test]
    fn the_marks_set_the_number_of_groups() {
        for (fill, groups) in [(0.0, 1), (0.8, 1), (0.81, 4), (0.9, 4), (0.91, 8), (1.0, 8)] {
            let mut ring = ring((0..20).map(|group| group * 4));
            check(&mut ring, 0.0, &[], &[]);
            check(&mut ring, fill, &[], &(0..groups).map(|group| group * 4).collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_second_pass_forces_recent_groups_after_the_quiet_ones() {
        let mut ring = ring([0, 4, 8, 12, 16]);
        check(&mut ring, 0.0, &[], &[]);
        [0, 4, 8, 16].into_iter().for_each(|page| ring.changed(at(page), || page));
        check(&mut ring, 0.95, &[], &[0, 12]);
    }

    #[test]
    fn busy_pages_are_passed_over() {
        let mut ring = ring([0, 4, 5]);
        check(&mut ring, 0.5, &[], &[]);
        check(&mut ring, 0.5, &[0, 4], &[5]);
        check(&mut ring, 1.0, &[0, 4], &[]);
        check(&mut ring, 0.5, &[], &[0]);
    }

    #[test]
    fn the_hand_skips_a_file_that_is_not_eligible() {
        let mut ring = ring([0, 4, 1000, 2000, 2004]);
        let chosen = ring.choose_among(1.0, |page| page / 1000 == 1, |_| false);
        assert_eq!(chosen, [(at(1000), 1000)]);
        assert_eq!(ring.find_file(|page| page / 1000 == 2), Some(&2000));
    }

    #[test]
    fn one_choice_does_bounded_work_in_a_large_ring() {
        let (mut ring, looks) = (ring(0..100_000), std::cell::Cell::new(0));
        let chosen = ring.choose(1.0, |_| looks.replace(looks.get() + 1) == usize::MAX);
        assert_eq!(chosen.len(), 128);
        assert!(looks.get() < 2000, "{looks:?}");
    }
}
