use crate::{Heard, poll, wait_for};
use cache_core::{Cache, Cause};
use std::sync::Arc;
use std::task::Poll;
use std::thread;

#[test]
fn all_who_waited_share_one_error_that_is_not_cached() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    let fail = || {
        wait_for(cache.layer(), |stats| stats.waits == 31);
        Err("timed out")
    };
    let errors = thread::scope(|scope| {
        let callers = [(); 32].map(|()| scope.spawn(|| cache.try_get_shared(1, fail).unwrap_err()));
        callers.map(|caller| caller.join().unwrap())
    });
    assert!(errors.iter().all(|error| Arc::ptr_eq(error, &errors[0])));
    assert_eq!(*cache.try_get_shared(1, || Ok::<_, ()>((5, 0))).unwrap(), 5);
}

#[test]
fn an_error_goes_only_to_those_who_asked_for_its_type() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    let (fail, failure) = tokio::sync::oneshot::channel::<&str>();
    let mut leader = Box::pin(cache.try_get_shared_async(1, async { Err(failure.await.unwrap()) }));
    let mut same = Box::pin(cache.try_get_shared_async(1, async { Err("its own") }));
    let mut other = Box::pin(cache.try_get_shared_async(1, async { Err(7) }));
    let mut private = Box::pin(cache.try_get_async(1, async { Err("its own") }));
    assert!(poll(&mut leader).is_pending() && poll(&mut same).is_pending());
    assert!(poll(&mut other).is_pending() && poll(&mut private).is_pending());

    fail.send("down").unwrap();

    assert_eq!(poll(&mut leader), Poll::Ready(Err(Arc::new("down"))));
    assert_eq!(poll(&mut same), Poll::Ready(Err(Arc::new("down"))));
    assert_eq!(poll(&mut other), Poll::Ready(Err(Arc::new(7))));
    assert_eq!(poll(&mut private), Poll::Ready(Err("its own")));
}

#[test]
fn a_refused_insert_says_why_and_returns_the_value() {
    let cache = Cache::<u32>::with_limit(1000);
    assert_eq!(*cache.try_insert(1, 10, 600).unwrap(), 10);
    let _pin = cache.pin(1).unwrap();
    let refusals = [5000, 600].map(|size| cache.try_insert(2, 20, size).unwrap_err());
    assert_eq!(refusals.map(|it| (*it.value, it.is_oversized)), [(20, true), (20, false)]);
}

#[test]
fn only_a_listener_of_all_hears_of_values_that_were_never_kept() {
    let play = |cache: Cache<u32>| {
        cache.insert(1, 10, 5000);
        cache.get(2, || (20, 5000));
        cache.get(3, || (*cache.insert(3, 31, 0) - 1, 0));
    };
    let heard = Heard::default();
    play(Cache::with_limit(1000).with_listener(heard.listener()));
    assert_eq!(heard.take(), [(3, 31, Cause::Cleared)]);
    play(Cache::with_limit(1000).with_listener_of_all(heard.listener()));
    let refused = [(1, 10, Cause::Refused), (2, 20, Cause::Refused)];
    assert_eq!(
        heard.take(),
        [refused, [(3, 30, Cause::Replaced), (3, 31, Cause::Cleared)]].concat()
    );
}
