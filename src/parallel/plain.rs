//! Ordinary arithmetic, for any processor.
//!
//! Few processors need it, so it is made to compile quickly. Each operation on a tile is a call, because sixteen
//! scalar copies of every kernel would take longer to build than the rest of the program.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

use super::isa::Isa;
use super::lanes::{LANES, Lanes, Picks, Tile};

#[derive(Clone, Copy, Debug)]
pub struct Plain;

impl Isa for Plain {
    type F32 = Scalars<f32>;
    type F64 = Scalars<f64>;

    const UNROLLS: bool = false;

    /// It is marked cold so that it is compiled for size.
    #[cold]
    #[inline(never)]
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[inline(always)]
    fn common<R>(self, code: impl FnOnce() -> R) -> R {
        self.run(code)
    }

    #[inline(always)]
    fn single(self, tile: Tile<f32>) -> Self::F32 {
        Scalars(tile)
    }

    #[inline(always)]
    fn double(self, tile: Tile<f64>) -> Self::F64 {
        Scalars(tile)
    }
}

#[derive(Clone, Copy)]
pub struct Scalars<T>(Tile<T>);

macro_rules! lanewise {
    ($name:ident, |$a:ident, $b:ident| $body:expr) => {
        #[inline(never)]
        fn $name(self, other: Self) -> Self {
            Self(from_fn(|lane| {
                let ($a, $b) = (self.0[lane], other.0[lane]);
                $body
            }))
        }
    };
    ($($operator:ident $name:ident),+) => {$(
        impl<T: Copy + $operator<Output = T>> $operator for Scalars<T> {
            type Output = Self;
            lanewise!($name, |a, b| a.$name(b));
        }
    )+};
}

lanewise!(Add add, Sub sub, Mul mul, Div div);

impl<T> Lanes<T> for Scalars<T>
where
    T: Copy + PartialOrd + Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Div<Output = T>,
{
    lanewise!(max, |a, b| if a > b { a } else { b });
    lanewise!(min, |a, b| if a < b { a } else { b });

    #[inline(never)]
    fn pick(self, other: Self, picks: &Picks) -> Self {
        Self(picks.map(usize::from).map(|source| [&self, &other][source / LANES % 2].0[source % LANES]))
    }

    #[inline(always)]
    fn tile(self) -> Tile<T> {
        self.0
    }
}
