//! Which series a caller asks to have removed, and how their pieces are put together.

use crate::table::{Name, Table};
use crate::{Run, Series};
use bytemuck::Pod;
use foldhash::fast::RandomState;

#[derive(Clone, Copy)]
pub(crate) enum Selection<'a> {
    Key(Name<'a>),
    Bucket(&'a [u8]),
    All,
    /// Whichever series that generation would evict next.
    OneOf {
        generation: usize,
    },
}

impl Selection<'_> {
    /// Whether it can include this series' key, as far as is known before removing anything.
    pub(crate) fn may_cover<P>(self, series: &Series<P>) -> bool {
        match self {
            Self::Key(name) => name.bucket == series.bucket && name.key == series.key,
            Self::Bucket(bucket) => bucket == series.bucket,
            Self::All | Self::OneOf { .. } => true,
        }
    }

    pub(crate) fn covers<P>(self, series: &Series<P>, removed: &[Series<P>]) -> bool {
        match self {
            Self::OneOf { .. } => removed.iter().any(|removed| removed.has_name_of(series)),
            _ => self.may_cover(series),
        }
    }

    pub(crate) fn remove_from<P: Pod>(self, table: &mut Table<P>) -> Vec<Series<P>> {
        match self {
            Self::Key(name) => Vec::from_iter(table.take(name)),
            Self::Bucket(bucket) => table.take_buckets(|name| name == bucket),
            Self::All => table.take_buckets(|_| true),
            Self::OneOf { generation } => Vec::from_iter(table.pop_from(generation)),
        }
    }
}

/// One series for each key. At an offset that several have, the last of them wins.
pub(crate) fn merge<P: Pod>(older: &[Series<P>], newer: Vec<Series<P>>) -> Vec<Series<P>> {
    if older.is_empty() {
        return newer;
    }
    let hasher = RandomState::default();
    let mut merged = Table::new(1, hasher.clone());
    for series in older.iter().chain(&newer) {
        let name = Name::new(&hasher, &series.bucket, &series.key);
        for run in &series.runs {
            merged.insert(name, run.offset, &run.points).expect("it was inserted once before");
        }
    }
    merged.take_buckets(|_| true)
}

impl<P> Series<P> {
    pub(crate) fn has_name_of(&self, other: &Self) -> bool {
        self.bucket == other.bucket && self.key == other.key
    }
}

impl<P: Copy> Series<P> {
    /// Its points at the offsets that `other` has too, if there are any.
    pub(crate) fn overlap_with(&self, other: &Self) -> Option<Self> {
        let end_of = |run: &Run<P>| run.offset + run.points.len() as u64;
        let mut runs = Vec::new();
        for own in &self.runs {
            let first = other.runs.partition_point(|run| end_of(run) <= own.offset);
            for run in other.runs[first..].iter().take_while(|run| run.offset < end_of(own)) {
                let (start, end) = (run.offset.max(own.offset), end_of(run).min(end_of(own)));
                let within = (start - own.offset) as usize..(end - own.offset) as usize;
                runs.push(Run { offset: start, points: own.points[within].to_vec() });
            }
        }
        if runs.is_empty() {
            return None;
        }
        Some(Self { bucket: self.bucket.clone(), key: self.key.clone(), runs })
    }
}
