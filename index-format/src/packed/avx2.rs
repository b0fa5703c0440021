//! Unpacks and sums eight fields at once.
//!
//! Eight fields of `w` bits are exactly `w` bytes, so each eight start on a byte, and one pair of
//! permutations and shifts serves a whole group.
#![expect(unsafe_code, reason = "vector loads and stores")]

use super::frame::{Frame, Group, Word};
use crate::Damage;
use crate::varint::avx2::{last_lane, running_sums};
use std::arch::x86_64::*;
use std::mem::MaybeUninit;

/// Up to this width, the sum of eight differences fits a signed 32-bit lane. Zigzag adds a bit.
const NARROW_BITS: usize = 28;

/// Proof that the processor has the instructions.
#[derive(Clone, Copy)]
pub(super) struct Kernel(());

impl Kernel {
    pub(super) fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }

    pub(super) fn unpack_u32(
        self,
        frame: Frame<'_, u32>,
        values: &mut Vec<u32>,
    ) -> Result<(), Damage> {
        // SAFETY: `self` exists only where the feature does.
        unsafe { unpack_u32(frame, values) }
    }

    pub(super) fn unpack_u64(
        self,
        frame: Frame<'_, u64>,
        values: &mut Vec<u64>,
    ) -> Result<(), Damage> {
        // SAFETY: `self` exists only where the feature does.
        unsafe { unpack_u64(frame, values) }
    }
}

#[target_feature(enable = "avx2")]
fn unpack_u32(frame: Frame<'_, u32>, values: &mut Vec<u32>) -> Result<(), Damage> {
    let mut base = _mm256_set1_epi32(frame.start.cast_signed());
    let (mut rooms, mut filled) =
        (values.spare_capacity_mut().as_chunks_mut::<32>().0.iter_mut(), 0);
    frame.for_each_group(|group| {
        let Some(room) = rooms.next() else { return };
        filled += room.len();
        if group.width == 32 {
            base = _mm256_set1_epi32(copy_values(group, room).cast_signed());
            return;
        }
        for (eight, room) in room.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let sums = narrow_sums(group, eight);
            store(room, _mm256_add_epi32(base, sums));
            base = _mm256_add_epi32(base, last_lane(sums));
        }
    })?;
    // SAFETY: that many values were stored in the spare capacity.
    unsafe { values.set_len(values.len() + filled) };
    Ok(())
}

#[target_feature(enable = "avx2")]
fn unpack_u64(frame: Frame<'_, u64>, values: &mut Vec<u64>) -> Result<(), Damage> {
    let mut base = _mm256_set1_epi64x(frame.start.cast_signed());
    let (mut rooms, mut filled) =
        (values.spare_capacity_mut().as_chunks_mut::<64>().0.iter_mut(), 0);
    frame.for_each_group(|group| {
        let Some(room) = rooms.next() else { return };
        filled += room.len();
        if group.width == 64 {
            base = _mm256_set1_epi64x(copy_values(group, room).cast_signed());
            return;
        }
        let rooms = room.as_chunks_mut::<4>().0.as_chunks_mut::<2>().0.iter_mut().enumerate();
        let mut put = |[first, second]: &mut [[MaybeUninit<u64>; 4]; 2], low, high| {
            store(first, _mm256_add_epi64(base, low));
            store(second, _mm256_add_epi64(base, high));
            base = _mm256_add_epi64(base, _mm256_permute4x64_epi64::<0xff>(high));
        };
        if group.width <= NARROW_BITS + usize::from(group.is_zigzag) {
            for (eight, room) in rooms {
                let sums = narrow_sums(group, eight);
                let low = _mm256_cvtepi32_epi64(_mm256_castsi256_si128(sums));
                put(room, low, _mm256_cvtepi32_epi64(_mm256_extracti128_si256::<1>(sums)));
            }
        } else {
            for (eight, room) in rooms {
                let (low, high) = (wide_sums(group, eight, 0), wide_sums(group, eight, 1));
                put(room, low, _mm256_add_epi64(high, _mm256_permute4x64_epi64::<0xff>(low)));
            }
        }
    })?;
    // SAFETY: that many values were stored in the spare capacity.
    unsafe { values.set_len(values.len() + filled) };
    Ok(())
}

/// Fills `room` from a group of full width, and returns the last value.
#[inline]
fn copy_values<W: Word>(group: Group<'_>, room: &mut [MaybeUninit<W>]) -> W {
    for (slot, bytes) in room.iter_mut().zip(group.window.chunks_exact(W::BYTES)) {
        slot.write(W::from_bytes(bytes));
    }
    W::from_bytes(&group.window[(W::BITS - 1) * W::BYTES..])
}

/// The running sums of eight differences of under 32 bits. What depends on the width alone is
/// hoisted out of the caller's loop.
#[inline]
#[target_feature(enable = "avx2")]
fn narrow_sums(group: Group<'_>, eight: usize) -> __m256i {
    let (width, one) = (group.width % 32, _mm256_set1_epi32(1));
    let bits = _mm256_mullo_epi16(
        _mm256_set1_epi32(width as i32),
        _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7),
    );
    let (word, shift) =
        (_mm256_srli_epi32::<5>(bits), _mm256_and_si256(bits, _mm256_set1_epi32(31)));
    let words = load(&group.window[eight * width..]);
    let low = _mm256_srlv_epi32(_mm256_permutevar8x32_epi32(words, word), shift);
    let high = _mm256_sllv_epi32(
        _mm256_permutevar8x32_epi32(words, _mm256_add_epi32(word, one)),
        _mm256_sub_epi32(_mm256_set1_epi32(32), shift),
    );
    let mask = _mm256_set1_epi32(((1u32 << width) - 1).cast_signed());
    let mut fields = _mm256_and_si256(_mm256_or_si256(low, high), mask);
    if group.is_zigzag {
        let sign = _mm256_sub_epi32(_mm256_setzero_si256(), _mm256_and_si256(fields, one));
        fields = _mm256_xor_si256(_mm256_srli_epi32::<1>(fields), sign);
    }
    running_sums(fields)
}

/// The running sums of the first or second `half` of eight differences of under 64 bits.
#[inline]
#[target_feature(enable = "avx2")]
fn wide_sums(group: Group<'_>, eight: usize, half: usize) -> __m256i {
    let (width, one) = (group.width % 64, _mm256_set1_epi64x(1));
    let first_bit = half * 4 * width;
    let bit = |lane: usize| (first_bit % 8 + lane * width) as i64;
    let bits = _mm256_setr_epi64x(bit(0), bit(1), bit(2), bit(3));
    let shift = _mm256_and_si256(bits, _mm256_set1_epi64x(63));
    // The permutation moves 32-bit lanes, so each word is named by its two halves.
    let even = _mm256_slli_epi64::<1>(_mm256_srli_epi64::<6>(bits));
    let word = _mm256_or_si256(even, _mm256_slli_epi64::<32>(_mm256_add_epi64(even, one)));
    let words = load(&group.window[eight * width + first_bit / 8..]);
    let low = _mm256_srlv_epi64(_mm256_permutevar8x32_epi32(words, word), shift);
    let high = _mm256_sllv_epi64(
        _mm256_permutevar8x32_epi32(words, _mm256_add_epi32(word, _mm256_set1_epi32(2))),
        _mm256_sub_epi64(_mm256_set1_epi64x(64), shift),
    );
    let mask = _mm256_set1_epi64x(((1u64 << width) - 1).cast_signed());
    let mut fields = _mm256_and_si256(_mm256_or_si256(low, high), mask);
    if group.is_zigzag {
        let sign = _mm256_sub_epi64(_mm256_setzero_si256(), _mm256_and_si256(fields, one));
        fields = _mm256_xor_si256(_mm256_srli_epi64::<1>(fields), sign);
    }
    let twos = _mm256_add_epi64(fields, _mm256_slli_si256::<8>(fields));
    let second = _mm256_permute4x64_epi64::<0x55>(twos);
    _mm256_add_epi64(twos, _mm256_blend_epi32::<0x0f>(second, _mm256_setzero_si256()))
}

#[inline]
#[target_feature(enable = "avx2")]
fn load(bytes: &[u8]) -> __m256i {
    // SAFETY: the slice has the vector's 32 bytes.
    unsafe { _mm256_loadu_si256(bytes[..32].as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn store<W: Word, const LANES: usize>(room: &mut [MaybeUninit<W>; LANES], lanes: __m256i) {
    const { assert!(LANES * W::BYTES == size_of::<__m256i>()) };
    // SAFETY: the room is the size of the vector, and any bits are a valid word.
    unsafe { _mm256_storeu_si256(room.as_mut_ptr().cast(), lanes) }
}
