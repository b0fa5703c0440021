//! The tests that can share a process. The others count the heap, restrict the process, or time waits.

mod accounting;
mod async_loads;
mod async_size;
mod best_division;
mod close_to_lru;
mod curves;
mod expiry;
mod handles_and_pins;
mod histories;
mod iteration;
mod keys;
mod labels;
mod making_room;
mod many_keys;
mod many_waiters;
mod pile_ups;
mod policies;
mod random_operations;
mod shards;
mod shared_errors;
mod sharing;
mod single_flight;
mod updates;

use cache_core::{Cause, Layer, LayerStats};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

/// What a listener has heard.
#[derive(Clone, Default)]
struct Heard(Arc<Mutex<Vec<(u32, u32, Cause)>>>);

impl Heard {
    fn listener(&self) -> impl Fn(&u32, &u32, Cause) + use<> {
        let heard = self.clone();
        move |&key, &value, cause| heard.0.lock().unwrap().push((key, value, cause))
    }

    fn take(&self) -> Vec<(u32, u32, Cause)> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

fn wait_for(layer: &Layer, is_reached: impl Fn(&LayerStats) -> bool) {
    while !is_reached(&layer.stats()) {
        std::thread::yield_now();
    }
}

fn poll<F: Future>(future: &mut std::pin::Pin<Box<F>>) -> Poll<F::Output> {
    future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}
