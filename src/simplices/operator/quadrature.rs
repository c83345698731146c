//! Means of coefficients over elements.
//!
//! The rule has D + 1 points and is exact for quadratics. An element that the edge of a region crosses is first cut
//! into pieces: exactly along the planes of a `box`, and by halving for a `where`.

use std::ops::Range;

use crate::case::{Coefficient, Region, Result};
use crate::expr::{Interval, Points};
use crate::geometry::simplex::{Point, Simplex, along, bounds, midpoint, minus};
use crate::simplices::mesh::Mesh;

/// How often a piece is bisected to find its share of a `where` region, in 2D and in 3D.
const BISECTIONS: [u32; 2] = [12, 9];

/// The rule's points, which have equal weights.
pub fn rule(simplex: &Simplex) -> impl Iterator<Item = Point> {
    let (centroid, reach) = (simplex.centroid(), 1.0 / (simplex.dimension as f64 + 2.0).sqrt());
    simplex.corners().iter().map(move |&corner| along(centroid, reach, minus(corner, centroid)))
}

pub fn extent(simplex: &Simplex) -> [Interval; 3] {
    let [lower, upper] = bounds(simplex.points);
    std::array::from_fn(|axis| Interval { low: lower[axis], high: upper[axis] })
}

/// Those whose edges matter to some coefficients. A group's are edges of the mesh.
pub fn regions<'a>(coefficients: &[&'a Coefficient]) -> Vec<&'a Region> {
    let all = coefficients.iter().flat_map(|coefficient| coefficient.parts()).filter_map(|(region, _)| region);
    all.filter(|region| !matches!(region, Region::Group(_))).collect()
}

pub struct Quadrature {
    pub points: Points,
    weights: Vec<f64>,
    /// Where each element's points start, and where the last's end.
    starts: Vec<usize>,
    pub time: f64,
}

impl Quadrature {
    /// `u` has a value for each element, or is empty.
    pub fn new(regions: &[&Region], mesh: &Mesh, elements: Range<usize>, time: f64, u: &[f64]) -> Self {
        let mut all = Self { points: Points::default(), weights: Vec::new(), starts: vec![0], time };
        let (dimension, mut pieces) = (mesh.dimension(), Vec::new());
        for element in elements {
            pieces.push((mesh.simplex(element), 1.0, BISECTIONS[dimension - 2]));
            while let Some((piece, weight, bisections)) = pieces.pop() {
                let Some(([a, b], share, point, left)) = cut(regions, &piece, time, bisections) else {
                    rule(&piece).for_each(|point| mesh.sample(&mut all.points, mesh.node(element), point));
                    all.weights.resize(all.points.len(), weight / (dimension + 1) as f64);
                    continue;
                };
                for (replaced, share) in [(b, share), (a, 1.0 - share)] {
                    let mut half = piece;
                    half.points[replaced] = point;
                    half.points[3] = half.points[dimension];
                    pieces.push((half, weight * share, left));
                }
            }
            u.get(element).inspect(|&&value| all.points.u.resize(all.weights.len(), value));
            all.starts.push(all.weights.len());
        }
        all
    }

    /// For each element, its points with their weights.
    pub fn elements(&self) -> impl Iterator<Item = impl Iterator<Item = (usize, f64)>> {
        self.starts.windows(2).map(|ends| (ends[0]..ends[1]).map(|point| (point, self.weights[point])))
    }

    /// Of values at the points. Equal values are their own mean exactly.
    pub fn means(&self, values: &[f64]) -> Vec<f64> {
        let firsts = self.starts.iter().map(|&start| values[start]);
        let means = self.elements().zip(firsts);
        means.map(|(own, first)| first + own.map(|(k, weight)| weight * (values[k] - first)).sum::<f64>()).collect()
    }

    pub fn mean(&self, coefficient: &Coefficient) -> Result<Vec<f64>> {
        match coefficient.constant() {
            Some(value) => Ok(vec![value; self.starts.len() - 1]),
            None => Ok(self.means(&coefficient.at(&self.points, self.time)?)),
        }
    }
}

/// The edge at which to split a piece, the share of it before the cut, the point there, and the bisections then left.
fn cut(regions: &[&Region], piece: &Simplex, time: f64, bisections: u32) -> Option<([usize; 2], f64, Point, u32)> {
    let extent = &(!regions.is_empty()).then(|| extent(piece))?[..piece.dimension];
    let crossing = regions.iter().filter(|region| region.covers(extent, time).is_none());
    let (axis, plane) = match crossing.map(|region| region.cut(extent)).max_by_key(Option::is_some)? {
        Some(plane) => plane,
        None => {
            let edge = piece.longest_edge();
            return Some((
                edge,
                0.5,
                midpoint(piece.points[edge[0]], piece.points[edge[1]]),
                bisections.checked_sub(1)?,
            ));
        }
    };
    let corner = |at: f64| piece.points.iter().position(|point| point[axis] == at);
    let edge = [corner(extent[axis].low)?, corner(extent[axis].high)?];
    let [a, b] = edge.map(|corner| piece.points[corner]);
    let share = (plane - a[axis]) / (b[axis] - a[axis]);
    // Rounding must not move the point out of the piece's box, or off the plane.
    let mut point = along(a, share, minus(b, a));
    (0..3).for_each(|axis| point[axis] = point[axis].clamp(a[axis].min(b[axis]), a[axis].max(b[axis])));
    point[axis] = plane;
    Some((edge, share, point, bisections))
}
