//! A condition that only a document's bytes can settle.

use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

/// With these bounds, a query can still cross threads and `catch_unwind`.
type Test = dyn Fn(&[u8]) -> bool + Send + Sync + RefUnwindSafe;

/// A caller's test of a document. It equals only its own clones.
#[derive(Clone)]
pub(crate) struct Check(Arc<Test>);

impl Check {
    pub(super) fn new(test: Arc<Test>) -> Self {
        Self(test)
    }

    pub(crate) fn passes(&self, document: &[u8]) -> bool {
        self.0(document)
    }
}

impl PartialEq for Check {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Check")
    }
}
