//! A circuit breaker, so that a search does not wait for a silent server once for each fraction.

use parking_lot::Mutex;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

/// As many fractions as a store reads side by side.
const MAX_UNANSWERED: u32 = 16;
/// Long enough for a search to pass over the rest of its fractions.
const PAUSE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Breaker(Mutex<State>);

#[derive(Default)]
struct State {
    unanswered_in_a_row: u32,
    /// Until when requests fail at once, and the failure that began that.
    open: Option<(Instant, ErrorKind, String)>,
}

impl Breaker {
    /// Fails if no request is to be made now.
    pub(crate) fn check(&self, now: Instant) -> io::Result<()> {
        match &self.0.lock().open {
            Some((until, kind, cause)) if now < *until => {
                Err(io::Error::new(*kind, format!("the server keeps failing: {cause}")))
            }
            _ => Ok(()),
        }
    }

    /// Takes the error of a request that has ended, if it had one.
    pub(crate) fn record(&self, error: Option<&io::Error>, now: Instant) {
        let mut state = self.0.lock();
        match error {
            Some(error)
                if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::NotConnected) =>
            {
                state.unanswered_in_a_row = state.unanswered_in_a_row.saturating_add(1);
                if state.unanswered_in_a_row >= MAX_UNANSWERED {
                    state.open = Some((now + PAUSE, error.kind(), error.to_string()));
                }
            }
            _ => *state = State::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_opens_after_many_silences_and_closes_after_a_pause_or_an_answer() {
        let (breaker, now, silence) =
            (Breaker::default(), Instant::now(), crate::cause::timed_out());
        for _ in 0..MAX_UNANSWERED {
            breaker.check(now).unwrap();
            breaker.record(Some(&silence), now);
        }
        let refusal = breaker.check(now).unwrap_err().to_string();
        assert_eq!(refusal, "the server keeps failing: the request timed out");
        breaker.check(now + PAUSE).unwrap();

        breaker.record(Some(&ErrorKind::NotFound.into()), now);
        breaker.record(Some(&silence), now);
        breaker.check(now).unwrap();
    }
}
