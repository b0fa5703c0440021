//! Describing a budget, and checking the description.

use super::{Budget, BudgetState, set_limit};
use crate::curve::Period;
use crate::expiry::clock::Clock;
use crate::quota::{CleanerSet, Division, JointCap};
use crate::shard::Sharding;
use crate::{ConfigError, ManualClock, Policy, Sharing};
use std::collections::HashSet;
use std::sync::Arc;

const MAX_CLEANERS: usize = CleanerSet::CAPACITY;
/// Under [`Sharing::Auto`], what the default floors add up to.
const DEFAULT_FLOORS: f64 = 0.1;
const ROUNDING: f64 = 1e-6;

/// Describes one [`Cleaner`](crate::Cleaner) of a budget: its layers, its fraction and its policy.
///
/// ```
/// use cache_core::{Budget, Policy, Share};
///
/// let budget = Budget::builder(64 << 20)
///     .share(Share::new(["pages"]).fraction(0.5).policy(Policy::TwoQueue))
///     .share(Share::new(["filters", "footers"]))
///     .build()?;
/// assert_eq!(budget.stats().cleaner("pages").unwrap().policy, Policy::TwoQueue);
/// # Ok::<(), cache_core::ConfigError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Share {
    layers: Vec<String>,
    fraction: Option<f64>,
    preferred_floor: Option<f64>,
    policy: Option<Policy>,
}

impl Share {
    /// A share for these layers. Without a [`fraction`](Self::fraction), it has a small floor, no
    /// cap, or an equal part of what is left, according to the [`Sharing`].
    pub fn new<Name: Into<String>>(layers: impl IntoIterator<Item = Name>) -> Self {
        Self {
            layers: layers.into_iter().map(Into::into).collect(),
            fraction: None,
            preferred_floor: None,
            policy: None,
        }
    }

    /// Its part of the limit, from 0 to 1. That is a floor under [`Sharing::Auto`], a cap under
    /// [`Sharing::Balanced`], and its exact size under [`Sharing::Fixed`].
    #[must_use]
    pub fn fraction(self, fraction: f64) -> Self {
        Self { fraction: Some(fraction), ..self }
    }

    /// Raises its floor under [`Sharing::Auto`] to this fraction, as far as the other floors leave
    /// room. Unlike [`Self::fraction`], it cannot make the floors add up to more than 1.
    #[must_use]
    pub fn preferred_floor(self, fraction: f64) -> Self {
        Self { preferred_floor: Some(fraction), ..self }
    }

    /// Its policy, in place of the budget's.
    #[must_use]
    pub fn policy(self, policy: Policy) -> Self {
        Self { policy: Some(policy), ..self }
    }
}

/// Describes a [`Budget`].
///
/// ```
/// use cache_core::{Budget, Share, Sharing};
///
/// let budget = Budget::builder(64 << 20)
///     .sharing(Sharing::Fixed)
///     .share(Share::new(["blocks"]).fraction(0.75))
///     .share(Share::new(["filters", "footers"]))
///     .build()?;
/// assert_eq!(budget.stats().cleaners[1].limit_bytes, 16 << 20);
/// # Ok::<(), cache_core::ConfigError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct BudgetBuilder {
    limit_bytes: u64,
    sharing: Sharing,
    policy: Policy,
    shares: Vec<Share>,
    joint_caps: Vec<(Vec<String>, f64)>,
    charge_bookkeeping: bool,
    sharding: Sharding,
    clock: Option<ManualClock>,
    curves: Option<Period>,
}

impl BudgetBuilder {
    pub(super) fn new(limit_bytes: u64) -> Self {
        Self {
            limit_bytes,
            sharing: Sharing::default(),
            policy: Policy::default(),
            shares: Vec::new(),
            joint_caps: Vec::new(),
            charge_bookkeeping: true,
            sharding: Sharding::for_this_machine(),
            clock: None,
            curves: None,
        }
    }

    pub(super) fn undivided(limit_bytes: u64, policy: Policy) -> Budget {
        let builder = Self::new(limit_bytes).sharing(Sharing::Fixed).policy(policy);
        builder.share(Share::new::<String>([])).assemble(vec![1.0], Vec::new())
    }

    /// How the shares divide the budget.
    pub fn sharing(self, sharing: Sharing) -> Self {
        Self { sharing, ..self }
    }

    /// The policy of shares that name none.
    pub fn policy(self, policy: Policy) -> Self {
        Self { policy, ..self }
    }

    /// Adds a cleaner.
    pub fn share(mut self, share: Share) -> Self {
        self.shares.push(share);
        self
    }

    /// Under [`Sharing::Balanced`], caps the cleaners of these layers together.
    ///
    /// ```
    /// use cache_core::{Budget, Cache, Share, Sharing};
    ///
    /// let budget = Budget::builder(1 << 20)
    ///     .sharing(Sharing::Balanced)
    ///     .share(Share::new(["blocks"]))
    ///     .share(Share::new(["filters"]))
    ///     .share(Share::new(["footers"]))
    ///     .joint_cap(["filters", "footers"], 0.25)
    ///     .build()?;
    /// let caches = ["filters", "footers"].map(|name| Cache::<()>::new(&budget.layer(name).unwrap()));
    /// for key in 0..200 {
    ///     caches.iter().for_each(|cache| drop(cache.insert(key, (), 4096)));
    /// }
    /// assert!(budget.stats().resident_bytes <= 256 << 10);
    /// # Ok::<(), cache_core::ConfigError>(())
    /// ```
    pub fn joint_cap<Name: Into<String>>(
        mut self,
        layers: impl IntoIterator<Item = Name>,
        fraction: f64,
    ) -> Self {
        self.joint_caps.push((layers.into_iter().map(Into::into).collect(), fraction));
        self
    }

    /// Whether an entry is charged for the cache's bookkeeping as well as its size; it is by
    /// default. Turn this off to count entries or pages rather than bytes of heap.
    pub fn charge_bookkeeping(self, charge_bookkeeping: bool) -> Self {
        Self { charge_bookkeeping, ..self }
    }

    /// Whether each layer estimates what it would miss at other sizes; by default it does not. The
    /// estimates are in [`Stats::curve`](crate::Stats::curve) and [`LayerStats::curve`](crate::LayerStats::curve).
    ///
    /// They follow recent traffic, and are those of an LRU. Each layer is charged for its own, up to 1 MiB.
    ///
    /// ```
    /// use cache_core::{Budget, Cache, Share};
    ///
    /// let budget = Budget::builder(4 << 20).share(Share::new(["blocks"])).miss_ratio_curves(true).build()?;
    /// let blocks = Cache::<()>::new(&budget.layer("blocks").unwrap());
    /// for key in (0..1500).cycle().take(30_000) {
    ///     blocks.get(key, || ((), 4096)); // a loop of 6 MiB
    /// }
    /// let stats = budget.stats();
    /// let twice = stats.curve.iter().find(|point| point.factor == 2.0).unwrap();
    /// assert!(twice.miss_ratio < 0.1);
    /// # Ok::<(), cache_core::ConfigError>(())
    /// ```
    pub fn miss_ratio_curves(self, is_on: bool) -> Self {
        Self { curves: is_on.then_some(Period::Recent), ..self }
    }

    /// For tools: like [`Self::miss_ratio_curves`], for all the traffic since the budget was made.
    #[doc(hidden)]
    pub fn whole_run_curves(self) -> Self {
        Self { curves: Some(Period::WholeRun), ..self }
    }

    /// For tests: has entries expire and loads timed by this clock, and not by the system's.
    pub fn clock(self, clock: &ManualClock) -> Self {
        Self { clock: Some(clock.clone()), ..self }
    }

    /// For tests and benchmarks: spreads even one thread's writes over as many shards as a busy
    /// machine with that many cores would use.
    #[doc(hidden)]
    pub fn simulate_cores(self, cores: usize) -> Self {
        Self { sharding: Sharding::simulated(cores), ..self }
    }

    /// Makes the budget.
    ///
    /// # Errors
    /// The error names the setting that is wrong:
    ///
    /// - There are no shares or too many, a share has no layer, or a layer is listed twice.
    /// - A fraction is not from 0 to 1.
    /// - Floors add up to more than 1, or caps to less. Fixed parts do not add up to 1, or leave
    ///   nothing for a share that has no fraction.
    /// - A joint cap names an unknown layer or overlaps another, or the sharing is not `Balanced`.
    pub fn build(self) -> Result<Budget, ConfigError> {
        self.check_shares()?;
        Ok(self.assemble(self.fractions()?, self.resolve_joint_caps()?))
    }

    fn check_shares(&self) -> Result<(), ConfigError> {
        if !(1..=MAX_CLEANERS).contains(&self.shares.len()) {
            let count = self.shares.len();
            return Err(ConfigError::new(
                "shares",
                format!("{count} is not from 1 to {MAX_CLEANERS}"),
            ));
        }
        let mut seen = HashSet::new();
        for (index, share) in self.shares.iter().enumerate() {
            if share.layers.is_empty() {
                return Err(ConfigError::new(format!("share {}", index + 1), "it has no layer"));
            }
            if let Some(twice) = share.layers.iter().find(|&layer| !seen.insert(layer)) {
                return Err(ConfigError::new(format!("layer {twice:?}"), "it is listed twice"));
            }
            check_fraction("share", &share.layers, share.fraction.unwrap_or(0.0))?;
            check_fraction("share", &share.layers, share.preferred_floor.unwrap_or(0.0))?;
        }
        Ok(())
    }

    fn fractions(&self) -> Result<Vec<f64>, ConfigError> {
        let given: f64 = self.shares.iter().filter_map(|share| share.fraction).sum();
        let open =
            self.shares.iter().filter(|share| share.fraction.is_none()).count().max(1) as f64;
        let left = (1.0 - given).max(0.0);
        let unsized_share = self.shares.iter().find(|share| share.fraction.is_none());
        if let Some(share) = unsized_share
            && self.sharing == Sharing::Fixed
            && left < ROUNDING
        {
            return Err(ConfigError::new(
                setting("share", &share.layers),
                "the other fixed parts leave nothing for it",
            ));
        }
        let default = match self.sharing {
            Sharing::Auto => (DEFAULT_FLOORS / self.shares.len() as f64).min(left / open),
            Sharing::Balanced => 1.0,
            Sharing::Fixed => left / open,
        };
        let mut fractions: Vec<f64> =
            self.shares.iter().map(|share| share.fraction.unwrap_or(default)).collect();
        let sum: f64 = fractions.iter().sum();
        let mut unassigned = if self.sharing == Sharing::Auto { 1.0 - sum } else { 0.0 };
        for (share, floor) in self.shares.iter().zip(&mut fractions) {
            let raise = (share.preferred_floor.unwrap_or(0.0) - *floor).min(unassigned).max(0.0);
            *floor += raise;
            unassigned -= raise;
        }
        let problem = match self.sharing {
            Sharing::Auto if sum > 1.0 + ROUNDING => "floors add up to more than 1",
            Sharing::Balanced if sum < 1.0 - ROUNDING => "caps add up to less than 1",
            Sharing::Fixed if (sum - 1.0).abs() > ROUNDING => "fixed parts do not add up to 1",
            _ => return Ok(fractions),
        };
        Err(ConfigError::new("shares", format!("the {problem} (they make {sum:.6})")))
    }

    fn resolve_joint_caps(&self) -> Result<Vec<JointCap>, ConfigError> {
        let mut caps: Vec<JointCap> = Vec::new();
        for (layers, fraction) in &self.joint_caps {
            let error = |problem: String| ConfigError::new(setting("joint cap", layers), problem);
            check_fraction("joint cap", layers, *fraction)?;
            if self.sharing != Sharing::Balanced {
                return Err(error("only a balanced budget has joint caps".into()));
            }
            let mut members = CleanerSet::default();
            for layer in layers {
                let share = self.shares.iter().position(|share| share.layers.contains(layer));
                members.insert(
                    share.ok_or_else(|| error(format!("no share has the layer {layer:?}")))?,
                );
            }
            if caps.iter().any(|earlier| earlier.members.overlaps(members)) {
                return Err(error("it overlaps an earlier joint cap".into()));
            }
            caps.push(JointCap { members, fraction: *fraction });
        }
        Ok(caps)
    }

    fn assemble(&self, fractions: Vec<f64>, joint_caps: Vec<JointCap>) -> Budget {
        // A lone cleaner has no one to share with, so it skips the cost of measuring demand.
        let sharing = if self.shares.len() == 1 { Sharing::Fixed } else { self.sharing };
        let division = Division { sharing, fractions, joint_caps };
        let policies: Vec<Policy> =
            self.shares.iter().map(|share| share.policy.unwrap_or(self.policy)).collect();
        let clock = Clock::new(self.clock.clone());
        let state = BudgetState::new(
            division,
            &policies,
            self.charge_bookkeeping,
            self.sharding,
            clock,
            self.curves,
        );
        let mut names = HashSet::new();
        for (cleaner, share) in self.shares.iter().enumerate() {
            if !share.layers.is_empty() {
                let name = unique_name(&share.layers, &mut names);
                state.cleaners[cleaner].name.get_or_init(|| name);
            }
            for layer in &share.layers {
                state.add_layer(cleaner, layer);
            }
        }
        set_limit::set_caps(&state, self.limit_bytes);
        Budget { state: Arc::new(state) }
    }
}

/// A cleaner's name is a label of its metrics, so no two may have the same.
fn unique_name(layers: &[String], taken: &mut HashSet<String>) -> String {
    let joined = layers.join("-");
    let (mut name, mut number) = (joined.clone(), 1);
    while taken.contains(&name) {
        number += 1;
        name = format!("{joined}#{number}");
    }
    taken.insert(name.clone());
    name
}

fn setting(kind: &str, layers: &[String]) -> String {
    format!("{kind} {:?}", layers.join("-"))
}

fn check_fraction(kind: &str, layers: &[String], fraction: f64) -> Result<(), ConfigError> {
    if (0.0..=1.0).contains(&fraction) {
        return Ok(());
    }
    Err(ConfigError::new(
        setting(kind, layers),
        format!("the fraction {fraction} is not from 0 to 1"),
    ))
}
