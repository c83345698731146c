//! Chooses the instruction set at run time.

use std::sync::OnceLock;

use super::plain::Plain;

/// One of the instruction sets that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Simd {
    #[cfg(target_arch = "x86_64")]
    Avx512(super::x86::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(super::x86::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(super::arm::Neon),
    Plain(Plain),
}

static CHOSEN: OnceLock<Simd> = OnceLock::new();

impl Simd {
    /// The widest first.
    pub fn available() -> Vec<Self> {
        let found = [
            #[cfg(target_arch = "x86_64")]
            super::x86::Avx512::detect().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            super::x86::Avx2::detect().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            super::arm::Neon::detect().map(Self::Neon),
            Some(Self::Plain(Plain)),
        ];
        found.into_iter().flatten().collect()
    }

    /// What every kernel runs on: the widest, unless another was chosen first.
    #[inline]
    pub fn current() -> Self {
        *CHOSEN.get_or_init(|| Self::available()[0])
    }

    /// Takes effect only before the first kernel has run.
    pub fn choose(self) {
        CHOSEN.get_or_init(|| self);
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
            Self::Plain(_) => "plain",
        }
    }
}

/// `vectorized!(|isa| body)` compiles `body` once for each instruction set and runs the current one.
macro_rules! vectorized {
    (|$isa:ident| $body:expr) => {
        $crate::parallel::vectorized!($crate::parallel::Simd::current(), |$isa| $body)
    };
    ($simd:expr, |$isa:ident| $body:expr) => {
        match $simd {
            #[cfg(target_arch = "x86_64")]
            $crate::parallel::Simd::Avx512($isa) => $crate::parallel::vectorized!(@run $isa $body),
            #[cfg(target_arch = "x86_64")]
            $crate::parallel::Simd::Avx2($isa) => $crate::parallel::vectorized!(@run $isa $body),
            #[cfg(target_arch = "aarch64")]
            $crate::parallel::Simd::Neon($isa) => $crate::parallel::vectorized!(@run $isa $body),
            $crate::parallel::Simd::Plain($isa) => $crate::parallel::vectorized!(@run $isa $body),
        }
    };
    (@run $isa:ident $body:expr) => {
        $crate::parallel::Isa::run($isa, #[inline(always)] || $body)
    };
}
pub(crate) use vectorized;
