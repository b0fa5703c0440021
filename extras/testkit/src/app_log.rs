//! The small log of the README: half an hour of a shop, in which payments fail for a while.

use fastrand::Rng;
use jiff::Timestamp;

const LINES: i64 = 18_000;
const MILLIS_APART: i64 = 100;
const FIVE_MINUTES_MILLIS: i64 = 300_000;
const INCIDENT: std::ops::Range<i64> = 9_000..13_000;
const TIMEOUTS: [i64; 3] = [9_014, 9_530, 11_207];

/// JSON Lines that end at the last multiple of five minutes, so that `--since 1h` covers them.
/// Nothing but the times depends on the clock.
pub fn up_to_now() -> String {
    let now = Timestamp::now().as_millisecond();
    let start = now - now % FIVE_MINUTES_MILLIS - LINES * MILLIS_APART;
    let mut rng = Rng::with_seed(1);
    (0..LINES).map(|number| line(number, start + number * MILLIS_APART, &mut rng)).collect()
}

fn line(number: i64, millis: i64, rng: &mut Rng) -> String {
    let service = ["cart", "cart", "search", "search", "login", "payments"][rng.u8(..6) as usize];
    let is_failing = service == "payments" && INCIDENT.contains(&number);
    let (service, level, status, message) = match rng.u8(..100) {
        _ if TIMEOUTS.contains(&number) => ("payments", "error", 504, "timeout at the bank"),
        ..30 if is_failing => (service, "error", 502, "the bank refused the connection"),
        0 => (service, "error", 500, "query was cancelled"),
        1..4 => (service, "warn", 200, "retried after a timeout"),
        _ => (service, "info", 200, "request was served"),
    };
    let time = Timestamp::from_millisecond(millis).unwrap_or_default();
    format!(
        r#"{{"time":"{time:.3}","level":"{level}","service":"{service}","status":{status},"message":"{message}"}}"#
    ) + "\n"
}
