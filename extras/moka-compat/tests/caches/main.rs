//! What one thread with room for everything cannot show. cachebench compares that with moka itself.

mod blocking;
mod future;
mod histories;
mod within_init;

use moka_compat::notification::RemovalCause;
use std::sync::{Arc, Mutex};

/// What a listener has heard.
#[derive(Clone, Default)]
struct Heard(Arc<Mutex<Vec<(u32, u32, RemovalCause)>>>);

impl Heard {
    fn listener(&self) -> impl Fn(Arc<u32>, u32, RemovalCause) + use<> {
        let heard = self.clone();
        move |key, value, cause| heard.0.lock().unwrap().push((*key, value, cause))
    }

    fn take(&self) -> Vec<(u32, u32, RemovalCause)> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}
