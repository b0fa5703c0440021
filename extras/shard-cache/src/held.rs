//! A workspace in the manager's hands.

use crate::Workspace;
use cache_core::CriticalSection;
use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

pub(crate) type Shared = Arc<Held>;

/// Whoever lets go of it last, its destructor runs as a callback.
pub(crate) struct Held {
    /// `None` only while it is being dropped.
    workspace: Option<Box<dyn Workspace>>,
    pub(crate) build_time: Duration,
    last_size: AtomicU64,
    is_spoilt: AtomicBool,
}

impl Held {
    pub(crate) fn new(workspace: impl Workspace, build_time: Duration) -> Shared {
        Arc::new(Self {
            workspace: Some(Box::new(workspace)),
            build_time,
            last_size: AtomicU64::new(0),
            is_spoilt: AtomicBool::new(false),
        })
    }

    /// Asks the workspace for its size.
    pub(crate) fn measure(&self) -> u64 {
        let size = self.workspace.as_ref().map_or(0, |workspace| workspace.size_bytes() as u64);
        if self.last_size() != size {
            self.last_size.store(size, Relaxed);
        }
        size
    }

    /// Its size when it was last measured. This runs none of the user's code.
    pub(crate) fn last_size(&self) -> u64 {
        self.last_size.load(Relaxed)
    }

    pub(crate) fn has_unflushed_changes(&self) -> bool {
        self.workspace.as_ref().is_some_and(|workspace| workspace.has_unflushed_changes())
    }

    /// Notes that a reader failed in it, for those who are waiting to use it.
    pub(crate) fn spoil(&self) {
        self.is_spoilt.store(true, Relaxed);
    }

    pub(crate) fn is_spoilt(&self) -> bool {
        self.is_spoilt.load(Relaxed)
    }

    pub(crate) fn downcast_ref<W: Workspace>(&self) -> Option<&W> {
        (self.workspace.as_deref()? as &dyn Any).downcast_ref()
    }

    pub(crate) fn downcast_mut<W: Workspace>(&mut self) -> Option<&mut W> {
        (self.workspace.as_deref_mut()? as &mut dyn Any).downcast_mut()
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let workspace = self.workspace.take();
        CriticalSection::defer(self.last_size(), move || drop(workspace));
    }
}
