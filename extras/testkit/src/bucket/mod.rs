//! A stand-in for S3 on the loopback address, with delays and faults, and the moving of fractions to it.

mod http;
mod offload;

pub use offload::{Marker, offload};

use std::collections::HashMap;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

/// The server's only bucket.
pub const BUCKET: &str = "logs";
/// The only key that it accepts. It does not check signatures.
pub const ACCESS_KEY: &str = "MADEUPACCESSKEY";
/// A secret to go with that.
pub const SECRET_KEY: &str = "made-up-secret-key";

/// A way to answer wrongly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Status 503.
    Busy,
    /// Closes the connection before the last byte of the body.
    CutBody,
    /// Sends half of the range, and gives that as the length of the body.
    ShortBody,
    /// Sends the whole object, with status 200.
    IgnoreRange,
    /// Says nothing until the client gives up.
    Silence,
}

/// What a client asked for.
#[derive(Clone, Debug)]
pub struct Request {
    /// Such as `GET`.
    pub method: String,
    /// The object's key.
    pub key: String,
    /// One more than the highest among the requests that had been answered when it came.
    pub round_trip: u32,
}

/// It stops listening when it is dropped.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    state: Shared,
    listener: Option<JoinHandle<()>>,
}

#[derive(Clone, Debug, Default)]
struct Shared(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    objects: HashMap<String, Arc<[u8]>>,
    delay: Duration,
    /// With the number of requests that are still to meet it.
    fault: Option<(Fault, usize)>,
    is_public: bool,
    is_closed: bool,
    requests: Vec<Request>,
    answered_round_trips: u32,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("the server does not panic")
    }
}

impl Server {
    /// With an empty bucket, on a free port.
    pub fn start() -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").expect("a free port");
        let (address, state) = (socket.local_addr().expect("a bound socket"), Shared::default());
        let shared = state.clone();
        let listener = std::thread::spawn(move || {
            for stream in socket.incoming().flatten().take_while(|_| !shared.lock().is_closed) {
                let shared = shared.clone();
                std::thread::spawn(move || http::serve(&stream, &shared));
            }
        });
        Self { address, state, listener: Some(listener) }
    }

    /// Its URL.
    pub fn endpoint(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Adds or replaces an object.
    pub fn put(&self, key: &str, bytes: Vec<u8>) {
        self.state.lock().objects.insert(key.to_owned(), bytes.into());
    }

    /// Removes each object whose key has this in it.
    pub fn remove(&self, part_of_key: &str) {
        self.state.lock().objects.retain(|key, _| !key.contains(part_of_key));
    }

    /// Waits this long before each answer.
    pub fn set_delay(&self, delay: Duration) {
        self.state.lock().delay = delay;
    }

    /// Has the next so many requests for objects that exist meet a fault.
    pub fn fail(&self, fault: Fault, requests: usize) {
        self.state.lock().fault = Some((fault, requests));
    }

    /// Also answers requests that are not signed.
    pub fn make_public(&self) {
        self.state.lock().is_public = true;
    }

    /// The requests since the last call. Round trips count from one again.
    pub fn take_requests(&self) -> Vec<Request> {
        let mut state = self.state.lock();
        state.answered_round_trips = 0;
        std::mem::take(&mut state.requests)
    }

    /// The longest chain among [`Self::take_requests`]. It takes a delay to tell those that were made
    /// side by side.
    pub fn take_round_trips(&self) -> u32 {
        self.take_requests().iter().map(|request| request.round_trip).max().unwrap_or(0)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.state.lock().is_closed = true;
        if let (Ok(_), Some(listener)) = (TcpStream::connect(self.address), self.listener.take()) {
            let _ = listener.join();
        }
    }
}
