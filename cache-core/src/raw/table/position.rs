//! Where a hash belongs in a table: its bucket, its home slot in that, and its tag.

use super::bucket::{SLOTS, Tag};

/// In 32.32 fixed point, a little over a sixth: each hash is one slot on from the last, or now and
/// then two. So block numbers fill cache lines without colliding. Of the nearby constants, this one
/// scatters keys with round strides best.
const BUCKETS_PER_HASH: u64 = 0x2b8c_6dfd;

/// A position in a table without end, in buckets. A real table wraps it round.
#[derive(Clone, Copy)]
pub(in crate::raw) struct HashPosition(u64);

/// A bucket of a table without end.
#[derive(Clone, Copy)]
pub(in crate::raw) struct BucketNo(pub(in crate::raw) u32);

impl HashPosition {
    #[inline]
    pub(in crate::raw) fn of(hash: u32) -> Self {
        Self(u64::from(hash) * BUCKETS_PER_HASH)
    }

    #[inline]
    pub(in crate::raw) fn bucket(self) -> BucketNo {
        BucketNo((self.0 >> 32) as u32)
    }

    /// The slot that an entry takes if it is free.
    #[inline]
    pub(in crate::raw) fn home_slot(self) -> usize {
        ((u64::from(self.0 as u32) * SLOTS as u64) >> 32) as usize
    }

    #[inline]
    pub(in crate::raw) fn tag(self) -> Tag {
        Tag::new((self.0 as u32 >> 25) as u8)
    }
}

impl BucketNo {
    /// In a table of any size, a bucket has one range of ranks.
    pub(in crate::raw) fn rank(self) -> u32 {
        self.0.reverse_bits()
    }

    pub(in crate::raw) fn of_rank(rank: u32) -> Self {
        Self(rank.reverse_bits())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 4,500 keys land in the fullest of 1,024 buckets.
    fn max_in_a_bucket(stride: u32) -> usize {
        let mut counts = [0; 1024];
        for key in 0..4500 {
            counts[HashPosition::of(key * stride).bucket().0 as usize % counts.len()] += 1;
        }
        counts.into_iter().max().unwrap()
    }

    #[test]
    fn consecutive_keys_have_homes_of_their_own() {
        let slot = |key| {
            let position = HashPosition::of(key);
            position.bucket().0 as usize * SLOTS + position.home_slot()
        };
        assert!((0..1_000_000).all(|key| slot(key) < slot(key + 1)));
        assert!(slot(1_000_000) < 1_030_000);
    }

    #[test]
    fn keys_with_a_round_stride_are_scattered() {
        for stride in (1..20).map(|bits| 1 << bits).chain([10, 60, 100, 1000, 86_400]) {
            assert!(max_in_a_bucket(stride) <= 2 * SLOTS, "{stride}");
        }
    }
}
