//! Drawing on a budget for memory that is not a [`Cache`](crate::Cache).

mod list;
mod shed;
mod shed_order;

pub(super) use list::Accounts;
pub(super) use shed_order::{ShedOrder, ShedRequest};

use super::charge::charge;
use super::set_limit::{EnforceLimitsOnDrop, return_credit};
use super::state::CleanerState;
use super::{BudgetState, Layer};
use crate::policy::GhostId;
use crate::quota::{Load, Standing};
use crate::raw::{LocalHandle, MAX_CHARGE};
use crate::registry::LayerState;
use crate::shard::{Cleanup, ShardGuard};
use crate::util::atomic_update;
use crate::util::sync::UNDER_SHUTTLE;
use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Weak};
use std::time::{Duration, Instant};

/// The owner of an [`Account`]: it manages its own memory, and gives some back when a cleaner asks.
/// [`Account`] has an example.
///
/// A cleaner asks these owners for what its caches cannot supply, starting with the one whose
/// account was used least recently. An owner that will not shed may outlast a lowered limit, as a
/// pinned entry does.
#[doc(alias = "Shed")]
pub trait Bucket: Send + Sync {
    /// Frees at least `bytes` if it can, and reports that through [`Account::release`] before
    /// returning. It may use any cache or account of the budget, and a panic in it goes no further.
    ///
    /// It runs on the thread that needs the room, with none of the budget's locks held. If that
    /// thread is in a [`CriticalSection`](crate::CriticalSection), a helper thread runs it instead.
    /// While it runs, only buckets that [shed anywhere](Self::sheds_anywhere) make room for it.
    fn shed(&self, bytes: u64);

    /// Whether [`Self::shed`] may run on a thread that is in a critical section, which saves
    /// starting a helper. Say so only if it waits for nothing that such a thread can hold, and passes
    /// all callbacks and destructors to [`CriticalSection::defer`](crate::CriticalSection::defer).
    fn sheds_anywhere(&self) -> bool {
        false
    }
}

/// Counts memory of your own against a budget's limit. Its owner, a [`Bucket`], is asked to free some
/// when room is needed. Dropping the account gives everything back.
///
/// ```
/// use cache_core::{Account, Bucket, Cache, Cleaner};
/// use std::sync::{Arc, Mutex, Weak};
///
/// struct Scratch {
///     buffer: Mutex<Vec<u8>>,
///     account: Account,
/// }
///
/// impl Bucket for Scratch {
///     fn shed(&self, _bytes: u64) {
///         let buffer = std::mem::take(&mut *self.buffer.lock().unwrap());
///         self.account.release(buffer.len() as u64);
///     }
/// }
///
/// let layer = Cleaner::new(1 << 20).layer("work");
/// let scratch = Arc::new_cyclic(|this: &Weak<Scratch>| Scratch {
///     buffer: Mutex::default(),
///     account: Account::new(&layer, this.clone()),
/// });
/// assert!(scratch.account.reserve(900_000));
/// *scratch.buffer.lock().unwrap() = vec![0; 900_000];
///
/// Cache::<Vec<u8>>::new(&layer).insert(1, vec![0; 500_000], 500_000);
/// assert_eq!(scratch.account.bytes(), 0);
/// ```
pub struct Account {
    layer: Layer,
    number: usize,
    state: Arc<AccountState>,
}

struct AccountState {
    bucket: Weak<dyn Bucket>,
    layer: Arc<LayerState>,
    /// Changes under the lock of some shard of its cleaner.
    bytes: AtomicU64,
    /// The part of those that it has to have.
    required_bytes: AtomicU64,
    last_used_nanos: AtomicU64,
    /// A recorded miss since the last reservation would have been saved by more memory.
    is_demand_hit: AtomicBool,
    /// It gave nothing when it was last asked.
    has_refused: AtomicBool,
    /// It has a place in its cleaner's order of use.
    is_ranked: AtomicBool,
}

impl Account {
    /// Opens an empty account in a layer. [`Arc::new_cyclic`] gives the weak pointer when the bucket
    /// holds its own account.
    pub fn new(layer: &Layer, bucket: Weak<dyn Bucket>) -> Self {
        let state = Arc::new(AccountState {
            bucket,
            layer: Arc::clone(&layer.state),
            bytes: AtomicU64::new(0),
            required_bytes: AtomicU64::new(0),
            last_used_nanos: AtomicU64::new(0),
            is_demand_hit: AtomicBool::new(false),
            has_refused: AtomicBool::new(false),
            is_ranked: AtomicBool::new(false),
        });
        let cleaner = &layer.budget.state.cleaners[layer.state.cleaner];
        cleaner.buckets_added.fetch_add(1, Relaxed);
        let number = cleaner.accounts.open(Arc::clone(&state));
        Self { layer: layer.clone(), number, state }
    }

    /// Makes room for `bytes` and charges them; false if there is no room to be had. They compete with
    /// cached values as one more would, which suits a buffer that can do with less.
    ///
    /// This may call [`Bucket::shed`] on any bucket, this one included, so hold no lock that `shed`
    /// takes. It may run listeners too.
    ///
    /// ```
    /// # use cache_core::{Account, Bucket, Cleaner};
    /// # struct Owner;
    /// # impl Bucket for Owner { fn shed(&self, _: u64) {} }
    /// # let owner = std::sync::Weak::<Owner>::new();
    /// let buffers = Account::new(&Cleaner::new(1 << 20).layer("buffers"), owner);
    /// let size = [4 << 20, 2 << 20, 512 << 10].into_iter().find(|&size| buffers.reserve(size));
    /// assert_eq!(size, Some(512 << 10)); // the largest that fits
    /// ```
    #[must_use]
    pub fn reserve(&self, bytes: u64) -> bool {
        let standing = Standing::of_load(self.state.is_demand_hit.swap(false, Relaxed));
        self.touch();
        let (thread, layer) = (LocalHandle::current(), &self.layer.state);
        charge(self.budget(), &thread, layer, bytes, standing, || self.add(bytes))
    }

    /// Charges memory that the caller has to have, as a sort or a join does; false if there is no room.
    ///
    /// Unlike what [`Self::reserve`] charges, it comes before any cached value: caches give way down
    /// to their shares' floors, and only then are account owners asked to shed. It never takes another
    /// share's floor, even one that is unused.
    ///
    /// No one asks for these bytes back unless the limit is lowered.
    /// [`Self::release`] gives them back after any that were merely reserved.
    ///
    /// ```
    /// use cache_core::{Account, Bucket, Budget, Cache, Share};
    /// use std::sync::Weak;
    ///
    /// struct Sort;
    /// impl Bucket for Sort {
    ///     fn shed(&self, _bytes: u64) {}
    /// }
    ///
    /// let builder = Budget::builder(64 << 20).share(Share::new(["blocks"]).fraction(0.25));
    /// let budget = builder.share(Share::new(["queries"])).build()?;
    /// let blocks = Cache::<()>::new(&budget.layer("blocks").unwrap());
    /// (0..20_000).for_each(|key| drop(blocks.get(key, || ((), 4096))));
    ///
    /// let sort = Account::new(&budget.layer("queries").unwrap(), Weak::<Sort>::new());
    /// assert!(sort.require(47 << 20));
    /// assert!(!sort.require(2 << 20)); // the blocks keep their quarter
    /// # Ok::<(), cache_core::ConfigError>(())
    /// ```
    #[must_use]
    pub fn require(&self, bytes: u64) -> bool {
        self.touch();
        let (thread, layer) = (LocalHandle::current(), &self.layer.state);
        let (quota, max_bytes) = (&self.layer.cleaner().quota, self.max_required_bytes());
        if quota.required_bytes().saturating_add(bytes) > max_bytes {
            return false;
        }
        // Another thread may take the last of it meanwhile.
        let mut is_granted = false;
        let is_charged = charge(self.budget(), &thread, layer, bytes, Standing::Required, || {
            self.add(bytes);
            is_granted = quota.try_add_required_bytes(bytes, max_bytes);
            if is_granted {
                self.state.required_bytes.fetch_add(bytes, Relaxed);
            }
        });
        if is_charged && !is_granted {
            self.release(bytes);
        }
        is_granted
    }

    /// What is required cannot be taken back, so it leaves the other cleaners' floors even if they are unused.
    fn max_required_bytes(&self) -> u64 {
        let quotas = self.budget().cleaners.iter().map(|cleaner| &cleaner.shared.quota);
        let others = quotas.filter(|quota| quota.index != self.layer.state.cleaner);
        others.fold(self.budget().limit(), |left, other| {
            left.saturating_sub(other.floor().max(other.required_bytes()))
        })
    }

    /// Charges memory that is in use already and cannot be given up, even if that passes the limit.
    /// Everything else gives way as far as it can, as it does when the limit is lowered.
    ///
    /// Like [`Self::reserve`], it may call [`Bucket::shed`] and run listeners.
    ///
    /// ```
    /// # use cache_core::{Account, Bucket, Cleaner};
    /// # struct Owner;
    /// # impl Bucket for Owner { fn shed(&self, _: u64) {} }
    /// # let owner = std::sync::Weak::<Owner>::new();
    /// let cleaner = Cleaner::new(1000);
    /// let request = Account::new(&cleaner.layer("requests"), owner);
    /// request.overdraw(1500); // the body has arrived already
    /// assert_eq!(cleaner.budget().stats().resident_bytes, 1500);
    /// ```
    pub fn overdraw(&self, bytes: u64) {
        let is_reserved = self.reserve(bytes);
        if is_reserved {
            return;
        }
        let (thread, budget, layer) = (LocalHandle::current(), self.budget(), &*self.layer.state);
        budget.limit_changes.lock().may_accounts_exceed = true;
        let _enforce = EnforceLimitsOnDrop::new(budget, &thread, layer.cleaner);
        let mut shard = self.lock(&thread);
        // No memory is that large, and the sums must not overflow.
        let bytes = bytes.min(MAX_CHARGE.saturating_sub(budget.total.used()));
        shard.overdraw_account(layer.index, bytes);
        self.add(bytes);
        budget.unlock(shard, Cleanup::Nothing);
        return_credit(budget, &thread, &budget.total);
    }

    /// Gives back `bytes`, or all that is charged if that is less. Safe to call under any lock.
    ///
    /// The account stays open, unlike a cache after [`Cache::release`](crate::Cache::release).
    ///
    /// ```
    /// # use cache_core::{Account, Bucket, Cleaner};
    /// # struct Owner;
    /// # impl Bucket for Owner { fn shed(&self, _: u64) {} }
    /// # let owner = std::sync::Weak::<Owner>::new();
    /// let rows = Account::new(&Cleaner::new(1 << 20).layer("rows"), owner);
    /// assert!(rows.reserve(4096));
    /// rows.release(1024);
    /// assert_eq!(rows.bytes(), 3072);
    /// ```
    pub fn release(&self, bytes: u64) {
        let thread = LocalHandle::current();
        let mut shard = self.lock(&thread);
        let before = atomic_update(&self.state.bytes, Relaxed, |held| held.saturating_sub(bytes));
        let bytes = bytes.min(before);
        let left = before - bytes;
        if self.state.required_bytes.load(Relaxed) > left {
            let excess = self.state.required_bytes.fetch_min(left, Relaxed).saturating_sub(left);
            self.layer.cleaner().quota.subtract_required_bytes(excess);
        }
        shard.release_account(self.layer.state.index, bytes);
        shed::note_release(&self.state, bytes.into());
        self.budget().unlock(shard, Cleanup::Nothing);
    }

    /// What is charged now.
    pub fn bytes(&self) -> u64 {
        self.state.bytes()
    }

    /// The layer that it reports to.
    pub fn layer(&self) -> &Layer {
        &self.layer
    }

    /// Counts a hit in the layer's metrics, and as a use of the account. It takes no lock.
    #[inline]
    pub fn record_hit(&self, bytes: u64) {
        self.touch();
        self.layer.state.counters.of(&LocalHandle::current()).count_hit(bytes);
    }

    /// Counts a miss. If the same `key_hash` was evicted lately, `cost` argues for a larger share.
    ///
    /// ```
    /// # use cache_core::{Account, Bucket, Cleaner};
    /// # struct Owner;
    /// # impl Bucket for Owner { fn shed(&self, _: u64) {} }
    /// # let owner = std::sync::Weak::<Owner>::new();
    /// # use std::time::Duration;
    /// let plans = Account::new(&Cleaner::new(1 << 20).layer("plans"), owner);
    /// plans.record_miss(0x5eed, 800, Duration::from_millis(2));
    /// plans.record_hit(800);
    /// assert_eq!(plans.layer().stats().hit_ratio(), 0.5);
    /// ```
    pub fn record_miss(&self, key_hash: u64, bytes: u64, cost: Duration) {
        let (thread, nanos) =
            (LocalHandle::current(), u64::try_from(cost.as_nanos()).unwrap_or(u64::MAX));
        self.touch();
        self.layer.state.counters.of(&thread).count_miss(bytes, nanos);
        let mut shard = self.lock(&thread);
        let load = Load { id: self.ghost_id(key_hash), bytes, nanos: Some(nanos) };
        let is_demand_hit = shard.record_load(load);
        if is_demand_hit {
            self.state.is_demand_hit.store(true, Relaxed);
        }
        self.budget().unlock(shard, Cleanup::Nothing);
    }

    /// Counts an item dropped for lack of room. The bytes are given back by [`Self::release`].
    pub fn record_eviction(&self, key_hash: u64, bytes: u64) {
        let thread = LocalHandle::current();
        let mut shard = self.lock(&thread);
        let departures = shard.departures(self.layer.state.index);
        departures.evictions += 1;
        departures.account_items += 1;
        shard.record_eviction(self.ghost_id(key_hash), bytes);
        self.budget().unlock(shard, Cleanup::Nothing);
    }

    #[inline]
    fn touch(&self) {
        if self.cleaner().accounts.has_had_two() {
            self.state.touch();
        }
    }

    /// The caller holds a shard's lock.
    fn add(&self, bytes: u64) {
        self.state.bytes.fetch_add(bytes, SeqCst);
        self.cleaner().accounts.note_charged(self.number, &self.state);
        shed::note_release(&self.state, -i128::from(bytes));
    }

    fn lock<'a>(&'a self, thread: &'a LocalHandle) -> ShardGuard<'a> {
        self.budget().lock(thread, &self.layer.state)
    }

    #[inline]
    fn budget(&self) -> &BudgetState {
        &self.layer.budget.state
    }

    #[inline]
    fn cleaner(&self) -> &CleanerState {
        &self.budget().cleaners[self.layer.state.cleaner]
    }

    fn ghost_id(&self, key_hash: u64) -> GhostId {
        GhostId::mix(key_hash ^ (self.number as u64).rotate_right(16))
    }
}

impl AccountState {
    /// Notes a use. Uses that follow closely are skipped, to spare a busy account's cache line.
    #[inline]
    fn touch(&self) {
        const RESOLUTION_NANOS: u64 = 1000;
        static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
        // A model checker needs every run of a schedule to be the same.
        if UNDER_SHUTTLE {
            return;
        }
        let now = EPOCH.elapsed().as_nanos() as u64 + 2 * RESOLUTION_NANOS;
        if now > self.last_used() + RESOLUTION_NANOS {
            self.last_used_nanos.store(now, Relaxed);
        }
    }

    fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// What a request of that standing may ask it for.
    fn sheddable(&self, standing: Standing) -> u64 {
        match standing {
            Standing::Enforcing => self.bytes(),
            _ => self.bytes().saturating_sub(self.required_bytes.load(Relaxed)),
        }
    }

    fn last_used(&self) -> u64 {
        self.last_used_nanos.load(Relaxed)
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.release(u64::MAX);
        let cleaner = self.cleaner();
        cleaner.buckets_removed.fetch_add(1, Relaxed);
        cleaner.accounts.close(self.number);
    }
}

impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Account").field("layer", &self.layer).field("bytes", &self.bytes()).finish()
    }
}
