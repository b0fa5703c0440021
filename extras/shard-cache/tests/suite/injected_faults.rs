//! Seeded reads and writes against a model, with an error or a panic injected at each call to the
//! user's code in turn: singly, and then in runs.

use crate::faulty::{Byte, INJECTED, Index, Plan, Table, call, follow};
use anyhow::Result;
use fastrand::Rng;
use shard_cache::{Error, Manager, Reading};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

const SHARDS: [&str; 3] = ["a", "b", "c"];
const KEYS: u8 = 4;
const STEPS: usize = 30;

type Tables = [Table; SHARDS.len()];

struct World<'m> {
    manager: &'m Manager,
    store: Tables,
    /// What the store should hold, worked out without the cache.
    acknowledged: Tables,
    /// A reader that stays open across writes.
    old_reader: Option<Reading<'m, Tables>>,
}

#[test]
fn nothing_acknowledged_is_lost_and_the_cache_stays_usable() {
    testkit::within_a_minute(|| {
        // Room for every workspace, for about one, and for none.
        for (seed, limit) in [(1, 1 << 20), (2, 1 << 20), (3, 900), (4, 900), (5, 0)] {
            let calls = check(seed, limit, Plan::default());
            assert!(calls > 150, "only {calls} calls");
            for first in 0..calls {
                for (run, panics) in [1, 3, 40].into_iter().flat_map(|n| [(n, false), (n, true)]) {
                    let plan = Plan { failing_calls: first..first + run, panics };
                    let outcome = catch_unwind(|| check(seed, limit, plan.clone()));
                    assert!(outcome.is_ok(), "seed {seed}, {plan:?}");
                }
            }
        }
    });
}

/// Returns the number of calls that could have failed.
fn check(seed: u64, limit: u64, plan: Plan) -> u32 {
    let (manager, mut rng) = (&Manager::new(limit), Rng::with_seed(seed));
    let (store, acknowledged) = Default::default();
    let mut world = World { manager, store, acknowledged, old_reader: None };
    follow(plan);
    for _ in 0..STEPS {
        match catch_unwind(AssertUnwindSafe(|| world.step(&mut rng.fork()))) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => {
                let is_unflushed = matches!(error.downcast_ref(), Some(Error::Unflushed(_)));
                assert!(is_unflushed || error.to_string() == INJECTED, "{error}");
            }
            Err(panic) if panic.downcast_ref() == Some(&INJECTED) => {}
            Err(panic) => resume_unwind(panic),
        }
        assert_eq!(world.store, world.acknowledged);
        assert!(manager.layer().stats().resident_bytes <= limit);
    }
    let calls = follow(Plan::default());
    world.check_recovery(&mut rng);
    calls
}

impl<'m> World<'m> {
    fn step(&mut self, rng: &mut Rng) -> Result<()> {
        let shard = rng.usize(..SHARDS.len());
        match rng.u8(..12) {
            0..4 => read(&self.open()?, shard)?,
            4..7 => self.write(&[shard], rng)?,
            7 => self.write(&[shard, (shard + 1) % SHARDS.len(), shard], rng)?,
            8 => self.old_reader = Some(self.open()?),
            9 | 10 => self.old_reader.iter().try_for_each(|reader| read(reader, shard))?,
            _ => self.manager.release(SHARDS[shard]),
        }
        Ok(())
    }

    fn open(&self) -> Result<Reading<'m, Tables>> {
        self.manager.read(|| call().map(|()| self.store.clone()))
    }

    fn write(&mut self, shards: &[usize], rng: &mut Rng) -> Result<()> {
        let mut transaction = match rng.bool() {
            true => self.manager.transaction(),
            false => self.manager.transaction_for(shards.iter().map(|&shard| SHARDS[shard]))?,
        };
        let (mut pending, mut intended) = (self.store.clone(), self.acknowledged.clone());
        for &shard in shards {
            let (table, model) = (&mut pending[shard], &mut intended[shard]);
            let change = |index: &mut Index| {
                let (put, deleted, value) = (rng.u8(..KEYS), rng.u8(..2 * KEYS), rng.u8(..));
                index.0.put(&[put], Byte(value));
                model.0.insert(put, value);
                index.0.delete(&[deleted]);
                model.0.remove(&deleted);
                compare(index, table, model)?;
                // A careless caller ignores a failed flush.
                let (flushed, is_careless) = (index.0.flush(table), rng.bool());
                if is_careless { Ok(()) } else { flushed }
            };
            transaction.with(SHARDS[shard], Index::build, change)?;
        }
        transaction.commit(|| {
            call()?;
            (self.store, self.acknowledged) = (pending, intended);
            // A store may report a failure after the commit has taken effect.
            call()
        })
    }

    /// No name is left locked, half built or charged, and each can be cached again.
    fn check_recovery(&mut self, rng: &mut Rng) {
        let (layer, budget) = (self.manager.layer(), self.manager.layer().budget());
        budget.set_limit(1 << 20);
        for shard in 0..SHARDS.len() {
            read(&self.open().unwrap(), shard).unwrap();
        }
        let misses = layer.stats().misses;
        for shard in 0..SHARDS.len() {
            self.write(&[shard], rng).unwrap();
            read(&self.open().unwrap(), shard).unwrap();
        }
        assert_eq!((layer.stats().misses, &self.store), (misses, &self.acknowledged));
        SHARDS.into_iter().for_each(|shard| self.manager.release(shard));
        budget.validate();
        assert_eq!(layer.stats().resident_bytes, 0);
    }
}

fn read(reader: &Reading<'_, Tables>, shard: usize) -> Result<()> {
    let check = |index: &Index, tables: &Tables| compare(index, &tables[shard], &tables[shard]);
    reader.with(SHARDS[shard], |_| Index::build(), check)
}

/// Each way of reading through the workspace gives what the model has.
fn compare(index: &Index, table: &Table, model: &Table) -> Result<()> {
    let mut seen = Table::default();
    index.0.for_each(table, |key, item| {
        seen.0.insert(key[0], item.0);
        Ok(())
    })?;
    assert_eq!((&seen, index.0.count(table)?), (model, model.0.len() as u64));
    for key in 0..KEYS {
        assert_eq!(index.0.get(table, &[key])?.map(|item| item.0), model.0.get(&key).copied());
    }
    Ok(())
}
