//! When a caller may wait for another, given that it could be holding up that very caller.

use super::{STALL_TIMEOUT, THREAD_STATE};
use std::sync::Arc;
use std::time::Duration;

thread_local! {
    static OPEN_UPDATES: Arc<()> = Arc::new(());
}

/// While this lives, an update may be waiting for one thread to poll it again.
pub(crate) struct OpenUpdate {
    _count: Arc<()>,
}

impl OpenUpdate {
    /// `None` on a thread that is ending.
    pub(crate) fn on_this_thread() -> Option<Self> {
        OPEN_UPDATES.try_with(|count| Self { _count: Arc::clone(count) }).ok()
    }

    pub(super) fn is_any_on_this_thread() -> bool {
        OPEN_UPDATES.try_with(|count| Arc::strong_count(count) > 1).unwrap_or(false)
    }
}

/// What is in a caller's way.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Obstacle {
    /// A load or an update of the key, further up this thread's own stack.
    OwnCall,
    /// A load on another thread, which may in turn be waiting for a future.
    BlockingLoad,
    BlockingUpdate,
    FutureLoad,
    FutureUpdate,
    /// Another thread's listener, which is far behind with the key.
    Listener,
    /// Room that another request is holding for now.
    Room,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WaitRule {
    Wait,
    /// And then go on without it.
    WaitFor(Duration),
    /// Go on without it at once.
    TakeOver,
    SelfDeadlock,
}

#[derive(Clone, Copy)]
struct Caller {
    is_in_callback: bool,
    /// Some future's load may be waiting for this thread to poll it.
    polls_loaders: bool,
    has_open_update: bool,
    has_paused_loader: bool,
}

/// The rule for the calling thread.
pub(crate) fn wait_rule(obstacle: Obstacle) -> WaitRule {
    let caller = THREAD_STATE.with(|state| Caller {
        is_in_callback: state.callbacks.get() > 0,
        polls_loaders: state.has_open_load.get(),
        has_open_update: OpenUpdate::is_any_on_this_thread(),
        has_paused_loader: state.has_paused_loader.get(),
    });
    rule(obstacle, caller)
}

fn rule(obstacle: Obstacle, caller: Caller) -> WaitRule {
    match obstacle {
        Obstacle::OwnCall if caller.has_paused_loader => WaitRule::TakeOver,
        Obstacle::OwnCall => WaitRule::SelfDeadlock,
        // Only a callback runs at a point that its caller did not choose.
        _ if !caller.is_in_callback => WaitRule::Wait,
        Obstacle::FutureLoad | Obstacle::Room => WaitRule::TakeOver,
        // A load can be repeated. An update cannot, so only the thread that may have to poll it gives up.
        Obstacle::BlockingLoad if caller.polls_loaders || caller.has_paused_loader => {
            WaitRule::WaitFor(STALL_TIMEOUT)
        }
        Obstacle::FutureUpdate if caller.has_open_update => WaitRule::WaitFor(STALL_TIMEOUT),
        Obstacle::Listener if caller.has_paused_loader => WaitRule::TakeOver,
        Obstacle::BlockingLoad
        | Obstacle::BlockingUpdate
        | Obstacle::FutureUpdate
        | Obstacle::Listener => WaitRule::Wait,
    }
}

#[test]
fn each_caller_has_its_rule_for_each_obstacle() {
    use {Obstacle::*, WaitRule::*};
    let brief = WaitFor(STALL_TIMEOUT);
    for ((is_in_callback, polls_loaders, has_open_update, has_paused_loader), rules) in [
        ((false, false, false, false), [SelfDeadlock, Wait, Wait, Wait, Wait, Wait, Wait]),
        ((false, true, true, false), [SelfDeadlock, Wait, Wait, Wait, Wait, Wait, Wait]),
        ((true, false, false, false), [SelfDeadlock, Wait, Wait, TakeOver, Wait, Wait, TakeOver]),
        ((true, true, false, false), [SelfDeadlock, brief, Wait, TakeOver, Wait, Wait, TakeOver]),
        ((true, true, true, false), [SelfDeadlock, brief, Wait, TakeOver, brief, Wait, TakeOver]),
        ((true, false, false, true), [TakeOver, brief, Wait, TakeOver, Wait, TakeOver, TakeOver]),
    ] {
        let caller = Caller { is_in_callback, polls_loaders, has_open_update, has_paused_loader };
        let obstacles =
            [OwnCall, BlockingLoad, BlockingUpdate, FutureLoad, FutureUpdate, Listener, Room];
        assert_eq!(obstacles.map(|obstacle| rule(obstacle, caller)), rules);
    }
}
