//! See [`fracache_fuzz::query`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fracache_fuzz::query(input));
