//! Sixteen numbers at a time, in as many registers as an instruction set needs for them.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable, bytes_of, cast};

pub const LANES: usize = 16;

/// Sixteen numbers in memory: a 4×4 plane of cells, x fastest.
pub type Tile<T> = [T; LANES];

/// For each lane, its source: 0 to 15 in the first operand, 16 to 31 in the second.
pub type Picks = [u8; LANES];

/// The upper half of an `f32`: its whole range, with 8 significant bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Bf16(u16);

impl Bf16 {
    /// Where a tile keeps a lane. Lanes k and k + 8 share 32 bits, so AVX2 gets each half of a tile by one shift or mask.
    #[inline(always)]
    pub const fn place(lane: usize) -> usize {
        lane % 8 * 2 + lane / 8
    }

    #[inline(always)]
    pub fn round(value: f32) -> Self {
        Self((value.to_bits().wrapping_add(0x8000) >> 16) as u16)
    }

    #[inline(always)]
    pub fn value(self) -> f32 {
        f32::from_bits(u32::from(self.0) << 16)
    }
}

/// A factor that brings `magnitude` near 1 without rounding anything; 1 if there is none.
pub fn reciprocal_power_of_two(magnitude: f64) -> f64 {
    if magnitude > 0.0 && magnitude.is_finite() {
        (-magnitude.log2().round().clamp(-1000.0, 1000.0)).exp2()
    } else {
        1.0
    }
}

/// The sum of the lanes, in a fixed order.
#[inline(always)]
pub fn total<T: Copy + Into<f64>>(lanes: impl Lanes<T>) -> f64 {
    lanes.tile().iter().map(|&lane| lane.into()).sum()
}

/// Compares all bits, without a branch.
#[inline(always)]
pub fn identical<T: Pod>(a: &T, b: &T) -> bool {
    let ((a, rest_of_a), (b, rest_of_b)) = (bytes_of(a).as_chunks::<4>(), bytes_of(b).as_chunks::<4>());
    let bits = a.iter().zip(b).fold(0, |bits, (&a, &b)| bits | u32::from_ne_bytes(a) ^ u32::from_ne_bytes(b));
    (bits == 0) & (rest_of_a == rest_of_b)
}

/// A tile in registers.
pub trait Lanes<T>: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    fn max(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn pick(self, other: Self, picks: &Picks) -> Self;
    fn tile(self) -> Tile<T>;
}

/// One machine register. Only [`Pack`] may call these, since only its existence proves the instruction set.
pub trait Register: Pod {
    type Scalar: Pod;

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;

    /// With constant `picks` the compiler turns this into shuffles, and does so much sooner without a loop to unroll.
    #[inline(always)]
    fn pick<const N: usize>(first: [Self; N], second: [Self; N], picks: &Picks) -> [Self; N] {
        let sources: [Self::Scalar; 2 * LANES] = cast([first, second]);
        macro_rules! lanes {
            ($($lane:literal)+) => { [$(sources[picks[$lane] as usize % (2 * LANES)]),+] };
        }
        cast(lanes!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15))
    }
}

/// The `N` registers that hold a tile. One can only be made through an [`Isa`](super::Isa) token.
#[derive(Clone, Copy)]
pub struct Pack<R, const N: usize>(pub(super) [R; N]);

macro_rules! lanewise {
    ($name:ident) => {
        #[inline(always)]
        fn $name(mut self, other: Self) -> Self {
            for k in 0..N {
                self.0[k] = Register::$name(self.0[k], other.0[k]);
            }
            self
        }
    };
    ($($operator:ident $name:ident),+) => {$(
        impl<R: Register, const N: usize> $operator for Pack<R, N> {
            type Output = Self;
            lanewise!($name);
        }
    )+};
}

lanewise!(Add add, Sub sub, Mul mul, Div div);

impl<R: Register, const N: usize> Lanes<R::Scalar> for Pack<R, N> {
    lanewise!(max);
    lanewise!(min);

    #[inline(always)]
    fn pick(self, other: Self, picks: &Picks) -> Self {
        Self(R::pick(self.0, other.0, picks))
    }

    #[inline(always)]
    fn tile(self) -> Tile<R::Scalar> {
        cast(self.0)
    }
}

/// Implements [`Register`] from the six operations, given as expressions of two operands.
macro_rules! register {
    ($register:ty, $scalar:ty, |$a:ident, $b:ident| { $($name:ident: $body:expr),+ $(,)? } $($more:item)?) => {
        impl $crate::parallel::lanes::Register for $register {
            type Scalar = $scalar;
            $(
                #[inline(always)]
                fn $name(self, $b: Self) -> Self {
                    let $a = self;
                    $body
                }
            )+
            $($more)?
        }
    };
}
pub(super) use register;
