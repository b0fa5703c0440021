//! Many futures that wait for one key: how often they are polled, and what one that is set aside holds up.

use crate::poll;
use cache_core::{Cache, Handle, Update};
use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;
use tokio::task::{JoinSet, yield_now};

type Shared = Arc<Cache<u32>>;

async fn increment(cache: Shared) {
    let decide = async |count: Option<Handle<u32>>| {
        yield_now().await;
        Update::Replace(count.map_or(1, |count| *count + 1), 0)
    };
    cache.update_async(1, decide).await;
}

async fn fail(cache: Shared) {
    let load = async { (yield_now().await, Err(())).1 };
    cache.try_get_async(1, load).await.unwrap_err();
}

async fn polls_per_call<Call: Future<Output = ()> + Send + 'static>(
    call: fn(Shared) -> Call,
) -> u32 {
    const CALLERS: u32 = 1000;
    let (cache, polls) = (Arc::new(Cache::with_limit(1 << 20)), Arc::new(AtomicU32::new(0)));
    let mut callers = JoinSet::new();
    for _ in 0..CALLERS {
        let (call, polls) = (call(Arc::clone(&cache)), Arc::clone(&polls));
        callers.spawn(async move {
            let mut call = pin!(call);
            poll_fn(|context| (polls.fetch_add(1, SeqCst), call.as_mut().poll(context)).1).await;
        });
    }
    callers.join_all().await;
    cache.layer().budget().validate();
    polls.load(SeqCst) / CALLERS
}

#[tokio::test]
async fn a_caller_is_polled_a_few_times_however_many_wait() {
    // Waking them all each time would make it 500.
    assert!(polls_per_call(increment).await < 20);
    assert!(polls_per_call(fail).await < 20);
}

/// Cancels a call that holds the key, with `idle` unpolled calls ahead of one that is awaited.
async fn check_idle_waiters<Call: Future<Output = ()> + Send + 'static>(
    cache: &Shared,
    mut holder: Pin<Box<impl Future>>,
    call: fn(Shared) -> Call,
    idle: usize,
) {
    assert!(poll(&mut holder).is_pending());
    let mut set_aside: Vec<_> = (0..idle).map(|_| Box::pin(call(Arc::clone(cache)))).collect();
    assert!(set_aside.iter_mut().all(|call| poll(call).is_pending()));
    let awaited = tokio::spawn(call(Arc::clone(cache)));
    yield_now().await;
    drop(holder);
    tokio::time::timeout(Duration::from_secs(60), awaited).await.unwrap().unwrap();
    call(Arc::clone(cache)).await;
}

#[tokio::test]
async fn futures_that_no_one_polls_hold_up_no_other() {
    for idle in [1, 10, 1000] {
        let cache = Arc::new(Cache::with_limit(1 << 20));
        check_idle_waiters(&cache, Box::pin(cache.get_async(1, pending())), fail, idle).await;
        let holder = Box::pin(cache.update_async(1, |_| pending()));
        check_idle_waiters(&cache, holder, increment, idle).await;
        assert_eq!((*cache.peek(1).unwrap(), cache.layer().stats().loads_in_flight), (2, 0));
    }
}

#[tokio::test]
async fn updates_that_are_polled_keep_the_order_of_their_calls() {
    let (cache, mut callers) = (Arc::new(Cache::<u32>::with_limit(1 << 20)), JoinSet::new());
    for number in 0..10 {
        let cache = Arc::clone(&cache);
        callers.spawn(async move {
            for round in 0..2 {
                let decide = async |count: Option<Handle<u32>>| {
                    yield_now().await;
                    assert_eq!(count.map_or(0, |count| *count), round * 10 + number);
                    Update::Replace(round * 10 + number + 1, 0)
                };
                cache.update_async(1, decide).await;
            }
        });
    }
    callers.join_all().await;
}

#[test]
fn those_who_were_waiting_get_a_load_that_was_invalidated() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    let load = async { (testkit::history::dawdle_async().await, (1, 0)).1 };
    let (mut leader, mut early) =
        (Box::pin(cache.get_async(1, load)), Box::pin(cache.get_async(1, pending())));
    assert!(poll(&mut leader).is_pending() && poll(&mut early).is_pending());
    cache.remove(1);
    assert_eq!(*cache.get(1, || (2, 0)), 2);
    let answers = [poll(&mut leader).map(|got| *got), poll(&mut early).map(|got| *got)];
    assert_eq!((answers, *cache.peek(1).unwrap()), ([1.into(), 1.into()], 2));
}
