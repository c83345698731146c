//! A condition as a level set: a function that is positive where it holds, and as continuous as its terms are.
//!
//! A line crosses the edge of the condition where that function changes sign. Bounds on its slope along the line show
//! that there is at most one such place, so even a layer far thinner than the line is found.

use super::bounds::enclose;
use super::function::Function::{self, *};
use super::interval::Interval;
use super::{Between, Expr, Op, Variable};

/// A crossing is placed to this share of its line.
const PLACED: f64 = 1e-11;

/// The pieces of one line that may be examined, which is enough for dozens of crossings.
const MOST_PIECES: usize = 1000;

/// A change of sign within this share of a line is taken to be one crossing.
const SINGLE: f64 = 1.0 / 256.0;

/// The step of the differences that give a normal: this share of the line, or of its distance from the origin.
const STEP: [f64; 2] = [1e-7, 1e3 * f64::EPSILON];

type Point = [f64; 3];

#[derive(Clone, Debug)]
pub struct LevelSet(Expr);

/// A subexpression: its own operations, and those of its level set if it is a condition.
struct Term {
    value: Vec<Op>,
    level: Option<Vec<Op>>,
}

impl Term {
    /// Any other value holds where it is not zero.
    fn take_level(&mut self) -> Vec<Op> {
        let as_truth = [Op::Number(1.0), Op::Number(-1.0), Op::Call(If)];
        self.level.take().unwrap_or_else(|| [&self.value[..], &as_truth].concat())
    }
}

fn joined(mut a: Vec<Op>, b: &[Op], function: Function) -> Vec<Op> {
    a.extend(b.iter().chain([&Op::Call(function)]));
    a
}

/// Makes a level of zero count as inside.
fn or_zero(level: Vec<Op>) -> Vec<Op> {
    joined(level, &[Op::Number(f64::MIN_POSITIVE)], Add)
}

impl Expr {
    /// The condition that this one does not hold.
    pub fn negated(&self) -> Self {
        self.with_ops([&self.ops[..], &[Op::Call(Not)]].concat())
    }
}

impl LevelSet {
    pub fn new(condition: &Expr) -> Self {
        let mut stack: Vec<Term> = Vec::new();
        for &op in &condition.ops {
            let arity = op.arity();
            let mut terms = stack.split_off(stack.len() - arity);
            let are_conditions = terms.iter().all(|term| term.level.is_some());
            let difference = |a: &Term, b: &Term| joined(a.value.clone(), &b.value, Subtract);
            let mut of_both = |function| joined(terms[0].take_level(), &terms[1].take_level(), function);
            let level = match op {
                // Products and sums of conditions are other ways to write `and` and `or`.
                Op::Call(And) => Some(of_both(Min)),
                Op::Call(Or) => Some(of_both(Max)),
                Op::Call(Multiply) if are_conditions => Some(of_both(Min)),
                Op::Call(Add) if are_conditions => Some(of_both(Max)),
                Op::Call(Not) => Some(or_zero(joined(terms[0].take_level(), &[], Negate))),
                Op::Call(Greater) => Some(difference(&terms[0], &terms[1])),
                Op::Call(Less) => Some(difference(&terms[1], &terms[0])),
                Op::Call(GreaterOrEqual) => Some(or_zero(difference(&terms[0], &terms[1]))),
                Op::Call(LessOrEqual) => Some(or_zero(difference(&terms[1], &terms[0]))),
                Op::Call(If) if terms[1].value == [Op::Number(1.0)] && terms[2].value == [Op::Number(0.0)] => {
                    Some(terms[0].take_level())
                }
                _ => None,
            };
            let mut values = terms.into_iter().map(|term| term.value);
            let mut value = values.next().unwrap_or_default();
            value.extend(values.flatten().chain([op]));
            stack.push(Term { value, level });
        }
        Self(condition.with_ops(stack[0].take_level()))
    }

    #[inline]
    pub fn at(&self, point: Point, time: f64) -> f64 {
        self.0.value_at(point, time, f64::NAN)
    }

    /// Over a box: bounds on the function, and on its derivative along `direction`.
    fn with_slope(&self, extent: &[Interval; 3], time: f64, direction: Point) -> [Interval; 2] {
        let zero = Interval::point(0.0);
        self.0.run([zero; 2], |op, [[a, da], [b, db], [c, dc]]| match op {
            Op::Number(value) => [Interval::point(value), zero],
            Op::Variable(Variable::Coordinate(axis)) => [extent[axis], Interval::point(direction[axis])],
            Op::Variable(_) => [Interval::point(time), zero],
            Op::Field(number) => {
                let range = self.0.fields[number].bounds(extent);
                [range, if range.width() == 0.0 { zero } else { Interval::ANYTHING }]
            }
            Op::Table(number) => {
                let (table, pieces) =
                    (&self.0.tables[number], [a.low, a.high].map(|end| self.0.tables[number].piece(end)));
                let is_straight = pieces[0] == pieces[1] && table.between != Between::Smooth;
                let slope = if is_straight { Interval::point(table.taylor(a.low)[1]) } else { Interval::ANYTHING };
                [table.bounds(a), if da == zero { zero } else { enclose(Multiply, [slope, da, zero]) }]
            }
            Op::Call(function) => {
                let range = enclose(function, [a, b, c]);
                let is_level = range.width() == 0.0 || [da, db, dc] == [zero; 3];
                [range, if is_level { zero } else { derivative(function, range, [a, b], [da, db, dc]) }]
            }
        })
    }

    /// Whether no line along `axis` in a box crosses the edge twice.
    pub fn is_monotonic(&self, extent: &[Interval; 3], time: f64, axis: usize) -> bool {
        let [_, slope] = self.with_slope(extent, time, std::array::from_fn(|k| f64::from(k == axis)));
        slope.low >= 0.0 || slope.high <= 0.0
    }

    /// Whether the condition holds at `from`. Adds the share of the way to `to` at which each crossing lies, and the
    /// normal there.
    pub fn crossings(
        &self,
        [from, to]: [Point; 2],
        time: f64,
        is_monotonic: bool,
        found: &mut Vec<(f64, Point)>,
    ) -> bool {
        let direction = std::array::from_fn(|axis| to[axis] - from[axis]);
        let mut line = Line { level: self, time, from, direction, pieces_left: MOST_PIECES, found };
        let ends = [(0.0, self.at(from, time)), (1.0, self.at(to, time))];
        match is_monotonic {
            true => line.place(ends),
            false => line.isolate(ends),
        }
        ends[0].1 > 0.0
    }
}

/// Bounds on the derivative of a call with this `range`, from those on its arguments and on their derivatives.
fn derivative(function: Function, range: Interval, [a, b]: [Interval; 2], [da, db, dc]: [Interval; 3]) -> Interval {
    let (zero, one) = (Interval::point(0.0), Interval::point(1.0));
    let of = |function: Function, a: Interval| enclose(function, [a, zero, zero]);
    let times = |a: Interval, b: Interval| if a == zero || b == zero { zero } else { enclose(Multiply, [a, b, zero]) };
    let over = |a: Interval, b: Interval| enclose(Divide, [a, b, zero]);
    let plus = |a: Interval, b: Interval| Interval::spanning([a.low + b.low, a.high + b.high]);
    let minus = |a: Interval, b: Interval| plus(a, of(Negate, b));
    let cosine = |side: Interval| {
        let ratio = over(side, range);
        let [low, high] = [side.low, side.high].map(|end| if end == 0.0 { 0.0 } else { end.signum() });
        Interval { low: ratio.low.max(low.min(0.0)), high: ratio.high.min(high.max(0.0)) }
    };
    match function {
        Negate => of(Negate, da),
        Add => plus(da, db),
        Subtract => minus(da, db),
        Multiply => plus(times(da, b), times(a, db)),
        Divide => over(minus(da, times(range, db)), b),
        Square => times(plus(a, a), da),
        Power if db == zero => times(times(b, enclose(Power, [a, minus(b, one), zero])), da),
        Sqrt => over(da, plus(range, range)),
        Hypot => plus(times(cosine(a), da), times(cosine(b), db)),
        Exp => times(range, da),
        Log => over(da, a),
        Sin => times(of(Cos, a), da),
        Cos => times(of(Negate, of(Sin, a)), da),
        Tanh => times(minus(one, of(Square, range)), da),
        Atan2 if b.low > 0.0 || !a.contains(0.0) => {
            over(minus(times(b, da), times(a, db)), plus(of(Square, a), of(Square, b)))
        }
        Abs if a.low >= 0.0 => da,
        Abs if a.high <= 0.0 => of(Negate, da),
        Abs => da.hull(of(Negate, da)),
        Min | Max if a.high <= b.low || b.high <= a.low => {
            [da, db][usize::from((a.high <= b.low) == (function == Max))]
        }
        Min | Max => da.hull(db),
        Mod if db == zero && of(Floor, over(a, b)).width() == 0.0 => da,
        If => a.truth().map_or(Interval::ANYTHING, |holds| if holds { db } else { dc }),
        _ => Interval::ANYTHING,
    }
}

/// A share of the way along a line, and the level there.
type Sample = (f64, f64);

struct Line<'a> {
    level: &'a LevelSet,
    time: f64,
    from: Point,
    direction: Point,
    pieces_left: usize,
    found: &'a mut Vec<(f64, Point)>,
}

impl Line<'_> {
    fn point(&self, share: f64) -> Point {
        std::array::from_fn(|axis| self.from[axis] + share * self.direction[axis])
    }

    fn sample(&self, share: f64) -> Sample {
        (share, self.level.at(self.point(share), self.time))
    }

    /// Halves a piece until it can hold one crossing at most.
    fn isolate(&mut self, [start, end]: [Sample; 2]) {
        let (width, differ) = (end.0 - start.0, (start.1 > 0.0) != (end.1 > 0.0));
        if self.pieces_left == 0 || width <= if differ { SINGLE } else { PLACED } {
            return self.place([start, end]);
        }
        self.pieces_left -= 1;
        let [from, to] = [start.0, end.0].map(|share| self.point(share));
        let extent = std::array::from_fn(|axis| Interval::spanning([from[axis], to[axis]]));
        let [range, slope] = self.level.with_slope(&extent, self.time, self.direction);
        let is_out_of_reach = !differ && start.1.abs() + end.1.abs() > slope.size() * width;
        if range.low > 0.0 || range.high <= 0.0 || slope.low >= 0.0 || slope.high <= 0.0 || is_out_of_reach {
            return self.place([start, end]);
        }
        let middle = self.sample(start.0.midpoint(end.0));
        self.isolate([start, middle]);
        self.isolate([middle, end]);
    }

    /// Finds the crossing between two ends of opposite sign by the secant method, or where that is slow by bisection.
    fn place(&mut self, mut ends: [Sample; 2]) {
        if (ends[0].1 > 0.0) == (ends[1].1 > 0.0) {
            return;
        }
        let [mut before, mut last] = ends;
        for turn in 0.. {
            let secant = last.0 - last.1 * (last.0 - before.0) / (last.1 - before.1);
            let is_sound = (ends[0].0..=ends[1].0).contains(&secant) && (turn < 6 || turn % 2 == 1);
            if ends[1].0 - ends[0].0 <= PLACED || is_sound && turn > 0 && (secant - last.0).abs() <= PLACED {
                break;
            }
            (before, last) = (last, self.sample(if is_sound { secant } else { ends[0].0.midpoint(ends[1].0) }));
            ends[usize::from((last.1 > 0.0) == (ends[1].1 > 0.0))] = last;
        }
        self.found.push((last.0, self.normal(last)));
    }

    /// The line's own direction where the function has no gradient, as at a step of gridded data.
    fn normal(&self, (share, level): Sample) -> Point {
        let size = |vector: Point| vector.iter().fold(0.0f64, |size, entry| size.max(entry.abs()));
        let point = self.point(share);
        let step = (STEP[0] * size(self.direction)).max(STEP[1] * size(point));
        let rise = |axis: usize| {
            let mut moved = point;
            moved[axis] += step;
            match self.level.0.uses(Variable::Coordinate(axis)) {
                true => (self.level.at(moved, self.time) - level) / (moved[axis] - point[axis]),
                false => 0.0,
            }
        };
        let gradient = [rise(0), rise(1), rise(2)];
        let is_known = size(gradient).is_normal() && gradient.iter().all(|entry| entry.is_finite());
        let vector = if is_known { gradient } else { self.direction };
        let scaled = vector.map(|entry| entry / size(vector));
        let length = scaled.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        scaled.map(|entry| entry / length)
    }
}
