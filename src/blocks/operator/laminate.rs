//! The cross terms that make an oblique edge between materials second order.
//!
//! Near a flat edge with the normal n, u is a sum of two kinds of solution: one whose flux is uniform along n, and those
//! that are linear along a tangent t. The links are exact for the first kind. For the second, the flows that they give
//! to the corners of a box of centres are wrong. The right ones are
//!
//! ```text
//! Fⱼ = ∮ k (t·ν) Wⱼ,
//! ```
//!
//! over the surface of the box, where the Wⱼ interpolate by resistance. Neighbouring boxes share those, so the scheme
//! conserves. They also reproduce the first kind of solution, so F does no work on it, and a symmetric matrix can give
//! both. The update of Broyden, Fletcher, Goldfarb and Shanno finds one that stays positive.
//!
//! Across a barrier the two sides have different gradients along t, and one more update gives the weaker side its own.

use std::array::from_fn;

use crate::blocks::cut::{Chord, Laminate, Matter};
use crate::geometry::simplex::{Point, along, dot, length};

/// A value for each corner.
type Corners = [f64; 8];

/// A material that conducts less than this share of the best is given that much, which keeps every resistance finite.
const FAINTEST: f64 = 1e-12;

/// A weight below this share of the links at its corners is left out.
const NEGLIGIBLE: f64 = 1e-9;

/// An update may take at most this much of the energy of its direction away, and add at most the second factor to any.
const TRUSTED: (f64, f64) = (0.999, 30.0);

/// A link with this many times the resistance of its worse end has a barrier in it.
const BARRIER: f64 = 2.0;

fn product(a: &Corners, b: &Corners) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn plus(a: &Corners, factor: f64, b: &Corners) -> Corners {
    from_fn(|k| a[k] + factor * b[k])
}

/// A chord with the resistance of each stretch.
struct Traced<'a> {
    chord: &'a Chord,
    resistances: &'a [f64],
    total: f64,
}

impl Traced<'_> {
    /// For each stretch of material: its length, ∫ k along it, and the share of the resistance before its middle.
    fn materials(&self) -> impl Iterator<Item = [f64; 3]> {
        let mut before = 0.0;
        self.chord.stretches.iter().zip(self.resistances).filter_map(move |(stretch, resistance)| {
            before += resistance;
            let found = [
                stretch.length,
                stretch.length * stretch.length / resistance,
                (before - resistance / 2.0) / self.total,
            ];
            matches!(stretch.matter, Matter::Material(_)).then_some(found)
        })
    }

    /// The share of the resistance before a `share` of the way.
    fn share_at(&self, share: f64) -> f64 {
        let mut left = share * self.materials().map(|[length, ..]| length).sum::<f64>();
        for [length, conductance, middle] in self.materials() {
            if left <= length {
                return middle + (left - length / 2.0) * length / conductance / self.total;
            }
            left -= length;
        }
        1.0
    }

    fn has_barrier(&self) -> bool {
        let resistivity = |[length, conductance, _]: [f64; 3]| length / conductance;
        let ends = self.materials().next().into_iter().chain(self.materials().last()).map(resistivity);
        self.total > BARRIER * ends.fold(0.0, f64::max) * self.materials().map(|[length, ..]| length).sum::<f64>()
    }

    fn corners(&self) -> [usize; 2] {
        [self.chord.corner, self.chord.corner | 1 << self.chord.axis]
    }
}

/// The matrix of a box, as the weight between each two corners, with the pairs of values and flows that it has.
struct Element {
    weights: [Corners; 8],
    /// The sum of the links at each corner.
    diagonal: Corners,
    /// Each also with the flows by which to cancel the work that other flows do on its values.
    exact: Vec<[Corners; 3]>,
}

impl Element {
    fn times(&self, values: &Corners) -> Corners {
        from_fn(|i| (0..8).map(|j| self.weights[i][j] * (values[i] - values[j])).sum())
    }

    /// The values that give some `flows`, by eliminating one corner after another, which needs no subtraction.
    fn solve(&self, mut flows: Corners, count: usize) -> Corners {
        let (mut weights, mut values) = (self.weights, [0.0; 8]);
        for k in (1..count).rev() {
            let sum: f64 = weights[k][..k].iter().sum();
            for i in 0..k {
                flows[i] += weights[k][i] / sum * flows[k];
                (0..k).for_each(|j| weights[i][j] += weights[k][i] / sum * weights[k][j]);
            }
        }
        for k in 1..count {
            values[k] = (flows[k] + (0..k).map(|j| weights[k][j] * values[j]).sum::<f64>())
                / weights[k][..k].iter().sum::<f64>();
        }
        // Relative to the best conductor, whose differences are the smallest.
        let mean = product(&values, &self.diagonal) / self.diagonal.iter().sum::<f64>();
        values.map(|value| value - mean)
    }

    /// Makes it give `flows` for `values`, as far as that spoils nothing that it gives already.
    fn update(&mut self, mut values: Corners, mut flows: Corners) {
        for [known, its_flows, cancelling] in &self.exact {
            values = plus(&values, -product(&values, its_flows) / product(known, its_flows), known);
            flows = plus(&flows, -product(&flows, known) / product(cancelling, known), cancelling);
        }
        let present = self.times(&values);
        let (now, wanted) = (product(&values, &present), product(&values, &flows));
        if wanted < (1.0 - TRUSTED.0) * now {
            flows = plus(&present, TRUSTED.0 * now / (now - wanted), &plus(&flows, -1.0, &present));
        }
        let wanted = product(&values, &flows);
        let added: f64 =
            flows.iter().zip(&self.diagonal).filter(|(_, sum)| **sum > 0.0).map(|(flow, sum)| flow * flow / sum).sum();
        if now > 0.0 && wanted > 0.0 && added <= TRUSTED.1 * wanted * (wanted / now).max(1.0) {
            for (i, j) in (0..8).flat_map(|i| (0..8).map(move |j| (i, j))).filter(|(i, j)| i != j) {
                self.weights[i][j] += present[i] * present[j] / now - flows[i] * flows[j] / wanted;
            }
            self.exact.push([values, flows, flows]);
        }
    }
}

/// Unit vectors along an edge with this `normal`.
fn tangents<const D: usize>([x, y, z]: Point) -> Vec<Point> {
    if D == 2 {
        return vec![[-y, x, 0.0]];
    }
    let normal = [x, y, z];
    let least = (0..3).min_by(|&a, &b| normal[a].abs().total_cmp(&normal[b].abs())).unwrap_or(0);
    let first = along(from_fn(|axis| f64::from(axis == least)), -normal[least], normal);
    let [a, b, c] = first.map(|entry| entry / length(first));
    vec![[a, b, c], [y * c - z * b, z * a - x * c, x * b - y * a]]
}

/// What a laminate between cells of these `widths` adds to the weight of each pair of its corners, in the order of
/// [`pairs`]. `resistances` has that of each stretch. It is empty if all of them are negligible.
pub fn cross_terms<const D: usize>(laminate: &Laminate, widths: [f64; D], resistances: &mut [f64]) -> Vec<f64> {
    let stretches = || laminate.chords.iter().flat_map(|chord| &chord.stretches);
    let materials = stretches().zip(&*resistances).filter(|(stretch, _)| matches!(stretch.matter, Matter::Material(_)));
    let least = materials.map(|(stretch, resistance)| resistance / stretch.length).fold(f64::INFINITY, f64::min);
    if !least.is_normal() {
        return Vec::new();
    }
    // In units of the best conductor and of the first width.
    let most = |length: f64| length / FAINTEST;
    let mut has_void = false;
    for (stretch, resistance) in stretches().zip(&mut *resistances) {
        let length = if matches!(stretch.matter, Matter::Material(_)) { stretch.length } else { widths[0] };
        has_void |= *resistance / least > most(length);
        *resistance = (*resistance / least).min(most(length));
    }
    let mut rest = &*resistances;
    let traced = laminate.chords.iter().map(|chord| {
        let resistances = rest.split_off(..chord.stretches.len()).unwrap_or_default();
        Traced { chord, resistances, total: resistances.iter().sum() }
    });
    let traced: Vec<Traced<'_>> = traced.collect();
    let (count, volume) = (1 << D, widths.iter().product::<f64>());
    let (edges, combed) = traced.split_at(D * count / 2);

    let (mut element, mut across) =
        (Element { weights: [[0.0; 8]; 8], diagonal: [0.0; 8], exact: Vec::new() }, [0.0; 8]);
    for edge in edges {
        let ([i, j], area) = (edge.corners(), volume / widths[edge.chord.axis] / (count / 2) as f64);
        (element.weights[i][j], element.weights[j][i]) = (area / edge.total, area / edge.total);
        across[i] -= area * laminate.normal[edge.chord.axis];
        across[j] += area * laminate.normal[edge.chord.axis];
    }
    element.diagonal = element.weights.map(|row| row.iter().sum());
    let (links, potential) = (element.weights, element.solve(across, count));

    // Each stretch on the surface: the side of the box, ∫ k, and the mean of each W.
    let mut surface: Vec<(usize, f64, f64, Corners)> = Vec::new();
    for line in if D == 2 { edges } else { combed } {
        let (Chord { axis, between, corner, .. }, mut ends) = (line.chord, [[0.0; 8]; 2]);
        for (end, corner) in ends.iter_mut().zip(line.corners()) {
            let edge = between.and_then(|(other, share, _)| {
                edges
                    .iter()
                    .find(|edge| (edge.chord.axis, edge.chord.corner) == (other, corner))
                    .map(|edge| (edge, share))
            });
            let (upper, share) = edge.map_or((corner, 0.0), |(edge, share)| (edge.corners()[1], edge.share_at(share)));
            end[corner] = 1.0 - share;
            end[upper] += share;
        }
        let (normal, width) =
            between.map_or((1usize.saturating_sub(*axis), 1.0), |(other, _, width)| (3 - axis - other, width));
        let sign = if corner >> normal & 1 == 1 { 1.0 } else { -1.0 };
        surface.extend(line.materials().map(|[_, conductance, share]| {
            (normal, sign, width * conductance, from_fn(|k| (1.0 - share) * ends[0][k] + share * ends[1][k]))
        }));
    }
    // On a curved edge the flows neither add up to zero, nor are they quite idle on the first kind of solution. The
    // conductors take the rest of both, lest it leak through a barrier.
    let shares = surface.iter().fold([0.0; 8], |sum, (_, _, conductance, weights)| plus(&sum, *conductance, weights));
    let mean = product(&shares, &potential) / shares.iter().sum::<f64>();
    element.exact.push([potential, across, from_fn(|k| shares[k] * (potential[k] - mean))]);
    let flows = |tangent: Point, counts: &dyn Fn(&Corners) -> bool| {
        let (mut flows, mut shares) = ([0.0; 8], [0.0; 8]);
        for (normal, sign, conductance, weights) in surface.iter().filter(|(.., weights)| counts(weights)) {
            (flows, shares) =
                (plus(&flows, sign * tangent[*normal] * conductance, weights), plus(&shares, *conductance, weights));
        }
        plus(&flows, -flows.iter().sum::<f64>() / shares.iter().sum::<f64>(), &shares)
    };
    let offset = |corner: usize| {
        from_fn(|axis| widths.get(axis).map_or(0.0, |width| ((corner >> axis & 1) as f64 - 0.5) * width))
    };
    let linear = |tangent: Point| from_fn(|corner| if corner < count { dot(tangent, offset(corner)) } else { 0.0 });
    let tangents = tangents::<D>(laminate.normal);
    tangents.iter().for_each(|&tangent| element.update(linear(tangent), flows(tangent, &|_| true)));

    let ends = [f64::min, f64::max].map(|end| potential[..count].iter().copied().reduce(end).unwrap_or(0.0));
    let is_above = |potential: f64| potential > ends[0].midpoint(ends[1]);
    let strength = |above: bool| {
        (0..count).filter(|&k| is_above(potential[k]) == above).map(|k| element.diagonal[k]).fold(0.0, f64::max)
    };
    let weaker = strength(true) < strength(false);
    let is_weak: [bool; 8] = from_fn(|k| k < count && is_above(potential[k]) == weaker);
    let divides =
        edges.iter().all(|edge| edge.has_barrier() == (is_weak[edge.corners()[0]] != is_weak[edge.corners()[1]]));
    if divides && (2..count - 1).contains(&is_weak.iter().filter(|&&is_weak| is_weak).count()) {
        for &tangent in &tangents {
            let all: Corners = linear(tangent);
            let values: Corners = from_fn(|k| if is_weak[k] { all[k] } else { 0.0 });
            let leak = |i: usize| {
                (0..count).filter(|&j| is_weak[i] != is_weak[j]).map(|j| links[i][j] * (values[i] - values[j])).sum()
            };
            let own = flows(tangent, &|weights| is_above(product(weights, &potential)) == weaker);
            element.update(values, plus(&own, 1.0, &from_fn(leak)));
        }
    }

    let added = |(i, j): (usize, usize)| {
        let (weight, smaller) = (element.weights[i][j] - links[i][j], element.diagonal[i].min(element.diagonal[j]));
        let is_void = has_void && smaller < FAINTEST.sqrt() * volume / (widths[0] * widths[0]);
        if weight.abs() > NEGLIGIBLE * smaller && !is_void { weight / least } else { 0.0 }
    };
    let added: Vec<f64> = pairs::<D>().map(added).collect();
    if added.iter().all(|weight| weight.is_finite()) && added.iter().any(|&weight| weight != 0.0) {
        added
    } else {
        Vec::new()
    }
}

/// Of the corners of a box.
pub fn pairs<const D: usize>() -> impl Iterator<Item = (usize, usize)> {
    (0..1 << D).flat_map(|i| (0..i).map(move |j| (i, j)))
}
