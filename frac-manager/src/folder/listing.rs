//! The state of every fraction of a folder, which another process may be changing.

use super::Suffix::{self, *};
use super::{FileSet, Folder, NAME_PREFIX, State, UnsealedState, ulid_of};
use crate::Error;
use index_format::{Access, Source, Version};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufReader, Read};

/// How often a folder that keeps changing is listed before the last listing has to do.
const MOST_LISTINGS: usize = 16;
const MOST_PLAN_BYTES: u64 = 4 << 20;

/// By name.
pub(crate) type Listing = BTreeMap<String, Listed>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Listed {
    pub(crate) files: FileSet,
    pub(crate) state: State,
}

#[derive(serde::Deserialize)]
struct CompactionPlan {
    participants: Option<Vec<String>>,
}

impl Folder {
    /// Reading a folder is not atomic: one pass can miss a file that is being renamed, or see both
    /// the inputs and the result of a compaction, or neither. So passes repeat until two agree.
    pub(crate) fn list(&self) -> Result<Listing, Error> {
        let mut listing = self.list_once()?;
        for _ in 1..MOST_LISTINGS {
            let earlier = std::mem::replace(&mut listing, self.list_once()?);
            if earlier == listing {
                break;
            }
        }
        Ok(listing)
    }

    fn list_once(&self) -> Result<Listing, Error> {
        let mut listing = Listing::new();
        for (name, files) in self.files_by_name()? {
            let state = self.own_state(&name, files);
            // A fraction that someone renamed still counts, but stray files are not ours to judge.
            if ulid_of(&name).is_some() || state == State::Sealed || files.has(Remote) {
                listing.insert(name, Listed { files, state });
            }
        }
        self.apply_plans(&mut listing);
        Ok(listing)
    }

    fn files_by_name(&self) -> Result<BTreeMap<String, FileSet>, Error> {
        let mut files = BTreeMap::<String, FileSet>::new();
        for entry in fs::read_dir(&self.dir).map_err(Error::io("list", &self.dir))? {
            let file_name = entry.map_err(Error::io("list", &self.dir))?.file_name();
            if let Some((name, suffix)) = file_name.to_str().and_then(|name| name.split_once('.'))
                && name.starts_with(NAME_PREFIX)
                && let Some(suffix) = Suffix::parse(suffix)
            {
                files.entry(name.to_owned()).or_default().insert(suffix);
            }
        }
        Ok(files)
    }

    fn own_state(&self, name: &str, files: FileSet) -> State {
        // The seq-db that wrote version 1 reopens an unsorted fraction while its `.meta` is there.
        // To later ones that file is left over.
        let is_later = || {
            let source = Source::open(&self.path(name, Index), Access::Read);
            let info = source.and_then(|source| index_format::Info::read(&source));
            info.is_ok_and(|info| info.version > Version::V1)
        };
        match files.state() {
            State::Unsealed(UnsealedState::Active) if files.has(Index) && is_later() => {
                State::Sealed
            }
            state => state,
        }
    }

    fn apply_plans(&self, listing: &mut Listing) {
        let mut changes = Vec::new();
        for (name, &Listed { files, state }) in &*listing {
            // A result is asked for its plan even if the pass did not see one.
            let may_have_plan = files.has(Plan) || files.has(Info) && files.has(Docs);
            if state == State::Sealed && may_have_plan {
                match self.participants(name) {
                    Ok(inputs) => changes.extend(
                        inputs
                            .into_iter()
                            .map(|input| (input, State::Unsealed(UnsealedState::Merged))),
                    ),
                    Err(error) => {
                        tracing::debug!(fraction = name, %error, "cannot read a compaction plan");
                        changes.push((name.clone(), State::Unsealed(UnsealedState::BadPlan)));
                    }
                }
            } else if state == State::Unsealed(UnsealedState::Compacting) && files.has(Docs) {
                // Inputs go only once the result is whole, so then this is damage.
                let is_gone = |input: &String| {
                    listing.get(input).is_none_or(|input| input.state != State::Sealed)
                };
                if self.participants(name).is_ok_and(|inputs| inputs.iter().any(is_gone)) {
                    changes.extend(
                        files.first_missing().map(|lost| (name.clone(), State::Incomplete(lost))),
                    );
                }
            }
        }
        for (name, state) in changes {
            if let Some(listed) = listing.get_mut(&name)
                && listed.state != State::Unsealed(UnsealedState::Merged)
            {
                listed.state = state;
            }
        }
    }

    /// The other fractions that a fraction's compaction plan names: none, if it has no plan.
    pub(super) fn participants(&self, name: &str) -> io::Result<Vec<String>> {
        let file = match File::open(self.path(name, Plan)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            opened => opened?,
        };
        let plan: CompactionPlan =
            serde_json::from_reader(BufReader::new(file.take(MOST_PLAN_BYTES)))?;
        Ok(plan.participants.into_iter().flatten().filter(|input| input != name).collect())
    }
}
