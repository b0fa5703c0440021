//! block-cache beside quick_cache, each with room for the same number of blocks.

use super::Args;
use crate::measure::{Samples, interleave_with, seconds};
use crate::report::Section;
use anyhow::Result;
use block_cache::{BlockCache, BlockFile};
use cache_core::Cleaner;
use fastrand::Rng;
use rayon_core::ThreadPoolBuilder;
use std::fs::File;
use std::hint::black_box;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use testkit::Zipf;

const KEYS: usize = 100_000;
const BATCH: usize = 16;
/// The file that is read. Offsets wrap round in it, so that it stays in the system's cache.
const FILE_BYTES: usize = 256 << 20;
/// The buffer that is copied from, at one of 256 places.
const WARM_BYTES: usize = (16 + 64) << 10;

/// An `Arc<[u8]>` takes one allocation, and an `Arc<Vec<u8>>` need not be zeroed before a read. The
/// figure is against the faster.
const SUBJECTS: [&str; 3] = ["block-cache", "quick_cache", "quick_cache-vec"];

#[derive(Clone, Copy, PartialEq)]
enum Work {
    Pread,
    Copy,
    BatchedHits,
}

struct Case {
    name: &'static str,
    work: Work,
    len: usize,
    room: usize,
    zipf_exponent: f64,
}

const EVICTING: Case =
    Case { name: "pread4k", work: Work::Pread, len: 4096, room: 10_000, zipf_exponent: 0.9 };
const CASES: [Case; 5] = [
    EVICTING,
    Case { name: "pread64k", len: 65_536, room: 2000, ..EVICTING },
    Case { name: "block4k", work: Work::Copy, ..EVICTING },
    Case { name: "block64k", work: Work::Copy, len: 65_536, room: 2000, ..EVICTING },
    // Twice the keys, since the peer divides its room among shards that do not fill evenly.
    Case {
        name: "hits16",
        work: Work::BatchedHits,
        len: 4096,
        room: 2 * KEYS,
        zipf_exponent: 0.99,
    },
];

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let (mut file, warm) = (tempfile::tempfile()?, vec![1; WARM_BYTES]);
    for _ in 0..=args.pick(FILE_BYTES / 16, FILE_BYTES) / WARM_BYTES {
        file.write_all(&warm)?;
    }
    let file_bytes = args.pick(FILE_BYTES / 16, FILE_BYTES) as u64;
    for case in &CASES {
        let source = Source { case, file: &file, file_bytes, warm: &warm };
        for threads in [1, 2] {
            measure(args, section, &source, threads)?;
        }
    }
    Ok(())
}

fn measure(args: &Args, section: &mut Section, source: &Source<'_>, threads: usize) -> Result<()> {
    let case = source.case;
    let is_batched = case.work == Work::BatchedHits;
    let reads = (if case.len > 4096 { 20_000 } else { 200_000 }) / args.pick(10, 1);
    let (zipf, mut rng) = (Zipf::new(KEYS, case.zipf_exponent), Rng::with_seed(1));
    let mut ranges: Vec<_> = (0..KEYS).map(|key| ((key * case.len) as u64, case.len)).collect();
    rng.shuffle(&mut ranges);
    let subjects = Subjects::new(source);
    // The threads are kept, so that the peer allocates from the same arenas in every round.
    let pool = ThreadPoolBuilder::new().num_threads(threads).build()?;
    let filling = &ranges[..case.room.min(KEYS / args.pick(10, 1))];
    for subject in 0..SUBJECTS.len() {
        pool.install(|| subjects.read(subject, filling))?;
    }
    let keys = if is_batched { filling.len() } else { KEYS };
    let mut rngs = SUBJECTS.map(|_| Rng::with_seed(2));
    let rounds = interleave_with(args.pick(3, 11), SUBJECTS.len(), |subject| {
        let mut sample = || ranges[zipf.sample(&mut rngs[subject]) % keys];
        let traces: Vec<Vec<_>> =
            (0..threads).map(|_| (0..reads).map(|_| sample()).collect()).collect();
        let mut misses = 0;
        let taken = seconds(|| {
            let counts = pool.broadcast(|thread| subjects.read(subject, &traces[thread.index()]));
            misses = counts.into_iter().sum::<io::Result<usize>>()?;
            Ok(())
        })?;
        let total = (threads * reads) as f64;
        Ok((total / taken / 1e6, 100.0 - 100.0 * misses as f64 / total))
    })?;
    let (rates, hits): (Vec<Samples>, Vec<Samples>) = rounds
        .into_iter()
        .map(|rounds| rounds.into_iter().unzip())
        .map(|(rates, hits)| (Samples(rates), Samples(hits)))
        .unzip();
    let row = format!("{}-{threads}", case.name);
    section.record_each(&row, &SUBJECTS, &rates, "M blocks/s");
    section.record_each(&row, &SUBJECTS, &hits, "% hits");
    let ratio = rates[0].ratio_to(&rates[1]).min(rates[0].ratio_to(&rates[2]));
    section.figure(&format!("{row}: block-cache / quick_cache"), ratio);
    Ok(())
}

/// Where a case's blocks come from.
struct Source<'a> {
    case: &'a Case,
    file: &'a File,
    file_bytes: u64,
    warm: &'a [u8],
}

impl Source<'_> {
    fn warm_block(&self, offset: u64) -> &[u8] {
        &self.warm[offset as usize / self.case.len % 256 * 64..][..self.case.len]
    }

    fn fill(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if self.case.work == Work::Pread {
            return self.file.read_exact_at(buffer, offset % self.file_bytes);
        }
        buffer.copy_from_slice(self.warm_block(offset));
        Ok(())
    }

    fn slice(&self, offset: u64) -> io::Result<Arc<[u8]>> {
        if self.case.work != Work::Pread {
            return Ok(self.warm_block(offset).into());
        }
        let mut block: Arc<[u8]> = std::iter::repeat_n(0, self.case.len).collect();
        self.fill(offset, Arc::make_mut(&mut block))?;
        Ok(block)
    }

    fn vec(&self, offset: u64) -> io::Result<Arc<Vec<u8>>> {
        if self.case.work != Work::Pread {
            return Ok(Arc::new(self.warm_block(offset).to_vec()));
        }
        let mut block = Vec::with_capacity(self.case.len);
        let spare = rustix::buffer::spare_capacity(&mut block);
        rustix::io::pread(self.file, spare, offset % self.file_bytes)?;
        Ok(Arc::new(block))
    }
}

type Peer<V> = quick_cache::sync::Cache<(u64, u64), V>;

struct Subjects<'a> {
    source: &'a Source<'a>,
    ours: BlockFile,
    slices: Peer<Arc<[u8]>>,
    vecs: Peer<Arc<Vec<u8>>>,
}

impl<'a> Subjects<'a> {
    fn new(source: &'a Source<'a>) -> Self {
        let (room, layer) = (source.case.room, Cleaner::new(1 << 30).layer("blocks"));
        let probe = BlockCache::new(&layer).file("probe");
        probe.insert(0, source.warm_block(0));
        let limit = layer.stats().resident_bytes * room as u64;
        let ours = BlockCache::new(&Cleaner::new(limit).layer("blocks")).file("table");
        Self { source, ours, slices: Peer::new(room), vecs: Peer::new(room) }
    }

    /// Reads the first byte of each block, and returns the number of misses.
    fn read(&self, subject: usize, ranges: &[(u64, usize)]) -> io::Result<usize> {
        match subject {
            0 => self.read_ours(ranges),
            1 => self.read_peer(&self.slices, ranges, |at| self.source.slice(at), |it| it[0]),
            _ => self.read_peer(&self.vecs, ranges, |at| self.source.vec(at), |it| it[0]),
        }
    }

    fn read_ours(&self, ranges: &[(u64, usize)]) -> io::Result<usize> {
        let mut misses = 0;
        if self.source.case.work != Work::BatchedHits {
            for &(offset, len) in ranges {
                let block = self.ours.get(offset, len, |buffer| {
                    misses += 1;
                    self.source.fill(offset, buffer)
                })?;
                black_box(block[0]);
            }
            return Ok(misses);
        }
        for batch in ranges.chunks(BATCH) {
            let blocks = self.ours.get_many(batch, |requests| {
                misses += requests.len();
                requests.iter_mut().for_each(|request| request.buffer().fill(1));
                Ok(())
            })?;
            black_box(blocks.iter().fold(0, |bits, block| bits ^ block[0]));
        }
        Ok(misses)
    }

    fn read_peer<V: Clone>(
        &self,
        peer: &Peer<V>,
        ranges: &[(u64, usize)],
        load: impl Fn(u64) -> io::Result<V>,
        first_byte: impl Fn(&V) -> u8,
    ) -> io::Result<usize> {
        let mut misses = 0;
        let mut get = |offset: u64| {
            peer.get_or_insert_with(&(1, offset), || {
                misses += 1;
                load(offset)
            })
        };
        if self.source.case.work != Work::BatchedHits {
            for &(offset, _) in ranges {
                black_box(first_byte(&get(offset)?));
            }
            return Ok(misses);
        }
        let mut blocks = Vec::with_capacity(BATCH);
        for batch in ranges.chunks(BATCH) {
            for &(offset, _) in batch {
                blocks.push(get(offset)?);
            }
            black_box(blocks.iter().fold(0, |bits, block| bits ^ first_byte(block)));
            blocks.clear();
        }
        Ok(misses)
    }
}
