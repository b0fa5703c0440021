//! A set of cleaners, by their index in the budget.

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct CleanerSet(u64);

impl CleanerSet {
    pub(crate) const CAPACITY: usize = u64::BITS as usize;

    pub(crate) fn insert(&mut self, cleaner: usize) {
        self.0 |= 1 << cleaner;
    }

    #[inline]
    pub(crate) fn contains(self, cleaner: usize) -> bool {
        self.0 >> cleaner & 1 == 1
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub(crate) fn iter(self) -> impl Iterator<Item = usize> + Clone {
        let end = (u64::BITS - self.0.leading_zeros()) as usize;
        (0..end).filter(move |&cleaner| self.contains(cleaner))
    }
}

impl FromIterator<usize> for CleanerSet {
    fn from_iter<I: IntoIterator<Item = usize>>(cleaners: I) -> Self {
        Self(cleaners.into_iter().fold(0, |bits, cleaner| bits | 1 << cleaner))
    }
}
