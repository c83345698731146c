//! The stored rows of one tile, as a kernel reads them.

use bytemuck::bytes_of;

use super::faces::{self, Half};
use super::isa::{Isa, Real, Stored};
use super::lanes::Tile;
use super::stencil::Stencil;

pub type Sides<S, const D: usize> = [[Tile<S>; 2]; D];

/// Where the sides of a tile are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kept {
    Shared,
    ByCell,
    ByFace,
}

#[inline(always)]
pub fn varies<T: Real>(entry: T) -> bool {
    bytes_of(&entry) == bytes_of(&T::VARIES)
}

#[inline(always)]
pub fn kept<S: Stored, const D: usize>(shared: &Stencil<S::Wide, D>) -> Kept {
    match shared.sides[0] {
        [first, _] if !varies(first) => Kept::Shared,
        [_, second] if faces::halves::<S, D>() > 0 && !varies(second) => Kept::ByFace,
        _ => Kept::ByCell,
    }
}

#[derive(Clone, Copy)]
pub struct TileRows<'a, S: Stored, const D: usize> {
    pub(super) shared: &'a Stencil<S::Wide, D>,
    pub(super) centre: &'a Tile<S>,
    pub(super) sides: &'a Sides<S, D>,
    pub(super) faces: &'a [Half<S>],
    /// A factor on every entry.
    pub(super) scale: Option<f64>,
}

impl<S: Stored, const D: usize> TileRows<'_, S, D> {
    #[inline(always)]
    fn spread<T: Real, I: Isa>(&self, isa: I, entry: S::Wide) -> T::Lanes<I> {
        isa.splat(T::of(self.scale.map_or(entry.into(), |scale| scale * entry.into())))
    }

    #[inline(always)]
    fn load<T: Real, I: Isa>(&self, isa: I, tile: &Tile<S>) -> T::Lanes<I> {
        match self.scale {
            Some(scale) => T::from_double(isa, S::read::<f64, I>(isa, tile) * isa.splat(scale)),
            None => S::read::<T, I>(isa, tile),
        }
    }

    #[inline(always)]
    pub fn centre<T: Real, I: Isa>(&self, isa: I) -> T::Lanes<I> {
        match varies(self.shared.centre) {
            true => self.load::<T, I>(isa, self.centre),
            false => self.spread::<T, I>(isa, self.shared.centre),
        }
    }

    /// Hands `each` every axis in turn, with the entries at its two ends.
    #[inline(always)]
    fn for_axes<T: Real, I: Isa>(&self, isa: I, mut each: impl FnMut(usize, [T::Lanes<I>; 2])) {
        match kept::<S, D>(self.shared) {
            Kept::Shared => {
                for axis in 0..D {
                    let [lower, upper] = self.shared.sides[axis];
                    each(axis, [self.spread::<T, I>(isa, lower), self.spread::<T, I>(isa, upper)]);
                }
            }
            Kept::ByCell => {
                for axis in 0..D {
                    let [lower, upper] = &self.sides[axis];
                    each(axis, [self.load::<T, I>(isa, lower), self.load::<T, I>(isa, upper)]);
                }
            }
            Kept::ByFace => faces::unfold::<S, T, _, D>(
                self.faces,
                #[inline(always)]
                |tile| self.load::<T, I>(isa, tile),
                each,
            ),
        }
    }

    #[inline(always)]
    pub(super) fn read<T: Real, I: Isa>(&self, isa: I) -> Stencil<T::Lanes<I>, D> {
        isa.common(
            #[inline(always)]
            || {
                let mut rows = Stencil::filled(self.centre::<T, I>(isa));
                self.for_axes::<T, I>(
                    isa,
                    #[inline(always)]
                    |axis, ends| rows.sides[axis] = ends,
                );
                rows
            },
        )
    }

    /// `sum`, plus each side's entry times its term. An entry is used as soon as it is read, since AVX2 has too few
    /// registers to hold them all beside the terms.
    #[inline(always)]
    pub fn add_sides<T: Real, I: Isa>(
        &self,
        isa: I,
        mut sum: T::Lanes<I>,
        terms: [[T::Lanes<I>; 2]; D],
    ) -> T::Lanes<I> {
        isa.common(
            #[inline(always)]
            || {
                self.for_axes::<T, I>(
                    isa,
                    #[inline(always)]
                    |axis, [lower, upper]| sum = sum + (lower * terms[axis][0] + upper * terms[axis][1]),
                );
                sum
            },
        )
    }
}
