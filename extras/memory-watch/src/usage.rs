//! One reading of memory, and the marks that it is held against.

/// The memory in use, and the limit on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Usage {
    pub(crate) used_bytes: u64,
    pub(crate) limit_bytes: u64,
}

/// A percentage of the limit. Nothing moves between `Low` and `High`, which keeps a budget from swinging.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    /// Below this the budget may rise.
    Low = 88,
    /// What each change aims for.
    Target = 92,
    /// Above this the watch frees memory.
    High = 96,
    Limit = 100,
}

impl Usage {
    /// The limit of a container that has none.
    pub(crate) const UNLIMITED: u64 = u64::MAX;

    pub(crate) fn bytes_over(self, mark: Mark) -> u64 {
        self.used_bytes.saturating_sub(self.bytes_at(mark))
    }

    pub(crate) fn bytes_under(self, mark: Mark) -> u64 {
        self.bytes_at(mark).saturating_sub(self.used_bytes)
    }

    pub(crate) fn is_over(self, mark: Mark) -> bool {
        self.bytes_over(mark) > 0
    }

    /// How far it is from calling for action. Of several limits, the one with the least binds.
    pub(crate) fn slack(self) -> i128 {
        i128::from(self.bytes_at(Mark::High)) - i128::from(self.used_bytes)
    }

    fn bytes_at(self, mark: Mark) -> u64 {
        percent_of(self.limit_bytes, mark as u8)
    }
}

/// For percentages up to 100.
pub(crate) fn percent_of(bytes: u64, percent: u8) -> u64 {
    (u128::from(bytes) * u128::from(percent) / 100) as u64
}
