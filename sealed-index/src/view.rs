//! A fraction, and the reading of its blocks through the caches.

use crate::blocks::column::Column;
use crate::blocks::doc_blocks::DocBlocks;
use crate::files::OpenFiles;
use crate::hidden::Mask;
use crate::{Files, SealedIndexCache};
use cache_core::{Cache, Reader, Ref};
use index_format::{BlockNo, Damage, DocBlock, DocPosition, DocsFile, Error, IndexFile, Info, Mid};
use index_format::{Part, Registry, Rid, Section, Source, TokenBlock, TokenTable};
use std::fmt;
use std::sync::Arc;

/// One sealed fraction behind its caches. Dropping it releases them.
///
/// ```
/// # use sealed_index::{cache_core::*, index_format::*, *};
/// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
/// # let level = logs.field(b"level");
/// # for (second, text) in [(10, "error"), (20, "info"), (70, "error")] {
/// #     logs.push(Id { mid: Mid::from_millis(second * 1000), rid: Rid(0) }, text.as_bytes())?;
/// #     logs.token(level, text.as_bytes())?;
/// # }
/// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
/// let layers = Layers::in_cleaner(&Cleaner::new(16 << 20)); // one for all fractions
/// let (index, docs) = (Source::from_bytes("a.index", index), Source::from_bytes("a.sdocs", docs));
/// let fraction = SealedIndex::new(index, docs, SealedIndexCache::new(&layers));
///
/// assert!(fraction.verify().is_empty());
/// assert_eq!(fraction.view(&Reader::new())?.info().lids, 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct SealedIndex {
    pub(crate) files: Arc<dyn Files>,
    pub(crate) cache: SealedIndexCache,
    pub(crate) mask: Option<Box<Mask>>,
}

/// A fraction as one thread reads it.
///
/// ```
/// # use sealed_index::{cache_core::*, index_format::*, *};
/// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
/// # let level = logs.field(b"level");
/// # for (second, text) in [(10, "error"), (20, "info"), (70, "error")] {
/// #     logs.push(Id { mid: Mid::from_millis(second * 1000), rid: Rid(0) }, text.as_bytes())?;
/// #     logs.token(level, text.as_bytes())?;
/// # }
/// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
/// # let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(1 << 20)));
/// # let fraction = SealedIndex::new(Source::from_bytes("i", index), Source::from_bytes("d", docs), cache);
/// let reader = Reader::new(); // one per query
/// let view = fraction.view(&reader)?;
/// let newest = view.id_of(Lid(1))?.unwrap();
/// assert_eq!((newest.mid, view.lid_of(newest)?), (view.info().to, Some(Lid(1))));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct View<'a> {
    pub(crate) reader: &'a Reader,
    pub(crate) cache: &'a SealedIndexCache,
    pub(crate) registry: Ref<'a, Registry>,
    pub(crate) files: &'a dyn Files,
    pub(crate) mask: Option<&'a Mask>,
}

impl SealedIndex {
    /// A fraction of two open files. Reads nothing yet.
    pub fn new(index: Source, docs: Source, cache: SealedIndexCache) -> Self {
        let files = OpenFiles { index: Arc::new(index), parts: Vec::new(), docs: Arc::new(docs) };
        Self::with_files(Arc::new(files), cache)
    }

    /// A fraction whose index is five files, each of which `open` is asked for. Reads nothing yet.
    ///
    /// ```no_run
    /// use sealed_index::cache_core::Cleaner;
    /// use sealed_index::index_format::{Access, Source};
    /// use sealed_index::{Layers, SealedIndex, SealedIndexCache};
    /// use std::path::Path;
    ///
    /// let stem = Path::new("store/seq-db-01MABAEDER05275P4Q8H6DCZQG");
    /// let open = |extension| Source::open(&stem.with_extension(extension), Access::Map);
    /// let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(16 << 20)));
    /// let fraction = SealedIndex::from_parts(|part| open(part.extension()), open("docs")?, cache)?;
    /// assert!(fraction.verify().is_empty());
    /// # Ok::<(), sealed_index::Error>(())
    /// ```
    ///
    /// # Errors
    /// The first from `open`.
    pub fn from_parts(
        mut open: impl FnMut(Part) -> Result<Source, Error>,
        docs: Source,
        cache: SealedIndexCache,
    ) -> Result<Self, Error> {
        let [info, others @ ..] = Part::FIVE;
        let mut files =
            OpenFiles { index: Arc::new(open(info)?), parts: Vec::new(), docs: Arc::new(docs) };
        for part in others {
            files.parts.push((part, Arc::new(open(part)?)));
        }
        Ok(Self::with_files(Arc::new(files), cache))
    }

    /// A fraction whose files are opened on demand.
    pub fn with_files(files: Arc<dyn Files>, cache: SealedIndexCache) -> Self {
        Self { files, cache, mask: None }
    }

    /// Starts reading. With [`Reader::scan`], the reads displace nothing from the caches.
    ///
    /// # Errors
    /// If the index's registry is not cached and cannot be read, is damaged, or is of an unknown version.
    pub fn view<'a>(&'a self, reader: &'a Reader) -> Result<View<'a>, Error> {
        let load = || self.files.registry().map(sized(Registry::heap_bytes));
        let registry = reader.try_get(&self.cache.registry, 0, load)?;
        Ok(self.view_with(reader, registry))
    }

    pub(crate) fn view_with<'a>(
        &'a self,
        reader: &'a Reader,
        registry: Ref<'a, Registry>,
    ) -> View<'a> {
        View {
            reader,
            cache: &self.cache,
            registry,
            files: &*self.files,
            mask: self.mask.as_deref(),
        }
    }

    /// Loads what a first search needs, as far as there is free space: the registry, the token
    /// table, the documents' offsets and the newest IDs.
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn warm(&self) -> Result<(), Error> {
        let reader = Reader::scan();
        let view = self.view(&reader)?;
        view.token_table()?;
        view.doc_blocks()?;
        view.mids(0)?;
        view.rids(0)?;
        view.params(0).map(drop)
    }
}

impl<'a> View<'a> {
    /// The fraction's description.
    pub fn info(&self) -> &Info {
        self.registry.info()
    }

    /// The layout of its index.
    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    /// Its fields.
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn token_table(&self) -> Result<Ref<'a, TokenTable>, Error> {
        self.block(self.reader, &self.cache.token_table, Section::TokenTable, 0, |file| {
            file.token_table().map(sized(TokenTable::heap_bytes))
        })
    }

    pub(crate) fn token_block(
        &self,
        reader: &'a Reader,
        index: u32,
    ) -> Result<Ref<'a, TokenBlock>, Error> {
        self.block(reader, &self.cache.tokens, Section::Tokens, index, |file| {
            file.tokens(index).map(sized(TokenBlock::heap_bytes))
        })
    }

    pub(crate) fn mids(&self, index: u32) -> Result<Ref<'a, Column<Mid>>, Error> {
        self.block(self.reader, &self.cache.mids, Section::Mids, index, |file| {
            file.mids(index).map(Column::new).map(sized(Column::heap_bytes))
        })
    }

    pub(crate) fn rids(&self, index: u32) -> Result<Ref<'a, Column<Rid>>, Error> {
        self.block(self.reader, &self.cache.rids, Section::Rids, index, |file| {
            file.rids(index).map(Column::new).map(sized(Column::heap_bytes))
        })
    }

    pub(crate) fn params(&self, index: u32) -> Result<Ref<'a, Column<DocPosition>>, Error> {
        self.block(self.reader, &self.cache.params, Section::Params, index, |file| {
            file.params(index).map(Column::new).map(sized(Column::heap_bytes))
        })
    }

    pub(crate) fn doc_blocks(&self) -> Result<Ref<'a, DocBlocks>, Error> {
        self.block(self.reader, &self.cache.doc_offsets, Section::Positions, 0, |file| {
            file.doc_block_offsets().map(DocBlocks::new).map(sized(DocBlocks::heap_bytes))
        })
    }

    pub(crate) fn doc_block(
        &self,
        blocks: &DocBlocks,
        number: BlockNo,
    ) -> Result<Ref<'a, DocBlock<'static>>, Error> {
        self.reader.try_get(&self.cache.doc_blocks, number.0, || {
            let source = self.files.docs()?;
            let block = DocsFile::new(&source, &blocks.offsets).block(number)?.into_owned();
            let size = block.heap_bytes();
            blocks.note_opened(number.0, size, &self.cache.block_clock);
            Ok((block, size))
        })
    }

    #[inline]
    pub(crate) fn block<V: Send + Sync + 'static>(
        &self,
        reader: &'a Reader,
        cache: &'a Cache<V>,
        section: Section,
        index: u32,
        decode: impl FnOnce(IndexFile<'_>) -> Result<(V, usize), Error>,
    ) -> Result<Ref<'a, V>, Error> {
        reader.try_get(cache, index, || {
            decode(IndexFile::new(&*self.files.holding(&self.registry, section)?, &self.registry))
        })
    }

    /// `scanner` if reading that many bytes would flush much of the layer, else the usual reader.
    pub(crate) fn reader_for<V: Send + Sync>(
        &self,
        cache: &Cache<V>,
        raw_bytes: u64,
        scanner: &'a Reader,
    ) -> &'a Reader {
        /// A read this small is an ordinary look-up, however small the layer.
        const NEVER_WIDE_BYTES: u64 = 512 << 10;
        const WIDE_PART_OF_LAYER: u64 = 4;
        let is_wide = raw_bytes > NEVER_WIDE_BYTES
            && raw_bytes > cache.layer().max_bytes() / WIDE_PART_OF_LAYER;
        if is_wide { scanner } else { self.reader }
    }

    pub(crate) fn raw_bytes(&self, section: Section, index: u32) -> u64 {
        self.registry.block(section, index).map_or(0, |(_, header)| header.raw_bytes())
    }

    #[cold]
    pub(crate) fn damage_in_index(&self, section: Section, index: u32, damage: Damage) -> Error {
        self.files.damage_in(&self.registry, section, index, damage)
    }

    #[cold]
    pub(crate) fn damage_in_docs(&self, block: BlockNo, damage: Damage) -> Error {
        self.files
            .docs()
            .map_or_else(|error| error, |source| Error::new(source.path(), Some(block), damage))
    }
}

/// Pairs a value with its size, as a loader must.
fn sized<V>(size: impl Fn(&V) -> usize) -> impl Fn(V) -> (V, usize) {
    move |value| {
        let size = size(&value);
        (value, size)
    }
}

impl fmt::Debug for SealedIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SealedIndex").field("cache", &self.cache).finish_non_exhaustive()
    }
}

impl fmt::Debug for View<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").field("info", self.info()).finish_non_exhaustive()
    }
}
