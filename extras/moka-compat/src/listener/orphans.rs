//! Keeping writers that are cancelled to the listener's pace.
//!
//! A call waits for the listener after it has written, so one that is cancelled there has not been
//! slowed. Once there are many orphans, a write therefore delivers some before it takes effect.

use super::SharedBacklog;
use super::backlog::QueueId;
use super::pending::{Delivery, deliver, may_deliver};
use std::hash::Hash;

const MAX_ORPHANS: usize = 64;
/// A write adds one value, and so one notification in the end.
const ORPHANS_PER_WRITE: usize = 2;

/// What has to be delivered before `key` is written. `None` while there are few orphans.
#[inline]
pub(crate) fn before_write<'a>(own: &'a SharedBacklog, key: &impl Hash) -> Option<Delivery<'a>> {
    let is_behind = own.orphans() >= MAX_ORPHANS && may_deliver();
    is_behind.then(|| delivery(own, own.queue_of(key)))
}

/// It waits for another call only in its key's own queue, as the write itself would.
#[cold]
fn delivery(own: &SharedBacklog, queue: QueueId) -> Delivery<'_> {
    Box::pin(async move {
        deliver(Vec::from_iter(own.last_in(queue)), false).await;
        for _ in 0..ORPHANS_PER_WRITE {
            deliver(Vec::from_iter(own.free_orphan()), false).await;
        }
    })
}
