//! How many series of each generation each hash bucket has.

pub(crate) const GENERATIONS: usize = 3;
const WORD_BITS: usize = u64::BITS as usize;

pub(crate) struct GenerationCounts {
    totals: [usize; GENERATIONS],
    counts: Vec<[u32; GENERATIONS]>,
    /// A bit for each count that is not zero, so that eviction and ageing skip the others.
    occupied: Vec<[u64; GENERATIONS]>,
}

impl GenerationCounts {
    pub(crate) fn new(hash_buckets: usize) -> Self {
        Self {
            totals: [0; _],
            counts: vec![[0; _]; hash_buckets],
            occupied: vec![[0; _]; hash_buckets.div_ceil(WORD_BITS)],
        }
    }

    pub(crate) fn total(&self) -> usize {
        self.totals.iter().sum()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.counts.capacity() * size_of::<[u32; GENERATIONS]>()
            + self.occupied.capacity() * size_of::<[u64; GENERATIONS]>()
    }

    /// Any hash buckets that go must be empty.
    pub(crate) fn resize(&mut self, hash_buckets: usize) {
        self.counts.resize(hash_buckets, [0; _]);
        self.occupied.resize(hash_buckets.div_ceil(WORD_BITS), [0; _]);
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        self.counts.shrink_to_fit();
        self.occupied.shrink_to_fit();
    }

    #[inline]
    pub(crate) fn add(&mut self, index: usize, generation: usize) {
        self.totals[generation] += 1;
        self.counts[index][generation] += 1;
        self.occupied[index / WORD_BITS][generation] |= 1 << (index % WORD_BITS);
    }

    #[inline]
    pub(crate) fn remove(&mut self, index: usize, generation: usize) {
        self.totals[generation] -= 1;
        self.counts[index][generation] -= 1;
        if self.counts[index][generation] == 0 {
            self.occupied[index / WORD_BITS][generation] &= !(1 << (index % WORD_BITS));
        }
    }

    pub(crate) fn age(&mut self) {
        let [first, second, third] = self.totals;
        self.totals = [0, first, second + third];
        for (words, counts) in self.occupied.iter_mut().zip(self.counts.chunks_mut(WORD_BITS)) {
            let mut young = words[0] | words[1];
            *words = [0, words[0], words[1] | words[2]];
            while young != 0 {
                let counts = &mut counts[young.trailing_zeros() as usize];
                *counts = [0, counts[0], counts[1] + counts[2]];
                young &= young - 1;
            }
        }
    }

    /// The first hash bucket with a series of that generation, going round from `start`.
    pub(crate) fn next_with(&self, generation: usize, start: usize) -> Option<usize> {
        if self.totals[generation] == 0 {
            return None;
        }
        let first_from = |start: usize| {
            let mut mask = u64::MAX << (start % WORD_BITS);
            for (number, words) in self.occupied.iter().enumerate().skip(start / WORD_BITS) {
                let word = words[generation] & mask;
                if word != 0 {
                    return Some(number * WORD_BITS + word.trailing_zeros() as usize);
                }
                mask = u64::MAX;
            }
            None
        };
        first_from(start).or_else(|| first_from(0))
    }
}
