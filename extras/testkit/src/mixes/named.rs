//! Mixes that stand for ordinary uses of a cache.

use super::stream::Access::{Aside, InsertAndLook, LoadThrough};
use super::stream::{Access, Pattern, Stream};
use super::{Mix, Phase};

const LIMIT: u32 = 32 << 20;
const BLOCK: u32 = 4 << 10;
const BLOCKS: u32 = LIMIT / BLOCK;
const ROW: u32 = 400;
const MIB: u32 = 1 << 20;

/// Each with its name. A phase lasts `turnovers`, unless its data fits.
pub fn named(turnovers: u64) -> Vec<(&'static str, Mix)> {
    let max_steps = turnovers * u64::from(BLOCKS) * 12;
    let phase = |streams: &[(f64, Stream)]| Phase { streams: streams.into(), turnovers, max_steps };
    let alone = |stream: Stream| phase(&[(1.0, stream)]);
    let blocks = |pattern: Pattern, access: Access| Stream::new(0, pattern, access, (BLOCK, BLOCK));
    let other = |pattern: Pattern, size: u32| Stream::new(1, pattern, LoadThrough, (size, size));
    let skew = |keys: u32, exponent: f64| Pattern::Skew { keys, exponent, lifetime: u32::MAX };
    let endless_loop = |keys: u32| Pattern::Loop { keys, rounds: u32::MAX };

    let popular = blocks(skew(10 * BLOCKS, 0.9), LoadThrough);
    let drifting = Pattern::Skew { keys: 4 * BLOCKS, exponent: 0.8, lifetime: 5 * BLOCKS };
    let logins = blocks(Pattern::Recent { span: BLOCKS * 3 / 10, reads: 3 }, InsertAndLook);
    let jobs = Pattern::Loop { keys: BLOCKS * 9 / 10, rounds: 12 };
    let scan_of_rows = Stream::new(0, Pattern::Scan, LoadThrough, (ROW, ROW));
    let mixes = [
        ("skew", vec![alone(popular)]),
        ("skew, aside", vec![alone(Stream { access: Aside, ..popular })]),
        ("skew, rewritten", vec![alone(Stream { overwrites: 0.2, removals: 0.05, ..popular })]),
        ("skew, all sizes", vec![alone(Stream { sizes: (100, MIB), ..popular })]),
        ("skew, drifting", vec![alone(blocks(drifting, LoadThrough))]),
        ("skew and a scan", vec![phase(&[(2.0, popular), (1.0, other(Pattern::Scan, BLOCK))])]),
        ("a loop of 1.1 limits", vec![alone(blocks(endless_loop(BLOCKS * 11 / 10), LoadThrough))]),
        ("a loop of 3 limits", vec![alone(blocks(endless_loop(3 * BLOCKS), Aside))]),
        ("jobs that fit", vec![alone(blocks(jobs, LoadThrough))]),
        ("logins", vec![alone(logins)]),
        (
            "fresh writes",
            vec![alone(blocks(Pattern::Delayed { delay: BLOCKS / 100 }, InsertAndLook))],
        ),
        ("a hot filter", vec![phase(&[(1.0, popular), (1.0, other(skew(1, 0.0), MIB))])]),
        (
            "large values and a scan",
            vec![phase(&[(50.0, scan_of_rows), (1.0, other(endless_loop(4), 2 * MIB))])],
        ),
        (
            "small values, then large",
            vec![alone(scan_of_rows), alone(other(skew(LIMIT / MIB / 2, 0.0), MIB))],
        ),
        (
            "skew, logins, skew",
            vec![alone(popular), alone(Stream { key_set: 1, ..logins }), alone(popular)],
        ),
    ];
    let mix = |phases: Vec<Phase>| Mix { limit_bytes: LIMIT.into(), phases, seed: 1 };
    mixes.into_iter().map(|(name, phases)| (name, mix(phases))).collect()
}
