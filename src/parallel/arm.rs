//! NEON.
//!
//! SAFETY, for every intrinsic here: it touches registers only, and is reached only through a
//! [`Pack`] that a token made. `detect` alone makes tokens.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::isa::Isa;
use super::lanes::{Pack, Tile, register};

// `max` and `min` compare and select, so that zeros and NaNs come out as on the other paths.
register!(float32x4_t, f32, |a, b| {
    add: unsafe { vaddq_f32(a, b) },
    sub: unsafe { vsubq_f32(a, b) },
    mul: unsafe { vmulq_f32(a, b) },
    div: unsafe { vdivq_f32(a, b) },
    max: unsafe { vbslq_f32(vcgtq_f32(a, b), a, b) },
    min: unsafe { vbslq_f32(vcltq_f32(a, b), a, b) },
});

register!(float64x2_t, f64, |a, b| {
    add: unsafe { vaddq_f64(a, b) },
    sub: unsafe { vsubq_f64(a, b) },
    mul: unsafe { vmulq_f64(a, b) },
    div: unsafe { vdivq_f64(a, b) },
    max: unsafe { vbslq_f64(vcgtq_f64(a, b), a, b) },
    min: unsafe { vbslq_f64(vcltq_f64(a, b), a, b) },
});

#[derive(Clone, Copy, Debug)]
pub struct Neon(());

impl Neon {
    pub fn detect() -> Option<Self> {
        cfg!(target_feature = "neon").then_some(Self(()))
    }
}

impl Isa for Neon {
    type F32 = Pack<float32x4_t, 4>;
    type F64 = Pack<float64x2_t, 8>;

    #[inline(never)]
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[inline(always)]
    fn single(self, tile: Tile<f32>) -> Self::F32 {
        Pack(cast(tile))
    }

    #[inline(always)]
    fn double(self, tile: Tile<f64>) -> Self::F64 {
        Pack(cast(tile))
    }
}
