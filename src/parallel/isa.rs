//! The instruction sets and the number types that kernels are generic over.

use std::fmt::Debug;
use std::ops::{AddAssign, Sub};

use bytemuck::Pod;

use super::lanes::{Bf16, LANES, Lanes, Tile};

/// A token that proves that the processor has an instruction set.
pub trait Isa: Copy {
    type F32: Lanes<f32>;
    type F64: Lanes<f64>;

    /// Whether a longer kernel is worth its time to compile, if it runs faster.
    const UNROLLS: bool = true;

    /// Runs `kernel`, compiled for this instruction set. All that it calls must be `#[inline(always)]`.
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R;

    /// Runs code that many kernels have in common. It is inlined, except where there are no vector registers to keep
    /// its results in, and one copy can serve them all.
    #[inline(always)]
    fn common<R>(self, code: impl FnOnce() -> R) -> R {
        code()
    }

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
        let mut lanes = [0.0; LANES];
        for lane in 0..LANES {
            lanes[lane] = tile[Bf16::place(lane)].value();
        }
        self.single(lanes)
    }

    #[inline(always)]
    fn pack(self, lanes: Self::F32) -> Tile<Bf16> {
        let (lanes, mut tile) = (lanes.tile(), [Bf16::round(0.0); LANES]);
        for lane in 0..LANES {
            tile[Bf16::place(lane)] = Bf16::round(lanes[lane]);
        }
        tile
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

/// A type in which coefficients are kept.
pub trait Stored: Pod + Send + Sync {
    /// The narrowest type to compute in that holds it exactly.
    type Wide: Real;

    fn wide(self) -> Self::Wide;

    /// Where a tile keeps a lane.
    #[inline(always)]
    fn place(lane: usize) -> usize {
        lane
    }

    fn read<T: Real, I: Isa>(isa: I, tile: &Tile<Self>) -> T::Lanes<I>;
}

impl Stored for Bf16 {
    type Wide = f32;

    #[inline(always)]
    fn wide(self) -> f32 {
        self.value()
    }

    #[inline(always)]
    fn place(lane: usize) -> usize {
        Self::place(lane)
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
