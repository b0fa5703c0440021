//! The caches of one fraction, and the layers that they are made in.

use crate::blocks::column::Column;
use crate::blocks::doc_blocks::{BlockClock, DocBlocks};
use crate::blocks::document::CachedDocument;
use crate::blocks::list_loads::ListLoads;
use crate::blocks::postings::PostingBlock;
use cache_core::{Budget, Cache, Cleaner, KeyedCache, Layer};
use index_format::{DocBlock, DocPosition, Id, Mid, Registry, Rid, TokenBlock, TokenTable};

/// The layers that a fraction needs.
pub const LAYER_NAMES: [&str; 7] =
    ["index", "tokens", "lids", "mids", "rids", "params", "docblock"];

/// The [`LAYER_NAMES`] of one budget, shared by all its fractions.
///
/// ```
/// use sealed_index::cache_core::{Budget, Share};
/// use sealed_index::{LAYER_NAMES, Layers};
///
/// let whole = Budget::builder(64 << 20).share(Share::new(LAYER_NAMES)).build()?;
/// assert!(Layers::of_budget(&whole).is_ok());
///
/// let partial = Budget::builder(64 << 20).share(Share::new(["index"])).build()?;
/// assert_eq!(Layers::of_budget(&partial).err(), Some("tokens"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Layers {
    layers: [Layer; 7],
    block_clock: BlockClock,
}

impl Layers {
    /// All the layers under one cleaner.
    pub fn in_cleaner(cleaner: &Cleaner) -> Self {
        Self::new(LAYER_NAMES.map(|name| cleaner.layer(name)))
    }

    /// The layers of a budget.
    ///
    /// # Errors
    /// The name of the first that the budget lacks.
    pub fn of_budget(budget: &Budget) -> Result<Self, &'static str> {
        let [index, tokens, lids, mids, rids, params, docblock] =
            LAYER_NAMES.map(|name| budget.layer(name).ok_or(name));
        Ok(Self::new([index?, tokens?, lids?, mids?, rids?, params?, docblock?]))
    }

    fn new(layers: [Layer; 7]) -> Self {
        Self { layers, block_clock: BlockClock::default() }
    }
}

/// One fraction's caches. Blocks are keyed by their index in their section.
#[derive(Debug)]
pub struct SealedIndexCache {
    // These three make up the index layer. Each has one key.
    pub(crate) registry: Cache<Registry>,
    pub(crate) token_table: Cache<TokenTable>,
    pub(crate) doc_offsets: Cache<DocBlocks>,
    pub(crate) tokens: Cache<TokenBlock>,
    pub(crate) lids: Cache<PostingBlock>,
    pub(crate) list_loads: ListLoads,
    pub(crate) mids: Cache<Column<Mid>>,
    pub(crate) rids: Cache<Column<Rid>>,
    pub(crate) params: Cache<Column<DocPosition>>,
    // These two make up the docblock layer.
    pub(crate) doc_blocks: Cache<DocBlock<'static>>,
    pub(crate) documents: KeyedCache<Id, CachedDocument>,
    pub(crate) block_clock: BlockClock,
}

impl SealedIndexCache {
    /// Empty caches.
    pub fn new(layers: &Layers) -> Self {
        let [index, tokens, lids, mids, rids, params, docblock] = &layers.layers;
        Self {
            registry: Cache::new(index),
            token_table: Cache::new(index),
            doc_offsets: Cache::new(index),
            tokens: Cache::new(tokens),
            lids: Cache::new(lids),
            list_loads: ListLoads::default(),
            mids: Cache::new(mids),
            rids: Cache::new(rids),
            params: Cache::new(params),
            doc_blocks: Cache::new(docblock),
            documents: Cache::new(docblock),
            block_clock: layers.block_clock.clone(),
        }
    }
}
