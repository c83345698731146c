//! A quadrature rule for one cell or face, fitted to the coefficients that it is to integrate.
//!
//! The shape is divided until bounds show that Gauss's rule is good enough on each piece. An edge that is a plane
//! along the axes divides it exactly. Any other is halved until it is nearly flat, and then found on each line of
//! Gauss points that crosses it. No point lies on the border of a piece, where a formula may be singular.

use std::array::from_fn;
use std::collections::VecDeque;

use super::profile::Scale;
use super::sampling::GAUSS;
use super::shape::{Piece, Shape, divided, growth, interior, measure};
use super::survey::{Survey, branches, crossings};
use crate::expr::{Edge, EdgeForm, Interval, Points, Variation};
use crate::geometry::Coordinates;

/// The halvings that one rule may take, on the total and on the local scale.
const MOST_HALVINGS: [usize; 2] = [20_000, 256];

/// Planes that are known beforehand cost little, and divide a rule until it has this many groups of points.
const MOST_GROUPS: usize = 1_000_000;

/// No piece is halved below this share of the shape, or of its distance from the origin.
const NARROWEST: f64 = 1e-12;

/// Lines of Gauss points find the share of a piece beyond a flat edge to about this.
const LINE_ERROR: f64 = 1e-3;

/// So an edge need be placed on each line only to this share of it.
const ON_A_LINE: f64 = 1e-6;

/// The error that one piece may add to the mean over the shape, on the local scale.
const LOCAL_ERROR: f64 = 3e-4;

#[derive(Clone, Debug, Default)]
pub struct Rule {
    pub points: Points,
    /// They sum to one.
    pub weights: Vec<f64>,
    /// For each point the group that it belongs to, and for each group its parent and the axis along which its
    /// members follow one another. The first group is the whole shape.
    memberships: Vec<usize>,
    groups: Vec<(usize, usize)>,
}

/// What to do with a piece.
enum Action {
    Divide(usize, Vec<f64>),
    /// So many points along each axis. Lines along the given axis are divided where they cross edges.
    Sample([usize; 3], Option<usize>),
}

struct Builder<'a> {
    surveys: &'a [&'a Survey],
    shape: &'a Shape,
    /// The shape's share of each survey's domain.
    shares: Vec<f64>,
    dimension: usize,
    coordinates: Coordinates,
    halvings_left: usize,
    rule: Rule,
}

impl Rule {
    /// For a shape in a space of this `dimension`.
    pub fn new(surveys: &[&Survey], shape: &Shape, dimension: usize, coordinates: Coordinates) -> Self {
        let is_local = surveys.iter().all(|survey| survey.profile.scale == Scale::Local);
        let mut builder = Builder {
            surveys,
            shape,
            shares: surveys.iter().map(|survey| survey.share_of(shape)).collect(),
            dimension,
            coordinates: coordinates.up_to(shape.extent()[0].high),
            halvings_left: MOST_HALVINGS[usize::from(is_local)],
            rule: Self { groups: vec![(0, 0)], ..Self::default() },
        };
        // Wide pieces come first, so that no one place can use up the halvings.
        let mut pieces = VecDeque::from([(shape.whole(), 0)]);
        while let Some((mut piece, parent)) = pieces.pop_front() {
            match builder.action(&piece) {
                Action::Sample(counts, across) => builder.sample(&piece, parent, counts, across),
                Action::Divide(axis, planes) => {
                    let group = builder.group(parent, axis);
                    for at in planes {
                        let below;
                        [below, piece] = divided(&piece, axis, at);
                        pieces.push_back((below, group));
                    }
                    pieces.push_back((piece, group));
                }
            }
        }
        builder.rule.weighted(&[])
    }

    /// With the weights multiplied by `factors`, and scaled to a sum of one.
    pub fn weighted(mut self, factors: &[f64]) -> Self {
        self.weights.iter_mut().zip(factors).for_each(|(weight, factor)| *weight *= factor);
        let total: f64 = self.weights.iter().sum();
        self.weights.iter_mut().for_each(|weight| *weight /= total);
        self
    }

    /// Gives every point the same u.
    pub fn with_u(mut self, u: f64) -> Self {
        self.points.u = vec![u; self.weights.len()];
        self
    }

    /// Of values at the points. Equal values are their own mean exactly.
    pub fn mean(&self, values: &[f64]) -> f64 {
        let least = values.iter().copied().min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        least + values.iter().zip(&self.weights).map(|(value, weight)| weight * (value - least)).sum::<f64>()
    }

    /// The same, but pieces that follow one another along `axis` take the harmonic mean, as conductors in series do.
    pub fn mean_in_series(&self, values: &[f64], axis: usize) -> f64 {
        let mut sums = vec![[0.0; 2]; self.groups.len()];
        let is_series = |group: usize| self.groups[group].1 == axis;
        let add = |[weights, sum]: &mut [f64; 2], group: usize, weight: f64, value: f64| {
            *weights += weight;
            *sum += if is_series(group) { weight / value.abs() } else { weight * value.abs() };
        };
        let mean = |group: usize, [weight, sum]: [f64; 2]| if is_series(group) { weight / sum } else { sum / weight };
        for ((&group, &weight), &value) in self.memberships.iter().zip(&self.weights).zip(values) {
            add(&mut sums[group], group, weight, value);
        }
        for (group, &(parent, _)) in self.groups.iter().enumerate().skip(1).rev() {
            let own = sums[group];
            add(&mut sums[parent], parent, own[0], mean(group, own));
        }
        mean(0, sums[0])
    }
}

impl Builder<'_> {
    fn group(&mut self, parent: usize, axis: usize) -> usize {
        self.rule.groups.push((parent, axis));
        self.rule.groups.len() - 1
    }

    fn action(&mut self, piece: &Piece) -> Action {
        let (coordinates, whole, powers) = (self.shape.coordinates(piece), self.shape.whole(), self.shape.powers());
        let jacobian = |axis: usize| f64::from(powers[axis] + 1) * piece[axis].middle().powi(powers[axis]);
        let share = measure(piece) / measure(&whole) * (0..3).map(jacobian).product::<f64>();
        let growth: [f64; 3] = from_fn(|axis| {
            let of_radius =
                growth(self.coordinates, coordinates[0].coefficient(axis, 1), coordinates[0].range.middle());
            let of_map = f64::from(powers[axis]) * piece[axis].width() / piece[axis].middle();
            of_radius + if powers[axis] > 0 { of_map } else { 0.0 }
        });
        // The Jacobian of a simplex uses up some of the degree of a rule.
        // So does the metric of a sphere.
        let least = |axis: usize| match piece[axis].width() > 0.0 {
            true if powers[0] > 0 => 3,
            true if self.coordinates == Coordinates::Spherical => 2,
            _ => 1,
        };
        let (mut counts, mut across, mut worst) = ([0, 1, 2].map(least), None, (1.0, None));
        for (survey, shape_share) in self.surveys.iter().zip(&self.shares) {
            let variation = survey.profile.variation(&coordinates);
            if let Some(divide) = variation.edge.and_then(|edge| self.along(edge, piece)) {
                self.halvings_left -= usize::from(self.halvings_left > 0);
                return divide;
            }
            let Variation { range, rough, rough_axis, jump, edge, .. } = variation;
            let tolerance = match survey.profile.scale {
                Scale::Total => survey.tolerance(shape_share * share),
                Scale::Local => LOCAL_ERROR / share * range.magnitude().low.max(1e-6 * range.size().min(1e300)),
            };
            let mut note =
                |excess: f64, axis: usize| worst = if excess > worst.0 { (excess, Some(axis)) } else { worst };
            note(rough / tolerance, rough_axis);
            for axis in 0..3 {
                let error = |points: usize| variation.gauss_error(axis, points, 1.0, growth[axis]);
                // Fewer points are only worth it where they cost next to nothing in accuracy.
                let enough = (1..3).find(|&points| error(points) <= 0.01 * tolerance).unwrap_or(3);
                counts[axis] = counts[axis].max(enough);
                note(error(3) / tolerance, axis);
            }
            if let Some(Edge { axis, form, .. }) = edge {
                let excess = if survey.profile.scale == Scale::Total { jump / tolerance } else { share / LOCAL_ERROR };
                match form {
                    EdgeForm::Bent => note(excess, axis),
                    // On the local scale the errors of many cut cells average out.
                    _ if survey.profile.scale == Scale::Local => {}
                    _ => note(LINE_ERROR * excess, axis),
                }
                across = across.or(Some(axis));
            }
        }
        let can_halve = |&axis: &usize| piece[axis].width() > NARROWEST * whole[axis].width().max(piece[axis].size());
        if let Some(axis) = worst.1.filter(can_halve).filter(|_| self.halvings_left > 0) {
            self.halvings_left -= 1;
            return Action::Divide(axis, vec![piece[axis].middle()]);
        }
        let across = across.map(|axis| self.most_crossed(piece, axis));
        let is_beside = |axis: usize| across.is_some_and(|across| across != axis) && piece[axis].width() > 0.0;
        Action::Sample(from_fn(|axis| if is_beside(axis) { 3 } else { counts[axis] }), across)
    }

    /// The axis along which the sides of a piece cross edges most often. Bounds tell only the size of each term of a
    /// slope, and along the skew axes of a simplex the terms may cancel, so their `guess` can be tangent to the edge.
    fn most_crossed(&self, piece: &Piece, guess: usize) -> usize {
        let Shape::Simplex(_) = self.shape else { return guess };
        let (inner, corners) = (interior(piece), 1 << self.shape.dimension());
        let corner = |corner: usize| from_fn(|axis| [inner[axis].low, inner[axis].high][corner >> axis & 1]);
        let sides: Vec<_> = (0..corners).map(|k| branches(self.surveys, self.shape.point(corner(k)))).collect();
        let crossed =
            |&axis: &usize| ((0..corners).filter(|k| sides[*k] != sides[k ^ 1 << axis]).count(), axis == guess);
        (0..self.shape.dimension()).max_by_key(crossed).unwrap_or(guess)
    }

    /// Divides a piece at an edge that is normal to one of its axes.
    fn along(&self, edge: Edge, piece: &Piece) -> Option<Action> {
        match (edge.plane, self.shape) {
            _ if edge.form != EdgeForm::Aligned => None,
            _ if self.rule.groups.len() > MOST_GROUPS => None,
            (Some((axis, at)), Shape::Box(_)) => Some(Action::Divide(axis, vec![at])),
            _ if self.halvings_left == 0 => None,
            _ => {
                let planes = crossings(self.surveys, self.shape, piece, piece.map(Interval::middle), edge.axis, 0.0);
                (!planes.is_empty()).then_some(Action::Divide(edge.axis, planes))
            }
        }
    }

    /// Adds the points of a piece, with the axis `across` innermost.
    fn sample(&mut self, piece: &Piece, parent: usize, counts: [usize; 3], across: Option<usize>) {
        let nodes = |along: Interval, count: usize| {
            let width = if along.width() > 0.0 { along.width() } else { 1.0 };
            GAUSS[count - 1].iter().map(move |&(at, weight)| (along.low + at * along.width(), weight * width))
        };
        let [a, b, c] = from_fn(|k| (across.unwrap_or(2) + 1 + k) % 3);
        let (outer, powers, mut at) = (self.group(parent, a), self.shape.powers(), [0.0; 3]);
        for (first, of_first) in nodes(piece[a], counts[a]) {
            let middle = self.group(outer, b);
            for (second, of_second) in nodes(piece[b], counts[b]) {
                (at[a], at[b]) = (first, second);
                let (line, mut low) = (self.group(middle, c), piece[c].low);
                let ends =
                    across.map_or(Vec::new(), |axis| crossings(self.surveys, self.shape, piece, at, axis, ON_A_LINE));
                for high in ends.into_iter().chain([piece[c].high]) {
                    for (third, of_third) in nodes(Interval { low, high }, counts[c]) {
                        at[c] = third;
                        let point = self.shape.point(at);
                        let jacobian: f64 = (0..3).map(|axis| at[axis].powi(powers[axis])).product();
                        let radius = point[0].powi(self.coordinates.power() as i32);
                        self.rule.points.push(&point[..self.dimension]);
                        self.rule.weights.push(of_first * of_second * of_third * jacobian * radius);
                        self.rule.memberships.push(line);
                    }
                    low = high;
                }
            }
        }
    }
}
