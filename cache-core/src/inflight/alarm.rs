//! Waking something a little later, with no runtime. The thread lives only while an alarm is set.

use parking_lot::Mutex;
use std::task::Waker;
use std::time::Duration;

/// An executor that is keeping up polls a woken task well within this.
const DELAY: Duration = Duration::from_millis(20);

static ALARMS: Mutex<Alarms> = Mutex::new(Alarms { wakers: Vec::new(), process: None });

struct Alarms {
    wakers: Vec<Waker>,
    /// The one in which the thread runs. A child of `fork` does not inherit it.
    process: Option<u32>,
}

/// Wakes `waker` after one or two delays. False if no thread can be started.
#[must_use]
pub(super) fn set(waker: Waker) -> bool {
    let (process, mut alarms) = (Some(std::process::id()), ALARMS.lock());
    if alarms.process != process {
        let spawned = std::thread::Builder::new().name("cache-alarm".into()).spawn(run);
        if spawned.is_err() {
            return false;
        }
        alarms.process = process;
    }
    alarms.wakers.push(waker);
    true
}

fn run() {
    while let Some(wakers) = take_or_end() {
        std::thread::park_timeout(DELAY);
        wakers.into_iter().for_each(Waker::wake);
    }
}

fn take_or_end() -> Option<Vec<Waker>> {
    let mut alarms = ALARMS.lock();
    if alarms.wakers.is_empty() {
        alarms.process = None;
        return None;
    }
    Some(std::mem::take(&mut alarms.wakers))
}
