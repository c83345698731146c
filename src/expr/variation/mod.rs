//! How an expression varies over a piece of space, from bounds on its derivatives.
//!
//! A value is taken as the sum of three things: a smooth function, whose Taylor coefficients are bounded along each
//! axis of the piece; a rough remainder, such as a singularity or a peak far narrower than the piece; and the jumps
//! and kinks of conditions. The first tells how good a quadrature rule is, and the others where to divide the piece.

mod run;

use std::array::from_fn;
use std::f64::consts::{FRAC_PI_2, LN_10, PI};

use super::bounds::enclose;
use super::field::corners;
use super::function::Function;
use super::interval::Interval;
use super::{Between, Field, Tabulated};

/// For k from 1 to 6, a bound on |dᵏf| hᵏ / k! along an axis of length h.
type Series = [f64; 6];

const FACTORIALS: Series = [1.0, 2.0, 6.0, 24.0, 120.0, 720.0];

/// The error of a mean by Gauss's rule of n points, over the Taylor coefficient of degree 2n.
pub const GAUSS_ERRORS: [f64; 3] = [1.0 / 12.0, 1.0 / 180.0, 1.0 / 2800.0];

/// A condition's edge is nearly flat if its second coefficients are at most this share of its largest first one.
const FLAT: f64 = 0.2;

/// A staircase with more steps than this in one piece is not followed step by step.
const MOST_STAIRS: f64 = 8.0;

/// The surface on which a condition changes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edge {
    /// The axis of the piece that crosses it most steeply.
    pub axis: usize,
    pub form: EdgeForm,
    /// If it is known to include a plane on which one coordinate is constant, that coordinate and its value.
    pub plane: Option<(usize, f64)>,
}

/// It fills a word, since copying the padding after a byte would stall the processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(usize)]
pub enum EdgeForm {
    /// Normal to its axis.
    Aligned,
    /// Nearly flat, so that a line along its axis crosses it at most once.
    Flat,
    Bent,
}

impl Edge {
    /// Of two edges, the one to deal with first.
    #[inline(always)]
    fn first(a: Option<Self>, b: Option<Self>) -> Option<Self> {
        let Some((a, b)) = a.zip(b) else { return a.or(b) };
        Some(match (a.form, b.form) {
            (EdgeForm::Aligned, _) => a,
            (_, EdgeForm::Aligned) => b,
            (EdgeForm::Flat, EdgeForm::Flat) if a.axis == b.axis => a,
            (EdgeForm::Bent, _) => a,
            _ => Self { form: EdgeForm::Bent, ..b },
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Variation {
    pub range: Interval,
    taylor: [Series; 3],
    /// The size of the rough remainder, and the axis along which halving does most against it.
    pub rough: f64,
    pub rough_axis: usize,
    /// The size of the jumps, and where one lies.
    pub jump: f64,
    pub edge: Option<Edge>,
}

/// A product of bounds, in which zero outweighs infinity.
#[inline(always)]
fn times(a: f64, b: f64) -> f64 {
    if a * b > 0.0 { a * b } else { 0.0 }
}

/// The terms of a product in which both factors vary.
#[inline(always)]
fn convolved(a: &Series, b: &Series) -> Series {
    let mut terms = [0.0; 6];
    for j in 0..5 {
        for k in j + 1..6 {
            terms[k] += times(a[j], b[k - 1 - j]);
        }
    }
    terms
}

impl Variation {
    /// Of a function that changes by `slopes` along the axes, and is linear along each.
    #[inline(always)]
    pub fn linear(range: Interval, slopes: [f64; 3]) -> Self {
        let taylor = slopes.map(|slope| [slope, 0.0, 0.0, 0.0, 0.0, 0.0]);
        Self { range, taylor, rough: 0.0, rough_axis: 0, jump: 0.0, edge: None }
    }

    #[inline(always)]
    fn level(range: Interval) -> Self {
        Self::linear(range, [0.0; 3])
    }

    /// The bound on the Taylor coefficient of a degree from 1 to 6.
    pub fn coefficient(&self, axis: usize, degree: usize) -> f64 {
        self.taylor[axis][degree - 1]
    }

    /// The error in the smooth part's mean by Gauss's rule of 1 to 3 `points` along an axis, over a `share` of that
    /// axis, and with a weight that changes by the share `growth` of itself.
    #[inline(always)]
    pub fn gauss_error(&self, axis: usize, points: usize, share: f64, growth: f64) -> f64 {
        let [odd, even] = [2 * points - 1, 2 * points].map(|degree| self.coefficient(axis, degree));
        let power = (1..points).fold(share, |power, _| power * share * share);
        GAUSS_ERRORS[points - 1] * power * (even * share + times(odd, growth))
    }

    /// What Gauss's rule of three points may miss, apart from jumps.
    #[inline(always)]
    pub fn error(&self) -> f64 {
        self.rough + (0..3).map(|axis| self.gauss_error(axis, 3, 1.0, 0.0)).sum::<f64>()
    }

    fn steepest_axis(&self) -> usize {
        let slope = |axis: usize| self.taylor[axis][0];
        let axis = (1..3).fold(0, |best, axis| if slope(axis) > slope(best) { axis } else { best });
        match self.edge {
            _ if self.rough > slope(axis) => self.rough_axis,
            Some(edge) if slope(axis) == 0.0 => edge.axis,
            _ => axis,
        }
    }

    #[inline(always)]
    fn scaled(mut self, factor: f64) -> Self {
        self.taylor.as_flattened_mut().iter_mut().for_each(|term| *term = times(*term, factor));
        Self { rough: times(self.rough, factor), jump: times(self.jump, factor), ..self }
    }

    /// Joins the bounds of two values term by term. The range is left to the caller.
    #[inline(always)]
    fn joined(mut self, other: &Self, join: impl Fn(f64, f64) -> f64) -> Self {
        let terms = self.taylor.as_flattened_mut().iter_mut().zip(other.taylor.as_flattened());
        terms.for_each(|(own, &other)| *own = join(*own, other));
        Self {
            rough: join(self.rough, other.rough),
            rough_axis: if other.rough > self.rough { other.rough_axis } else { self.rough_axis },
            jump: join(self.jump, other.jump),
            edge: Edge::first(self.edge, other.edge),
            ..self
        }
    }

    #[inline(always)]
    fn plus(self, other: &Self) -> Self {
        self.joined(other, |a, b| a + b)
    }

    #[inline(always)]
    fn product(self, other: &Self) -> Self {
        let mut product = self.scaled(other.range.size()).plus(&other.scaled(self.range.size()));
        for axis in 0..3 {
            if self.taylor[axis][0] > 0.0 && other.taylor[axis][0] > 0.0 {
                let terms = convolved(&self.taylor[axis], &other.taylor[axis]);
                (0..6).for_each(|k| product.taylor[axis][k] += terms[k]);
            }
        }
        product
    }

    /// Of a function of this value, with the given `range`. `outer` bounds that function's Taylor coefficients.
    #[inline(always)]
    fn through(self, range: Interval, outer: Series) -> Self {
        let mut result = Self { range, ..self.scaled(outer[0]) };
        for axis in (0..3).filter(|&axis| self.taylor[axis][0] > 0.0) {
            let mut power = self.taylor[axis];
            for &factor in &outer[1..] {
                power = convolved(&power, &self.taylor[axis]);
                result.taylor[axis].iter_mut().zip(power).for_each(|(sum, term)| *sum += times(factor, term));
            }
        }
        if result.error().is_finite() && result.error() <= range.width() {
            return result;
        }
        Self { taylor: Default::default(), rough: range.width(), rough_axis: self.steepest_axis(), ..result }
    }

    fn power(self, exponent: f64) -> Self {
        // Where a root has no value it is not asked for one.
        let base = if exponent.fract() == 0.0 { self.range } else { self.range.not_negative() };
        let (size, mut binomial) = (base.magnitude(), 1.0);
        let outer = from_fn(|k| {
            binomial *= (exponent - k as f64).abs() / (k + 1) as f64;
            let lowered = exponent - (k + 1) as f64;
            times(binomial, if lowered < 0.0 { size.low } else { size.high }.powf(lowered))
        });
        self.through(enclose(Function::Power, [base, Interval::point(exponent), base]), outer)
    }

    /// Of a function whose nearest singularity is `distance` away, and whose coefficients fall off from `size`.
    fn near_pole(self, range: Interval, size: f64, distance: f64) -> Self {
        self.through(range, from_fn(|k| size / distance.powi(k as i32 + 1)))
    }

    /// The edge on which this value passes a level.
    fn level_edge(&self) -> Edge {
        let axis = self.steepest_axis();
        let bend: f64 = self.taylor.iter().map(|series| series[1] + series[2]).sum::<f64>() + self.rough;
        let form = match self.taylor.iter().filter(|series| series[0] > 0.0).count() {
            _ if bend > FLAT * self.taylor[axis][0] => EdgeForm::Bent,
            1 => EdgeForm::Aligned,
            _ => EdgeForm::Flat,
        };
        let own = (self.rough > 0.0 || self.taylor[axis][0] > 0.0).then_some(Edge { axis, form, plane: None });
        Edge::first(self.edge, own).unwrap_or(Edge { axis, form, plane: None })
    }

    /// Of a value that is either this or the `other`, on the two sides of an edge.
    pub fn or(self, other: &Self, edge: Option<Edge>) -> Self {
        let range = Interval { low: self.range.low.min(other.range.low), high: self.range.high.max(other.range.high) };
        let either = self.joined(other, f64::max);
        let jump = if edge.is_some() { range.width() } else { either.jump };
        Self { range, jump, edge: Edge::first(edge, either.edge), ..either }
    }

    /// With a further jump of this `size`, on an edge.
    fn broken(self, size: f64, edge: Edge) -> Self {
        Self { jump: self.jump + size, edge: Edge::first(Some(edge), self.edge), ..self }
    }

    /// The steps of the whole number below this value.
    fn stairs(self) -> Self {
        let (range, mut edge) = (enclose(Function::Floor, [self.range; 3]), self.level_edge());
        edge.form = if range.width() > MOST_STAIRS { EdgeForm::Bent } else { edge.form };
        Self::level(range).broken(range.width(), edge).settled()
    }

    fn of_field(field: &Field, coordinates: &[Self; 3], with_fields: bool) -> Self {
        let extent = coordinates.map(|along| along.range);
        match field {
            Field::Gridded(gridded) => {
                let level = Self::level(gridded.bounds(&extent));
                gridded.plane(&extent).filter(|_| with_fields).map_or(level, |(axis, at)| {
                    let edge = Edge { plane: Some((axis, at)), ..coordinates[axis].level_edge() };
                    level.broken(level.range.width(), edge).settled()
                })
            }
            // It is about linear over a piece that is not much wider than its cells.
            Field::Earlier(state) => {
                let (range, finest) = state.survey(corners(&extent));
                let (range, lengths) = (
                    Interval::from(range),
                    from_fn::<_, 3, _>(|k| coordinates.iter().map(|along| along.taylor[k][0]).sum::<f64>()),
                );
                let rough_axis = (0..3).max_by(|&a, &b| lengths[a].total_cmp(&lengths[b])).unwrap_or(0);
                let rough = if with_fields && lengths[rough_axis] > 2.0 * finest { range.width() } else { 0.0 };
                Self {
                    rough,
                    rough_axis,
                    ..Self::linear(range, lengths.map(|length| if length > 0.0 { range.width() } else { 0.0 }))
                }
            }
        }
    }

    /// Each of its points is an edge.
    fn of_table(self, table: &Tabulated) -> Self {
        let (range, ends) = (table.bounds(self.range), [self.range.low, self.range.high]);
        let points = table.piece(ends[1]) - table.piece(ends[0]);
        if points as f64 > MOST_STAIRS && table.between != Between::Step {
            return Self { rough: range.width(), rough_axis: self.steepest_axis(), ..Self::level(range) }.settled();
        }
        let samples = [ends[0], self.range.middle(), ends[1]].map(|argument| table.taylor(argument));
        let outer = from_fn(|k| {
            samples.iter().filter_map(|taylor| taylor.get(k + 1)).fold(0.0, |most, term| term.abs().max(most))
        });
        let mut edge = self.level_edge();
        edge.form = if points as f64 > MOST_STAIRS { EdgeForm::Bent } else { edge.form };
        if points == 0 { self.through(range, outer) } else { self.through(range, outer).broken(range.width(), edge) }
            .settled()
    }

    /// Nothing varies by more than its range.
    #[inline(always)]
    fn settled(self) -> Self {
        match self.range.width() {
            0.0 => Self::level(self.range),
            width => Self { rough: self.rough.min(width), jump: self.jump.min(width), ..self },
        }
    }

    #[inline(never)]
    fn call(function: Function, arguments: [&Self; 3]) -> Self {
        Self::call_inline(function, arguments)
    }

    /// For a function that is known when it is compiled.
    #[inline(always)]
    fn call_inline(function: Function, [a, b, c]: [&Self; 3]) -> Self {
        use Function::*;
        let range = enclose(function, [a.range, b.range, c.range]);
        if range.width() == 0.0 {
            return Self::level(range);
        }
        let (nearest, entire) = (a.range.magnitude().low, |size: f64| FACTORIALS.map(|factorial| size / factorial));
        let difference = || Self { range: enclose(Subtract, [a.range, b.range, c.range]), ..a.plus(b) };
        let straddles = |range: Interval| range.low < 0.0 && range.high > 0.0;
        let varied = match function {
            Negate => *a,
            Add | Subtract => a.plus(b),
            Multiply if a.range.width() == 0.0 => b.scaled(a.range.size()),
            Multiply if b.range.width() == 0.0 => a.scaled(b.range.size()),
            Multiply => a.product(b),
            Square => a.product(a),
            Divide if b.range.width() == 0.0 => a.scaled(1.0 / b.range.size()),
            Divide => a.product(&b.power(-1.0)),
            Sqrt => return a.power(0.5).settled(),
            Power if b.range.width() == 0.0 => return a.power(b.range.low).settled(),
            Power => Self::call(Exp, [&Self::call(Multiply, [b, &Self::call(Log, [a; 3]), c]); 3]),
            Hypot => {
                let squares = Interval { low: range.low * range.low, high: range.high * range.high };
                Self { range: squares, ..a.product(a).plus(&b.product(b)) }.power(0.5)
            }
            Exp | Sinh | Cosh => a.through(range, entire(range.size() + f64::from(function == Sinh))),
            Sin | Cos => a.through(range, entire(1.0)),
            Log | Log10 => {
                let range = enclose(function, [a.range.not_negative(); 3]);
                return a.near_pole(range, if function == Log { 1.0 } else { 1.0 / LN_10 }, nearest).settled();
            }
            Tan => a.near_pole(range, 1.0 + range.size(), FRAC_PI_2 - range.size().atan()),
            Asin | Acos => {
                let distance = (1.0 - a.range.size()).max(0.0);
                a.near_pole(range, distance.sqrt().max(f64::MIN_POSITIVE), distance)
            }
            Atan => a.near_pole(range, 1.0, nearest.hypot(1.0)),
            Tanh => a.near_pole(range, (4.0 * (-2.0 * nearest).exp()).min(1.5), 1.4),
            Erf | Erfc => {
                let (slope, rate) = (1.2 * (-nearest * nearest).exp(), 2.0 * nearest + 2.0);
                a.through(range, from_fn(|k| times(slope, rate.powi(k as i32)) / FACTORIALS[k]))
            }
            Atan2 => {
                let angle = a.plus(b).near_pole(range, 1.0, nearest.hypot(b.range.magnitude().low));
                if straddles(a.range) && b.range.high < 0.0 { angle.broken(2.0 * PI, a.level_edge()) } else { angle }
            }
            Abs if straddles(a.range) => a.broken(range.width(), a.level_edge()),
            Abs => *a,
            Min | Max => match difference() {
                gap if straddles(gap.range) => a.joined(b, f64::max).broken(range.width(), gap.level_edge()),
                gap => *[a, b][usize::from((gap.range.high <= 0.0) == (function == Max))],
            },
            Less | LessOrEqual | Greater | GreaterOrEqual => Self::level(range).broken(1.0, difference().level_edge()),
            // Where smooth values are equal there is no volume.
            Equal | Unequal | Not | And | Or => {
                let edge = Edge::first(a.edge, b.edge);
                Self { jump: f64::from(edge.is_some()), edge, ..Self::level(range) }
            }
            If => a.range.truth().map_or_else(|| b.or(c, a.edge), |holds| *[c, b][usize::from(holds)]),
            Floor => a.stairs(),
            Ceil => Self { range: enclose(Negate, [a.range; 3]), ..*a }.stairs(),
            Mod => a.plus(&b.product(&Self::call(Divide, [a, b, c]).stairs())),
        };
        Self { range, ..varied }.settled()
    }
}
