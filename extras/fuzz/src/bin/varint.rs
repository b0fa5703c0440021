//! See [`fracache_fuzz::varint`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fracache_fuzz::varint(input));
