//! Means of coefficients over elements.
//!
//! The rule has D + 1 points and is exact for quadratics. An element is first cut at each jump that is a plane along
//! the axes. A piece on which that rule is not enough gets one of its own.

use crate::case::{Case, Coefficient, Region, Result, Rule, Sampling, Shape, Survey};
use crate::discretisation::Inputs;
use crate::expr::{InputSet, Interval, Points};
use crate::geometry::simplex::{Point, Simplex, along, minus};
use crate::simplices::mesh::Mesh;

/// The rule's points, which have equal weights.
pub fn rule(simplex: &Simplex) -> impl Iterator<Item = Point> {
    let (centroid, reach) = (simplex.centroid(), 1.0 / (simplex.dimension as f64 + 2.0).sqrt());
    simplex.corners().iter().map(move |&corner| along(centroid, reach, minus(corner, centroid)))
}

pub fn extent(simplex: &Simplex) -> [Interval; 3] {
    Shape::Simplex(*simplex).extent()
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
    pub fn new(
        case: &Case,
        coefficients: &[&Coefficient],
        mesh: &Mesh,
        elements: impl Iterator<Item = usize>,
        time: f64,
        u: &[f64],
    ) -> Self {
        let mut all = Self { points: Points::default(), weights: Vec::new(), starts: vec![0], time };
        let (dimension, coordinates, mut pieces) = (mesh.dimension(), case.domain.coordinates, Vec::new());
        let regions = coefficients.iter().flat_map(|coefficient| coefficient.parts()).filter_map(|(region, _)| region);
        let boxes: Vec<_> = regions.filter(|region| matches!(region, Region::Box(_))).collect();
        let surveys: Vec<_> = coefficients.iter().filter_map(|coefficient| coefficient.survey(time)).collect();
        let surveys: Vec<&Survey> = surveys.iter().map(|survey| &**survey).collect();
        for element in elements {
            let whole = mesh.simplex(element);
            let widening = |point: Point| if coordinates.is_radial() { point[0] / whole.centroid()[0] } else { 1.0 };
            pieces.push((whole, 1.0));
            while let Some((piece, weight)) = pieces.pop() {
                if let Some(([a, b], share, point)) = cut(&boxes, &surveys, &piece) {
                    for (replaced, share) in [(b, share), (a, 1.0 - share)] {
                        let mut half = piece;
                        half.points[replaced] = point;
                        half.points[3] = half.points[dimension];
                        pieces.push((half, weight * share));
                    }
                } else if surveys.iter().any(|survey| survey.sampling(&extent(&piece), 1) == Sampling::Pieces) {
                    let own = Rule::new(&surveys, &Shape::Simplex(piece), dimension, coordinates);
                    all.points
                        .coordinates
                        .iter_mut()
                        .zip(own.points.coordinates)
                        .for_each(|(all, own)| all.extend(own));
                    all.points.roots.resize(all.points.len(), mesh.node(element).root);
                    all.weights.extend(own.weights.iter().map(|own| own * weight * widening(piece.centroid())));
                } else {
                    for point in rule(&piece) {
                        mesh.sample(&mut all.points, mesh.node(element), point);
                        all.weights.push(weight * widening(point) / (dimension + 1) as f64);
                    }
                }
            }
            u.get(element).inspect(|&&value| all.points.u.resize(all.weights.len(), value));
            all.starts.push(all.weights.len());
        }
        all
    }

    /// Gives the points the inputs that are `wanted`. The elements start from number `first`.
    pub fn take_inputs(&mut self, inputs: &Inputs, wanted: InputSet, first: usize) {
        let spread = |_, field: &[f64]| {
            let counts = self.starts.windows(2).map(|ends| ends[1] - ends[0]);
            counts.zip(&field[first..]).flat_map(|(count, &value)| std::iter::repeat_n(value, count)).collect()
        };
        let sampled = inputs.sampled(wanted, spread);
        self.points.awaits_inputs = sampled.is_none();
        self.points.inputs = sampled.unwrap_or_default();
    }

    /// Gives the points of each element in turn a u, and the range of u across it.
    pub fn spread_u(&mut self, spreads: impl Iterator<Item = (f64, [f64; 2])>) {
        self.points.u.clear();
        for (&end, (u, across)) in self.starts[1..].iter().zip(spreads) {
            self.points.u.resize(end, u);
            self.points.across.resize(end, across);
        }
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

/// The edge at which a plane of a box or of a jump splits a piece, the share of it before the cut, and the point there.
fn cut(boxes: &[&Region], surveys: &[&Survey], piece: &Simplex) -> Option<([usize; 2], f64, Point)> {
    let extent = &(!surveys.iter().all(|survey| survey.is_smooth())).then(|| extent(piece))?[..piece.dimension];
    let mut crossing = boxes.iter().filter(|region| region.covers(extent, 0.0).is_none());
    let (axis, plane) = crossing
        .find_map(|region| region.cut(extent))
        .or_else(|| surveys.iter().find_map(|survey| survey.plane_through(extent)))?;
    let corner = |at: f64| piece.points.iter().position(|point| point[axis] == at);
    let edge = [corner(extent[axis].low)?, corner(extent[axis].high)?];
    let [a, b] = edge.map(|corner| piece.points[corner]);
    let share = (plane - a[axis]) / (b[axis] - a[axis]);
    // Rounding must not move the point out of the piece's box, or off the plane.
    let mut point = along(a, share, minus(b, a));
    (0..3).for_each(|axis| point[axis] = point[axis].clamp(a[axis].min(b[axis]), a[axis].max(b[axis])));
    point[axis] = plane;
    Some((edge, share, point))
}
