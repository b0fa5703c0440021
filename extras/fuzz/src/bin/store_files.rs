//! See [`fracache_fuzz::store_files`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fracache_fuzz::store_files(input));
