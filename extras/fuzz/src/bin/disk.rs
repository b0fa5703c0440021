//! See [`fracache_fuzz::disk`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fracache_fuzz::disk(input));
