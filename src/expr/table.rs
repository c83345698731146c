//! A function of one argument that is given by points. Beyond them it holds its first or its last value.

use super::interval::Interval;
use crate::formats::text::{Keyword, keywords};

keywords!(Between {
    Linear = "linear",
    /// Each value holds until the next.
    Step = "step",
    /// The monotone cubic of Fritsch & Butland (1984).
    Smooth = "smooth",
});

keywords!(Beyond { Hold = "hold", Repeat = "repeat", Error = "error" });

/// An argument that passes an end by this share of the table's span does so by rounding, or by a solver's error.
const SLACK: f64 = 1e-6;

#[derive(Debug)]
pub struct Tabulated {
    /// Its place among the tables of a case.
    pub number: usize,
    /// With rising arguments; two or more.
    pub points: Vec<[f64; 2]>,
    pub between: Between,
    pub beyond: Beyond,
    /// At each point, if it is smooth.
    slopes: Vec<f64>,
    /// The ranges of the values as a binary tree, whose second half is the values themselves.
    ranges: Vec<Interval>,
}

impl PartialEq for Tabulated {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

fn monotone_slopes(points: &[[f64; 2]]) -> Vec<f64> {
    let pieces: Vec<_> = points
        .windows(2)
        .map(|pair| (pair[1][0] - pair[0][0], (pair[1][1] - pair[0][1]) / (pair[1][0] - pair[0][0])))
        .collect();
    // A harmonic mean is at most three times the lesser secant, so no piece overshoots.
    let inner = |pair: &[(f64, f64)]| {
        let [(g, a), (h, b)] = [pair[0], pair[1]];
        if a.signum() * b > 0.0 && a != 0.0 { 3.0 * (g + h) / ((2.0 * h + g) / a + (h + 2.0 * g) / b) } else { 0.0 }
    };
    let end = |(g, a): (f64, f64), (h, b): (f64, f64)| {
        (a + g * (a - b) / (g + h)).max(3.0 * a.min(0.0)).min(3.0 * a.max(0.0))
    };
    let last = pieces.len() - 1;
    let [first, last] = [end(pieces[0], pieces[last.min(1)]), end(pieces[last], pieces[last.saturating_sub(1)])];
    [first].into_iter().chain(pieces.windows(2).map(inner)).chain([last]).collect()
}

impl Tabulated {
    pub fn new(number: usize, points: Vec<[f64; 2]>, between: Between, beyond: Beyond) -> Self {
        let mut ranges: Vec<_> = points.iter().chain(&points).map(|point| Interval::point(point[1])).collect();
        (1..points.len()).rev().for_each(|k| ranges[k] = ranges[2 * k].hull(ranges[2 * k + 1]));
        let slopes = if between == Between::Smooth { monotone_slopes(&points) } else { Vec::new() };
        Self { number, points, between, beyond, slopes, ranges }
    }

    /// Tells other data from these.
    pub fn digest(&self) -> String {
        let mut sum = crc32fast::Hasher::new();
        self.points.as_flattened().iter().for_each(|number| sum.update(&number.to_le_bytes()));
        let repeated = if self.beyond == Beyond::Repeat { ", repeated" } else { "" };
        format!("{} points with checksum {:08x}, {}{repeated}", self.points.len(), sum.finalize(), self.between.word())
    }

    /// From its first argument to its last.
    pub fn span(&self) -> Interval {
        Interval { low: self.points[0][0], high: self.points[self.points.len() - 1][0] }
    }

    /// An end of some `arguments` that lies beyond its points.
    pub(super) fn passed_by(&self, arguments: Interval) -> Option<f64> {
        let (span, slack) = (self.span(), SLACK * self.span().width());
        let ends = [arguments.high, arguments.low].into_iter().filter(|_| self.beyond != Beyond::Repeat);
        ends.into_iter().find(|&end| end < span.low - slack || end > span.high + slack)
    }

    /// How many points lie at or before an argument.
    pub(super) fn piece(&self, argument: f64) -> usize {
        self.points.partition_point(|point| point[0] <= argument)
    }

    /// The value, and its derivatives divided by 1!, 2! and 3!.
    pub(super) fn taylor(&self, argument: f64) -> [f64; 4] {
        let piece = self.piece(argument);
        let ([from, low], [to, high]) =
            (self.points[piece.saturating_sub(1)], self.points[piece.min(self.points.len() - 1)]);
        let (along, width) = (argument - from, to - from);
        let secant = (high - low) / width;
        match self.between {
            _ if argument.is_nan() => [f64::NAN; 4],
            Between::Linear if width > 0.0 => [low + secant * along, secant, 0.0, 0.0],
            Between::Smooth if width > 0.0 => {
                let [first, last] = [self.slopes[piece - 1], self.slopes[piece]];
                let (second, third) =
                    ((3.0 * secant - 2.0 * first - last) / width, (first + last - 2.0 * secant) / width / width);
                let value =
                    (low + along * (first + along * (second + along * third))).clamp(low.min(high), low.max(high));
                [value, first + along * (2.0 * second + 3.0 * along * third), second + 3.0 * along * third, third]
            }
            _ => [low, 0.0, 0.0, 0.0],
        }
    }

    pub fn at(&self, argument: f64) -> f64 {
        self.taylor(argument)[0]
    }

    /// Each piece is monotone, so the extremes lie at the ends or at points.
    pub fn bounds(&self, arguments: Interval) -> Interval {
        let mut bounds = Interval::spanning([self.at(arguments.low), self.at(arguments.high)]);
        let [mut first, mut end] = [arguments.low, arguments.high].map(|end| self.piece(end) + self.points.len());
        while first < end {
            bounds = if first % 2 == 1 { bounds.hull(self.ranges[first]) } else { bounds };
            bounds = if end % 2 == 1 { bounds.hull(self.ranges[end - 1]) } else { bounds };
            (first, end) = (first.div_ceil(2), end / 2);
        }
        bounds
    }
}
