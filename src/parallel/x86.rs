//! AVX-512 and AVX2.
//!
//! SAFETY, for every intrinsic here: it touches registers only, so it is sound wherever the
//! processor has its instruction set. It is reached only through a token, or through a [`Pack`] that
//! a token made, and `detect` alone makes tokens.

use std::arch::asm;
use std::arch::x86_64::*;

use bytemuck::cast;

use super::isa::Isa;
use super::lanes::{Bf16, Pack, Picks, Tile, register};

macro_rules! intrinsics {
    ($register:ty, $scalar:ty: $add:ident $sub:ident $mul:ident $div:ident $max:ident $min:ident $($more:item)?) => {
        register!($register, $scalar, |a, b| {
            add: unsafe { $add(a, b) },
            sub: unsafe { $sub(a, b) },
            mul: unsafe { $mul(a, b) },
            div: unsafe { $div(a, b) },
            max: unsafe { $max(a, b) },
            min: unsafe { $min(a, b) },
        } $($more)?);
    };
}

/// The picks that turn each row of four lanes by one or three places. The lane that wraps round is the second operand's.
const fn along_rows(places: u8) -> [i64; 2] {
    let (mut halves, mut lane) = ([0; 2], 0u8);
    while lane < 16 {
        let wraps = lane % 4 == if places == 1 { 3 } else { 0 };
        let pick = 16 * wraps as u8 + lane / 4 * 4 + (lane + places) % 4;
        halves[lane as usize / 8] |= (pick as i64) << (8 * (lane % 8));
        lane += 1;
    }
    halves
}

/// In each row, the four lanes that start so many `PLACES` into `lower` and go on in `upper`. The compiler would turn the
/// intrinsic into two shuffles.
#[inline]
#[target_feature(enable = "avx2")]
fn align<const PLACES: usize>(lower: __m256, upper: __m256) -> __m256 {
    let aligned;
    unsafe {
        asm!(
            "vpalignr {}, {}, {}, {}",
            lateout(ymm_reg) aligned, in(ymm_reg) upper, in(ymm_reg) lower, const 4 * PLACES,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    aligned
}

intrinsics!(__m256, f32: _mm256_add_ps _mm256_sub_ps _mm256_mul_ps _mm256_div_ps _mm256_max_ps _mm256_min_ps
    /// Each half of the result takes lanes from all four registers, and blends them by the high bits of its picks.
    /// With constant picks the compiler keeps only the shuffles that are needed.
    #[inline(always)]
    fn pick<const N: usize>(first: [Self; N], second: [Self; N], picks: &Picks) -> [Self; N] {
        let (mut picked, halves) = (first, cast::<_, [i64; 2]>(*picks));
        if halves == const { along_rows(3) } {
            picked[..2].copy_from_slice(&unsafe { [align::<3>(second[0], first[0]), align::<3>(second[1], first[1])] });
            return picked;
        } else if halves == const { along_rows(1) } {
            picked[..2].copy_from_slice(&unsafe { [align::<1>(first[0], second[0]), align::<1>(first[1], second[1])] });
            return picked;
        }
        for (picked, half) in picked.iter_mut().zip(halves) {
            unsafe {
                let lanes = _mm256_cvtepu8_epi32(cast([half, 0]));
                let (is_upper, is_second) = (cast(_mm256_slli_epi32::<28>(lanes)), cast(_mm256_slli_epi32::<27>(lanes)));
                let (a, b) = (_mm256_permutevar8x32_ps(first[0], lanes), _mm256_permutevar8x32_ps(first[1], lanes));
                let (c, d) = (_mm256_permutevar8x32_ps(second[0], lanes), _mm256_permutevar8x32_ps(second[1], lanes));
                *picked = _mm256_blendv_ps(_mm256_blendv_ps(a, b, is_upper), _mm256_blendv_ps(c, d, is_upper), is_second);
            }
        }
        picked
    }
);
intrinsics!(__m256d, f64: _mm256_add_pd _mm256_sub_pd _mm256_mul_pd _mm256_div_pd _mm256_max_pd _mm256_min_pd);
intrinsics!(__m512d, f64: _mm512_add_pd _mm512_sub_pd _mm512_mul_pd _mm512_div_pd _mm512_max_pd _mm512_min_pd);
intrinsics!(__m512, f32: _mm512_add_ps _mm512_sub_ps _mm512_mul_ps _mm512_div_ps _mm512_max_ps _mm512_min_ps
    #[inline(always)]
    fn pick<const N: usize>(mut first: [Self; N], second: [Self; N], picks: &Picks) -> [Self; N] {
        first[0] = unsafe { _mm512_permutex2var_ps(first[0], _mm512_cvtepu8_epi32(cast(*picks)), second[0]) };
        first
    }
);

/// The bits of an `f32` that a [`Bf16`] keeps.
const UPPER: i32 = -1 << 16;

/// Rounds the two halves of a tile, as [`Bf16::round`] does.
#[inline(always)]
fn pack([low, high]: [__m256i; 2]) -> Tile<Bf16> {
    unsafe {
        let half = _mm256_set1_epi32(0x8000);
        let (low, high) = (_mm256_srli_epi32::<16>(_mm256_add_epi32(low, half)), _mm256_add_epi32(high, half));
        cast(_mm256_blend_epi16::<0b1010_1010>(low, high))
    }
}

/// Defines a token, and the part of [`Isa`] that is the same for every width.
macro_rules! token {
    ($name:ident, [$($feature:tt),+], $single:ty, $double:ty, { $($conversion:item)+ }) => {
        #[derive(Clone, Copy, Debug)]
        pub struct $name(());

        impl $name {
            pub fn detect() -> Option<Self> {
                ($(is_x86_feature_detected!($feature))&&+).then_some(Self(()))
            }
        }

        impl Isa for $name {
            type F32 = $single;
            type F64 = $double;

            #[inline(always)]
            fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
                $(#[target_feature(enable = $feature)])+
                fn enabled<R>(kernel: impl FnOnce() -> R) -> R {
                    kernel()
                }
                // SAFETY: `self` exists only if `detect` found these features.
                unsafe { enabled(kernel) }
            }

            #[inline(always)]
            fn single(self, tile: Tile<f32>) -> Self::F32 {
                Pack(cast(tile))
            }

            #[inline(always)]
            fn double(self, tile: Tile<f64>) -> Self::F64 {
                Pack(cast(tile))
            }

            #[inline(always)]
            fn prefetch<T>(self, items: &[T], index: usize) {
                for line in 0..size_of::<T>().div_ceil(64) {
                    // SAFETY: a prefetch is only a hint, and never faults.
                    unsafe { _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(index).cast::<i8>().wrapping_add(64 * line)) }
                }
            }

            $(#[inline(always)] $conversion)+
        }
    };
}

token!(Avx512, ["avx512f", "avx512dq", "avx512bw", "avx512vl", "popcnt"], Pack<__m512, 1>, Pack<__m512d, 2>, {
    fn widen(self, lanes: Self::F32) -> Self::F64 {
        let [low, high]: [__m256; 2] = cast(lanes.0);
        unsafe { Pack([_mm512_cvtps_pd(low), _mm512_cvtps_pd(high)]) }
    }

    fn narrow(self, Pack([low, high]): Self::F64) -> Self::F32 {
        unsafe { Pack([_mm512_insertf32x8::<1>(_mm512_castps256_ps512(_mm512_cvtpd_ps(low)), _mm512_cvtpd_ps(high))]) }
    }

    fn unpack(self, tile: Tile<Bf16>) -> Self::F32 {
        let shifts: __m512i = cast([[16u32; 8], [0; 8]]);
        unsafe {
            let shifted = _mm512_sllv_epi32(_mm512_broadcast_i32x8(cast(tile)), shifts);
            Pack([cast(_mm512_and_si512(shifted, _mm512_set1_epi32(UPPER)))])
        }
    }

    fn pack(self, lanes: Self::F32) -> Tile<Bf16> {
        pack(cast(lanes.0))
    }
});

token!(Avx2, ["avx2", "popcnt"], Pack<__m256, 2>, Pack<__m256d, 4>, {
    fn widen(self, lanes: Self::F32) -> Self::F64 {
        let [a, b, c, d]: [__m128; 4] = cast(lanes.0);
        unsafe { Pack([_mm256_cvtps_pd(a), _mm256_cvtps_pd(b), _mm256_cvtps_pd(c), _mm256_cvtps_pd(d)]) }
    }

    fn narrow(self, Pack([a, b, c, d]): Self::F64) -> Self::F32 {
        unsafe {
            let low = _mm256_set_m128(_mm256_cvtpd_ps(b), _mm256_cvtpd_ps(a));
            Pack([low, _mm256_set_m128(_mm256_cvtpd_ps(d), _mm256_cvtpd_ps(c))])
        }
    }

    fn unpack(self, tile: Tile<Bf16>) -> Self::F32 {
        let pairs: __m256i = cast(tile);
        unsafe { Pack([cast(_mm256_slli_epi32::<16>(pairs)), cast(_mm256_and_si256(pairs, _mm256_set1_epi32(UPPER)))]) }
    }

    fn pack(self, lanes: Self::F32) -> Tile<Bf16> {
        pack(cast(lanes.0))
    }
});
