//! Stencils for many tiles, kept small where the sixteen cells of a tile are alike.
//!
//! Inside one material, and for smooth coefficients once they are rounded, most tiles have a single
//! stencil. Those keep it as a few scalars, and the pages that would hold their lanes are never touched. A symmetric tile
//! in double precision keeps each of its faces once.

use std::array::from_fn;
use std::ops::Range;

use super::buffer::Buffer;
use super::faces::{self, Half};
use super::isa::{Isa, Real, Stored};
use super::lanes::{LANES, Tile, identical};
use super::ranks::Parcel;
use super::stencil::Stencil;
use super::sweep::{Split, Window};
use super::tile_rows::{Kept, Sides, TileRows, kept, varies};

/// The stencils of the cells of one tile.
pub type Rows<S, const D: usize> = Stencil<Tile<S>, D>;

pub struct RowStore<S: Stored, const D: usize> {
    /// The stencil of all lanes, with [`Real::VARIES`] as its centre or its first side if they differ there. If they are kept
    /// by cell, the second side has that too.
    shared: Buffer<Stencil<S::Wide, D>>,
    centres: Buffer<Tile<S>>,
    sides: Buffer<Sides<S, D>>,
    faces: Buffer<Half<S>>,
}

impl<S: Stored, const D: usize> Default for RowStore<S, D> {
    fn default() -> Self {
        Self {
            shared: Buffer::default(),
            centres: Buffer::default(),
            sides: Buffer::default(),
            faces: Buffer::default(),
        }
    }
}

impl<S: Stored, const D: usize> RowStore<S, D> {
    pub fn reader(&self) -> RowReader<'_, S, D> {
        RowReader { shared: &self.shared, centres: &self.centres, sides: &self.sides, faces: &self.faces }
    }

    /// Makes room for `tiles`, and opens the store to a sweep.
    pub fn writer(&mut self, tiles: usize, per_position: usize) -> RowWriter<'_, S, D> {
        // Growing copies only the tiles that are in use, so that the other pages stay untouched.
        let (shared, halves) = (&self.shared, faces::halves::<S, D>());
        self.centres.resize_keeping(tiles, |index| varies(shared[index].centre));
        self.sides.resize_keeping(tiles, |index| kept::<S, D>(&shared[index]) == Kept::ByCell);
        self.faces.resize_keeping(tiles * halves, |half| kept::<S, D>(&shared[half / halves]) == Kept::ByFace);
        self.shared.resize(tiles);
        RowWriter {
            shared: Window::new(&mut self.shared, per_position),
            centres: Window::new(&mut self.centres, per_position),
            sides: Window::new(&mut self.sides, per_position),
            faces: Window::new(&mut self.faces, per_position * halves),
        }
    }

    /// Puts some tiles in a parcel, as small as they are here.
    pub fn pack(&self, indices: Range<usize>, parcel: &mut Parcel) {
        for index in indices {
            let shared = self.shared[index];
            parcel.put(shared);
            parcel.put_all(&self.centres[index..][..varies(shared.centre).into()]);
            match kept::<S, D>(&shared) {
                Kept::Shared => {}
                Kept::ByCell => _ = parcel.put_all(&self.sides[index..=index]),
                Kept::ByFace => _ = parcel.put_all(&self.faces[faces::of_tile::<S, D>(index)]),
            }
        }
    }

    /// The inverse of `pack`, with room made for `tiles`.
    pub fn unpack(&mut self, tiles: usize, indices: Range<usize>, parcel: &mut Parcel) {
        self.writer(tiles, 1);
        for index in indices {
            let shared: Stencil<S::Wide, D> = parcel.take();
            self.shared[index] = shared;
            parcel.take_into(&mut self.centres[index..][..varies(shared.centre).into()]);
            match kept::<S, D>(&shared) {
                Kept::Shared => {}
                Kept::ByCell => parcel.take_into(&mut self.sides[index..=index]),
                Kept::ByFace => parcel.take_into(&mut self.faces[faces::of_tile::<S, D>(index)]),
            }
        }
    }
}

#[inline(always)]
fn is_uniform<S: Stored>(tile: &Tile<S>) -> bool {
    // Narrow numbers are compared in pairs, so that none has to be taken out of its register.
    match bytemuck::try_cast::<_, [u32; LANES / 2]>(*tile) {
        Ok(pairs) => identical(&pairs, &[pairs[0].rotate_left(16); LANES / 2]),
        Err(_) => identical(tile, &[tile[0]; LANES]),
    }
}

#[derive(Clone, Copy)]
pub struct RowReader<'a, S: Stored, const D: usize> {
    shared: &'a [Stencil<S::Wide, D>],
    centres: &'a [Tile<S>],
    sides: &'a [Sides<S, D>],
    faces: &'a [Half<S>],
}

impl<'a, S: Stored, const D: usize> RowReader<'a, S, D> {
    pub fn len(&self) -> usize {
        self.shared.len()
    }

    #[allow(unsafe_code)]
    #[inline(always)]
    pub fn read<T: Real, I: Isa>(&self, isa: I, index: usize) -> Stencil<T::Lanes<I>, D> {
        assert!(index < self.len());
        // SAFETY: just checked.
        unsafe { self.tile_unchecked(index, None) }.read::<T, I>(isa)
    }

    /// The rows of a tile, times `scale` if there is one.
    ///
    /// # Safety
    ///
    /// `index` is below `len`.
    #[allow(unsafe_code)]
    #[inline(always)]
    pub unsafe fn tile_unchecked(&self, index: usize, scale: Option<f64>) -> TileRows<'a, S, D> {
        // SAFETY: `writer` gives all the arrays room for the same tiles.
        unsafe {
            TileRows {
                shared: self.shared.get_unchecked(index),
                centre: self.centres.get_unchecked(index),
                sides: self.sides.get_unchecked(index),
                faces: self.faces.get_unchecked(faces::of_tile::<S, D>(index)),
                scale,
            }
        }
    }

    /// Asks for what `prefetch` has to read.
    #[inline(always)]
    pub fn prepare<I: Isa>(&self, isa: I, index: usize) {
        isa.prefetch(self.shared, index);
    }

    #[inline(always)]
    pub fn prefetch<I: Isa>(&self, isa: I, index: usize) {
        let shared = &self.shared[index];
        isa.prefetch(self.shared, index + LANES);
        if varies(shared.centre) {
            isa.prefetch(self.centres, index);
        }
        match kept::<S, D>(shared) {
            Kept::Shared => {}
            Kept::ByCell => isa.prefetch(self.sides, index),
            Kept::ByFace => {
                for half in faces::of_tile::<S, D>(index) {
                    isa.prefetch(self.faces, half);
                }
            }
        }
    }

    /// Whether the cells of a tile have the same sides.
    #[inline]
    pub fn is_shared(&self, index: usize) -> bool {
        kept::<S, D>(&self.shared[index]) == Kept::Shared
    }

    /// What reading a tile takes from memory.
    pub fn bytes(&self, index: usize) -> usize {
        let shared = &self.shared[index];
        let sides = match kept::<S, D>(shared) {
            Kept::Shared => 0,
            Kept::ByCell => size_of::<Sides<S, D>>(),
            Kept::ByFace => faces::halves::<S, D>() * size_of::<Half<S>>(),
        };
        size_of_val(shared) + usize::from(varies(shared.centre)) * size_of::<Tile<S>>() + sides
    }

    /// The stencil of one cell.
    pub fn cell(&self, index: usize, lane: usize) -> Stencil<S::Wide, D> {
        let mut stencil = self.shared[index];
        if varies(stencil.centre) {
            stencil.centre = self.centres[index][S::place(lane)].wide();
        }
        match kept::<S, D>(&stencil) {
            Kept::Shared => {}
            Kept::ByCell => stencil.sides = self.sides[index].map(|ends| ends.map(|tile| tile[S::place(lane)].wide())),
            Kept::ByFace => {
                let faces = &self.faces[faces::of_tile::<S, D>(index)];
                stencil.sides = from_fn(|axis| [0, 1].map(|end| faces::of_cell(faces, lane, [axis, end]).wide()));
            }
        }
        stencil
    }
}

pub struct RowWriter<'a, S: Stored, const D: usize> {
    shared: Window<'a, Stencil<S::Wide, D>>,
    centres: Window<'a, Tile<S>>,
    sides: Window<'a, Sides<S, D>>,
    faces: Window<'a, Half<S>>,
}

impl<S: Stored, const D: usize> RowWriter<'_, S, D> {
    #[inline(always)]
    pub fn write(&mut self, index: usize, rows: &Rows<S, D>) {
        self.replace(index, rows, true);
    }

    /// For a tile whose cells all have this `stencil`.
    #[inline(always)]
    pub fn write_shared(&mut self, index: usize, stencil: &Stencil<S::Wide, D>) {
        self.shared[index] = *stencil;
    }

    #[inline(always)]
    pub fn prepare<I: Isa>(&self, isa: I, index: usize) {
        self.shared.prefetch(isa, index);
    }

    /// Asks for a tile that will be replaced soon.
    #[inline(always)]
    pub fn prefetch<I: Isa>(&self, isa: I, index: usize) {
        match kept::<S, D>(&self.shared[index]) {
            Kept::Shared => {}
            Kept::ByCell => self.sides.prefetch(isa, index),
            Kept::ByFace => {
                for half in faces::of_tile::<S, D>(index) {
                    self.faces.prefetch(isa, half);
                }
            }
        }
    }

    /// Also says whether `rows` differ from what was there, as they do for a new tile.
    #[inline(always)]
    pub fn replace(&mut self, index: usize, rows: &Rows<S, D>, is_new: bool) -> bool {
        let mut sides_agree = true;
        for axis in 0..D {
            sides_agree &= is_uniform(&rows.sides[axis][0]) & is_uniform(&rows.sides[axis][1]);
        }
        let mut shared = Stencil::filled(S::Wide::VARIES);
        if is_uniform(&rows.centre) {
            shared.centre = rows.centre[0].wide();
        }
        if sides_agree {
            shared.sides = rows.map(|tile| tile[0].wide()).sides;
        }
        if varies(shared.sides[0][0]) {
            shared.sides[0][1] = if faces::are_shared(&rows.sides) { S::Wide::default() } else { S::Wide::VARIES };
        }
        let mut differs = is_new || !identical(&self.shared[index], &shared);
        self.shared[index] = shared;
        if varies(shared.centre) {
            differs = differs || !identical(&self.centres[index], &rows.centre);
            self.centres[index] = rows.centre;
        }
        match kept::<S, D>(&shared) {
            Kept::Shared => {}
            Kept::ByCell => {
                differs = differs || !identical(&self.sides[index], &rows.sides);
                self.sides[index] = rows.sides;
            }
            Kept::ByFace => {
                for (own, half) in self.faces[faces::of_tile::<S, D>(index)].iter_mut().zip(faces::fold(&rows.sides)) {
                    differs = differs || !identical(own, &half);
                    *own = half;
                }
            }
        }
        differs
    }
}

impl<S: Stored, const D: usize> Split for RowWriter<'_, S, D> {
    fn weight(&self) -> usize {
        self.shared.weight()
    }

    fn split(self, position: usize) -> (Self, Self) {
        let (first, second) = (self.shared, (self.centres, (self.sides, self.faces))).split(position);
        [first, second].map(|(shared, (centres, (sides, faces)))| Self { shared, centres, sides, faces }).into()
    }
}
