//! An entry's allocation, and the ways to hold one.
//!
//! | Type | Knows | Kept alive by | State | Dropping it |
//! | --- | --- | --- | --- | --- |
//! | `EntryRef` | No types | What it borrows from | Any | Does nothing |
//! | `ErasedArc` | No types | A count | Any | May free the entry |
//! | `EntryArc` | Key and value | A count | Any | May free it |
//! | `ValueArc` | The value | A count | Ready | May free it |
//! | `NewEntry` | Key and value | Two counts | Not yet linked | Frees it |
//! | `Placeholder` | Key and value | A count | Loading | May free it |
//! | `Protected` | The value | A hazard | Ready | Clears the hazard |
//! | `PinnedEntry` | The value | A count | Ready and pinned | Leaves the pin: call `unpin` |
//! | `Node`, `Scheduled` | No types | A queue's or a schedule's count | Admitted | Leaks: call `release` |
//! | `Unlinked` | No types | The table's count | Unlinked | Leaks: give it to `Garbage` |

pub(super) mod header;
pub(super) mod held;
pub(super) mod layout;
pub(super) mod node;
pub(super) mod pin;
pub(super) mod refs;
mod spares;
pub(super) mod stamp;
pub(super) mod state;
pub(super) mod timer;
