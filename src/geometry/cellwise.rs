//! A function that is given by its mean in each cell of some mesh, and taken to be linear there.
//!
//! The slopes fit the neighbours' means by least squares, and are limited as by Barth & Jespersen (1989). Its mean over any
//! other cell is exact, so its integral passes to another mesh.

use std::fmt;

use faer::Mat;
use faer::linalg::solvers::Solve;
use rayon::prelude::*;

use super::coordinates::Coordinates;
use super::polytope::Polytope;
use super::search::{Search, compact_order, meet};
use super::simplex::{Point, along, dot, length, minus};
use crate::parallel::{Extent, Merge};

/// A neighbour is looked for at this share of the way from a cell's centre to its face, beyond that face.
const BEYOND: f64 = 1e-3;

/// This keeps the slope at zero along an axis on which a cell has no neighbours.
const REGULARISATION: f64 = 1e-10;

struct Cell {
    shape: Polytope,
    centre: Point,
    mean: f64,
    gradient: Point,
    /// The weight of each unit of its volume.
    density: f64,
    range: Extent,
}

impl Cell {
    fn at(&self, point: Point) -> f64 {
        self.mean + dot(self.gradient, minus(point, self.centre))
    }
}

pub struct Cellwise {
    pub dimension: usize,
    coordinates: Coordinates,
    cells: Vec<Cell>,
    search: Search,
    /// As [`Self::survey`] finds them over all cells.
    whole: (Extent, f64),
}

impl Cellwise {
    /// Each cell comes with its mean, and perhaps with its mass. There is at least one.
    pub fn new(dimension: usize, coordinates: Coordinates, given: &[(Polytope, f64, Option<f64>)]) -> Self {
        let centres: Vec<_> = given.iter().map(|(shape, ..)| shape.measure(coordinates).1).collect();
        let cell = |&k: &u32| {
            let ((shape, mean, mass), centre) = (given[k as usize], centres[k as usize]);
            let density = mass.map_or(1.0, |mass| mass / shape.measure(coordinates).0);
            Cell { shape, centre, mean, gradient: [0.0; 3], density, range: Extent::of([mean]) }
        };
        let cells: Vec<_> = compact_order(&centres).iter().map(cell).collect();
        let search = Search::of_boxes(cells.len(), |k| cells[k].shape.bounds());
        let means = Extent::of(cells.iter().map(|cell| cell.mean));
        let mut all = Self { dimension, coordinates, cells, search, whole: (means, f64::INFINITY) };
        let gradients: Vec<_> = all.cells.par_iter().map(|cell| all.gradient(cell)).collect();
        for (cell, gradient) in all.cells.iter_mut().zip(gradients) {
            cell.gradient = gradient;
            cell.range = Extent::of(cell.shape.corners().into_iter().map(|corner| cell.at(corner)));
            all.whole = (all.whole.0.merge(cell.range), all.whole.1.min(cell.shape.width()));
        }
        all
    }

    fn holding(&self, point: Point) -> Option<&Cell> {
        let mut found = None;
        self.search.any(
            |bounds| meet(bounds, &[point; 2]),
            |k| self.cells[k].shape.holds(point) && found.replace(&self.cells[k]).is_none(),
        );
        found
    }

    fn gradient(&self, cell: &Cell) -> Point {
        let (faces, mut normal, mut right) = (cell.shape.faces(), Mat::<f64>::zeros(3, 3), Mat::<f64>::zeros(3, 1));
        let beyond =
            faces.iter().filter_map(|&[centre, _]| self.holding(along(centre, BEYOND, minus(centre, cell.centre))));
        let (mut rises, mut count) = (Extent::of([0.0]), 0);
        for other in beyond.filter(|other| other.centre != cell.centre) {
            let (step, rise) = (minus(other.centre, cell.centre), other.mean - cell.mean);
            (0..9).for_each(|k| normal[(k / 3, k % 3)] += step[k / 3] * step[k % 3] / dot(step, step));
            (0..3).for_each(|axis| right[(axis, 0)] += step[axis] * rise / dot(step, step));
            (rises, count) = (rises.merge(Extent::of([rise])), count + 1);
        }
        (0..3).for_each(|axis| normal[(axis, axis)] += REGULARISATION);
        let fitted = normal.partial_piv_lu().solve(right);
        let gradient = [0, 1, 2].map(|axis| fitted[(axis, 0)]);
        let share = |point: Point, room: Extent| match dot(gradient, minus(point, cell.centre)) {
            0.0 => 1.0,
            rise => (if rise > 0.0 { room.max } else { room.min } / rise).abs(),
        };
        // Towards a wall the function may pass all means, but it keeps a sign that they share.
        let to_zero = |holds: bool| if holds { cell.mean } else { f64::INFINITY };
        let signed = Extent { min: to_zero(self.whole.0.min >= 0.0), max: to_zero(self.whole.0.max <= 0.0) };
        let at_faces = faces.iter().filter(|_| count == faces.len()).map(|&[centre, _]| share(centre, rises));
        let least =
            cell.shape.corners().into_iter().map(|corner| share(corner, signed)).chain(at_faces).fold(1.0, f64::min);
        gradient.map(|slope| least * slope)
    }

    pub fn bounds(&self) -> [Point; 2] {
        self.search.bounds()
    }

    /// Outside all cells, that of the nearest.
    pub fn at(&self, point: Point) -> f64 {
        let nearest = |doublings: i32| {
            let (reach, mut near) = (self.whole.1 * 2f64.powi(doublings), Vec::new());
            self.search.visit([-reach, reach].map(|by| point.map(|at| at + by)), |k| near.push(&self.cells[k]));
            let distance = |cell: &Cell| length(minus(cell.centre, point));
            near.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))
        };
        let cell = self.holding(point).or_else(|| (0..f64::MAX_EXP).find_map(nearest));
        cell.map_or(f64::NAN, |cell| cell.at(point).max(cell.range.min).min(cell.range.max))
    }

    /// Its range over a box, and the width of the narrowest cell there.
    pub fn survey(&self, [lower, upper]: [Point; 2]) -> (Extent, f64) {
        let [least, most] = self.bounds();
        if (0..3).all(|axis| lower[axis] <= least[axis] && most[axis] <= upper[axis]) {
            return self.whole;
        }
        let (mut range, mut finest) = (Extent::EMPTY, f64::INFINITY);
        self.search.visit([lower, upper], |k| {
            let (cell, own) = (&self.cells[k], self.cells[k].shape.bounds());
            if meet(&own, &[lower, upper]) {
                let end = |is_upper: bool, axis: usize| {
                    if is_upper { upper[axis].min(own[1][axis]) } else { lower[axis].max(own[0][axis]) }
                };
                let extreme = |sign: f64| cell.at([0, 1, 2].map(|axis| end(sign * cell.gradient[axis] > 0.0, axis)));
                range = range
                    .merge(Extent::of([-1.0, 1.0].map(|sign| extreme(sign).max(cell.range.min).min(cell.range.max))));
                finest = finest.min(cell.shape.width());
            }
        });
        if range.min <= range.max { (range, finest) } else { (Extent::of([self.at(lower), self.at(upper)]), finest) }
    }

    /// Over what its cells have of another, weighted by their masses.
    pub fn mean(&self, other: &Polytope) -> f64 {
        let (mut first, mut sum, mut total) = (None, 0.0, 0.0);
        self.search.visit(other.bounds(), |k| {
            let cell = &self.cells[k];
            cell.shape.intersect(other, &mut |piece| {
                let (volume, centre) = piece.measure(self.coordinates);
                // Equal values are their own mean exactly.
                sum += cell.density * volume * (cell.at(centre) - *first.get_or_insert(cell.mean));
                total += cell.density * volume;
            });
        });
        first
            .filter(|_| total > 0.0)
            .map_or_else(|| self.at(other.measure(self.coordinates).1), |first| first + sum / total)
    }

    /// Tells other data from these.
    pub fn digest(&self) -> String {
        let mut sum = crc32fast::Hasher::new();
        let numbers = self.cells.iter().flat_map(|cell| cell.centre.into_iter().chain([cell.mean]));
        numbers.for_each(|number| sum.update(&number.to_le_bytes()));
        format!("{} cells with checksum {:08x}", self.cells.len(), sum.finalize())
    }
}

impl fmt::Debug for Cellwise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.digest())
    }
}
