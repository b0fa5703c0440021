//! Seeded damage.

use fastrand::Rng;

/// Cuts a file short, flips a bit of it, or writes an extreme number into it.
pub fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    // Half of the damage falls near the end, where the registry is.
    let at = if rng.bool() {
        rng.usize(..bytes.len())
    } else {
        bytes.len() - 1 - rng.usize(..bytes.len().min(600))
    };
    let huge = [u32::MAX, i32::MAX as u32, 200 << 20, 1 << 24, 0][rng.usize(..5)].to_le_bytes();
    match rng.u32(..8) {
        0 => bytes.truncate(at),
        1..4 => bytes[at..].iter_mut().zip(huge).for_each(|(old, new)| *old = new),
        _ => bytes[at] ^= 1 << rng.u32(..8),
    }
}
