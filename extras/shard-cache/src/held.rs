//! A workspace in the manager's hands.

use crate::Workspace;
use cache_core::CriticalSection;
use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) type Shared = Arc<Held>;

/// Whoever lets go of it last, and under whatever lock, its destructor runs as a callback.
pub(crate) struct Held {
    /// `None` only while it is being dropped.
    workspace: Option<Box<dyn Workspace>>,
    last_size: AtomicU64,
}

impl Held {
    pub(crate) fn new(workspace: impl Workspace) -> Shared {
        Arc::new(Self { workspace: Some(Box::new(workspace)), last_size: AtomicU64::new(0) })
    }

    pub(crate) fn size_bytes(&self) -> u64 {
        let size = self.workspace.as_ref().map_or(0, |workspace| workspace.size_bytes() as u64);
        if self.last_size.load(Relaxed) != size {
            self.last_size.store(size, Relaxed);
        }
        size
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
        CriticalSection::defer(self.last_size.load(Relaxed), move || drop(workspace));
    }
}
