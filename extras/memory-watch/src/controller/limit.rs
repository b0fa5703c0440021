//! The budget's limit, which both the user and the watch set.

use super::Host;

/// By default the floor is this part of the ceiling or of the process's limit, whichever is less.
const DEFAULT_FLOOR_DIVISOR: u64 = 16;

/// Keeps every limit that the watch sets between the floor and what the user last set.
pub(super) struct BudgetLimit {
    floor_bytes: Option<u64>,
    ceiling_bytes: u64,
    /// If the budget has any other limit, the user has set it.
    known_bytes: u64,
}

impl BudgetLimit {
    pub(super) fn new(limit_bytes: u64, floor_bytes: Option<u64>) -> Self {
        Self { floor_bytes, ceiling_bytes: limit_bytes, known_bytes: limit_bytes }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.known_bytes
    }

    pub(super) fn ceiling_bytes(&self) -> u64 {
        self.ceiling_bytes
    }

    pub(super) fn is_lowered(&self) -> bool {
        self.known_bytes < self.ceiling_bytes
    }

    /// Takes a limit that the user has set as the new ceiling.
    pub(super) fn refresh(&mut self, host: &impl Host) {
        let limit_bytes = host.budget_limit();
        if limit_bytes != self.known_bytes {
            (self.ceiling_bytes, self.known_bytes) = (limit_bytes, limit_bytes);
        }
    }

    /// The limit nearest to `bytes` that the watch may set.
    pub(super) fn clamp(&self, bytes: u64, process_limit_bytes: u64) -> u64 {
        let default_floor = self.ceiling_bytes.min(process_limit_bytes) / DEFAULT_FLOOR_DIVISOR;
        // It is odd, so that a round number from the user is never taken for the watch's own.
        (bytes.max(self.floor_bytes.unwrap_or(default_floor)) | 1).min(self.ceiling_bytes)
    }

    /// Sets a limit from [`Self::clamp`], unless the user has set one since. Says whether it did.
    pub(super) fn set(&mut self, host: &mut impl Host, bytes: u64) -> bool {
        debug_assert!(bytes <= self.ceiling_bytes);
        if host.budget_limit() != self.known_bytes {
            self.refresh(host);
            return false;
        }
        self.known_bytes = bytes;
        host.set_budget_limit(bytes);
        true
    }

    pub(super) fn restore(&mut self, host: &mut impl Host) {
        if self.is_lowered() {
            self.set(host, self.ceiling_bytes);
        }
    }
}
