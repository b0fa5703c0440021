//! Describing the fractions in object storage, from the folder alone wherever that can.

mod files;

pub(crate) use files::RemoteFiles;

use crate::folder::{FileSet, Folder, Suffix};
use crate::waves::{LARGEST_WAVE, side_by_side};
use index_format::{Access, Error, ErrorKind, Info, ObjectStorage, RemoteMarker, Source};
use std::cell::LazyCell;
use std::io;
use std::sync::Arc;

/// seq-db's own list of infos. It may be absent, behind or damaged.
const FRAC_CACHE: &str = ".frac-cache";

/// The info and the objects of each of these fractions, in their order.
pub(crate) fn describe(
    folder: &Folder,
    bucket: &Arc<dyn ObjectStorage>,
    fractions: &[(&str, FileSet)],
) -> Vec<Result<(Info, RemoteFiles), Error>> {
    let frac_cache = LazyCell::new(|| {
        let source = Source::open(&folder.dir.join(FRAC_CACHE), Access::Read);
        source.and_then(|source| index_format::read_frac_cache(&source)).unwrap_or_default()
    });
    let read_marker = |&(name, files): &(&str, FileSet)| {
        let read = |suffix| {
            RemoteMarker::read(&Source::open(&folder.path(name, suffix), Access::Read)?, name)
        };
        let mut marker = read(files.marker())?;
        if marker.info.is_none() && files.has(Suffix::RemoteInfo) {
            marker = read(Suffix::RemoteInfo)?;
        }
        marker.info = marker.info.or_else(|| frac_cache.get(name).cloned());
        Ok(marker)
    };
    let markers: Vec<Result<RemoteMarker, Error>> = fractions.iter().map(read_marker).collect();

    let lacks_info = |at: &usize| markers[*at].as_ref().is_ok_and(|marker| marker.info.is_none());
    let names: Vec<&str> =
        (0..markers.len()).filter(lacks_info).map(|at| fractions[at].0).collect();
    let mut fetched = fetch_infos(folder, &**bucket, &names).into_iter();
    let describe = |(marker, &(name, _)): (Result<RemoteMarker, Error>, &(&str, FileSet))| {
        let RemoteMarker { info, manifest, .. } = marker?;
        let edition = info.as_ref().map_or(files::UNKNOWN_EDITION, |info| info.sealed_at.0);
        let info = match info {
            Some(info) => info,
            None => fetched.next().expect("one is fetched for each marker without")?,
        };
        let files = RemoteFiles::new(bucket, name, info.version, manifest, edition);
        Ok((info, files))
    };
    markers.into_iter().zip(fractions).map(describe).collect()
}

/// Gives up once a whole wave has failed, rather than wait out the retries of thousands of fractions.
fn fetch_infos(
    folder: &Folder,
    bucket: &dyn ObjectStorage,
    names: &[&str],
) -> Vec<Result<Info, Error>> {
    let is_outage =
        |error: &Error| matches!(error.kind(), ErrorKind::Io(_)) && !error.is_not_found();
    let (mut infos, mut outage) = (Vec::new(), None::<Error>);
    for wave in names.chunks(LARGEST_WAVE) {
        if let Some(outage) = &outage {
            let cause = || io::Error::other(format!("the bucket keeps failing, as at {outage}"));
            infos.extend(
                wave.iter().map(|name| Err(Error::new(&folder.dir.join(name), None, cause()))),
            );
            continue;
        }
        let fetched = side_by_side(wave, |name| files::fetch_info(bucket, name));
        if fetched.iter().all(|info| info.as_ref().is_err_and(is_outage)) {
            outage = fetched[0].clone().err();
        }
        infos.extend(fetched);
    }
    infos
}
