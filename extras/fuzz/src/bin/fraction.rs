//! See [`fracache_fuzz::fraction`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fracache_fuzz::fraction(input));
