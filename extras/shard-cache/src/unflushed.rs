//! Noticing unflushed item caches inside a workspace that does not say that it has any.
//!
//! An item cache holds a [`Marker`] while it has changes, and shows it to the step of a transaction
//! that is running on its thread. It may belong to something other than that step's workspace, so
//! a marker that outlives the commit is reason to invalidate the workspace, but not to fail.

use crate::sync::thread_local;
use std::cell::RefCell;
use std::sync::{Arc, Weak};

thread_local! {
    /// `None` outside a step.
    static SEEN: RefCell<Option<Vec<Weak<()>>>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub(crate) struct Marker(Arc<()>);

/// The markers that one workspace's steps have seen.
#[derive(Default)]
pub(crate) struct Watch(Vec<Weak<()>>);

impl Marker {
    /// Shows it to the running step, unless one has seen it already.
    pub(crate) fn show(&self) {
        if Arc::weak_count(&self.0) > 0 {
            return;
        }
        let _ = SEEN.try_with(|seen| {
            if let Some(seen) = &mut *seen.borrow_mut() {
                // A long step may flush many times.
                if seen.len() == seen.capacity() {
                    seen.retain(|marker| marker.strong_count() > 0);
                }
                seen.push(Arc::downgrade(&self.0));
            }
        });
    }
}

impl Watch {
    /// Runs a step. Steps may nest, and each sees its own changes alone.
    pub(crate) fn during<R>(&mut self, step: impl FnOnce() -> R) -> R {
        struct Running<'a> {
            watch: &'a mut Watch,
            outer: Option<Vec<Weak<()>>>,
        }
        impl Drop for Running<'_> {
            fn drop(&mut self) {
                self.watch.0 = replace_seen(self.outer.take()).unwrap_or_default();
            }
        }
        let outer = replace_seen(Some(std::mem::take(&mut self.0)));
        let _running = Running { watch: self, outer };
        step()
    }

    pub(crate) fn has_unflushed_changes(&self) -> bool {
        self.0.iter().any(|marker| marker.strong_count() > 0)
    }
}

fn replace_seen(markers: Option<Vec<Weak<()>>>) -> Option<Vec<Weak<()>>> {
    SEEN.try_with(|seen| seen.replace(markers)).unwrap_or(None)
}
