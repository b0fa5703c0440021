//! The cases: a workload, and the types of its keys and values.

use super::access::Access;
use super::keys::{FileBlock, Pair};
use super::subjects::SubjectName;
use super::trial::{Trial, prepare};
use super::values::{Block, Small};
use super::workload::Workload;
use anyhow::Result;

type Prepare = fn(&Workload, &[SubjectName], bool) -> Result<Vec<Trial>>;

pub(super) struct Case {
    pub(super) name: &'static str,
    pub(super) words: &'static str,
    pub(super) workload: Workload,
    pub(super) threads: &'static [usize],
    /// [`prepare`], for the case's types.
    pub(super) prepare: Prepare,
}

pub(super) const THREADS: &[usize] = &[1, 2, 64];

pub(super) const RESIDENT: Workload = Workload {
    access: Access::LoadThrough,
    keys: 100_000,
    // Twice the keys, since a peer divides its room among shards that do not fill evenly.
    room: 200_000,
    zipf_exponent: 0.99,
    is_sparse: false,
};
pub(super) const EVICTING: Workload = Workload { room: 15_000, ..RESIDENT };
const BLOCKS: Workload = Workload { room: 10_000, zipf_exponent: 0.9, ..RESIDENT };

pub(super) const CASES: [Case; 12] = [
    Case::new("hit", "All hits, u32 keys", RESIDENT, prepare::<u32, Small>),
    Case::new("pair-hit", "All hits, (u64, u64) keys", RESIDENT, prepare::<Pair, Small>),
    Case::new("evict", "u32 keys, evicting", EVICTING, prepare::<u32, Small>),
    Case::new("pair-evict", "(u64, u64) keys, evicting", EVICTING, prepare::<Pair, Small>),
    Case::new(
        "aside-evict",
        "String keys, look up then insert, evicting",
        Workload { access: Access::Aside, ..EVICTING },
        prepare::<String, Small>,
    ),
    Case::new("block4k", "4 KiB blocks, evicting", BLOCKS, prepare::<Pair, Block<4096>>),
    Case::new(
        "block64k",
        "64 KiB blocks, evicting",
        Workload { room: 2000, ..BLOCKS },
        prepare::<Pair, Block<65_536>>,
    ),
    Case::new(
        "absent",
        "Look-ups of absent u64 keys",
        Workload { access: Access::LookUp, ..RESIDENT },
        prepare::<u64, Small>,
    ),
    Case::new(
        "write25",
        "Three reads to one overwrite",
        Workload { access: Access::QuarterWrites, ..RESIDENT },
        prepare::<u32, Small>,
    ),
    Case::new("hot", "All hits, one key", Workload { keys: 1, ..RESIDENT }, prepare::<u32, Small>)
        .only_on(&[2]),
    Case::new("many", "All hits, 1,000 caches of 100 keys", RESIDENT, prepare::<FileBlock, Small>)
        .only_on(&[2]),
    Case::new(
        "sparse",
        "All hits, scattered u32 keys",
        Workload { is_sparse: true, ..RESIDENT },
        prepare::<u32, Small>,
    )
    .only_on(&[1]),
];

impl Case {
    const fn new(
        name: &'static str,
        words: &'static str,
        workload: Workload,
        prepare: Prepare,
    ) -> Self {
        Self { name, words, workload, threads: THREADS, prepare }
    }

    const fn only_on(self, threads: &'static [usize]) -> Self {
        Self { threads, ..self }
    }

    /// The name of its row in the report.
    pub(super) fn row(&self, threads: usize) -> String {
        format!("{}-{threads}", self.name)
    }
}

#[test]
fn every_subject_answers_rightly_and_misses_only_where_it_should() {
    use clap::ValueEnum;
    let workers = super::workers::Workers::new(1).unwrap();
    for case in &CASES {
        // `prepare` checks the values.
        let trials = (case.prepare)(&case.workload, SubjectName::value_variants(), true).unwrap();
        assert!(trials.len() >= 6, "{}", case.name);
        for trial in trials {
            let hits = trial.run(&workers, std::time::Duration::ZERO).hit_percent;
            let is_expected = if case.workload.access == Access::LookUp {
                hits == 0.0
            } else if case.workload.evicts() {
                0.0 < hits && hits < 100.0
            } else {
                hits == 100.0
            };
            assert!(is_expected, "{}: {:?} hit {hits}%", case.name, trial.subject);
        }
    }
}
