//! Seeded calls against a model, with each kind of fault at every step of I/O in turn.
//!
//! Each change of a block gives it a higher version. A read must give a whole block of its key, in a version
//! no lower than that of the last change that returned before it began. Changes are also made in the middle of
//! loaders, reads from the disk and writes to it. `DISK_SEEDS=100` runs for longer.

use super::block_on;
use super::simulated::{Fault, Machine};
use crate::{BlockCache, BlockFile};
use cache_core::{Account, Bucket, Cleaner, Layer};
use fastrand::Rng;
use parking_lot::Mutex;
use std::sync::{Arc, Weak};
use std::time::Duration;

const FILES: usize = 3;
const OFFSETS: usize = 12;
const MEMORY_BYTES: u64 = 1 << 20;
/// It leaves room for only a few blocks in memory.
const BALLAST_BYTES: u64 = 790 << 10;
const FAULTS: [Fault; 7] = [
    Fault::Kill,
    Fault::PowerLoss,
    Fault::Remount,
    Fault::Errors(1),
    Fault::Dead,
    Fault::Full,
    Fault::NoMemory,
];

#[derive(Clone, Copy, Debug)]
struct Key {
    file: usize,
    offset: usize,
}

#[derive(Clone, Copy, Default)]
struct Versions {
    /// That of the last change that returned in a living process.
    least: u64,
    /// What a loader finds.
    latest: u64,
}

struct World {
    machine: Machine,
    layer: Layer,
    label: String,
    state: Mutex<State>,
}

struct State {
    rng: Rng,
    versions: [[Versions; OFFSETS]; FILES],
    /// With the process that opened it.
    cache: Option<(BlockCache, u64)>,
    is_reading: bool,
    is_interrupting: bool,
    coverage: Coverage,
}

/// What the runs came across, to show that they test something.
#[derive(Clone, Copy, Debug, Default)]
struct Coverage {
    found_after_restart: u64,
    evictions: u64,
    errors: u64,
}

struct Ballast;

impl Bucket for Ballast {
    fn shed(&self, _bytes: u64) {}
}

/// Half of the keys keep one length, so that a stale record would fit in a new one's place.
fn len_of(key: Key, version: u64) -> usize {
    let changes = if key.offset.is_multiple_of(2) { 0 } else { version as usize / 2 };
    [8, 700, 4096, 9000, 20_000, 45_000, 12_000][(key.file + key.offset + changes) % 7]
}

fn block(key: Key, version: u64, len: usize) -> Vec<u8> {
    let word = version << 16 | (key.file * OFFSETS + key.offset + 1) as u64;
    let mut bytes = word.to_le_bytes().repeat(len.div_ceil(8));
    bytes.truncate(len);
    bytes
}

impl World {
    fn pick(&self, count: usize) -> usize {
        self.state.lock().rng.usize(..count)
    }

    fn key(&self) -> Key {
        Key { file: self.pick(FILES), offset: self.pick(OFFSETS) }
    }

    fn versions(&self, key: Key) -> Versions {
        self.state.lock().versions[key.file][key.offset]
    }

    fn cache(&self) -> Option<(BlockCache, u64)> {
        self.state.lock().cache.clone()
    }

    fn check(&self, key: Key, least: u64, bytes: &[u8]) {
        let version = u64::from_le_bytes(bytes[..8].try_into().unwrap()) >> 16;
        assert!(bytes == block(key, version, bytes.len()), "{}: {key:?} is wrong", self.label);
        assert!(version >= least, "{}: {key:?} has version {version}, after {least}", self.label);
    }

    fn change(&self, key: Key) {
        let Some((cache, process)) = self.cache() else { return };
        let (file, kind) = (cache.file(&key.file.to_string()), self.pick(16));
        let offsets = if kind == 0 { 0..OFFSETS } else { key.offset..key.offset + 1 };
        for versions in &mut self.state.lock().versions[key.file][offsets.clone()] {
            versions.latest += 1;
        }
        let version = self.versions(key).latest;
        match kind {
            0 => file.clear(),
            1..5 => file.remove(key.offset as u64),
            _ => file.insert(key.offset as u64, &block(key, version, len_of(key, version))),
        }
        if self.machine.state().process() == process {
            for versions in &mut self.state.lock().versions[key.file][offsets] {
                versions.least = versions.latest;
            }
        }
    }

    /// What another thread might do in the middle of a call.
    fn interrupt(&self, near: Option<Key>) {
        if self.pick(3) > 0 || std::mem::replace(&mut self.state.lock().is_interrupting, true) {
            return;
        }
        self.change(near.unwrap_or_else(|| self.key()));
        let is_reading = self.state.lock().is_reading;
        if is_reading && let Some((cache, _)) = self.cache() {
            _ = cache.flush();
        }
        self.state.lock().is_interrupting = false;
    }

    fn load(&self, key: Key, buffer: &mut [u8]) -> std::io::Result<()> {
        buffer.copy_from_slice(&block(key, self.versions(key).latest, buffer.len()));
        self.interrupt(Some(key));
        Ok(())
    }

    fn read(&self, file: &BlockFile, key: Key) {
        let Versions { least, latest } = self.versions(key);
        let (offset, len) = (key.offset as u64, len_of(key, latest));
        self.state.lock().is_reading = true;
        let found = match self.pick(8) {
            0 => file.get_if_present(offset),
            1 => file.scan(offset, len, |buffer| self.load(key, buffer)).ok(),
            2 => block_on(file.get_async(offset, len, async |buffer| self.load(key, buffer))).ok(),
            3 => {
                let blocks = file.get_many(&[(offset, len), (offset, 16)], |requests| {
                    requests.iter_mut().try_for_each(|request| self.load(key, request.buffer()))
                });
                let [first, second] = blocks.unwrap().try_into().unwrap();
                self.check(key, least, &second);
                Some(first)
            }
            _ => Some(file.get(offset, len, |buffer| self.load(key, buffer)).unwrap()),
        };
        self.state.lock().is_reading = false;
        found.inspect(|bytes| self.check(key, least, bytes));
    }

    fn note_coverage(&self) {
        let (disk, coverage) =
            (self.layer.stats().disk.unwrap_or_default(), &mut self.state.lock().coverage);
        coverage.evictions += disk.evictions;
        coverage.errors += disk.errors;
    }

    /// Closes or drops the cache, which does nothing to the disk if its process has been killed.
    fn stop(&self) {
        self.note_coverage();
        if self.pick(2) == 0
            && let Some((cache, _)) = self.cache()
        {
            _ = cache.close();
            let mut machine = self.machine.state();
            // A change after a close needs a disk that works.
            let works = machine.is_healthy()
                && machine.planned.range(..machine.steps + 40).next().is_none();
            machine.now += Duration::from_secs(1);
            drop(machine);
            if works {
                self.change(self.key());
            }
        }
        let cache = self.state.lock().cache.take();
        drop(cache);
    }

    fn start(&self) {
        let limit = [256 << 10, 256 << 10, 400 << 10][self.pick(3)];
        let builder =
            BlockCache::disk_builder(&self.layer, "simulated", limit).direct_io(self.pick(4) == 0);
        if self.pick(3) > 0 {
            self.machine.state().heal();
        }
        self.machine.state().limit_bytes = u64::MAX;
        let (cache, process) = loop {
            let process = self.machine.state().process();
            match builder.open_in(self.machine.storage()) {
                Ok(cache) => break (cache, process),
                Err(_) => self.machine.state().heal(),
            }
        };
        let mut machine = self.machine.state();
        if machine.process() == process {
            assert!(machine.file_bytes() <= limit, "{}", self.label);
            machine.limit_bytes = limit;
        }
        drop(machine);
        self.state.lock().cache = Some((cache, process));
    }

    fn check_all(&self) {
        let (cache, _) = self.cache().unwrap();
        for (file, offset) in (0..FILES).flat_map(|file| (0..OFFSETS).map(move |at| (file, at))) {
            let (key, file) = (Key { file, offset }, cache.file(&file.to_string()));
            let least = self.versions(key).least;
            if let Some(bytes) = file.get_if_present(offset as u64) {
                self.check(key, least, &bytes);
                self.state.lock().coverage.found_after_restart += 1;
            }
        }
    }

    fn restart(&self, crash: Option<Fault>) {
        if let Some(crash) = crash {
            self.machine.state().inflict(crash);
        }
        self.stop();
        // The power may also fail after a close.
        if self.pick(4) == 0 && crash.is_none() {
            self.machine.state().inflict(Fault::PowerLoss);
        }
        self.start();
        // Not always, since a stale record may lie hidden through several restarts.
        if self.pick(3) > 0 {
            self.check_all();
        }
    }

    fn call(&self) {
        let (cache, process) = self.cache().unwrap();
        let is_killed = self.machine.state().process() != process;
        let (key, kind) = (self.key(), if is_killed { 0 } else { self.pick(60) });
        match kind {
            0..4 => {
                drop(cache);
                let crashes =
                    [None, None, Some(Fault::Kill), Some(Fault::Kill), Some(Fault::Remount)];
                self.restart(crashes[self.pick(crashes.len())]);
            }
            4 => self.machine.state().now += Duration::from_secs(100),
            5..16 => _ = cache.flush(),
            16..34 => self.change(key),
            _ => self.read(&cache.file(&key.file.to_string()), key),
        }
    }
}

/// Returns the number of steps of I/O.
fn run(seed: u64, calls: usize, faults: &[(u64, Fault)], coverage: &mut Coverage) -> u64 {
    let layer = Cleaner::new(MEMORY_BYTES).layer("blocks");
    let ballast = Account::new(&layer, Weak::<Ballast>::new());
    assert!(ballast.require(BALLAST_BYTES));
    let state = State {
        rng: Rng::with_seed(seed),
        versions: Default::default(),
        cache: None,
        is_reading: false,
        is_interrupting: false,
        coverage: *coverage,
    };
    let label = format!("seed {seed}, {calls} calls, {:?}", &faults[..faults.len().min(3)]);
    let world = Arc::new(World { machine: Machine::new(seed), layer, label, state: state.into() });
    let other = Arc::downgrade(&world);
    world.machine.state().planned = faults.iter().copied().collect();
    world.machine.state().meanwhile =
        Some(Arc::new(move || _ = other.upgrade().inspect(|it| it.interrupt(None))));

    world.start();
    (0..calls).for_each(|_| world.call());
    let steps = world.machine.state().steps;
    world.restart(Some(Fault::Kill));
    world.check_all();
    world.stop();
    world.layer.budget().validate();
    *coverage = world.state.lock().coverage;
    steps
}

fn seeds() -> u64 {
    std::env::var("DISK_SEEDS").map_or(1, |seeds| seeds.parse().unwrap())
}

#[test]
fn no_fault_at_any_step_makes_a_read_stale_or_wrong() {
    const CALLS: usize = 70;
    for fault in FAULTS {
        let mut coverage = Coverage::default();
        for seed in (0..seeds()).map(|seed| seed + 1) {
            for step in 1..=run(seed, CALLS, &[], &mut Coverage::default()) {
                run(seed, CALLS, &[(step, fault)], &mut coverage);
            }
        }
        assert!(
            coverage.found_after_restart > 1000 && coverage.evictions > 100,
            "{fault:?}: {coverage:?}"
        );
    }
}

#[test]
fn nor_do_many_faults_in_a_long_life() {
    let mut coverage = Coverage::default();
    for seed in 0..40 * seeds() {
        let mut rng = Rng::with_seed(seed);
        let mut fault = || match rng.usize(..=FAULTS.len()) {
            kind if kind < FAULTS.len() => (rng.u64(..6000), FAULTS[kind]),
            _ => (rng.u64(..6000), Fault::Errors(rng.u32(2..8))),
        };
        let faults: Vec<_> = (0..seed % 4 * 15).map(|_| fault()).collect();
        run(seed, 1000, &faults, &mut coverage);
    }
    let Coverage { found_after_restart, evictions, errors } = coverage;
    assert!(found_after_restart > 1000 && evictions > 1000 && errors > 100, "{coverage:?}");
}
