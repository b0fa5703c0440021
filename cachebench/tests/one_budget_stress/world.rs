//! The four kinds of cache, what may be done to them, and a record of what was acknowledged.
//!
//! The test's own locks have an order: a load of `derived`, a shard, a page, a load of `blocks`.
//! Callbacks start at the top of it, wherever they are called from.

use crate::disk::Disk;
use cache_core::{Account, Bucket, Budget, Cache, Policy, Share};
use fastrand::Rng;
use page_cache::{PageFile, PageNo, Pool};
use parking_lot::Mutex;
use series_cache::{Series, ShardedSeriesCache};
use shard_cache::{Manager, Workspace};
use std::panic::{AssertUnwindSafe, catch_unwind, panic_any};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};

pub(crate) const INJECTED: &str = "injected";
const LIMIT: u64 = 2 << 20;
const PAGE: usize = 1024;
const PAGES: u32 = 4096;
const SERIES: usize = 8192;
const SHARDS: usize = 32;

static UNEXPECTED_PANICS: AtomicU64 = AtomicU64::new(0);

pub(crate) fn count_unexpected_panic() {
    UNEXPECTED_PANICS.fetch_add(1, SeqCst);
}

pub(crate) struct World {
    this: Weak<Self>,
    budget: Budget,
    blocks: Cache<Nosy>,
    derived: Cache<Nosy>,
    disk: Disk,
    file: PageFile,
    _pool: Pool,
    series: ShardedSeriesCache<u64>,
    managers: [Manager; 2],
    scratch: Arc<Scratch>,
    /// For each page, its writes. The page itself counts them too.
    page_writes: Vec<AtomicU64>,
    /// For each series, the sum of the points inserted, and of those that came out.
    inserted: Vec<AtomicU64>,
    stored: Arc<Vec<AtomicU64>>,
    next_offset: AtomicU64,
    /// The store behind the shards: for each one, its commits.
    commits: Mutex<[u64; SHARDS]>,
    callback_seeds: AtomicU64,
    is_over: AtomicBool,
}

/// A value or a workspace whose destructor calls back.
struct Nosy {
    number: u64,
    world: Weak<World>,
}

/// A bucket of the user's own, whose `shed` calls back.
struct Scratch {
    account: Account,
    world: Weak<World>,
}

impl World {
    pub(crate) fn new(seed: u64) -> Arc<Self> {
        let shares =
            ["blocks", "dirty", "series", "shards"].map(|name| Share::new([name]).fraction(0.1));
        let builder =
            shares.into_iter().fold(Budget::builder(LIMIT), |builder, share| builder.share(share));
        let budget = builder
            .share(Share::new(["pages"]).fraction(0.1).policy(Policy::TwoQueue))
            .build()
            .unwrap();
        let layer = |name| budget.layer(name).unwrap();
        let pool = Pool::builder(PAGE).build_in(&layer("pages"), &layer("dirty")).unwrap();
        let disk = Disk::new(PAGES as usize * PAGE);
        let zeros = |len: usize| (0..len).map(|_| AtomicU64::new(0)).collect::<Vec<_>>();
        let stored = Arc::new(zeros(SERIES));
        Arc::new_cyclic(|this: &Weak<Self>| {
            let cache = |world: Weak<Self>| {
                Cache::new(&layer("blocks")).with_listener(move |_, _, _| call_back(&world))
            };
            let (world, sums) = (this.clone(), Arc::clone(&stored));
            let sink = move |series: Series<u64>| {
                // A panic here must not cost the series.
                call_back(&world);
                store(&sums, &series);
            };
            Self {
                this: this.clone(),
                budget: budget.clone(),
                blocks: cache(this.clone()),
                derived: cache(this.clone()),
                file: pool.attach("pages", disk.clone()).unwrap(),
                disk,
                _pool: pool,
                series: ShardedSeriesCache::new(&layer("series"), sink),
                managers: std::array::from_fn(|_| Manager::in_layer(&layer("shards"))),
                scratch: Arc::new_cyclic(|scratch: &Weak<Scratch>| Scratch {
                    account: Account::new(&layer("shards"), scratch.clone()),
                    world: this.clone(),
                }),
                page_writes: zeros(PAGES as usize),
                inserted: zeros(SERIES),
                stored,
                next_offset: 0.into(),
                commits: Mutex::new([0; SHARDS]),
                callback_seeds: (seed << 32).into(),
                is_over: false.into(),
            }
        })
    }

    pub(crate) fn step(&self, rng: &mut Rng) {
        match rng.u32(..2_000) {
            0 => self.budget.set_limit(rng.u64(LIMIT / 2..=LIMIT)),
            1 => self.budget.validate(),
            2 => drop(self.file.flush()),
            3 => _ = self.derived.remove_if(|key, _| key % 3 == 0),
            4..20 => assert!(self.budget.stats().resident_bytes <= LIMIT),
            _ => self.act(rng, 0),
        }
    }

    /// One action from `rank` on in the order of locks. While it holds its own, it may do a later one.
    fn act(&self, rng: &mut Rng, rank: u32) {
        let mut inner = rng.fork();
        let mut go_on = |rank: u32| {
            if inner.bool() {
                self.act(&mut inner, rank);
            }
        };
        match rng.u32(rank..9) {
            0 => self.read_block(&self.derived, rng, || go_on(1)),
            1 => self.write_shard(rng, || go_on(3)),
            2 => self.read_shard(rng, || go_on(3)),
            3 => self.write_page(rng, || go_on(4)),
            4 | 5 => self.read_block(&self.blocks, rng, || ()),
            6 | 7 => self.insert_point(rng),
            _ if rng.u32(..8) == 0 => _ = self.scratch.account.reserve(rng.u64(..20_000)),
            _ => self
                .series
                .take("bucket", rng.usize(..SERIES).to_le_bytes())
                .iter()
                .for_each(|series| store(&self.stored, series)),
        }
    }

    fn read_block(&self, cache: &Cache<Nosy>, rng: &mut Rng, meanwhile: impl FnOnce()) {
        let key = rng.u32(..4_000);
        let load = || {
            meanwhile();
            (self.nosy(key.into()), rng.usize(..2_000))
        };
        assert_eq!(cache.get(key, load).number, u64::from(key));
    }

    fn write_page(&self, rng: &mut Rng, meanwhile: impl FnOnce()) {
        let page = rng.u32(..PAGES);
        let mut guard = match self.file.write(PageNo(page)) {
            Ok(guard) => guard,
            Err(page_cache::Error::Io { .. }) => return,
            Err(error) => panic!("{error}"),
        };
        let writes = self.page_writes[page as usize].fetch_add(1, SeqCst);
        assert_eq!(guard[..8], writes.to_le_bytes());
        guard[..8].copy_from_slice(&(writes + 1).to_le_bytes());
        meanwhile();
    }

    fn insert_point(&self, rng: &mut Rng) {
        let (key, point) = (rng.usize(..SERIES), rng.u64(1..1 << 20));
        let offset = self.next_offset.fetch_add(1, SeqCst);
        self.inserted[key].fetch_add(point, SeqCst);
        // The sink's panic reaches its own cache's callers, once their point is in.
        let insert = || self.series.insert("bucket", key.to_le_bytes(), offset, &[point]).unwrap();
        let _ = catch_unwind(AssertUnwindSafe(insert));
    }

    fn write_shard(&self, rng: &mut Rng, meanwhile: impl FnOnce()) {
        let shard = rng.usize(..SHARDS);
        let mut transaction = self.managers[shard % 2].transaction();
        let create = || Ok::<_, shard_cache::Error>(self.nosy(self.commits.lock()[shard]));
        let change = |workspace: &mut Nosy| {
            assert_eq!(workspace.number, self.commits.lock()[shard]);
            workspace.number += 1;
            meanwhile();
            Ok(())
        };
        transaction.with(&shard.to_string(), create, change).unwrap();
        let commit = || match rng.u32(..16) {
            0 => Err(shard_cache::Error::Aborted),
            _ => {
                self.commits.lock()[shard] += 1;
                Ok(())
            }
        };
        let _ = transaction.commit(commit);
    }

    fn read_shard(&self, rng: &mut Rng, meanwhile: impl FnOnce()) {
        let shard = rng.usize(..SHARDS);
        let open = || Ok::<_, shard_cache::Error>(self.commits.lock()[shard]);
        let reading = self.managers[shard % 2].read(open).unwrap();
        let check = |workspace: &Nosy, &commits: &u64| {
            assert_eq!(workspace.number, commits);
            meanwhile();
            Ok::<_, shard_cache::Error>(())
        };
        reading.with(&shard.to_string(), |&commits| Ok(self.nosy(commits)), check).unwrap();
    }

    fn nosy(&self, number: u64) -> Nosy {
        Nosy { number, world: self.this.clone() }
    }

    pub(crate) fn check(&self) {
        self.is_over.store(true, SeqCst);
        self.disk.0.is_flaky.store(false, SeqCst);
        self.budget.validate();
        self.series.drain().iter().for_each(|series| store(&self.stored, series));
        for (key, (inserted, stored)) in self.inserted.iter().zip(&*self.stored).enumerate() {
            assert_eq!(inserted.load(SeqCst), stored.load(SeqCst), "the points of series {key}");
        }
        self.file.flush().unwrap();
        for (page, writes) in self.disk.0.bytes.lock().chunks(PAGE).zip(&self.page_writes) {
            assert_eq!(page[..8], writes.load(SeqCst).to_le_bytes());
        }
        self.budget.validate();
        let stats = self.budget.stats();
        let is_exercised = |name: &str| stats.layer(name).unwrap().evictions > 0;
        assert!(
            ["blocks", "pages", "series", "shards"].into_iter().all(is_exercised),
            "{stats:#?}"
        );
        assert!(stats.layer("blocks").unwrap().callback_panics > 0);
        assert_eq!(UNEXPECTED_PANICS.load(SeqCst), 0);
    }
}

fn store(sums: &[AtomicU64], series: &Series<u64>) {
    let key = usize::from_le_bytes(series.key.as_slice().try_into().unwrap());
    sums[key].fetch_add(series.runs.iter().flat_map(|run| &run.points).sum(), SeqCst);
}

/// Acts now and then, and seldom enough that what it sets off dies down.
fn call_back(world: &Weak<World>) {
    let Some(world) = world.upgrade().filter(|world| !world.is_over.load(SeqCst)) else { return };
    let mut rng = Rng::with_seed(world.callback_seeds.fetch_add(1, SeqCst));
    match rng.u32(..128) {
        0 => panic_any(INJECTED),
        1..8 => world.act(&mut rng, 0),
        _ => {}
    }
}

impl Drop for Nosy {
    fn drop(&mut self) {
        // The last handle's owner runs a value's destructor, and would get its panic.
        let _ = catch_unwind(AssertUnwindSafe(|| call_back(&self.world)));
    }
}

impl Workspace for Nosy {
    fn size_bytes(&self) -> usize {
        20_000 + self.number as usize % 8 * 4_000
    }
}

impl Bucket for Scratch {
    fn shed(&self, bytes: u64) {
        call_back(&self.world);
        self.account.release(bytes);
    }
}
