//! The loops that send requests to a cache, the same for every subject.

use super::keys::Request;
use std::ops::AddAssign;

/// What is done with each request.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    /// One call that reads the key, and loads it if it is absent.
    LoadThrough,
    /// A look-up, and then an insert if it found nothing.
    Aside,
    /// A look-up alone.
    LookUp,
    /// Three requests load through, and the fourth overwrites its key.
    QuarterWrites,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Tally {
    pub(super) writes: u64,
    pub(super) misses: u64,
    /// The first byte of each value that was read or written, summed.
    pub(super) checksum: u64,
}

/// A cache under test. It takes requests in batches, so that a dynamic call costs next to nothing.
pub(super) trait Subject<K>: Send + Sync {
    fn serve(&self, access: Access, requests: &[Request<K>]) -> Tally;
}

/// A cache's own calls. Each returns the first byte of the value.
pub(super) trait Calls<K>: Send + Sync {
    fn look_up(&self, request: &Request<K>) -> Option<u8>;
    fn store(&self, request: &Request<K>) -> u8;

    /// A cache that has no such call looks up and then stores.
    #[inline]
    fn load_through(&self, request: &Request<K>, misses: &mut u64) -> u8 {
        look_aside(self, request, misses)
    }
}

/// Makes a subject of a cache, with one call for each request.
pub(super) struct CallByCall<C>(pub(super) C);

impl<K, C: Calls<K>> Subject<K> for CallByCall<C> {
    fn serve(&self, access: Access, requests: &[Request<K>]) -> Tally {
        let cache = &self.0;
        let mut writes = 0;
        let mut misses = 0;
        let mut checksum = 0;
        match access {
            Access::LoadThrough => {
                for request in requests {
                    checksum += u64::from(cache.load_through(request, &mut misses));
                }
            }
            Access::Aside => {
                for request in requests {
                    checksum += u64::from(look_aside(cache, request, &mut misses));
                }
            }
            Access::LookUp => {
                for request in requests {
                    match cache.look_up(request) {
                        Some(byte) => checksum += u64::from(byte),
                        None => misses += 1,
                    }
                }
            }
            Access::QuarterWrites => {
                for (at, request) in requests.iter().enumerate() {
                    if at % 4 == 3 {
                        writes += 1;
                        checksum += u64::from(cache.store(request));
                    } else {
                        checksum += u64::from(cache.load_through(request, &mut misses));
                    }
                }
            }
        }
        Tally { writes, misses, checksum }
    }
}

#[inline]
fn look_aside<K>(cache: &(impl Calls<K> + ?Sized), request: &Request<K>, misses: &mut u64) -> u8 {
    match cache.look_up(request) {
        Some(byte) => byte,
        None => {
            *misses += 1;
            cache.store(request)
        }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.writes += other.writes;
        self.misses += other.misses;
        self.checksum += other.checksum;
    }
}
