//! u at a point beside a wall or the edge of a material, where no interpolation between centres may reach across.
//!
//! A plane is fitted to the nodes and the walls that the point can see through its own material, which is second order.

use std::array::from_fn;

use super::Operator;
use crate::blocks::cut::{Cover, Stand};
use crate::blocks::mesh::{Cell, Forest, Place, level_at};
use crate::case::{Extent, Nearby};
use crate::expr::Interval;
use crate::geometry::simplex::{Point, along, dot, minus, padded};

/// Samples are taken from this many cells on each side.
const REACH: i64 = 2;

/// A sample's weight falls as the fourth power of its distance in cells, from this distance on.
const NEAR: f64 = 0.1;

/// The share of the weights that holds a slope at zero where the samples say nothing of it.
const RIDGE: f64 = 1e-9;

impl<const D: usize> Operator<D> {
    /// `None` if no surface is near the point.
    pub fn beside_a_surface(&self, forest: &Forest<D>, u: &[f64], point: [f64; D]) -> Option<f64> {
        let (level, at) = (self.case.equation.has_cut_cells.then(|| level_at(forest, point))?, padded(&point));
        let (shapes, widths) = (self.cuts.shapes(), padded(&forest.grid.widths(level)));
        let around = |cells: f64| -> Extent {
            let end = |axis: usize, sign: f64| {
                (at[axis] + sign * cells * widths[axis]).clamp(shapes.domain[axis].low, shapes.domain[axis].high)
            };
            from_fn(|axis| Interval { low: end(axis, -1.0), high: end(axis, 1.0) })
        };
        // Interpolation reaches farther where it has to use a coarser level.
        shapes.near(&around(3.0), self.time).whole().is_none().then_some(())?;
        let nearby = shapes.near(&around(3.0 * REACH as f64), self.time);
        let fit = |at: Point| self.fit(forest, u, &nearby, level, at);
        let own = fit(at).or_else(|| {
            // The point lies in a layer without nodes, across which u is linear.
            let sides = |direction: Point| {
                [-1.0, 1.0].map(|sign| {
                    let line =
                        nearby.trace(at, from_fn(|axis| at[axis] + sign * REACH as f64 * widths[0] * direction[axis]));
                    let (_, beyond, _) = line.stretches().nth(1)?;
                    Some((beyond.low, line.point(beyond.low + 1e-6 * beyond.width()), line.crossings[0].normal))
                })
            };
            let exits = (0..D).flat_map(|axis| sides(from_fn(|k| f64::from(k == axis)))).flatten();
            let (.., normal) = exits.min_by(|a, b| a.0.total_cmp(&b.0))?;
            match sides(normal).map(|side| side.and_then(|(distance, beyond, _)| Some((distance, fit(beyond)?)))) {
                [Some((near, first)), Some((far, second))] => {
                    Some(first + (second - first) * near / (near + far).max(f64::MIN_POSITIVE))
                }
                [first, second] => first.or(second).map(|(_, value)| value),
            }
        });
        own.map(|own| forest.ranks.sum(own))
    }

    /// This rank's terms of the fit at a point. `None` if the point sees nothing.
    fn fit(&self, forest: &Forest<D>, u: &[f64], nearby: &Nearby<'_>, level: u32, at: Point) -> Option<f64> {
        let (grid, label, mut samples) = (&forest.grid, nearby.label_at(at), Vec::<(Point, f64)>::new());
        let sees = |other: Point| {
            other == at || nearby.trace(at, other).stretches().all(|(own, _, end)| own == label && end.is_none())
        };
        for (leaf, cell) in cells_around(forest, level, from_fn(|axis| at[axis])) {
            let (place, own) = (forest.place(leaf), forest.owns(leaf).then(|| u[cell.of::<D>(leaf)]));
            let cover = self.cuts.cover(self.cuts.shapes(), place, self.time);
            let node = self.cuts.with_node(&cover, (place, cell), self.time, |node| (node.stand, node.point));
            samples.extend(
                (matches!(node.0, Stand::Centre | Stand::Conductor) && sees(node.1))
                    .then(|| (node.1, own.unwrap_or(0.0))),
            );
            let Cover::Cut(block) = &cover else { continue };
            for (k, tie) in self.cuts.links(block, place, self.time).ties.iter().enumerate() {
                if tie.cell == cell && tie.is_telling && sees(along(tie.point, 1e-4, minus(at, tie.point))) {
                    samples.push((tie.point, own.map_or(0.0, |own| self.walls.cut_in(leaf)[k].value(own))));
                }
            }
        }
        let widths = grid.widths(level);
        let offset =
            |point: Point| from_fn(|axis| widths.get(axis).map_or(0.0, |width| (point[axis] - at[axis]) / width));
        let samples: Vec<(Point, f64)> = samples.into_iter().map(|(point, value)| (offset(point), value)).collect();
        (!samples.is_empty()).then(|| plane_at_origin(&samples))
    }
}

/// The cells of leaves within `REACH` cells of a `level` from a point.
fn cells_around<const D: usize>(forest: &Forest<D>, level: u32, point: [f64; D]) -> Vec<(u32, Cell)> {
    let (grid, finest, count) = (&forest.grid, forest.finest_level(), 2 * REACH);
    let first = grid.position(level, point).map(|position| position.round() as i64 - REACH);
    let indices = (0..count.pow(D as u32)).map(|k| from_fn(|axis| first[axis] + k / count.pow(axis as u32) % count));
    let inside = indices.filter(|index: &[i64; D]| {
        (0..D).all(|axis| (0..4 * i64::from(grid.blocks(level, axis))).contains(&index[axis]))
    });
    let holding = |index: [i64; D]| {
        let deepest = index.map(|index| ((2 * index as u32 + 1) << (finest - level)) / 2);
        let leaf = forest.find(Place { level: finest, at: deepest.map(|index| index / 4) });
        (
            leaf,
            (0..D).fold(Cell(0), |cell, axis| {
                cell.with(axis, (deepest[axis] >> (finest - forest.level(leaf))) as usize % 4)
            }),
        )
    };
    let mut found: Vec<_> = inside.map(holding).collect();
    found.sort_by_key(|(leaf, cell)| (*leaf, cell.0));
    found.dedup();
    found
}

/// Of the weighted least-squares plane through some samples. It is linear in their values.
fn plane_at_origin(samples: &[(Point, f64)]) -> f64 {
    let weight = |offset: Point| (dot(offset, offset) + NEAR * NEAR).powi(-2);
    let total: f64 = samples.iter().map(|&(offset, _)| weight(offset)).sum();
    let mean = samples.iter().fold([0.0; 3], |sum, &(offset, _)| along(sum, weight(offset) / total, offset));
    let mut moments: [Point; 3] = from_fn(|a| from_fn(|b| if a == b { RIDGE } else { 0.0 }));
    for &(offset, _) in samples {
        let apart = minus(offset, mean);
        (0..3).for_each(|a| moments[a] = along(moments[a], weight(offset) / total * apart[a], apart));
    }
    // By Gauss and Jordan. The matrix is positive definite.
    let mut lean = mean;
    for (pivot, row) in (0..3).flat_map(|pivot| (0..3).filter(move |&row| row != pivot).map(move |row| (pivot, row))) {
        let factor = -moments[row][pivot] / moments[pivot][pivot];
        (moments[row], lean[row]) = (along(moments[row], factor, moments[pivot]), lean[row] + factor * lean[pivot]);
    }
    let lean = from_fn(|axis| lean[axis] / moments[axis][axis]);
    samples.iter().map(|&(offset, value)| weight(offset) / total * (1.0 - dot(lean, minus(offset, mean))) * value).sum()
}
