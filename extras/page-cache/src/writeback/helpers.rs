//! Threads that run the hook for a caller who must be able to stop waiting for it.
//!
//! They are kept between jobs, since starting one can take longer than writing a batch.
//! cache-core's helpers would not do: they are short-lived, their parent joins them, and they return
//! nothing. Here the caller needs the hook's answer, and must be able to abandon a hook that is stuck.

use parking_lot::Mutex;
use std::sync::mpsc::{self, SendError, SyncSender};
use std::sync::{Arc, Weak};
use std::{io, thread};

const MAX_IDLE: usize = 8;

type Job = Box<dyn FnOnce() + Send>;
type Idle = Mutex<Vec<SyncSender<Job>>>;

/// Dropping it ends each thread once that is idle.
#[derive(Default)]
pub(crate) struct Helpers {
    idle: Arc<Idle>,
}

impl Helpers {
    /// Starts `job` at once, so never behind one that is stuck. Fails if no thread can be started.
    pub(crate) fn start(&self, job: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let mut job: Job = Box::new(job);
        let helper = self.idle.lock().pop();
        if let Some(helper) = helper {
            match helper.send(job) {
                Ok(()) => return Ok(()),
                Err(SendError(unsent)) => job = unsent,
            }
        }
        let idle = Arc::downgrade(&self.idle);
        thread::Builder::new().name("page-hook".into()).spawn(move || {
            job();
            while let Some(next) = wait_for_job(&idle) {
                next();
            }
        })?;
        Ok(())
    }
}

/// `None` if this thread is no longer needed.
fn wait_for_job(idle: &Weak<Idle>) -> Option<Job> {
    let (sender, receiver) = mpsc::sync_channel(1);
    {
        let idle = idle.upgrade()?;
        let mut idle = idle.lock();
        if idle.len() == MAX_IDLE {
            return None;
        }
        idle.push(sender);
    }
    receiver.recv().ok()
}
