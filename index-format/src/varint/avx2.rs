//! Decodes the varints of eight bytes at once, after Plaisance, Kurz and Lemire's Masked VByte.
//!
//! The bytes' continuation bits pick a shuffle that gives each varint a 32-bit lane. Varints of
//! over four bytes, the last few bytes, and anything that may be an error are left to the caller.
#![expect(unsafe_code, reason = "vector loads and stores")]

use super::Lists;
use std::arch::x86_64::*;
use std::mem::MaybeUninit;

const LANES: usize = 8;
/// The continuation bits of this many bytes are gathered at once, which keeps the wait for one
/// group's length off the path to the next.
const STRETCH: usize = 64;
/// Sums are kept below this. A delta has at most 28 bits, so the first sum to leave that range has
/// its sign bit set, and is -1 only if it is truly -1.
const SAFE_SUM: u32 = 1 << 31;

/// From this many lists in a stretch on, the next is decoded one varint at a time.
const MANY_LISTS: usize = 4;

/// Proof that the processor has the instructions.
#[derive(Clone, Copy)]
pub(super) struct Kernel(());

impl Kernel {
    pub(super) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2"))
        .then_some(Self(()))
    }

    pub(super) fn deltas(self, rest: &mut &[u8], sum: &mut u64, values: &mut Vec<u64>) {
        // SAFETY: `self` exists only where the features do.
        unsafe { deltas(rest, sum, values) }
    }

    pub(super) fn lists(self, rest: &mut &[u8], sum: &mut u32, lists: &mut Lists) {
        // SAFETY: `self` exists only where the features do.
        unsafe { self::lists(rest, sum, lists) }
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2")]
fn deltas(rest: &mut &[u8], sum: &mut u64, values: &mut Vec<u64>) {
    let mut base = _mm256_set1_epi64x(sum.cast_signed());
    while let Some(stretch) = rest.first_chunk::<STRETCH>()
        && let Some(room) = values.spare_capacity_mut().first_chunk_mut::<STRETCH>()
    {
        let continuations = continuation_bits(stretch);
        let (mut at, mut count) = (0, 0);
        for _ in 0..STRETCH / LANES {
            let pattern = usize::from((continuations >> at) as u8);
            let sums = group_sums(stretch, at, pattern);
            let low = _mm256_add_epi64(base, _mm256_cvtepi32_epi64(_mm256_castsi256_si128(sums)));
            let high =
                _mm256_add_epi64(base, _mm256_cvtepi32_epi64(_mm256_extracti128_si256::<1>(sums)));
            // SAFETY: each value took a byte, so `count <= at`, and eight more fit the room.
            unsafe {
                _mm256_storeu_si256(room.as_mut_ptr().add(count).cast(), low);
                _mm256_storeu_si256(room.as_mut_ptr().add(count + 4).cast(), high);
            }
            base = _mm256_add_epi64(
                base,
                _mm256_cvtepi32_epi64(_mm256_castsi256_si128(last_lane(sums))),
            );
            count += usize::from(GROUPS.varints[pattern]);
            at += usize::from(GROUPS.bytes[pattern]);
        }
        // SAFETY: that many values were stored in the spare capacity.
        unsafe { values.set_len(values.len() + count) };
        *rest = &rest[at..];
        if at == 0 {
            break;
        }
    }
    *sum = _mm256_extract_epi64::<0>(base).cast_unsigned();
}

#[target_feature(enable = "avx2,bmi1,bmi2")]
fn lists(rest: &mut &[u8], sum: &mut u32, Lists { values, ends }: &mut Lists) {
    if *sum >= SAFE_SUM {
        return;
    }
    let mut base = _mm256_set1_epi32(sum.cast_signed());
    let mut lists_are_short = false;
    while let Some(stretch) = rest.first_chunk::<STRETCH>()
        && let len = values.len()
        && let Some(room) = values.spare_capacity_mut().first_chunk_mut::<STRETCH>()
    {
        let continuations = continuation_bits(stretch);
        let (mut at, mut count) = (0, 0);
        let lists_before = ends.len();
        if continuations == 0 && small_steps(stretch, &mut base, room) {
            (at, count) = (STRETCH, STRETCH);
        } else if lists_are_short {
            (at, count) = one_by_one(stretch, continuations, &mut base, room, |count| {
                ends.push((len + count) as u32)
            });
        }
        // A fixed number of groups, so that the loop's end is predicted. Each takes at most eight
        // bytes, and one that can take none is harmlessly repeated.
        for _ in 0..if at == 0 { STRETCH / LANES } else { 0 } {
            let pattern = usize::from((continuations >> at) as u8);
            let sums = _mm256_add_epi32(base, group_sums(stretch, at, pattern));
            // SAFETY: each value took a byte, so `count <= at`, and eight more fit the room.
            unsafe { _mm256_storeu_si256(room.as_mut_ptr().add(count).cast(), sums) };
            let unusual = sign_bits(sums);
            if unusual == 0 {
                base = last_lane(sums);
                count += usize::from(GROUPS.varints[pattern]);
                at += usize::from(GROUPS.bytes[pattern]);
                continue;
            }
            let lane = unusual.trailing_zeros();
            let is_marker = sign_bits(_mm256_cmpeq_epi32(sums, _mm256_set1_epi32(-1))) >> lane & 1;
            if lane > 0 {
                base = _mm256_permutevar8x32_epi32(sums, _mm256_set1_epi32(lane.cast_signed() - 1));
            }
            count += lane as usize;
            if is_marker == 1 {
                ends.push((len + count) as u32);
            }
            // Skips as many varints as were taken: each ends at a clear continuation bit.
            let taken = _pdep_u32((1 << (lane + is_marker)) - 1, !pattern as u32);
            at += (u32::BITS - taken.leading_zeros()) as usize;
        }
        // SAFETY: that many values were stored in the spare capacity.
        unsafe { values.set_len(len + count) };
        lists_are_short = ends.len() - lists_before >= MANY_LISTS;
        *rest = &rest[at..];
        if at == 0 {
            break;
        }
    }
    *sum = _mm256_extract_epi32::<0>(base).cast_unsigned();
}

/// For lists of a LID or two, where each end marker would stall the vector path. Returns the bytes
/// and the values taken.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2")]
fn one_by_one(
    stretch: &[u8; STRETCH],
    continuations: u64,
    base: &mut __m256i,
    room: &mut [MaybeUninit<u32>; STRETCH],
    mut end_list: impl FnMut(usize),
) -> (usize, usize) {
    let (mut at, mut count, mut sum) = (0, 0, _mm256_extract_epi32::<0>(*base));
    let mut last_bytes = !continuations;
    while let Some(&bytes) = stretch.get(at..).and_then(<[u8]>::first_chunk)
        && let len @ ..=4 = last_bytes.trailing_zeros() + 1 - at as u32
    {
        let zigzag =
            _pext_u32(_bzhi_u32(u32::from_le_bytes(bytes), 8 * len), 0x7f7f_7f7f).cast_signed();
        match sum.wrapping_add(zigzag >> 1 ^ -(zigzag & 1)) {
            -1 => end_list(count),
            next @ 0.. => {
                room[count].write(next.cast_unsigned());
                (sum, count) = (next, count + 1);
            }
            _ => break,
        }
        at = last_bytes.trailing_zeros() as usize + 1;
        last_bytes &= last_bytes - 1;
    }
    *base = _mm256_set1_epi32(sum);
    (at, count)
}

/// Decodes 64 one-byte varints, which is what dense lists are made of. False, with nothing done,
/// if a delta is negative or the sum is near its limit.
#[inline]
#[target_feature(enable = "avx2")]
fn small_steps(
    stretch: &[u8; STRETCH],
    base: &mut __m256i,
    room: &mut [MaybeUninit<u32>; STRETCH],
) -> bool {
    let halves = load_halves(stretch);
    let is_near_limit =
        _mm256_extract_epi32::<0>(*base).cast_unsigned() >= SAFE_SUM - 64 * STRETCH as u32;
    if is_near_limit
        || _mm256_testz_si256(_mm256_or_si256(halves[0], halves[1]), _mm256_set1_epi8(1)) == 0
    {
        return false;
    }
    for (half, room) in halves.into_iter().zip(room.as_chunks_mut::<32>().0) {
        // Steps are below 64, so the running sums of four of them still fit a byte each.
        let steps = _mm256_srli_epi32::<1>(half);
        let twos = _mm256_add_epi32(steps, _mm256_slli_epi32::<8>(steps));
        let fours = _mm256_add_epi32(twos, _mm256_slli_epi32::<16>(twos));
        let totals = _mm256_srli_epi32::<24>(fours);
        let running = running_sums(totals);
        let starts = _mm256_add_epi32(*base, _mm256_sub_epi32(running, totals));
        *base = _mm256_add_epi32(*base, last_lane(running));
        let (low, high) = (_mm256_castsi256_si128(fours), _mm256_extracti128_si256::<1>(fours));
        let eights = [low, _mm_srli_si128::<8>(low), high, _mm_srli_si128::<8>(high)];
        for ((first, eight), room) in
            (0..).step_by(2).zip(eights).zip(room.as_chunks_mut::<LANES>().0)
        {
            let lanes = _mm256_set_m128i(_mm_set1_epi32(first + 1), _mm_set1_epi32(first));
            let sums = _mm256_add_epi32(
                _mm256_cvtepu8_epi32(eight),
                _mm256_permutevar8x32_epi32(starts, lanes),
            );
            // SAFETY: the chunk has room for eight values.
            unsafe { _mm256_storeu_si256(room.as_mut_ptr().cast(), sums) };
        }
    }
    true
}

#[inline]
#[target_feature(enable = "avx2")]
fn load_halves(stretch: &[u8; STRETCH]) -> [__m256i; 2] {
    // SAFETY: two loads of 32 bytes, from 64.
    unsafe {
        [
            _mm256_loadu_si256(stretch.as_ptr().cast()),
            _mm256_loadu_si256(stretch[32..].as_ptr().cast()),
        ]
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn continuation_bits(stretch: &[u8; STRETCH]) -> u64 {
    let [low, high] = load_halves(stretch);
    u64::from(_mm256_movemask_epi8(low).cast_unsigned())
        | u64::from(_mm256_movemask_epi8(high).cast_unsigned()) << 32
}

/// The running sums of the group's varints. Unused lanes repeat the last sum.
#[inline]
#[target_feature(enable = "avx2")]
fn group_sums(stretch: &[u8; STRETCH], at: usize, pattern: usize) -> __m256i {
    let group = stretch[at.min(STRETCH - LANES)..]
        .first_chunk()
        .map_or(0, |&bytes| i64::from_le_bytes(bytes));
    // SAFETY: a shuffle is 32 bytes.
    let shuffle = unsafe { _mm256_loadu_si256(GROUPS.shuffles[pattern].as_ptr().cast()) };
    let bytes = _mm256_shuffle_epi8(_mm256_set1_epi64x(group), shuffle);
    let septets = _mm256_and_si256(bytes, _mm256_set1_epi8(0x7f));
    let pairs = _mm256_maddubs_epi16(_mm256_set1_epi16(0x8001u16.cast_signed()), septets);
    let zigzag = _mm256_madd_epi16(pairs, _mm256_set1_epi32(0x4000_0001));
    let sign = _mm256_srai_epi32::<31>(_mm256_slli_epi32::<31>(zigzag));
    running_sums(_mm256_xor_si256(_mm256_srli_epi32::<1>(zigzag), sign))
}

#[inline]
#[target_feature(enable = "avx2")]
pub(crate) fn running_sums(deltas: __m256i) -> __m256i {
    let twos = _mm256_add_epi32(deltas, _mm256_slli_si256::<4>(deltas));
    let fours = _mm256_add_epi32(twos, _mm256_slli_si256::<8>(twos));
    let half_totals = _mm256_shuffle_epi32::<0xff>(fours);
    _mm256_add_epi32(fours, _mm256_permute2x128_si256::<0x08>(half_totals, half_totals))
}

#[inline]
#[target_feature(enable = "avx2")]
pub(crate) fn last_lane(lanes: __m256i) -> __m256i {
    _mm256_permutevar8x32_epi32(lanes, _mm256_set1_epi32(LANES as i32 - 1))
}

#[inline]
#[target_feature(enable = "avx2")]
fn sign_bits(lanes: __m256i) -> u32 {
    _mm256_movemask_ps(_mm256_castsi256_ps(lanes)).cast_unsigned()
}

/// For each pattern of eight continuation bits, the leading varints that fit a lane.
#[repr(C, align(32))]
struct Groups {
    shuffles: [[u8; 4 * LANES]; 256],
    varints: [u8; 256],
    bytes: [u8; 256],
}

static GROUPS: Groups = {
    const ZERO: u8 = 0x80;
    let mut groups =
        Groups { shuffles: [[ZERO; 4 * LANES]; 256], varints: [0; 256], bytes: [0; 256] };
    let mut pattern = 0;
    while pattern < 256 {
        let (mut lane, mut start) = (0, 0);
        loop {
            let len = (pattern as u32 >> start).trailing_ones() as usize + 1;
            if len > 4 || start + len > LANES {
                break;
            }
            let mut byte = 0;
            while byte < len {
                groups.shuffles[pattern][4 * lane + byte] = (start + byte) as u8;
                byte += 1;
            }
            (lane, start) = (lane + 1, start + len);
        }
        (groups.varints[pattern], groups.bytes[pattern]) = (lane as u8, start as u8);
        pattern += 1;
    }
    groups
};
