//! The cleaners of a store's layers, their shares, and the loop that tidies them.

use crate::Error;
use crate::ticker::Ticker;
use cache_core::{Budget, BudgetBuilder, CleanerStats, Layer, Share, Sharing, Stats};
use sealed_index::{Layers, SealedIndexCache};
use std::sync::Arc;
use std::time::Duration;

const MAINTENANCE_PERIOD: Duration = Duration::from_secs(1);
/// A document is tiny beside the block that it takes to load it again. A cleaner would have to lose
/// thousands of them to earn their room, so it is given that room.
const DOCUMENTS_FLOOR: f64 = 0.3;

/// Owns the budget that fractions are cached under. Clones share it, so several stores can.
///
/// The limit never waits for the maintenance loop, which only frees the last evicted values of an
/// idle store and logs what changed. It stops when the last clone is dropped.
///
/// ```
/// use frac_manager::{CacheMaintainer, Options};
///
/// # let (logs_dir, traces_dir) = (tempfile::tempdir()?, tempfile::tempdir()?);
/// let cache = CacheMaintainer::new(256 << 20)?;
/// let logs = Options::new().cache(cache.clone()).open(&logs_dir)?;
/// let traces = Options::new().cache(cache).open(&traces_dir)?;
///
/// logs.cache().budget().set_limit(64 << 20);
/// assert_eq!(traces.cache().stats().limit_bytes, 64 << 20);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct CacheMaintainer {
    budget: Budget,
    layers: Layers,
    pub(crate) doc_layer: Layer,
    pub(crate) lids_layer: Layer,
    _maintenance: Option<Arc<Ticker>>,
}

impl CacheMaintainer {
    /// The prefix of seq-db's own cache metrics.
    pub const METRIC_PREFIX: &str = "seq_db_store_cache_";

    /// A maintainer with the default policy and sharing.
    ///
    /// # Errors
    /// None at present: the usual shares are valid at any limit.
    pub fn new(limit_bytes: u64) -> Result<Self, Error> {
        Self::with_budget(Self::shares(limit_bytes, Sharing::default()).build()?)
    }

    /// A budget with the store's layers in their usual shares. Set its policy, or add layers of
    /// your own, and pass the result to [`Self::with_budget`].
    ///
    /// ```
    /// use frac_manager::CacheMaintainer;
    /// use frac_manager::cache_core::Sharing;
    ///
    /// let budget = CacheMaintainer::shares(256 << 20, Sharing::Fixed).build()?;
    /// let cache = CacheMaintainer::with_budget(budget)?;
    /// assert!(cache.stats().layer("tokens").is_some());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shares(limit_bytes: u64, sharing: Sharing) -> BudgetBuilder {
        let budget = Budget::builder(limit_bytes).sharing(sharing);
        if sharing == Sharing::Balanced {
            return budget
                .share(Share::new(["lids"]).fraction(0.7))
                .share(Share::new(["tokens"]).fraction(0.4))
                .share(Share::new(["index", "mids", "rids", "params", "docblock"]).fraction(0.2))
                .joint_cap(["lids", "tokens"], 0.9);
        }
        let fixed_parts: [(&[&str], f64); 5] = [
            (&["lids"], 0.4),
            (&["tokens"], 0.4),
            (&["docblock"], 0.08),
            (&["index"], 0.03),
            (&["mids", "rids", "params"], 0.09),
        ];
        fixed_parts.into_iter().fold(budget, |budget, (layers, part)| {
            let floor = if layers == ["docblock"] { DOCUMENTS_FLOOR } else { 0.0 };
            let share = Share::new(layers.iter().copied()).preferred_floor(floor);
            budget.share(if sharing == Sharing::Fixed { share.fraction(part) } else { share })
        })
    }

    /// A maintainer of any budget that has the [layers of a fraction](sealed_index::LAYER_NAMES).
    ///
    /// # Errors
    /// [`Error::MissingLayer`] if the budget lacks one of them.
    pub fn with_budget(budget: Budget) -> Result<Self, Error> {
        let layers = Layers::of_budget(&budget).map_err(Error::MissingLayer)?;
        let layer = |name| budget.layer(name).ok_or(Error::MissingLayer(name));
        let (doc_layer, lids_layer) = (layer("docblock")?, layer("lids")?);
        let (tidied, mut released) = (budget.clone(), 0);
        let maintenance = Ticker::start("cache-maintainer", MAINTENANCE_PERIOD, move || {
            tidied.maintain();
            let stats = tidied.stats();
            let total =
                stats.layers.iter().fold(0u64, |sum, layer| sum.wrapping_add(layer.released_bytes));
            let released_bytes = total.wrapping_sub(std::mem::replace(&mut released, total));
            if released_bytes > 0 {
                tracing::debug!(
                    released_bytes,
                    stats.resident_bytes,
                    stats.limit_bytes,
                    "caches cleaned"
                );
            }
        });
        let maintenance =
            maintenance.inspect_err(|error| tracing::warn!(%error, "no maintenance thread")).ok();
        Ok(Self { budget, layers, doc_layer, lids_layer, _maintenance: maintenance.map(Arc::new) })
    }

    /// The caches of one more fraction.
    pub fn new_cache(&self) -> SealedIndexCache {
        SealedIndexCache::new(&self.layers)
    }

    /// The layer `objects`, for a cache of the bytes of [remote fractions](crate::Options::bucket).
    /// Unless the budget has one, it is made in the share of the documents.
    pub fn object_layer(&self) -> Layer {
        const NAME: &str = "objects";
        self.budget.layer(NAME).unwrap_or_else(|| {
            // A share is named after its layers. A budget without shares has one cleaner.
            let has_documents = |share: &CleanerStats| share.name.contains("docblock");
            let at = self.budget.stats().cleaners.iter().position(has_documents).unwrap_or(0);
            self.budget.cleaners()[at].layer(NAME)
        })
    }

    /// The budget, to resize it or to draw on it.
    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// A snapshot of the metrics.
    pub fn stats(&self) -> Stats {
        self.budget.stats()
    }

    /// Exports the metrics. With [`Self::METRIC_PREFIX`] they have seq-db's names.
    ///
    /// # Errors
    /// [`Error::Config`] if `prefix` starts with a digit, or has anything but ASCII letters, digits and `_`.
    #[cfg(feature = "prometheus")]
    pub fn register_metrics(
        &self,
        registry: &mut cache_core::prometheus::prometheus_client::registry::Registry,
        prefix: &str,
    ) -> Result<(), Error> {
        Ok(cache_core::prometheus::register(registry, prefix, &self.budget)?)
    }
}
