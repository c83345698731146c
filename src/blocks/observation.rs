//! Probes, frames and pictures on blocks.

use std::sync::Arc;

use super::engine::Blocks;
use super::mesh::{Cell, Field, Forest, interpolate, level_at, restrict_to_parents, vertex_values};
use crate::discretisation::{Cells, Frame, Leaf, Leaves, Observation, OnWall, Plane, Result, Vector, quantised};
use crate::geometry::simplex::Point;
use crate::parallel::{Extent, Mail};

impl<const D: usize> Observation for Blocks<D> {
    fn values_at(&self, u: &mut Vector, points: &[&[f64]]) -> Vec<f64> {
        let forest = &self.mesh.forest;
        if points.is_empty() {
            return Vec::new();
        }
        self.operator.fill_parents(forest, &mut u.0);
        let walls = self.operator.wall_values(u);
        let value = |point: [f64; D]| {
            self.operator.beside_a_surface(forest, u, point).unwrap_or_else(|| {
                let level = level_at(forest, point);
                interpolate(forest, u, &walls, level, self.operator.by_resistance(forest, level, point))
            })
        };
        points.iter().map(|point| value(std::array::from_fn(|axis| point[axis]))).collect()
    }

    fn corners_at(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let (forest, point) = (&self.mesh.forest, std::array::from_fn(|axis| point[axis]));
        let (grid, level) = (&forest.grid, level_at(forest, point));
        let first = |axis: usize| (grid.position(level, point)[axis] as u32).min(4 * grid.blocks(level, axis) - 1);
        let corner = |k: u32| (0..D).map(|axis| grid.plane(level, axis, first(axis) + (k >> axis & 1))).collect();
        (0..1 << D).map(corner).collect()
    }

    fn wall_range(&self, u: &Vector) -> Extent {
        self.mesh.forest.ranks.extent(self.operator.wall_range(u))
    }

    fn on_walls(&self, u: &Vector) -> Arc<[OnWall]> {
        self.operator.on_walls(&self.mesh.forest, u)
    }

    fn gradients(&self, Vector(u): &mut Vector, cells: &[usize]) -> Result<Vec<Point>> {
        self.operator.fill_parents(&self.mesh.forest, u);
        let along = self.operator.gradient(&self.mesh.forest, u)?;
        Ok(cells
            .iter()
            .map(|&cell| std::array::from_fn(|axis| along.get(axis).map_or(0.0, |all| all.as_flattened()[cell])))
            .collect())
    }

    fn frame(&self, u: &Vector) -> Frame {
        let (forest, grid) = (&self.mesh.forest, &self.mesh.forest.grid);
        let leaf = |&leaf: &u32| {
            let place = forest.place(leaf);
            Leaf { level: place.level, at: std::array::from_fn(|axis| place.at.get(axis).copied().unwrap_or(0)) }
        };
        let cells = Cells::Blocks(Leaves {
            lower: grid.lower.to_vec(),
            upper: grid.upper.to_vec(),
            roots: grid.roots.to_vec(),
            leaves: forest.leaves().iter().map(leaf).collect(),
        });
        let vertices = vertex_values(forest, u, &self.operator.wall_values(u));
        Frame::new(cells, vertices, self.operator.flux_vectors(forest, &u.0))
    }

    fn add_shapes(&self, u: &Vector, range: Extent, frame: &mut Frame) {
        self.gallery.draw(&self.operator, &self.mesh.forest, (u, range), frame);
    }

    /// Only the first rank gets the plane's contents.
    fn plane(&self, u: &mut Vector, range: Extent, axes: &[usize], most_blocks: usize) -> Plane {
        let forest = &self.mesh.forest;
        self.operator.fill_parents(forest, &mut u.0);
        let (blocks, coarsened) = cover(forest, (D == 3).then(|| 3 - axes[0] - axes[1]), most_blocks);
        let means = (coarsened && self.operator.case.domain.has_cutouts()).then(|| self.sums_over_open_cells(u));
        let value = |at: usize| {
            means.as_ref().map_or(u[at], |[sums, weights]| sums.as_flattened()[at] / weights.as_flattened()[at])
        };
        let (mut mail, count) = (Mail::new(&forest.ranks), 1 << (2 * axes.len()));
        for &(block, first) in blocks.iter().filter(|(block, _)| forest.owns(*block)) {
            for k in 0..count {
                let cell = (0..).zip(axes).fold(first, |cell, (turn, &axis)| cell.with(axis, Cell(k).along(turn)));
                mail.to(0).put(quantised(value(cell.of::<D>(block)), range));
            }
        }
        let (mut arrived, mut plane) =
            (mail.deliver_apart(), Plane { axes: axes.to_vec(), coarsened, ..Plane::default() });
        for (block, _) in blocks.into_iter().filter(|_| forest.ranks.is_first()) {
            let (place, parcel) = (forest.place(block), &mut arrived[forest.owner(block)]);
            plane.blocks.push([place.level, place.at[axes[0]], axes.get(1).map_or(0, |&axis| place.at[axis])]);
            plane.values.extend((0..count).map(|_| parcel.take::<u16>()));
        }
        plane
    }
}

impl<const D: usize> Blocks<D> {
    /// Of u and of 1, on all levels. Their ratio is a mean in which no cell that is cut out has a part.
    fn sums_over_open_cells(&self, u: &[f64]) -> [Field<f64>; 2] {
        let forest = &self.mesh.forest;
        [Some(u), None].map(|values| {
            let mut sums = forest.field();
            for &leaf in forest.leaves() {
                let open = Cell::all::<D>().filter(|cell| self.operator.cut.open[leaf as usize] >> cell.0 & 1 == 1);
                for at in open.map(|cell| cell.of::<D>(leaf)) {
                    sums.as_flattened_mut()[at] = values.map_or(1.0, |u| u[at]);
                }
            }
            restrict_to_parents(forest, &mut sums);
            sums
        })
    }
}

/// Blocks that tile the layer of cells just above the centre along `normal`, each with its first cell in that layer.
/// Also says whether `most` left any parents among them.
fn cover<const D: usize>(forest: &Forest<D>, normal: Option<usize>, most: usize) -> (Vec<(u32, Cell)>, bool) {
    let sliced = |block: u32| {
        let (Some(axis), place) = (normal, forest.place(block)) else { return Some((block, Cell(0))) };
        let layer = (forest.grid.roots[axis] << place.level).wrapping_sub(4 * place.at[axis]) as usize;
        (layer < 4).then(|| (block, Cell(0).with(axis, layer)))
    };
    let (mut leaves, mut level): (Vec<_>, Vec<_>) = (Vec::new(), forest.roots().filter_map(sliced).collect());
    loop {
        leaves.extend(level.extract_if(.., |&mut (block, _)| forest.is_leaf(block)));
        let finer: Vec<_> = level.iter().flat_map(|&(parent, _)| forest.children(parent)).filter_map(sliced).collect();
        if finer.is_empty() || leaves.len() + finer.len() > most {
            return ([leaves, level].concat(), !finer.is_empty());
        }
        level = finer;
    }
}
