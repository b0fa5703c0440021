//! A mix's requests with what LRU made of them, and the replay of those on another cache.

use super::exact_lru::ExactLru;
use super::{Call, Mix, Phase, Request, Stream};
use fastrand::Rng;

/// How many turnovers make a stretch.
const STRETCH: usize = 10;

/// A cache under test. Its values are their own sizes, and it is charged nothing else.
pub trait Subject {
    /// Whether the key is there.
    fn look_up(&mut self, key: u32) -> bool;

    /// Stores the key, in place of any value that it has.
    fn insert(&mut self, key: u32, size: u32);

    /// Forgets the key.
    fn remove(&mut self, key: u32);

    /// Like [`Self::look_up`], and loads the key if it is absent.
    fn load(&mut self, key: u32, size: u32) -> bool {
        look_up_or_insert(self, key, size)
    }
}

/// The requests of a [`Mix`], ready to be replayed.
#[derive(Debug)]
pub struct Recording {
    limit_bytes: u64,
    max_entries: usize,
    requests: Vec<Request>,
    /// At the start, after each turnover, and at the end.
    checkpoints: Vec<Checkpoint>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Checkpoint {
    requests: usize,
    lru: Score,
}

#[derive(Clone, Copy, Debug, Default)]
struct Score {
    reads: u64,
    hits: u64,
    missed_bytes: u64,
}

/// How a cache did. A *stretch* is any ten turnovers in a row, or all of a shorter run.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    /// Over the whole run.
    pub hit_percent: f64,
    /// The same for LRU.
    pub lru_hit_percent: f64,
    /// How far its hits were behind LRU's in the worst stretch. A lead is negative.
    pub points_behind: f64,
    /// The bytes that it missed in the worst stretch, less one limit, as a multiple of LRU's.
    pub missed_bytes_ratio: f64,
}

impl Mix {
    /// Generates the requests, and plays them on an exact LRU.
    pub fn record(&self) -> Recording {
        let (mut rng, mut lru) = (Rng::with_seed(self.seed), ExactLru::new(self.limit_bytes));
        let (mut requests, mut checkpoints) = (Vec::new(), vec![Checkpoint::default()]);
        let (mut score, mut steps_by_key_set) = (Score::default(), [0; 256]);
        let mut max_entries = 0;
        for phase in &self.phases {
            let last_turnover = lru.turnovers() + phase.turnovers;
            for _ in 0..phase.max_steps {
                let (stream, played) = (phase.choose_stream(&mut rng), requests.len());
                let step = &mut steps_by_key_set[usize::from(stream.key_set)];
                stream.step(*step, &mut rng, &mut requests);
                *step += 1;
                score.play(&requests[played..], &mut lru);
                max_entries = max_entries.max(lru.len());
                if lru.turnovers() >= checkpoints.len() as u64 {
                    checkpoints.push(Checkpoint { requests: requests.len(), lru: score });
                }
                if lru.turnovers() >= last_turnover {
                    break;
                }
            }
        }
        checkpoints.push(Checkpoint { requests: requests.len(), lru: score });
        Recording { limit_bytes: self.limit_bytes, max_entries, requests, checkpoints }
    }
}

impl Phase {
    fn choose_stream(&self, rng: &mut Rng) -> &Stream {
        let mut point = rng.f64() * self.streams.iter().map(|(weight, _)| weight).sum::<f64>();
        for (weight, stream) in &self.streams {
            if point < *weight {
                return stream;
            }
            point -= weight;
        }
        &self.streams[0].1
    }
}

impl Recording {
    /// The limit that a subject is to have.
    pub fn limit_bytes(&self) -> u64 {
        self.limit_bytes
    }

    /// The most that the LRU held, for a subject that has to be told.
    pub fn max_entries(&self) -> usize {
        self.max_entries
    }

    /// How often the LRU was turned over.
    pub fn turnovers(&self) -> usize {
        self.checkpoints.len() - 2
    }

    /// Plays the requests on an empty cache.
    pub fn replay(&self, subject: &mut dyn Subject) -> Outcome {
        let (mut score, mut played, mut scores) = (Score::default(), 0, Vec::new());
        for checkpoint in &self.checkpoints {
            score.play(&self.requests[played..checkpoint.requests], subject);
            played = checkpoint.requests;
            scores.push((score, checkpoint.lru));
        }
        let last = scores.len() - 1;
        let mut outcome = Outcome {
            hit_percent: score.hit_percent(),
            lru_hit_percent: scores[last].1.hit_percent(),
            points_behind: f64::MIN,
            missed_bytes_ratio: 0.0,
        };
        // The last checkpoint ends no turnover, so it only lengthens the stretch before it.
        for start in 0..last.saturating_sub(STRETCH).max(1) {
            let end = if start + STRETCH + 1 >= last { last } else { start + STRETCH };
            let own = scores[end].0.since(scores[start].0);
            let lru = scores[end].1.since(scores[start].1);
            let beyond_slack = own.missed_bytes.saturating_sub(self.limit_bytes);
            let ratio = beyond_slack as f64 / lru.missed_bytes.max(1) as f64;
            outcome.missed_bytes_ratio = outcome.missed_bytes_ratio.max(ratio);
            outcome.points_behind =
                outcome.points_behind.max(lru.hit_percent() - own.hit_percent());
        }
        outcome
    }
}

impl Score {
    fn play(&mut self, requests: &[Request], subject: &mut dyn Subject) {
        for &Request { call, key, size } in requests {
            match call {
                Call::Load => self.count_read(subject.load(key, size), size),
                Call::LookUpOrInsert => {
                    self.count_read(look_up_or_insert(subject, key, size), size)
                }
                Call::LookUp => self.count_read(subject.look_up(key), size),
                Call::Insert => subject.insert(key, size),
                Call::Remove => subject.remove(key),
            }
        }
    }

    fn count_read(&mut self, is_hit: bool, size: u32) {
        self.reads += 1;
        if is_hit {
            self.hits += 1;
        } else {
            self.missed_bytes += u64::from(size);
        }
    }

    fn since(self, earlier: Self) -> Self {
        Self {
            reads: self.reads - earlier.reads,
            hits: self.hits - earlier.hits,
            missed_bytes: self.missed_bytes - earlier.missed_bytes,
        }
    }

    fn hit_percent(self) -> f64 {
        100.0 * self.hits as f64 / self.reads.max(1) as f64
    }
}

fn look_up_or_insert(subject: &mut (impl Subject + ?Sized), key: u32, size: u32) -> bool {
    let is_hit = subject.look_up(key);
    if !is_hit {
        subject.insert(key, size);
    }
    is_hit
}

#[test]
fn a_cache_that_keeps_nothing_is_as_far_behind_as_lru_hits() {
    let (_, mix) = super::named(12).into_iter().find(|(name, _)| *name == "logins").unwrap();
    let recording = mix.record();
    let same = recording.replay(&mut ExactLru::new(recording.limit_bytes()));
    assert_eq!((recording.turnovers(), same.hit_percent, same.points_behind), (12, 100.0, 0.0));
    let empty = recording.replay(&mut ExactLru::new(0));
    assert_eq!((empty.hit_percent, empty.points_behind), (0.0, 100.0));
    assert!(empty.missed_bytes_ratio > 1e6);
}
