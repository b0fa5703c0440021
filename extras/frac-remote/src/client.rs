//! Requests for ranges, side by side, on threads of its own. It has no call that writes.

use crate::breaker::Breaker;
use crate::{Error, Keys, cause};
use futures_util::StreamExt;
use object_store::path::Path;
use object_store::{GetOptions, ObjectStore};
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use tokio::runtime::{self, Runtime};
use tokio::sync::Semaphore;
use tokio::time::timeout;

const THREADS: usize = 2;
/// Each is a connection, against a common limit of 256 descriptors.
const MAX_REQUESTS_AT_ONCE: usize = 64;

/// What a [`Bucket`](crate::Bucket) has asked for so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// The requests. One that was tried again counts once.
    pub requests: u64,
    /// The bytes of objects that came back.
    pub bytes: u64,
}

pub(crate) struct Client {
    shared: Arc<Shared>,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
}

struct Shared {
    store: Arc<dyn ObjectStore>,
    keys: Keys,
    /// The longest silence of a request, its retries included.
    patience: Duration,
    turns: Semaphore,
    breaker: Breaker,
    requests: AtomicU64,
    bytes: AtomicU64,
}

/// The part of a range that lies within its object.
pub(crate) struct Answer {
    pub(crate) bytes: Vec<u8>,
    pub(crate) object_size: u64,
}

impl Client {
    pub(crate) fn new(
        store: Arc<dyn ObjectStore>,
        keys: Keys,
        patience: Duration,
    ) -> Result<Self, Error> {
        let mut runtime = runtime::Builder::new_multi_thread();
        let runtime =
            runtime.worker_threads(THREADS).thread_name("frac-bucket").enable_all().build();
        let runtime = runtime.map_err(|error| Error::Start(error.to_string()))?;
        let (turns, requests, bytes) = (Semaphore::new(MAX_REQUESTS_AT_ONCE), 0.into(), 0.into());
        let breaker = Breaker::default();
        let shared = Arc::new(Shared { store, keys, patience, turns, breaker, requests, bytes });
        Ok(Self { shared, runtime: Some(runtime) })
    }

    pub(crate) fn traffic(&self) -> Traffic {
        let Shared { requests, bytes, .. } = &*self.shared;
        Traffic { requests: requests.load(Relaxed), bytes: bytes.load(Relaxed) }
    }

    /// Starts a request. The function that it returns waits for the answer, on any thread.
    pub(crate) fn start(
        &self,
        key: &str,
        range: Range<u64>,
    ) -> impl FnOnce() -> io::Result<Answer> + use<> {
        let (shared, key) = (Arc::clone(&self.shared), key.to_owned());
        let (sender, receiver) = mpsc::sync_channel(1);
        if let Some(runtime) = &self.runtime {
            runtime.spawn(async move {
                // The caller has gone if another of its requests failed.
                let _ = sender.send(shared.get(&key, range).await);
            });
        }
        move || receiver.recv().unwrap_or_else(|_| Err(io::Error::other("the client panicked")))
    }
}

impl Shared {
    async fn get(&self, key: &str, range: Range<u64>) -> io::Result<Answer> {
        let _turn = self.turns.acquire().await;
        self.breaker.check(Instant::now())?;
        let answer = self.request(key, range).await;
        self.breaker.record(answer.as_ref().err(), Instant::now());
        answer
    }

    async fn request(&self, key: &str, range: Range<u64>) -> io::Result<Answer> {
        let path = Path::parse(key).map_err(|error| io::Error::other(error.to_string()))?;
        let explain = |error| cause::explain(&error, &self.keys);
        self.requests.fetch_add(1, Relaxed);

        let options = GetOptions::new().with_range(Some(range.clone()));
        let result = timeout(self.patience, self.store.get_opts(&path, options)).await;
        let result = result.map_err(|_| cause::timed_out())?.map_err(explain)?;
        let object_size = result.meta.size;
        let expected = range.start..range.end.min(object_size);
        if result.range != expected || expected.is_empty() {
            let problem = format!("the server sent bytes {:?} for {expected:?}", result.range);
            return Err(io::Error::other(problem));
        }
        let len = (expected.end - expected.start) as usize;
        let (mut body, mut bytes) = (result.into_stream(), Vec::with_capacity(len));
        while bytes.len() <= len
            && let Some(piece) =
                timeout(self.patience, body.next()).await.map_err(|_| cause::timed_out())?
        {
            let piece = piece.map_err(explain)?;
            self.bytes.fetch_add(piece.len() as u64, Relaxed);
            bytes.extend_from_slice(&piece);
        }
        if bytes.len() != len {
            let how = if bytes.len() < len { "was cut short" } else { "is too long" };
            return Err(io::Error::other(format!(
                "the answer {how}: {} bytes for {len}",
                bytes.len()
            )));
        }
        Ok(Answer { bytes, object_size })
    }
}

impl Drop for Client {
    /// A plain drop would wait for the threads, which panics inside the caller's own runtime.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
