//! The anatomy of a block: its place in the domain, its sides and its cells.

use std::array;

use crate::parallel::LANES;

/// The sizes of a block in `D` dimensions.
pub struct Shape<const D: usize>;

impl<const D: usize> Shape<D> {
    pub const CELLS: usize = 1 << (2 * D);
    pub const CHILDREN: usize = 1 << D;
    /// Cell faces on one side.
    pub const FACES: usize = Self::CELLS / 4;
    /// A 3D block is four tiles, one for each z. A 1D block fills four lanes of one; the rest stay zero.
    pub const TILES: usize = Self::CELLS.div_ceil(LANES);
    /// The distance between blocks in a field.
    pub const STRIDE: usize = Self::TILES * LANES;
}

/// One side of a cell, a block or the domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Side {
    pub axis: usize,
    /// 0 for the lower end of the axis, 1 for the upper.
    pub end: usize,
}

impl Side {
    #[inline(always)]
    pub fn all<const D: usize>() -> impl Iterator<Item = Self> + Clone {
        (0..2 * D).map(|index| Self { axis: index / 2, end: index % 2 })
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        2 * self.axis + self.end
    }

    #[inline(always)]
    pub fn opposite(self) -> Self {
        Self { axis: self.axis, end: 1 - self.end }
    }

    /// The outward normal's component along the axis.
    pub fn sign(self) -> f64 {
        2.0 * self.end as f64 - 1.0
    }

    /// The cells of a block that touch this side.
    #[inline(always)]
    pub fn cells<const D: usize>(self) -> impl Iterator<Item = Cell> + Clone {
        let below = (1 << (2 * self.axis)) - 1;
        (0..Shape::<D>::FACES).map(move |k| Cell(k & below | (k & !below) << 2).with(self.axis, 3 * self.end))
    }
}

/// A set of sides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sides(u8);

impl Sides {
    pub const NONE: Self = Self(0);

    #[inline(always)]
    pub fn has(self, side: Side) -> bool {
        self.0 >> side.index() & 1 == 1
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        self.0 != 0
    }

    #[inline(always)]
    pub fn set(&mut self, side: Side, member: bool) {
        self.0 |= u8::from(member) << side.index();
    }

    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn iter(mut self) -> impl Iterator<Item = Side> {
        std::iter::from_fn(move || {
            let index = self.any().then(|| self.0.trailing_zeros() as usize)?;
            self.0 &= self.0 - 1;
            Some(Side { axis: index / 2, end: index % 2 })
        })
    }
}

/// A cell within its block: x + 4y + 16z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell(pub usize);

impl Cell {
    #[inline(always)]
    pub fn all<const D: usize>() -> impl Iterator<Item = Self> + Clone {
        (0..Shape::<D>::CELLS).map(Self)
    }

    #[inline(always)]
    pub fn along(self, axis: usize) -> usize {
        self.0 >> (2 * axis) & 3
    }

    #[inline(always)]
    pub fn with(self, axis: usize, coordinate: usize) -> Self {
        Self(self.0 & !(3 << (2 * axis)) | coordinate << (2 * axis))
    }

    #[inline(always)]
    pub fn touches(self, side: Side) -> bool {
        self.along(side.axis) == 3 * side.end
    }

    /// This cell's turn in [`Side::cells`], for a side normal to `axis`.
    #[inline(always)]
    pub fn face(self, axis: usize) -> usize {
        let below = (1 << (2 * axis)) - 1;
        self.0 & below | self.0 >> 2 & !below
    }

    /// The cell beyond `side`: one of the next block if this one touches that side.
    #[inline(always)]
    pub fn beyond(self, side: Side) -> Self {
        self.with(side.axis, (self.along(side.axis) + 3 + 2 * side.end) % 4)
    }

    /// The cell of the parent block that holds this cell of child number `child`.
    #[inline(always)]
    pub fn in_parent<const D: usize>(self, child: usize) -> Self {
        (0..D).fold(Self(0), |cell, axis| cell.with(axis, 2 * (child >> axis & 1) + self.along(axis) / 2))
    }

    /// The child block, and the cell in that, which holds a corner of this cell. Bit `axis` of `corner` gives its end.
    #[inline]
    pub fn in_child<const D: usize>(self, corner: usize) -> (usize, Self) {
        (0..D).fold((0, Self(0)), |(child, cell), axis| {
            let along = 2 * self.along(axis) + (corner >> axis & 1);
            (child | (along / 4) << axis, cell.with(axis, along % 4))
        })
    }

    /// The cells that share a parent cell with this one, itself included.
    #[inline(always)]
    pub fn siblings<const D: usize>(self) -> impl Iterator<Item = Self> + Clone {
        (0..Shape::<D>::CHILDREN)
            .map(move |k| (0..D).fold(self, |cell, axis| cell.with(axis, cell.along(axis) & 2 | k >> axis & 1)))
    }

    /// Where this cell of `block` stands in a flattened field.
    #[inline(always)]
    pub fn of<const D: usize>(self, block: u32) -> usize {
        block as usize * Shape::<D>::STRIDE + self.0
    }

    #[inline(always)]
    pub fn tile(self) -> usize {
        self.0 / LANES
    }

    #[inline(always)]
    pub fn lane(self) -> usize {
        self.0 % LANES
    }
}

/// A block of the uniform mesh at `level`, whether or not the forest holds it. Level 1 is the roots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place<const D: usize> {
    pub level: u32,
    pub at: [u32; D],
}

impl<const D: usize> Place<D> {
    /// Bit `axis` of `number` says which half of that axis the child covers.
    #[inline]
    pub fn child(self, number: usize) -> Self {
        Self { level: self.level + 1, at: array::from_fn(|axis| 2 * self.at[axis] + (number >> axis & 1) as u32) }
    }

    #[inline]
    pub fn child_number(self) -> usize {
        (0..D).map(|axis| (self.at[axis] as usize & 1) << axis).sum()
    }

    /// The position of a cell in the uniform mesh at this level.
    #[inline]
    pub fn index(self, cell: Cell) -> [u32; D] {
        array::from_fn(|axis| 4 * self.at[axis] + cell.along(axis) as u32)
    }
}
