//! Moving sealed fractions to a bucket, as seq-db does.

use crate::later::Files;
use crate::raw_index::RawIndex;
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

const SUFFIXES: [&str; 8] = ["index", "info", "tokens", "offsets", "ids", "lids", "sdocs", "docs"];

/// What a store's folder keeps of a remote fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marker {
    /// An empty marker, and nothing else.
    Empty,
    /// An empty marker, and the info in `.frac-cache`.
    Cached,
    /// A marker with the info.
    Info,
    /// A manifest, whose keys are not the files' names.
    Manifest,
}

impl Marker {
    /// Each form.
    pub const ALL: [Self; 4] = [Self::Empty, Self::Cached, Self::Info, Self::Manifest];

    /// The marker of a fraction that has these files.
    pub fn encode(self, name: &str, files: &Files) -> Vec<u8> {
        let entry = |(suffix, bytes): (&&str, &Vec<u8>)| {
            let (role, key) = (suffix.replace("sdocs", "docs"), self.key(name, suffix));
            format!(r#""{role}":{{"key":"{key}","size":{}}}"#, bytes.len())
        };
        match self {
            Self::Empty | Self::Cached => Vec::new(),
            Self::Info => format!("SEQM{}", info_of(name, files)).into(),
            Self::Manifest => {
                let entries = files.iter().map(entry).collect::<Vec<_>>().join(",");
                let info = info_of(name, files);
                format!(r#"SEQR{{"version":1,"info":{info},"files":{{{entries}}}}}"#).into()
            }
        }
    }

    fn key(self, name: &str, suffix: &str) -> String {
        if self == Self::Manifest { format!("{name}/{suffix}") } else { format!("{name}.{suffix}") }
    }
}

/// Gives each file of the sealed fractions in `from` to `put` with its key, and writes their markers
/// in `to`. The files themselves stay.
pub fn offload(from: &Path, to: &Path, marker: Marker, mut put: impl FnMut(&str, Vec<u8>)) {
    let mut fractions = BTreeMap::<String, Files>::new();
    for entry in from.read_dir().expect("a store").flatten() {
        let file_name = entry.file_name().to_string_lossy().into_owned();
        let (name, suffix) = file_name.split_once('.').unwrap_or_default();
        if let Some(suffix) = SUFFIXES.into_iter().find(|&known| known == suffix) {
            let bytes = fs::read(entry.path()).expect("a readable file");
            fractions.entry(name.to_owned()).or_default().insert(suffix, bytes);
        }
    }
    fractions.retain(|_, files| files.len() > 1);
    let mut infos = Vec::new();
    for (name, files) in fractions {
        let path = to.join(format!("{name}.remote"));
        fs::write(path, marker.encode(&name, &files)).expect("a writable folder");
        if marker == Marker::Cached {
            infos.push(format!(r#""{name}":{}"#, info_of(&name, &files)));
        }
        files.into_iter().for_each(|(suffix, bytes)| put(&marker.key(&name, suffix), bytes));
    }
    if !infos.is_empty() {
        fs::write(to.join(".frac-cache"), format!("{{{}}}", infos.join(",")))
            .expect("a writable folder");
    }
}

/// The JSON of the info, with the name and the size of the index that seq-db fills in.
fn info_of(name: &str, files: &Files) -> String {
    let first_block = || RawIndex::parse(&files["index"]).blocks.swap_remove(0).raw;
    let block = files.get("info").cloned().unwrap_or_else(first_block);
    let rest = String::from_utf8_lossy(&block["SEQM{".len()..]).into_owned();
    let rest = rest.replace(r#""name":"#, r#""old_name":"#).replace("index_on_disk", "old_size");
    let index_files = files.iter().filter(|(suffix, _)| !suffix.ends_with("docs"));
    let size: usize = index_files.map(|(_, bytes)| bytes.len()).sum();
    format!(r#"{{"name":"data/{name}","index_on_disk":{size},{rest}"#)
}
