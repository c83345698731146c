//! Where in the domain a coefficient is smooth, and how large it is as a whole.
//!
//! The domain is divided, worst piece first, until bounds describe the coefficient well on each piece. The survey
//! knows nothing of the mesh, so every thread and rank comes to the same one, and most blocks need only look it up.

use std::array::from_fn;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::interpolant::Interpolant;
use super::profile::{Profile, Scale};
use super::sampling::Sampling;
use super::shape::{Piece, Shape, divided, growth, inside, interior, measure, widening};
use crate::expr::{Branches, EdgeForm, Expr, GAUSS_ERRORS, Interval, Points, Variation};
use crate::geometry::Coordinates;

/// The error that one cell, block or piece may add to a total, as a share of that total.
const PIECE_ERROR: f64 = 3e-7;

/// The centre will do where its error is this share of the coefficient's mean size, however many cells are like that.
const CENTRE_ERROR: f64 = 2e-5;

/// A coefficient is broad if, with this many cells along each side of the domain, no centre is wrong by more than
/// this share of its mean size. Its centres then serve on all finer cells, at the order of the method itself.
const BROAD: (f64, f64) = (32.0, 1e-2);

/// On the local scale, the centre will do unless this share of the least value may lie hidden between samples.
const HIDDEN: f64 = 0.1;

/// The size of a coefficient is known well enough once no piece has an error of this share of all variation.
const ROUGHLY: f64 = 1e-3;

/// This share of a coefficient's mean size is lost in the rounding of its total.
const NEGLIGIBLE: f64 = 1e-18;

/// One survey serves a span of time in which the coefficient changes by no more than this share of its mean size.
const STEADY: f64 = 0.7;

/// With more halvings a fixed rule would cost more than one that is fitted to the cell.
const MOST_HALVINGS: u8 = 2;

/// Room for so many pieces is made at once.
const USUAL_PIECES: usize = 192;

#[derive(Clone)]
pub(super) struct Node {
    piece: Piece,
    pub variation: Variation,
    /// The axis and the position of the plane that divides it, and the number of the first of its two halves.
    pub halves: Option<(usize, f64, usize)>,
}

/// Some cells of one size, whose sampling is to be chosen.
#[derive(Clone, Copy, Default)]
struct Cells {
    widths: [f64; 3],
    /// That of the radius over one of them.
    growth: f64,
    /// On the total scale, the error that the mean over them all may have.
    tolerance: Option<f64>,
    may_interpolate: bool,
}

pub struct Survey {
    pub(super) profile: Profile,
    /// Whether x is a radius, so that a share grows with it.
    pub(super) coordinates: Coordinates,
    /// The surveys of several times may share them.
    pub(super) nodes: Arc<Vec<Node>>,
    /// The mean distance of the coefficient from its mean.
    deviation: f64,
    /// The same, as far as samples have shown it.
    seen: f64,
    is_broad: bool,
    is_smooth: bool,
}

impl Survey {
    /// With the `most` pieces that it may take.
    pub(super) fn new(profile: Profile, domain: Piece, coordinates: Coordinates, most: usize) -> Self {
        Self::rough(profile, domain, coordinates, most).0.finished(most)
    }

    /// Of a profile during a span of time, unless that changes so much that the bounds would be loose.
    pub(super) fn lasting(profile: Profile, domain: Piece, coordinates: Coordinates, most: usize) -> Option<Self> {
        let (survey, change) = Self::rough(profile, domain, coordinates, most);
        // Samples that have missed a peak show no change either.
        (change <= STEADY * survey.seen && survey.seen == survey.deviation).then(|| survey.finished(most))
    }

    /// A lasting one, for the `profile` of one time within its span.
    pub(super) fn of_one_time(&self, profile: Profile) -> Self {
        Self { profile, nodes: self.nodes.clone(), ..*self }
    }

    #[cfg(test)]
    pub fn shares_pieces_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.nodes, &other.nodes)
    }

    /// With enough pieces to know its size. Also returns its mean change during its span of time.
    fn rough(profile: Profile, domain: Piece, coordinates: Coordinates, most: usize) -> (Self, f64) {
        let coordinates = coordinates.up_to(domain[0].high);
        let mut survey = Self {
            profile,
            coordinates,
            nodes: Arc::new(Vec::with_capacity(2 * most.min(USUAL_PIECES) + 1)),
            deviation: 0.0,
            seen: 0.0,
            is_broad: false,
            is_smooth: false,
        };
        survey.add(domain);
        let spread = |survey: &Self, node: &Node| finite(node.variation.range.width()) * survey.share(&node.piece);
        survey.divide_worst(most * 2 / 3, |survey, node| {
            let error = node.variation.error() + node.variation.jump;
            [error.min(1e300) * survey.share(&node.piece), ROUGHLY * spread(survey, node)]
        });
        // The samples may miss all that is left unresolved, and terms may cancel.
        let (unseen, [seen, change]) =
            (survey.leaves().map(|node| spread(&survey, node)).sum::<f64>(), survey.sampled());
        (Self { seen, deviation: seen.max(1e-6 * unseen), ..survey }, change)
    }

    fn finished(self, most: usize) -> Self {
        let (domain, mut survey) = (self.nodes[0].piece, self);
        let is_open = |survey: &Self, node: &Node| survey.sampling_in(node, &Cells::default()) == Sampling::Pieces;
        survey.divide_worst(most, |survey, node| [f64::from(is_open(survey, node)) * measure(&node.piece), 0.0]);
        survey.is_smooth =
            survey.nodes[0].variation.edge.is_none() && !survey.leaves().any(|node| is_open(&survey, node));
        let is_broad = |node: &Node| {
            let share = |axis: usize| ratio(domain[axis].width() / BROAD.0, node.piece[axis].width());
            let error: f64 = (0..3).map(|axis| node.variation.gauss_error(axis, 1, share(axis), 0.0)).sum();
            error + node.variation.rough <= BROAD.1 * survey.deviation
        };
        survey.is_broad = survey.is_smooth && survey.leaves().all(is_broad);
        let is_wide = |node: &Node| (0..3).all(|axis| BROAD.0 * node.piece[axis].width() >= domain[axis].width());
        survey.is_smooth &= survey.profile.scale == Scale::Total || survey.leaves().all(is_wide);
        survey
    }

    fn add(&mut self, piece: Piece) {
        let variation = self.profile.variation(&Shape::Box(piece).coordinates(&piece));
        Arc::make_mut(&mut self.nodes).push(Node { piece, variation, halves: None });
    }

    fn leaves(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.halves.is_none())
    }

    /// `judge` gives a piece's error, and its part of the error that any one piece may keep.
    fn divide_worst(&mut self, most: usize, judge: impl Fn(&Self, &Node) -> [f64; 2]) {
        // Numbers that are not negative sort as their bits do.
        let judged = |survey: &Self, number: usize| (judge(survey, &survey.nodes[number]).map(f64::to_bits), number);
        let leaves = (0..self.nodes.len()).filter(|&number| self.nodes[number].halves.is_none());
        let mut open: BinaryHeap<_> = leaves.map(|number| judged(self, number)).collect();
        let allowed =
            |open: &BinaryHeap<([u64; 2], usize)>| open.iter().map(|([_, part], _)| f64::from_bits(*part)).sum::<f64>();
        let mut bar = allowed(&open);
        while self.nodes.len() < 2 * most
            && let Some(&([worst, _], number)) = open.peek()
        {
            // The sum is taken afresh only now and then, and before the end.
            if f64::from_bits(worst) <= bar || self.nodes.len() % 32 == 1 {
                bar = allowed(&open);
            }
            if f64::from_bits(worst) <= bar {
                break;
            }
            let first = self.nodes.len();
            open.pop();
            let Some((axis, at)) = self.plane(&self.nodes[number]) else { continue };
            Arc::make_mut(&mut self.nodes)[number].halves = Some((axis, at, first));
            divided(&self.nodes[number].piece, axis, at).into_iter().for_each(|half| self.add(half));
            open.extend([first, first + 1].map(|half| judged(self, half)));
        }
    }

    /// Where to divide a piece, unless it is as narrow as a cell of the deepest level.
    fn plane(&self, Node { piece, variation, .. }: &Node) -> Option<(usize, f64)> {
        let error = |axis: usize| variation.gauss_error(axis, 3, 1.0, 0.0);
        let smooth = (0..3).max_by(|&a, &b| error(a).total_cmp(&error(b)))?;
        let axis = match variation.edge {
            Some(edge) if edge.plane.is_some() => return edge.plane,
            Some(edge) if edge.form == EdgeForm::Aligned => {
                let found = crossings(&[self], &Shape::Box(*piece), piece, piece.map(Interval::middle), edge.axis, 0.0);
                return Some((edge.axis, found.get(found.len() / 2).copied().unwrap_or(piece[edge.axis].middle())));
            }
            Some(edge) if variation.jump > variation.rough => edge.axis,
            _ if variation.rough > error(smooth) => variation.rough_axis,
            _ => smooth,
        };
        (piece[axis].width() > 1e-8 * self.nodes[0].piece[axis].width()).then(|| (axis, piece[axis].middle()))
    }

    /// The least deviation and the mean change during its span of time, from a few points in each piece that are spread by
    /// Roberts's sequence.
    fn sampled(&self) -> [f64; 2] {
        const STRIDES: [f64; 3] = [0.819_172_513_4, 0.671_043_606_7, 0.549_700_477_9];
        let (count, mut points, mut weights) = (2.max(64 / self.nodes.len()), Points::default(), Vec::new());
        for Node { piece, .. } in self.leaves() {
            for _ in 0..count {
                let share = |axis: usize| (0.5 + STRIDES[axis] * (points.len() + 1) as f64).fract();
                points.push(&from_fn::<_, 3, _>(|axis| piece[axis].low + share(axis) * piece[axis].width()));
            }
            weights.resize(points.len(), self.share(piece) / count as f64);
        }
        let times = self.profile.times.map_or(vec![0.0], |times| vec![times.low, times.middle(), times.high]);
        let at = |&time: &f64| Vec::from_iter(self.profile.values(&points, time).into_iter().map(finite));
        let samples: Vec<_> = times.iter().map(at).collect();
        let deviation = |values: &Vec<f64>| {
            let mean: f64 = values.iter().zip(&weights).map(|(value, weight)| value * weight).sum();
            let distance: f64 = values.iter().zip(&weights).map(|(value, weight)| (value - mean).abs() * weight).sum();
            distance.max(1e-9 * mean.abs())
        };
        let changes = samples.windows(2).flat_map(|pair| pair[0].iter().zip(&pair[1]).zip(&weights));
        let change = changes.map(|((before, after), weight)| (after - before).abs() * weight).sum();
        [samples.iter().map(deviation).fold(f64::INFINITY, f64::min), change]
    }

    /// A box's share of the domain.
    fn share(&self, piece: &Piece) -> f64 {
        let (domain, is_flat) = (&self.nodes[0].piece, |piece: &Piece| piece.map(|along| along.low == along.high));
        match is_flat(piece) == is_flat(domain) {
            true => measure(piece) / measure(domain) * widening(self.coordinates, piece[0], domain[0]),
            false => self.share_of(&Shape::Box(*piece)),
        }
    }

    /// A wall that is not flat counts as about as large as a side of the box around it.
    pub(super) fn share_of(&self, shape: &Shape) -> f64 {
        let domain = Shape::Box(self.nodes[0].piece);
        let whole = match [shape.dimension(), domain.dimension()] {
            [own, all] if own < all => domain.size().powf(own as f64 / all as f64),
            _ => domain.size(),
        };
        shape.size() / whole * widening(self.coordinates, shape.extent()[0], domain.whole()[0])
    }

    /// The error that the mean over a piece may have, if that is this `share` of the domain.
    pub(super) fn tolerance(&self, share: f64) -> f64 {
        (PIECE_ERROR / share).max(CENTRE_ERROR) * self.deviation
    }

    /// Whether values within these bounds are so small that no total would notice them.
    pub fn is_negligible(&self, bounds: Interval) -> bool {
        bounds.size() <= NEGLIGIBLE * self.seen
    }

    /// For some `cells` in a node's piece.
    fn sampling_in(&self, Node { piece, variation, .. }: &Node, cells: &Cells) -> Sampling {
        let Cells { widths, growth, tolerance, may_interpolate } = *cells;
        let ratios: [f64; 3] = from_fn(|axis| ratio(widths[axis], piece[axis].width()));
        let error = |points: usize| {
            let along = |axis| variation.gauss_error(axis, points, ratios[axis], if axis == 0 { growth } else { 0.0 });
            along(0) + along(1) + along(2)
        };
        let fixed = |room: f64| {
            if !may_interpolate && error(2) <= room {
                return Some(Sampling::Gauss);
            }
            // A halving leaves a 64th of the error of three points.
            let error = error(3);
            let points = Interpolant::points_for(error / GAUSS_ERRORS[2], room).filter(|_| may_interpolate);
            let halvings = || (0..=MOST_HALVINGS).find(|halvings| error <= room * f64::from(1 << (6 * halvings)));
            points.map(Sampling::Interpolated).or_else(|| halvings().map(Sampling::FineGauss))
        };
        match self.profile.scale {
            _ if variation.edge.is_some() => Sampling::Pieces,
            Scale::Local if (0..3).any(|axis| widths[axis] > piece[axis].width()) => Sampling::Pieces,
            Scale::Local if variation.error() <= HIDDEN * variation.range.magnitude().low => Sampling::Centre,
            Scale::Total if variation.rough + error(1) <= CENTRE_ERROR * self.deviation => Sampling::Centre,
            _ => tolerance.and_then(|tolerance| fixed(tolerance - variation.rough)).unwrap_or(Sampling::Pieces),
        }
    }

    /// Those of a box that has this `count` along a side.
    fn cells(&self, piece: &Piece, count: u32, may_interpolate: bool) -> Cells {
        let widths = piece.map(|along| along.width() / f64::from(count));
        let share = if self.profile.scale == Scale::Total { self.share(piece) } else { 0.0 };
        Cells {
            widths,
            growth: growth(self.coordinates, widths[0], piece[0].low + widths[0] / 2.0),
            tolerance: (share > 0.0).then(|| self.tolerance(share)),
            may_interpolate,
        }
    }

    /// What is enough for each cell of a box that has this many `cells` along a side.
    pub fn sampling(&self, extent: &[Interval], cells: u32) -> Sampling {
        self.sampling_up_to(Sampling::Gauss, false, extent, cells)
    }

    /// The same, where the `best` fixed rule at hand may be another, and where the box may be a block that
    /// `may_interpolate`.
    pub fn sampling_up_to(&self, best: Sampling, may_interpolate: bool, extent: &[Interval], cells: u32) -> Sampling {
        let (piece, domain) = (Shape::of_box(extent).whole(), &self.nodes[0].piece);
        let is_fine = |axis: usize| BROAD.0 * piece[axis].width() <= 1.001 * f64::from(cells) * domain[axis].width();
        if self.is_broad && (0..3).all(is_fine) || self.is_smooth && self.profile.scale == Scale::Local {
            return Sampling::Centre;
        }
        let cells = self.cells(&piece, cells, may_interpolate);
        let judge = |node: &Node| self.sampling_in(node, &cells).within(best);
        match self.look_up(0, &interior(&piece), &judge) {
            Sampling::Pieces => {
                let variation = self.profile.variation(&Shape::Box(piece).coordinates(&piece));
                judge(&Node { piece, variation, halves: None })
            }
            enough => enough,
        }
    }

    /// The same for one of the coefficient's expressions by itself, as if that held throughout the box.
    pub fn sampling_of(&self, expr: &Expr, time: f64, extent: &[Interval], cells: u32) -> Sampling {
        if !expr.varies_in_space() {
            return Sampling::Centre;
        }
        let piece = Shape::of_box(extent).whole();
        let variation = expr.in_space().at_time(time).variation(&Shape::Box(piece).coordinates(&piece), true);
        self.sampling_in(&Node { piece, variation, halves: None }, &self.cells(&piece, cells, false))
            .within(Sampling::Gauss)
    }

    /// The most that `judge` asks of the pieces under a node that a box meets.
    fn look_up(&self, mut number: usize, inner: &Piece, judge: &impl Fn(&Node) -> Sampling) -> Sampling {
        while let Some((axis, at, first)) = self.nodes[number].halves {
            number = match inner[axis] {
                along if along.high <= at => first,
                along if along.low >= at => first + 1,
                // The plane itself may be an edge, which neither half sees.
                _ if self.nodes[number].variation.edge.is_some() => return Sampling::Pieces,
                _ => match self.look_up(first, inner, judge) {
                    Sampling::Pieces => return Sampling::Pieces,
                    below => return below.max(self.look_up(first + 1, inner, judge)),
                },
            };
        }
        judge(&self.nodes[number])
    }

    pub fn value_at(&self, point: &[f64]) -> f64 {
        self.profile.trace(from_fn(|axis| point.get(axis).copied().unwrap_or(0.0)), &mut Branches::default())
    }

    pub fn has_edges(&self) -> bool {
        self.nodes[0].variation.edge.is_some()
    }

    /// Whether it has neither an edge nor anything rough.
    pub fn is_smooth(&self) -> bool {
        self.is_smooth
    }

    /// Whether the edge of a region or of a condition may cross a box.
    pub fn is_cut(&self, extent: &[Interval]) -> bool {
        let piece = Shape::of_box(extent).whole();
        let judge = |node: &Node| if node.variation.edge.is_some() { Sampling::Pieces } else { Sampling::Centre };
        self.has_edges()
            && self.look_up(0, &interior(&piece), &judge) == Sampling::Pieces
            && self.profile.variation(&Shape::Box(piece).coordinates(&piece)).edge.is_some()
    }
}

fn finite(value: f64) -> f64 {
    if value.is_finite() { value } else { 0.0 }
}

fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// The side of every edge that a point lies on.
pub(super) fn branches(surveys: &[&Survey], point: [f64; 3]) -> Branches {
    let mut branches = Branches::default();
    surveys.iter().for_each(|survey| _ = survey.profile.trace(point, &mut branches));
    branches
}

/// Where a line along `axis` through the point `at` of a piece crosses edges, in ascending order. Bisection
/// places them to some `share` of the line, or to rounding.
pub(super) fn crossings(
    surveys: &[&Survey],
    shape: &Shape,
    piece: &Piece,
    mut at: [f64; 3],
    axis: usize,
    share: f64,
) -> Vec<f64> {
    /// More than this many on one line are left to the rule's points.
    const MOST: usize = 32;
    let (inner, mut found) = (inside(piece[axis]), Vec::new());
    let mut side = |position: f64| {
        at[axis] = position;
        (position, branches(surveys, shape.point(at)))
    };
    let mut spans = vec![[side(inner.low), side(inner.high)]];
    while let Some([low, high]) = spans.pop().filter(|_| found.len() < MOST) {
        let middle = (low.0 + high.0) / 2.0;
        if low.1 == high.1 {
        } else if high.0 - low.0 <= share.max(f64::EPSILON) * inner.width() || middle <= low.0 || middle >= high.0 {
            found.push(if share > 0.0 { middle } else { high.0 });
        } else {
            let middle = side(middle);
            spans.extend([[middle, high], [low, middle]]);
        }
    }
    found
}
