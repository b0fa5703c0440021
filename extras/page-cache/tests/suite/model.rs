//! Seeded operations on two files, with a fault at every call to the storage or the hook in turn.
//!
//! Each change fills its page with the next sequence number, so a page shows which change it has.

use crate::device::{Device, FRAME, Faults, PAGE, Plan, eager, manual, wait_until};
use fastrand::Rng;
use page_cache::{Error, PageFile, PageNo, Pool, SequenceNo, WriteGuard};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

const STEPS: usize = 70;

struct World {
    pool: Pool,
    files: [File; 2],
    last_change: u64,
}

struct File {
    name: &'static str,
    device: Device,
    handle: Option<PageFile>,
    pages: Vec<PageModel>,
    /// A sync has failed or the pages were given up, so only what was acknowledged need remain.
    needs_recovery: bool,
}

#[derive(Clone, Default)]
struct PageModel {
    /// In order. The last is what a read must see.
    changes: Vec<u64>,
    acknowledged: u64,
}

fn stamp(page: &mut [u8], change: u64) {
    page.as_chunks_mut().0.fill(change.to_le_bytes());
}

fn stamp_of(page: &[u8]) -> u64 {
    let words = page.as_chunks().0;
    assert!(words.iter().all(|word| *word == words[0]), "a mixed page");
    u64::from_le_bytes(words[0])
}

fn change(guard: &mut WriteGuard<'_>, number: u64) {
    stamp(guard, number);
    guard.set_sequence(SequenceNo(number));
}

impl File {
    fn latest(&self) -> Vec<u64> {
        self.pages.iter().map(|page| page.changes.last().copied().unwrap_or(0)).collect()
    }

    fn durable(&self) -> Vec<u64> {
        self.device.medium().synced.chunks(PAGE).map(stamp_of).collect()
    }

    fn acknowledge_all(&mut self) {
        assert_eq!(self.durable(), self.latest());
        self.acknowledge_before(u64::MAX);
    }

    fn acknowledge_before(&mut self, oldest: u64) {
        for page in &mut self.pages {
            let newest = page.changes.iter().copied().rfind(|&change| change < oldest);
            page.acknowledged = page.acknowledged.max(newest.unwrap_or(0));
        }
        self.check_acknowledged();
    }

    fn check_acknowledged(&self) {
        let durable = self.durable();
        for (number, page) in self.pages.iter().enumerate() {
            let found = durable.get(number).copied().unwrap_or(0);
            assert!(found >= page.acknowledged, "page {number} has lost {}", page.acknowledged);
        }
    }

    /// Opens it if it is closed. After a loss it starts from what was synced, as after a crash.
    fn open(&mut self, pool: &Pool) -> Result<(), Error> {
        if self.needs_recovery {
            self.handle = None;
            pool.discard_unsaved(self.name);
            self.check_acknowledged();
            let mut medium = self.device.medium();
            medium.bytes = medium.synced.clone();
            drop(medium);
            let recover = |change| PageModel { changes: vec![change], acknowledged: change };
            self.pages = self.durable().into_iter().map(recover).collect();
            self.needs_recovery = false;
        }
        if self.handle.is_none() {
            self.handle = Some(pool.attach(self.name, self.device.clone())?);
        }
        Ok(())
    }

    fn act(&mut self, rng: &mut Rng, number: u64) -> Result<(), Error> {
        let (kind, count, latest) = (rng.u32(..100), self.pages.len(), self.latest());
        let place = rng.usize(..1000) % count.max(1);
        let (file, page) = (self.handle.as_mut().unwrap(), PageNo(place as u32));
        assert_eq!(file.page_count() as usize, count);
        match kind {
            0..5 => {
                self.handle.take().unwrap().close()?;
                self.acknowledge_all();
            }
            5..7 => self.handle = None,
            7..9 => {
                self.handle.take().unwrap().discard();
                self.needs_recovery = true;
            }
            9..15 => {
                file.flush()?;
                self.acknowledge_all();
            }
            15..18 => {
                file.truncate((count - place / 2) as u32)?;
                self.pages.truncate(count - place / 2);
            }
            _ if kind < 45 || count == 0 => {
                change(&mut file.allocate()?, number);
                self.pages.push(PageModel { changes: vec![number], acknowledged: 0 });
            }
            45..70 => {
                let mut guard = if kind < 65 { file.write(page)? } else { file.overwrite(page)? };
                change(&mut guard, number);
                self.pages[place].changes.push(number);
            }
            70..85 => {
                let mut left = file.write(page)?.tentative();
                change(&mut left, number);
                let mut right = file.allocate()?.tentative();
                change(&mut right, number);
                if kind < 80 {
                    left.commit();
                    right.commit();
                    self.pages[place].changes.push(number);
                    self.pages.push(PageModel { changes: vec![number], acknowledged: 0 });
                }
            }
            _ => assert_eq!(stamp_of(&file.read(page)?), latest[place]),
        }
        Ok(())
    }
}

impl World {
    fn new(faults: &Faults, has_hook: bool) -> Self {
        let (mut builder, theirs) = (manual(), faults.clone());
        if has_hook {
            builder = builder.write_ahead(move |write| {
                assert!(write.sequence >= Some(SequenceNo(stamp_of(write.bytes))));
                theirs.call()
            });
        }
        let files = ["a", "b"].map(|name| File {
            name,
            device: Device::new(faults),
            handle: None,
            pages: Vec::new(),
            needs_recovery: false,
        });
        Self { pool: builder.build(14 * FRAME).unwrap(), files, last_change: 0 }
    }

    fn step(&mut self, mut rng: Rng) -> Result<(), Error> {
        self.last_change += 1;
        let kind = rng.u32(..20);
        if kind > 1 {
            let file = &mut self.files[rng.usize(..2)];
            file.open(&self.pool)?;
            return file.act(&mut rng, self.last_change);
        }
        let intact = self.files.iter_mut().filter(|file| !file.needs_recovery);
        if kind == 0 {
            self.pool.flush()?;
            intact.for_each(File::acknowledge_all);
        } else {
            let oldest = self.pool.checkpoint()?.map_or(u64::MAX, |oldest| oldest.0);
            intact.for_each(|file| file.acknowledge_before(oldest));
        }
        Ok(())
    }

    /// Every error is an injected one, and only a failed sync excuses a file.
    fn accept(&mut self, error: &Error) {
        assert!(error.to_string().ends_with("injected"), "{error}");
        if let Error::Failed(loss) = error {
            let is_lost =
                |file: &&mut File| loss.starts_with(&format!("cannot sync {}:", file.name));
            self.files.iter_mut().find(is_lost).unwrap().needs_recovery = true;
        }
    }

    /// Once the faults are over, every change is there and the pool works.
    fn check(mut self) {
        for place in 0..self.files.len() {
            // A loss is reported once, by the open if nothing else has done so.
            let file = &mut self.files[place];
            let flushed =
                file.open(&self.pool).and_then(|()| file.handle.as_ref().unwrap().flush());
            if let Err(error) = flushed {
                assert!(matches!(error, Error::Failed(_)), "{error}");
                self.accept(&error);
            }
        }
        for file in &mut self.files {
            file.open(&self.pool).unwrap();
            let handle = file.handle.as_ref().unwrap();
            for _ in 0..6 {
                change(&mut handle.allocate().unwrap(), u64::MAX - 1);
                file.pages.push(PageModel { changes: vec![u64::MAX - 1], acknowledged: 0 });
            }
            let read = |page| stamp_of(&handle.read(PageNo(page)).unwrap());
            assert_eq!((0..handle.page_count()).map(read).collect::<Vec<_>>(), file.latest());
        }
        self.pool.flush().unwrap();
        assert_eq!((self.pool.oldest_dirty(), self.pool.stats().dirty_bytes), (None, 0));
        for file in &mut self.files {
            file.acknowledge_all();
            file.handle.take().unwrap().close().unwrap();
            assert_eq!(file.device.medium().calls_after_closing, 0);
        }
        self.pool.budget().validate();
        assert_eq!(self.pool.budget().stats().layer("dirty-pages").unwrap().resident_bytes, 0);
    }
}

/// Returns the number of calls, and of errors that reached the caller.
fn run(seed: u64, plan: Plan) -> (u64, usize) {
    let faults = Faults::default();
    *faults.plan() = plan.clone();
    let scenario = || {
        let (mut world, mut rng) = (World::new(&faults, seed % 2 == 1), Rng::with_seed(seed));
        let mut errors = 0;
        for _ in 0..STEPS {
            if let Err(error) = world.step(rng.fork()) {
                world.accept(&error);
                errors += 1;
            }
        }
        let calls = std::mem::take(&mut *faults.plan()).calls;
        world.check();
        (calls, errors)
    };
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(scenario))
        .unwrap_or_else(|_| panic!("seed {seed}, {plan:?}"))
}

/// `MODEL_SEEDS` asks for a longer search.
fn check_every_call(run_lengths: &[u64]) {
    let seeds = std::env::var("MODEL_SEEDS").map_or(2, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let (calls, errors) = run(seed, Plan::default());
        assert!(calls > 50 && errors == 0, "{calls} calls, {errors} errors");
        let mut errors = 0;
        for first in 0..calls {
            for (&length, panics) in run_lengths.iter().flat_map(|it| [(it, false), (it, true)]) {
                errors += run(seed, Plan { calls: 0, failing: first..first + length, panics }).1;
            }
        }
        assert!(errors > 0);
    }
}

#[test]
fn a_lone_fault_at_any_call_loses_nothing() {
    check_every_call(&[1]);
}

#[test]
fn a_run_of_faults_from_any_call_loses_nothing() {
    check_every_call(&[3, 12, 1 << 32]);
}

#[test]
fn threads_lose_no_update_while_a_disk_fills_and_empties() {
    let age = std::time::Duration::from_millis(2);
    let builder = eager().max_dirty_age(age).before_write(|_, _, _| Ok(()));
    let pool = builder.build(60 * FRAME).unwrap();
    let devices = [Device::default(), Device::default()];
    let files = [0, 1].map(|place| {
        devices[place].medium().bytes = vec![0; 64 * PAGE];
        pool.attach(place.to_string(), devices[place].clone()).unwrap()
    });
    let updates = [AtomicU64::new(0), AtomicU64::new(0)];
    let work = |seed| {
        let mut rng = Rng::with_seed(seed);
        for _ in 0..2000 {
            let place = rng.usize(..2);
            match rng.u32(..100) {
                0 => devices[0].medium().is_full = rng.bool(),
                1 => files[1].flush().unwrap(),
                2 => drop(pool.flush()),
                kind => match files[place].write(PageNo(rng.u32(..64))) {
                    Ok(mut guard) => {
                        let count = stamp_of(&guard);
                        stamp(&mut guard, count + 1);
                        if kind < 20 {
                            guard.abandon();
                        } else {
                            updates[place].fetch_add(1, SeqCst);
                        }
                    }
                    Err(error) => assert_eq!(place, 0, "{error}"),
                },
            }
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    devices[0].medium().is_full = false;
    wait_until(|| pool.stats().dirty_bytes == 0);
    pool.checkpoint().unwrap();
    for (device, updates) in devices.iter().zip(&updates) {
        assert_eq!(
            device.medium().synced.chunks(PAGE).map(stamp_of).sum::<u64>(),
            updates.load(SeqCst)
        );
    }
    assert_eq!(pool.budget().stats().layer("dirty-pages").unwrap().resident_bytes, 0);
}
