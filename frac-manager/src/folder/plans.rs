//! Compaction plans, by which one fraction's state depends on another's.

use super::Suffix::*;
use super::{Folder, Listed, Listing, State, UnsealedState};
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, BufReader, Read};

const MAX_PLAN_BYTES: u64 = 4 << 20;

/// The inputs of each sealed result.
type Plans = BTreeMap<String, Vec<String>>;

#[derive(serde::Deserialize)]
struct CompactionPlan {
    participants: Option<Vec<String>>,
}

impl Folder {
    /// Corrects the states that were found from each fraction's own files.
    pub(super) fn apply_plans(&self, listing: &mut Listing) {
        let mut plans = Plans::new();
        let mut changes = BTreeMap::<String, State>::new();
        for (name, &Listed { files, state }) in &*listing {
            // A result is asked for its plan even if the pass over the folder did not see one.
            let may_have_plan = files.has(Plan) || files.has(Info) && files.has(Docs);
            if state == State::Sealed && may_have_plan {
                match self.participants(name) {
                    Ok(inputs) if inputs.is_empty() => {}
                    Ok(inputs) => {
                        plans.insert(name.clone(), inputs);
                    }
                    Err(error) => {
                        tracing::debug!(fraction = name, %error, "cannot read a compaction plan");
                        changes.insert(name.clone(), State::Unsealed(UnsealedState::BadPlan));
                    }
                }
            } else if state == State::Unsealed(UnsealedState::Compacting)
                && files.has(Docs)
                && let Some(lost) = files.first_missing()
                && self.has_lost_an_input(name, listing)
            {
                // Inputs go only once the result is whole, so this is damage.
                changes.insert(name.clone(), State::Incomplete(lost));
            }
        }
        changes.extend(follow(&plans));
        for (name, state) in changes {
            if let Some(listed) = listing.get_mut(&name) {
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
            serde_json::from_reader(BufReader::new(file.take(MAX_PLAN_BYTES)))?;
        Ok(plan.participants.into_iter().flatten().filter(|input| input != name).collect())
    }

    fn has_lost_an_input(&self, name: &str, listing: &Listing) -> bool {
        let is_lost =
            |input: &String| listing.get(input).is_none_or(|input| input.state != State::Sealed);
        self.participants(name).is_ok_and(|inputs| inputs.iter().any(is_lost))
    }
}

/// The new state of each fraction that the plans put out of use.
///
/// A fraction is merged only if a chain of plans leads to it from a result that no plan names.
/// Otherwise plans that name each other would hide all their documents, and no one be told.
fn follow(plans: &Plans) -> BTreeMap<String, State> {
    let named: BTreeSet<&String> = plans.values().flatten().collect();
    let (inner, mut pending): (Vec<&String>, Vec<&String>) =
        plans.keys().partition(|result| named.contains(result));
    let mut states = BTreeMap::new();
    while let Some(result) = pending.pop() {
        for input in plans.get(result).into_iter().flatten() {
            if states.insert(input.clone(), State::Unsealed(UnsealedState::Merged)).is_none() {
                pending.push(input);
            }
        }
    }
    for result in inner {
        states.entry(result.clone()).or_insert(State::Unsealed(UnsealedState::BadPlan));
    }
    states
}
