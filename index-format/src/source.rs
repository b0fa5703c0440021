//! The bytes of a file: mapped, read by position or in ranges, or already in memory.

use crate::error::ensure;
use crate::{BlockNo, Error, ErrorKind, RangeReader};
use memmap2::Mmap;
use std::borrow::Cow;
use std::fs::File;
use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::{fmt, io};

/// How a file is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Map it. If another process truncates the file, or its disk fails, the reading process is
    /// killed by `SIGBUS`. Deleting or replacing the file is safe.
    #[default]
    Map,
    /// Read by position, keeping a descriptor open. Truncation and disk failures are errors.
    Read,
}

/// A file opened for reading.
///
/// ```
/// use index_format::{Access, Source};
///
/// let in_memory = Source::from_bytes("a.index", vec![0; 64]);
/// assert_eq!(in_memory.size(), 64);
/// assert!(Source::open("no/such.index".as_ref(), Access::Read).unwrap_err().is_not_found());
/// ```
pub struct Source {
    path: PathBuf,
    len: u64,
    backing: Backing,
}

enum Backing {
    Mapped(Mmap),
    Positioned(File),
    Memory(Vec<u8>),
    /// The file never changes, so a panic cannot leave it half changed.
    Remote(AssertUnwindSafe<Box<dyn RangeReader>>),
}

impl Source {
    /// Opens a file.
    ///
    /// # Errors
    /// If it cannot be opened or mapped.
    pub fn open(path: &Path, access: Access) -> Result<Self, Error> {
        let open = || -> io::Result<Self> {
            let file = File::open(path)?;
            let len = file.metadata()?.len();
            let backing = match access {
                Access::Map => Backing::Mapped(map(&file)?),
                Access::Read => Backing::Positioned(file),
            };
            let len = if let Backing::Mapped(map) = &backing { map.len() as u64 } else { len };
            Ok(Self { path: path.to_owned(), len, backing })
        };
        open().map_err(|error| Error::new(path, None, error))
    }

    /// Bytes that errors will call by `name`.
    pub fn from_bytes(name: impl Into<PathBuf>, bytes: Vec<u8>) -> Self {
        Self { path: name.into(), len: bytes.len() as u64, backing: Backing::Memory(bytes) }
    }

    /// A file of `size` bytes that is read in ranges, and that errors will call by `name`.
    ///
    /// ```
    /// use index_format::{Info, RangeReader, Source};
    /// use std::{io, ops::Range};
    ///
    /// struct Far(&'static [u8]);
    ///
    /// impl RangeReader for Far {
    ///     fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
    ///         Ok(self.0[range.start as usize..range.end as usize].to_vec())
    ///     }
    /// }
    ///
    /// let info = br#"SEQM{"binary_data_ver":6,"docs_total":3,"from":1,"to":2}"#;
    /// let source = Source::from_ranges("far/a.info", info.len() as u64, Far(info));
    /// assert_eq!(Info::read(&source)?.lids, 3);
    /// # Ok::<(), index_format::Error>(())
    /// ```
    pub fn from_ranges(
        name: impl Into<PathBuf>,
        size: u64,
        reader: impl RangeReader + 'static,
    ) -> Self {
        let backing = Backing::Remote(AssertUnwindSafe(Box::new(reader)));
        Self { path: name.into(), len: size, backing }
    }

    /// Whether it is [read in ranges](Self::from_ranges), so that prefetching is worth while.
    pub fn is_remote(&self) -> bool {
        matches!(self.backing, Backing::Remote(_))
    }

    /// Passes on to [`RangeReader::prefetch`] what lies within the file. A local file ignores it.
    ///
    /// # Errors
    /// That of the reader.
    pub fn prefetch(&self, ranges: impl IntoIterator<Item = Range<u64>>) -> Result<(), Error> {
        let Backing::Remote(reader) = &self.backing else { return Ok(()) };
        let within = ranges.into_iter().map(|range| range.start..range.end.min(self.len));
        let ranges: Vec<Range<u64>> = within.filter(|range| !range.is_empty()).collect();
        self.at(None, || Ok(reader.prefetch(&ranges)?))
    }

    /// Where it was opened.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its size when it was opened.
    pub fn size(&self) -> u64 {
        self.len
    }

    pub(crate) fn read(&self, offset: u64, len: u64) -> Result<Cow<'_, [u8]>, ErrorKind> {
        let within = offset.checked_add(len).is_some_and(|end| end <= self.len);
        ensure!(within, "{len} bytes at offset {offset} pass the end of the file, at {}", self.len);
        let range = || offset as usize..(offset + len) as usize;
        match &self.backing {
            Backing::Mapped(map) => Ok(Cow::Borrowed(&map[range()])),
            Backing::Memory(bytes) => Ok(Cow::Borrowed(&bytes[range()])),
            Backing::Remote(reader) => {
                let bytes = reader.read(offset..offset + len)?;
                if bytes.len() as u64 != len {
                    let problem = format!("got {} of {len} bytes at offset {offset}", bytes.len());
                    return Err(io::Error::new(io::ErrorKind::InvalidData, problem).into());
                }
                Ok(Cow::Owned(bytes))
            }
            Backing::Positioned(file) => {
                let mut bytes = vec![0; len as usize];
                let read = std::os::unix::fs::FileExt::read_exact_at(file, &mut bytes, offset);
                let truncated =
                    read.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::UnexpectedEof);
                ensure!(
                    !truncated,
                    "the file was truncated below {} bytes while open",
                    offset + len
                );
                read?;
                Ok(Cow::Owned(bytes))
            }
        }
    }

    /// Runs `read`, placing its failure in this file.
    pub(crate) fn at<T>(
        &self,
        block: Option<BlockNo>,
        read: impl FnOnce() -> Result<T, ErrorKind>,
    ) -> Result<T, Error> {
        read().map_err(|kind| Error::new(&self.path, block, kind))
    }
}

#[expect(unsafe_code, reason = "mapping a file")]
fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: a sealed fraction's files are never written again; they are only renamed and
    // unlinked, which leaves a mapping intact. `Access::Read` serves where that is not assured.
    unsafe { Mmap::map(file) }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source")
            .field("path", &self.path)
            .field("len", &self.len)
            .finish_non_exhaustive()
    }
}
