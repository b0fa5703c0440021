//! The order of writing: WOW (Gill and Modha, 2005). Plain single-threaded code, with no I/O.
//!
//! Dirty pages form groups of four neighbours, which a hand visits in file order, round and round.
//! A group that changed since the last visit is spared once, so hot pages are rarely written.

use crate::PageNo;
use std::collections::BTreeMap;
use std::ops::Bound;

const GROUP_PAGES: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    pub(crate) file: u64,
    pub(crate) page: PageNo,
}

impl Address {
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

    /// Notes a change to a page, adding it if it is new.
    pub(crate) fn changed(&mut self, address: Address, page: impl FnOnce() -> T) {
        let group = self
            .groups
            .entry(address.group())
            .or_insert(Group { pages: [const { None }; _], is_recent: true });
        group.is_recent = true;
        self.pages += usize::from(group.pages[address.slot()].is_none());
        group.pages[address.slot()].get_or_insert_with(page);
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
    pub(crate) fn from(&self, start: Address) -> Vec<(Address, T)> {
        let groups =
            self.groups.range(start.group()..).take_while(|(first, _)| first.file == start.file);
        let pages = groups
            .flat_map(|(&first, group)| group.iter(first))
            .filter(|(address, _)| *address >= start);
        pages.map(|(address, page)| (address, page.clone())).collect()
    }

    /// The pages to write now, when the write cache is `fill` full. They stay until removed.
    pub(crate) fn choose(&mut self, fill: f64, is_busy: impl Fn(&T) -> bool) -> Vec<(Address, T)> {
        let percent = match fill {
            ..=0.8 => 0,
            ..=0.9 => 20,
            _ => 40,
        };
        let quota = (self.groups.len() * percent).div_ceil(100).max(1);
        let mut chosen: BTreeMap<Address, Vec<(Address, T)>> = BTreeMap::new();
        // The first lap clears every recency bit that it meets, so a second takes whatever is free.
        let laps = if quota > 1 { 2 } else { 1 };
        for _ in 0..laps * self.groups.len() {
            let after_hand = self.hand.map_or(Bound::Unbounded, Bound::Excluded);
            let next = self
                .groups
                .range((after_hand, Bound::Unbounded))
                .chain(&self.groups)
                .next()
                .map(|(&first, _)| first);
            let Some((first, group)) =
                next.and_then(|first| Some((first, self.groups.get_mut(&first)?)))
            else {
                break;
            };
            self.hand = Some(first);
            if std::mem::take(&mut group.is_recent) {
                continue;
            }
            let free: Vec<_> = group
                .iter(first)
                .filter(|(_, page)| !is_busy(page))
                .map(|(at, page)| (at, page.clone()))
                .collect();
            if !free.is_empty() {
                chosen.insert(first, free);
            }
            if chosen.len() == quota {
                break;
            }
        }
        chosen.into_values().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
}
