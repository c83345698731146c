//! The instruction set, chosen at run time, and the number types that kernels are generic over.

use std::fmt::Debug;
use std::ops::{AddAssign, Sub};
use std::sync::OnceLock;

use bytemuck::{Pod, cast};

use super::lanes::{Bf16, LANES, Lanes, Pack, Tile};

/// A token that proves that the processor has an instruction set.
pub trait Isa: Copy {
    type F32: Lanes<f32>;
    type F64: Lanes<f64>;

    /// Runs `kernel`, compiled for this instruction set. All that it calls must be `#[inline(always)]`.
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R;

    fn single(self, tile: Tile<f32>) -> Self::F32;
    fn double(self, tile: Tile<f64>) -> Self::F64;

    #[inline(always)]
    fn widen(self, lanes: Self::F32) -> Self::F64 {
        self.double(convert(lanes.tile(), f64::from))
    }

    #[inline(always)]
    fn narrow(self, lanes: Self::F64) -> Self::F32 {
        self.single(convert(lanes.tile(), |value| value as f32))
    }

    #[inline(always)]
    fn unpack(self, tile: Tile<Bf16>) -> Self::F32 {
        self.single(convert(tile, Bf16::value))
    }

    #[inline(always)]
    fn pack(self, lanes: Self::F32) -> Tile<Bf16> {
        convert(lanes.tile(), Bf16::round)
    }

    /// A hint that an item will be used soon. The index may be out of range.
    #[inline(always)]
    fn prefetch<T>(self, _items: &[T], _index: usize) {}

    #[inline(always)]
    fn load<T: Real>(self, tile: &Tile<T>) -> T::Lanes<Self> {
        T::lanes(self, *tile)
    }

    #[inline(always)]
    fn splat<T: Real>(self, value: T) -> T::Lanes<Self> {
        T::lanes(self, [value; LANES])
    }
}

#[inline(always)]
fn convert<A: Copy, B: Pod>(tile: Tile<A>, each: impl Fn(A) -> B) -> Tile<B> {
    let mut converted = [B::zeroed(); LANES];
    for lane in 0..LANES {
        converted[lane] = each(tile[lane]);
    }
    converted
}

/// Ordinary arithmetic, for any processor.
#[derive(Clone, Copy, Debug)]
pub struct Plain;

impl Isa for Plain {
    type F32 = Pack<Tile<f32>, 1>;
    type F64 = Pack<Tile<f64>, 1>;

    /// Cold, so that it is compiled for size. For speed it would take longer than all other paths together.
    #[cold]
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

/// A type in which coefficients are kept.
pub trait Stored: Pod + Send + Sync {
    /// The narrowest type to compute in that holds it exactly.
    type Wide: Real;

    fn wide(self) -> Self::Wide;
    fn read<T: Real, I: Isa>(isa: I, tile: &Tile<Self>) -> T::Lanes<I>;
}

impl Stored for Bf16 {
    type Wide = f32;

    #[inline(always)]
    fn wide(self) -> f32 {
        self.value()
    }

    #[inline(always)]
    fn read<T: Real, I: Isa>(isa: I, tile: &Tile<Self>) -> T::Lanes<I> {
        T::from_single(isa, isa.unpack(*tile))
    }
}

impl Stored for f32 {
    type Wide = f32;

    #[inline(always)]
    fn wide(self) -> f32 {
        self
    }

    #[inline(always)]
    fn read<T: Real, I: Isa>(isa: I, tile: &Tile<Self>) -> T::Lanes<I> {
        T::from_single(isa, isa.single(*tile))
    }
}

impl Stored for f64 {
    type Wide = f64;

    #[inline(always)]
    fn wide(self) -> f64 {
        self
    }

    #[inline(always)]
    fn read<T: Real, I: Isa>(isa: I, tile: &Tile<Self>) -> T::Lanes<I> {
        T::from_double(isa, isa.double(*tile))
    }
}

/// A type in which kernels compute.
pub trait Real: Stored + Debug + Default + Into<f64> + AddAssign + Sub<Output = Self> {
    type Lanes<I: Isa>: Lanes<Self>;

    /// A pattern of bits that is no number.
    const VARIES: Self;

    fn of(value: f64) -> Self;
    fn lanes<I: Isa>(isa: I, tile: Tile<Self>) -> Self::Lanes<I>;
    fn from_single<I: Isa>(isa: I, lanes: I::F32) -> Self::Lanes<I>;
    fn from_double<I: Isa>(isa: I, lanes: I::F64) -> Self::Lanes<I>;
}

impl Real for f32 {
    type Lanes<I: Isa> = I::F32;

    const VARIES: Self = Self::from_bits(u32::MAX);

    #[inline(always)]
    fn of(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn lanes<I: Isa>(isa: I, tile: Tile<Self>) -> I::F32 {
        isa.single(tile)
    }

    #[inline(always)]
    fn from_single<I: Isa>(_: I, lanes: I::F32) -> I::F32 {
        lanes
    }

    #[inline(always)]
    fn from_double<I: Isa>(isa: I, lanes: I::F64) -> I::F32 {
        isa.narrow(lanes)
    }
}

impl Real for f64 {
    type Lanes<I: Isa> = I::F64;

    const VARIES: Self = Self::from_bits(u64::MAX);

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn lanes<I: Isa>(isa: I, tile: Tile<Self>) -> I::F64 {
        isa.double(tile)
    }

    #[inline(always)]
    fn from_single<I: Isa>(isa: I, lanes: I::F32) -> I::F64 {
        isa.widen(lanes)
    }

    #[inline(always)]
    fn from_double<I: Isa>(_: I, lanes: I::F64) -> I::F64 {
        lanes
    }
}
