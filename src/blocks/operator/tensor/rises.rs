//! How the fluxes of the scheme follow u through the tensor, for Newton's method.
//!
//! A face has the mean over its vertices of the flux −(k ḡ + κ (g − ḡ)). Only vertices within a uniform mesh and a smooth
//! material count here.

use std::array::from_fn;

use super::conductivity::weakest;
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Shape, Side, offsets};
use crate::blocks::operator::medium::Medium;
use crate::case::Result;
use crate::expr::{Interval, Points};
use crate::parallel::{LANES, Rows, Stencil};

/// The leaf and the cell in each orthant of a vertex.
type Orthants = [(u32, Cell); 8];

/// The vertices that count, each with the turn of its leaf, and their points.
fn vertices<const D: usize>(medium: &Medium<'_, D>, leaves: &[u32]) -> (Vec<(usize, Orthants)>, Points) {
    let (forest, surveys, corners) = (medium.forest, medium.mixing_surveys(), Shape::<D>::CHILDREN);
    let (grid, mut found, mut points) = (&forest.grid, Vec::new(), Points::default());
    for (turn, &leaf) in leaves.iter().enumerate() {
        let (place, around) =
            (forest.place(leaf), Vec::from_iter(offsets().map(|offset| forest.adjacent(leaf, offset))));
        for number in 0..5u32.pow(D as u32) {
            let (vertex, mut cells) = (from_fn(|axis| number / 5u32.pow(axis as u32) % 5), [(leaf, Cell(0)); 8]);
            let is_uniform = (0..corners).all(|orthant| {
                let own = forest.cell_at(leaf, &around, vertex, orthant);
                own.filter(|own| forest.level(own.0) == place.level).map(|own| cells[orthant] = own).is_some()
            });
            // The two ends of a periodic axis are one vertex.
            let plane = |axis: usize| (4 * place.at[axis] + vertex[axis]) % (4 * grid.blocks(place.level, axis));
            let (at, widths): ([f64; D], _) =
                (from_fn(|axis| grid.plane(place.level, axis, plane(axis))), grid.widths(place.level));
            let extent: [_; D] =
                from_fn(|axis| Interval { low: at[axis] - widths[axis], high: at[axis] + widths[axis] });
            if is_uniform && !surveys.iter().any(|survey| survey.is_cut(&extent)) {
                points.push(&at);
                points.u.push(cells[..corners].iter().map(|&(leaf, cell)| medium.u(leaf, cell) / corners as f64).sum());
                found.push((turn, cells));
            }
        }
    }
    (found, medium.conducting(points))
}

/// How much more leaves each cell of some `leaves` through each side, if the tensor is taken at u + `lift`.
pub fn rises<const D: usize>(medium: &Medium<'_, D>, lift: f64, leaves: &[u32]) -> Result<Vec<Rows<f64, D>>> {
    let (Medium { case, forest, time, .. }, (vertices, mut points)) = (*medium, vertices(medium, leaves));
    let below = case.equation.tensors::<D>(&points, time)?;
    points.u.iter_mut().for_each(|u| *u += lift);
    let above = case.equation.tensors::<D>(&points, time)?;
    let mut all = vec![Stencil::filled([0.0; LANES]); leaves.len() * Shape::<D>::TILES];
    let (orthants, faces) = (0..Shape::<D>::CHILDREN, (Shape::<D>::CHILDREN / 2) as f64);
    for ((turn, cells), (below, above)) in vertices.into_iter().zip(below.iter().zip(&above)) {
        let (place, u) = (forest.place(leaves[turn]), |orthant: usize| medium.u(cells[orthant].0, cells[orthant].1));
        let widths = forest.grid.widths(place.level);
        let slope = |orthant: usize, axis: usize| (u(orthant | 1 << axis) - u(orthant & !(1 << axis))) / widths[axis];
        let mean: [f64; D] = from_fn(|axis| orthants.clone().map(|own| slope(own, axis)).sum::<f64>() / (2.0 * faces));
        let damping = weakest(above) - weakest(below);
        for axis in 0..D {
            let along: f64 = (0..D).map(|other| (above[axis][other] - below[axis][other]) * mean[other]).sum();
            for orthant in orthants.clone().filter(|&orthant| cells[orthant].0 == leaves[turn]) {
                let (cell, side) = (cells[orthant].1, Side { axis, end: 1 - (orthant >> axis & 1) });
                let flux = -(along + damping * (slope(orthant, axis) - mean[axis]));
                all[tile::<D>(turn, cell.tile())].sides[axis][side.end][cell.lane()] +=
                    side.sign() * medium.area(place, cell, side) / faces * flux;
            }
        }
    }
    Ok(all)
}
