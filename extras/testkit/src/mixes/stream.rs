//! One kind of traffic: which keys it wants, how it asks for them, and how large they are.

use super::{Call, Request};
use fastrand::Rng;

/// Each set of keys has this many bits to itself.
const KEY_BITS: u32 = 24;

#[derive(Clone, Copy, Debug)]
pub(super) struct Stream {
    /// Streams with the same number share their keys, and must agree on the sizes.
    pub(super) key_set: u8,
    pub(super) pattern: Pattern,
    pub(super) access: Access,
    /// A key's size is drawn from this range, evenly on a logarithmic scale.
    pub(super) sizes: (u32, u32),
    /// The chances that a read is followed by an overwrite of its key, and by a removal.
    pub(super) overwrites: f64,
    pub(super) removals: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Pattern {
    /// Zipf's law over `keys`, which all give way to new ones in the course of `lifetime` steps.
    Skew { keys: u32, exponent: f64, lifetime: u32 },
    /// Each step has a new key, and reads some of the last `span`.
    Recent { span: u32, reads: u32 },
    /// Each step has a new key, and reads the one of `delay` steps before.
    Delayed { delay: u32 },
    /// Goes round `keys` so many times, and then round as many new ones.
    Loop { keys: u32, rounds: u32 },
    /// No key comes twice.
    Scan,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    LoadThrough,
    /// A look-up that finds nothing is followed by an insert.
    Aside,
    /// Writes and reads are independent, and a read that finds nothing stores nothing.
    InsertAndLook,
}

impl Stream {
    pub(super) fn new(key_set: u8, pattern: Pattern, access: Access, sizes: (u32, u32)) -> Self {
        Self { key_set, pattern, access, sizes, overwrites: 0.0, removals: 0.0 }
    }

    /// Adds the requests of a step. Steps are counted for each set of keys.
    pub(super) fn step(&self, step: u32, rng: &mut Rng, requests: &mut Vec<Request>) {
        match self.pattern {
            Pattern::Skew { keys, exponent, lifetime } => {
                let draw = |rng: &mut Rng| {
                    let rank = zipf_rank(keys, exponent, rng);
                    let head_start = Rng::with_seed(rank.into()).u32(..lifetime);
                    let generation =
                        (u64::from(step) + u64::from(head_start)) / u64::from(lifetime);
                    (generation as u32).wrapping_mul(keys).wrapping_add(rank)
                };
                if self.access == Access::InsertAndLook && step.is_multiple_of(3) {
                    self.create(draw(rng), requests);
                }
                self.read(draw(rng), rng, requests);
            }
            Pattern::Recent { span, reads } => {
                self.create(step, requests);
                for _ in 0..reads {
                    self.read(step - rng.u32(..span.min(step + 1)), rng, requests);
                }
            }
            Pattern::Delayed { delay } => {
                self.create(step, requests);
                if let Some(number) = step.checked_sub(delay) {
                    self.read(number, rng, requests);
                }
            }
            Pattern::Loop { keys, rounds } => {
                let round = step / keys;
                let number = round / rounds * keys + step % keys;
                if round.is_multiple_of(rounds) {
                    self.create(number, requests);
                } else {
                    self.read(number, rng, requests);
                }
            }
            Pattern::Scan => self.create(step, requests),
        }
    }

    fn create(&self, number: u32, requests: &mut Vec<Request>) {
        let call = match self.access {
            Access::LoadThrough => Call::Load,
            Access::Aside => Call::LookUpOrInsert,
            Access::InsertAndLook => Call::Insert,
        };
        requests.push(self.request(call, number));
    }

    fn read(&self, number: u32, rng: &mut Rng, requests: &mut Vec<Request>) {
        let call = match self.access {
            Access::LoadThrough => Call::Load,
            Access::Aside => Call::LookUpOrInsert,
            Access::InsertAndLook => Call::LookUp,
        };
        requests.push(self.request(call, number));
        let chance = rng.f64();
        if chance < self.overwrites {
            requests.push(self.request(Call::Insert, number));
        } else if chance < self.overwrites + self.removals {
            requests.push(self.request(Call::Remove, number));
        }
    }

    fn request(&self, call: Call, number: u32) -> Request {
        let key = u32::from(self.key_set) << KEY_BITS | (number % (1 << KEY_BITS));
        let (min, max) = (f64::from(self.sizes.0), f64::from(self.sizes.1));
        let size = min * (max / min).powf(Rng::with_seed(key.into()).f64());
        Request { call, key, size: size as u32 }
    }
}

/// Inverts the continuous form of the distribution, which needs no table.
fn zipf_rank(keys: u32, exponent: f64, rng: &mut Rng) -> u32 {
    let (end, power) = (f64::from(keys) + 1.0, 1.0 - exponent);
    let rank = if power.abs() < 1e-3 {
        end.powf(rng.f64())
    } else {
        (1.0 + rng.f64() * (end.powf(power) - 1.0)).powf(power.recip())
    };
    (rank as u32).clamp(1, keys) - 1
}
