//! Records what concurrent calls on a few keys answer, and checks that some order explains it.
//!
//! The cache must have room for every key, and give each value the same lifetime.

mod order;

use fastrand::Rng;
use order::{Event, has_valid_order};
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

const THREADS: u32 = 4;
const CALLS_PER_THREAD: u32 = 12;
const KEYS: u32 = 2;

/// A call to make. No two calls have the same value.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    /// Stores the value.
    Insert(u32),
    /// Removes the key, and returns its value.
    Remove,
    /// Looks, and loads nothing.
    Read,
    /// Reads through a loader, which gives this value or fails.
    Load(Option<u32>),
    /// An update that leaves this value, or none.
    Update(Option<u32>),
    /// Lets the lifetime of every value pass.
    Expire,
}

/// What a call's answer says that it did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It left this, whatever the key had.
    Wrote(Option<u32>),
    /// It removed this.
    Took(Option<u32>),
    /// It found this, and changed nothing.
    Saw(Option<u32>),
    /// It found nothing, and its loader gave this.
    Loaded(Option<u32>),
    /// It found the first, and left the second.
    Changed(Option<u32>, Option<u32>),
    /// The clock moved on.
    Expired,
}

/// Runs a round for each seed, on a subject of its own. A subject makes a call on a key, blocking or else async.
///
/// # Panics
/// If the history of a key has no valid order.
pub fn check<Subject: Fn(u32, Call, bool) -> Effect + Sync>(
    seeds: std::ops::Range<u64>,
    new_subject: impl Fn() -> Subject,
) {
    for seed in seeds {
        let events = record(seed, &new_subject());
        for key in 0..KEYS {
            let is_relevant =
                |(of, event): &&(u32, Event)| *of == key || event.effect == Effect::Expired;
            let mut history: Vec<Event> =
                events.iter().filter(is_relevant).map(|it| it.1).collect();
            history.sort_by_key(|event| event.began);
            assert!(has_valid_order(&history), "the seed {seed} gave {history:#?}");
        }
    }
}

fn record(seed: u64, subject: &(impl Fn(u32, Call, bool) -> Effect + Sync)) -> Vec<(u32, Event)> {
    let (time, start) = (AtomicU64::new(0), Barrier::new(THREADS as usize));
    let run = |thread: u32| {
        let mut rng = Rng::with_seed(seed * u64::from(THREADS) + u64::from(thread));
        let mut events = Vec::new();
        start.wait();
        for value in (0..CALLS_PER_THREAD).map(|number| thread * 100 + number) {
            let (key, call) = (rng.u32(..KEYS), choose(&mut rng, value));
            let began = time.fetch_add(1, SeqCst);
            let effect = subject(key, call, rng.bool());
            let (ended, is_load) = (time.fetch_add(1, SeqCst), matches!(call, Call::Load(_)));
            events.push((key, Event { began, ended, is_load, effect }));
        }
        events
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|thread| scope.spawn(move || run(thread))).collect();
        threads.into_iter().flat_map(|thread| thread.join().expect("no call panics")).collect()
    })
}

fn choose(rng: &mut Rng, value: u32) -> Call {
    match rng.u32(..16) {
        0..2 => Call::Insert(value),
        2..4 => Call::Remove,
        4..6 => Call::Read,
        6..9 => Call::Load(Some(value)),
        9 => Call::Load(None),
        10..13 => Call::Update(Some(value)),
        13 => Call::Update(None),
        _ => Call::Expire,
    }
}

/// For a loader or an update: lets other threads make calls meanwhile.
pub fn dawdle() {
    thread::sleep(std::time::Duration::from_micros(20));
}

/// Like [`dawdle`], and is pending once.
pub async fn dawdle_async() {
    yield_once().await;
    dawdle();
}

/// Is pending once, on any executor.
pub async fn yield_once() {
    let mut has_yielded = false;
    let poll = |context: &mut Context<'_>| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    };
    std::future::poll_fn(poll).await;
}

/// Runs a future on the calling thread.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Unpark(thread::current()))));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}
