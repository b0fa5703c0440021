//! The reader's side: finding a workspace that agrees with a snapshot, or building it once for all.

use crate::held::Shared;
use crate::history::SnapshotVersion;
use crate::read_lease::ReadLease;
use crate::state::{State, charge_of};
use crate::sync::lock;
use crate::table::{Build, Lookup};
use crate::waits::{self, GiveUp, Hold, Outcome, Resource};
use crate::{Error, Workspace};
use cache_core::CriticalSection;
use std::sync::Arc;

/// A snapshot of the store, and the right to the workspaces that agree with it.
///
/// ```
/// # use shard_cache::{Error, Manager, Workspace};
/// # struct Total(u64);
/// # impl Workspace for Total { fn size_bytes(&self) -> usize { 0 } }
/// # let manager = Manager::new(1 << 20);
/// let mut store = vec![4, 5];
/// let before = manager.read(|| Ok::<_, Error>(store.clone()))?;
///
/// let mut write = manager.transaction();
/// write.with("shard-1", || Ok(Total(9)), |total| Ok::<_, Error>(total.0 += 1))?;
/// write.commit(|| Ok::<_, Error>(store.push(1)))?;
///
/// // The shared workspace is newer than this snapshot, so the reader builds its own.
/// let sum = |rows: &Vec<u64>| Ok::<_, Error>(Total(rows.iter().sum()));
/// assert_eq!(before.with("shard-1", sum, |total, _| Ok(total.0))?, 9);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct Reading<'m, S> {
    manager: &'m State,
    began: SnapshotVersion,
    snapshot: S,
}

/// Where a reader's workspace comes from.
enum Source<'a> {
    Existing(ReadLease<'a>),
    Builder(Builder<'a>),
    Temporary,
}

impl<'m, S> Reading<'m, S> {
    pub(crate) fn begin<E>(
        manager: &'m State,
        open: impl FnOnce() -> Result<S, E>,
    ) -> Result<Self, E> {
        let began = lock(&manager.table).snapshot_version();
        Ok(Self { manager, began, snapshot: open()? })
    }

    /// What `open` returned.
    pub fn snapshot(&self) -> &S {
        &self.snapshot
    }

    /// Runs `work` on the named workspace, beside other readers, making it with `create` if need
    /// be. If `work` fails or panics, the workspace is invalidated.
    ///
    /// It never waits for a writer: it then gets a temporary workspace. It does wait for another
    /// reader's `create` of the same name, and takes over if that fails.
    ///
    /// # Errors
    /// That of `create` or of `work`, or [`Error::WrongType`] if the name has a workspace that is not a `W`.
    ///
    /// # Panics
    /// If `create` or `work` does. The manager stays usable.
    pub fn with<W: Workspace, R, E: From<Error>>(
        &self,
        name: &str,
        create: impl FnOnce(&S) -> Result<W, E>,
        work: impl FnOnce(&W, &S) -> Result<R, E>,
    ) -> Result<R, E> {
        // A callback that used this name would wait for this very reader.
        let _section = CriticalSection::enter();
        let create = || self.manager.create(name, || create(&self.snapshot));
        match self.find::<W>(name) {
            Source::Existing(lease) => lease.run(|workspace| work(workspace, &self.snapshot)),
            Source::Builder(builder) => {
                builder.share(create()?).run(|workspace| work(workspace, &self.snapshot))
            }
            Source::Temporary => {
                let temporary = create()?;
                let typed = temporary.downcast_ref();
                let result = work(typed.expect("it has just been made"), &self.snapshot)?;
                // Its destructor may have to wait, and a large one must not wait long.
                temporary.measure();
                Ok(result)
            }
        }
    }

    fn find<'a, W: Workspace>(&'a self, name: &'a str) -> Source<'a> {
        let state = self.manager;
        loop {
            let mut table = lock(&state.table);
            let build = match table.look_up(name, self.began.version) {
                Lookup::Hit { workspace, charged } => {
                    drop(table);
                    state.account.record_hit(charged);
                    return Source::Existing(ReadLease::new(state, name, workspace));
                }
                Lookup::Build(build) => return Source::Builder(Builder::new(state, name, build)),
                Lookup::Stale => return Source::Temporary,
                Lookup::Await(build) => build,
            };
            if state.account.layer().max_bytes() == 0 {
                return Source::Temporary;
            }
            let waited = waits::wait(table, Resource::of(&build), GiveUp::IfInTheWay);
            if waited == Outcome::Chosen {
                return Source::Builder(Builder::new(state, name, build));
            }
            // It comes from the builder rather than the table, where there may be no room for it.
            let Some(workspace) = take_outcome(state, build) else {
                if waited == Outcome::GaveUp {
                    return Source::Temporary;
                }
                continue;
            };
            let is_usable = !workspace.is_spoilt() && workspace.downcast_ref::<W>().is_some();
            let charged = charge_of(name, workspace.last_size());
            let lease = ReadLease::new(state, name, workspace);
            if is_usable {
                state.account.record_hit(charged);
                return Source::Existing(lease);
            }
        }
    }
}

/// Lets go of a build under the lock, so that it cannot gain a workspace that this reader would
/// keep from a writer unawares.
fn take_outcome(state: &State, build: Arc<Build>) -> Option<Shared> {
    let _table = lock(&state.table);
    let workspace = build.outcome.get().cloned().flatten();
    drop(build);
    workspace
}

/// The reader that others are waiting for. If it fails, even by a panic, one of them takes over.
struct Builder<'a> {
    state: &'a State,
    name: &'a str,
    build: Arc<Build>,
    _hold: Hold,
}

impl<'a> Builder<'a> {
    fn new(state: &'a State, name: &'a str, build: Arc<Build>) -> Self {
        Self { state, name, _hold: Hold::new(Resource::of(&build)), build }
    }

    /// Hands the workspace to the waiters, and puts it in the table if there is room.
    fn share(self, workspace: Shared) -> ReadLease<'a> {
        let Self { state, name, .. } = self;
        let bytes = charge_of(name, workspace.last_size());
        let is_reserved = state.reserve_for(bytes, bytes);
        if !is_reserved {
            state.record_eviction(name, bytes);
            self.end(Some(&workspace), None);
            return ReadLease::new(state, name, workspace);
        }
        let is_shared = self.end(Some(&workspace), Some(bytes));
        if is_shared {
            state.enforce_limit();
        } else {
            state.release(bytes);
        }
        ReadLease::new(state, name, workspace)
    }

    /// Says whether the workspace was put in the table.
    fn end(&self, workspace: Option<&Shared>, charged: Option<u64>) -> bool {
        let mut table = lock(&self.state.table);
        let is_shared = table.end_build(self.name, &self.build, workspace.zip(charged));
        self.build.outcome.get_or_init(|| workspace.cloned());
        let has_waiters = Arc::strong_count(&self.build) > 1;
        drop(table);
        if has_waiters {
            waits::wake(Resource::of(&self.build));
        }
        is_shared
    }
}

impl Drop for Builder<'_> {
    fn drop(&mut self) {
        if self.build.outcome.get().is_some() {
            return;
        }
        let table = lock(&self.state.table);
        let is_handed_over = waits::choose_successor(Resource::of(&self.build));
        if is_handed_over {
            // Under the lock, for the reason that `take_outcome` gives.
            return drop(std::mem::take(&mut self.build));
        }
        drop(table);
        self.end(None, None);
    }
}
