//! A thread that repeats one job until it is dropped.

use std::io;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

#[derive(Debug)]
pub(crate) struct Ticker {
    running: Option<(Sender<()>, JoinHandle<()>)>,
    process: u32,
}

impl Ticker {
    pub(crate) fn start(
        name: &str,
        period: Duration,
        mut job: impl FnMut() + Send + 'static,
    ) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
            while stopped.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                job();
            }
        })?;
        Ok(Self { running: Some((stop, thread)), process: std::process::id() })
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        let Some((stop, thread)) = self.running.take() else { return };
        // A forked child has no such thread to stop or to join.
        if self.process != std::process::id() {
            return std::mem::forget((stop, thread));
        }
        drop(stop);
        if thread.join().is_err() {
            tracing::error!("a background thread panicked");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_process_that_started_the_thread_joins_it() {
        for is_child in [false, true] {
            let (held_by_job, job) = mpsc::channel::<()>();
            let hold = move || drop(held_by_job.clone());
            let mut ticker = Ticker::start("test", Duration::from_secs(3600), hold).unwrap();
            ticker.process += u32::from(is_child);
            drop(ticker);
            assert_eq!(job.try_recv() == Err(mpsc::TryRecvError::Empty), is_child);
        }
    }
}
