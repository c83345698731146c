//! The other unknowns, at the points where coefficients are sampled.
//!
//! An input has one value in each cell, as u does, so two sources that exchange something see the same state. On a face it
//! is interpolated between the two cells, and on a wall it has the wall's value.

use std::array::from_fn;

use super::lattice::{Block, centres_with_halos, in_lanes};
use super::medium::Medium;
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Place, Side};
use crate::case::{Coefficient, Result};
use crate::discretisation::OnWall;
use crate::expr::{Input, InputSet, Points};
use crate::geometry::simplex::{Point, length, minus};

/// A point within this share of its cell from a face lies on that face.
const ON_FACE: f64 = 1e-9;

/// Where a point lies, with the indices of cells.
#[derive(Clone, Copy)]
pub(super) enum Spot {
    Inside(usize),
    /// With the weight of the second.
    Between([usize; 2], f64),
    /// With the wall's place in the boundary's names.
    OnWall(usize, usize, Point),
}

/// Finds the leaves that hold some points, which mostly come leaf by leaf.
struct Locator<'a, const D: usize> {
    forest: &'a Forest<D>,
    finest: u32,
    leaf: u32,
}

impl<const D: usize> Locator<'_, D> {
    /// The index of the cell that holds one of the finest level, and by how many levels it is coarser.
    fn holder(&mut self, index: [u32; D]) -> (usize, u32) {
        let (forest, finest) = (self.forest, self.finest);
        let at = |level: u32| index.map(|index| index >> (finest - level + 2));
        let holds = |&block: &u32| block != NULL_BLOCK && forest.place(block).at == at(forest.place(block).level);
        if !holds(&self.leaf) {
            let beside = |block: u32| forest.links(block).beside();
            let near =
                beside(self.leaf).chain(beside(forest.parent(self.leaf))).chain([forest.parent(self.leaf)]).find(holds);
            self.leaf = near.unwrap_or_else(|| forest.find(Place { level: finest, at: at(finest) }));
        }
        while !forest.is_leaf(self.leaf) {
            let level = forest.place(self.leaf).level + 1;
            self.leaf = forest.first_child(self.leaf) + Place { level, at: at(level) }.child_number() as u32;
        }
        let coarser = self.finest - self.forest.place(self.leaf).level;
        let cell = (0..D).fold(Cell(0), |cell, axis| cell.with(axis, (index[axis] >> coarser) as usize % 4));
        (cell.of::<D>(self.leaf), coarser)
    }

    fn spot(&mut self, point: [f64; D]) -> Spot {
        let grid = &self.forest.grid;
        let (at, counts): (_, [u32; D]) =
            (grid.position(self.finest, point), from_fn(|axis| 4 * grid.blocks(self.finest, axis)));
        let mut index: [u32; D] = from_fn(|axis| (at[axis] as u32).min(counts[axis] - 1));
        let (own, coarser) = self.holder(index);
        let (width, first) = (f64::from(1 << coarser), index.map(|index| index >> coarser << coarser));
        let touches = |side: &Side| {
            let share = (at[side.axis] - f64::from(first[side.axis])) / width;
            (share - side.end as f64).abs() < ON_FACE + 4.0 * f64::EPSILON * at[side.axis]
        };
        let Some(side @ Side { axis, end }) = Side::all::<D>().find(touches) else { return Spot::Inside(own) };
        let beyond = if end == 0 { first[axis].wrapping_sub(1) } else { first[axis] + (1 << coarser) };
        if beyond >= counts[axis] && !grid.periodic[axis] {
            return Spot::OnWall(own, side.index(), [0.0; 3]);
        }
        index[axis] = beyond.wrapping_add(counts[axis]) % counts[axis];
        let (other, theirs) = self.holder(index);
        Spot::Between([own, other], width / (width + f64::from(1 << theirs)))
    }
}

impl<const D: usize> Medium<'_, D> {
    /// A coefficient at some points, which have their u if it needs that.
    pub fn sample(&self, coefficient: &Coefficient, points: Points) -> Result<Vec<f64>> {
        coefficient.at(&self.with_inputs(points, coefficient.inputs()), self.time)
    }

    /// Gives `points` the inputs that are `wanted`, unless they have theirs.
    pub fn with_inputs(&self, points: Points, wanted: InputSet) -> Points {
        if wanted.is_empty() || !points.inputs.is_empty() || points.awaits_inputs {
            return points;
        }
        let mut locator = Locator { forest: self.forest, finest: self.forest.finest_level(), leaf: NULL_BLOCK };
        let spots: Vec<_> =
            (0..points.len()).map(|k| locator.spot(from_fn(|axis| points.coordinates[axis][k]))).collect();
        self.with_inputs_at(points, wanted, &spots)
    }

    /// With those of the diffusion.
    pub fn conducting(&self, points: Points) -> Points {
        self.with_inputs(points, self.case.equation.diffusion_entries().map(Coefficient::inputs).collect())
    }

    pub(super) fn with_inputs_at(&self, points: Points, wanted: InputSet, spots: &[Spot]) -> Points {
        self.with_samples(points, wanted, |input, field| {
            let value = |spot: &Spot| match *spot {
                Spot::Inside(cell) => field[cell],
                Spot::Between([own, other], weight) => field[own] + weight * (field[other] - field[own]),
                Spot::OnWall(cell, wall, point) => self.on_wall(input, cell, wall, point).unwrap_or(field[cell]),
            };
            spots.iter().map(value).collect()
        })
    }

    /// `None` for a derivative, and where the other unknown has no face on that wall.
    fn on_wall(&self, input: Input, cell: usize, wall: usize, point: Point) -> Option<f64> {
        let faces = self.inputs.on_walls(input.unknown(), cell..cell + 1).iter().filter(|face| face.wall == wall);
        let distance = |face: &OnWall| length(minus(face.point, point));
        faces
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .filter(|_| input.axis().is_none())
            .map(|face| face.value)
    }

    pub fn centres_with_inputs(&self, blocks: &[Block<D>], wanted: InputSet) -> Points {
        self.with_samples(self.centres(blocks), wanted, |_, field| in_lanes(blocks, field))
    }

    /// As `centres_with_halos`. Where no block of the same level lies beyond, a halo repeats its cell.
    pub(super) fn halos_with_inputs(&self, blocks: &[Block<D>], wanted: InputSet) -> Points {
        self.with_samples(centres_with_halos(&self.forest.grid, blocks, None), wanted, |_, field| {
            let mut values = in_lanes(blocks, field);
            for (&(block, _), side) in blocks.iter().flat_map(|block| Side::all::<D>().map(move |side| (block, side))) {
                let next = self.forest.links(block).beyond(side);
                let beyond =
                    |cell: Cell| if next == NULL_BLOCK { cell.of::<D>(block) } else { cell.beyond(side).of::<D>(next) };
                values.extend(side.cells::<D>().map(|cell| field[beyond(cell)]));
            }
            values
        })
    }

    fn with_samples(&self, points: Points, wanted: InputSet, sample: impl Fn(Input, &[f64]) -> Vec<f64>) -> Points {
        match self.inputs.sampled(wanted, sample) {
            Some(inputs) => Points { inputs, ..points },
            None => Points { awaits_inputs: true, ..points },
        }
    }
}
