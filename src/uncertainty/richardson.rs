//! The error that is left in the last of a sequence of ever finer solutions.
//!
//! If each halving divides the error by a ratio ρ, the changes fall by ρ too, and those still to come add up to
//! the last one over ρ − 1. With a factor of safety this is Roache's grid convergence index.

/// Roache's 1.25 is for meshes that are fine enough to show their final rate. Many here are not.
pub const SAFETY: f64 = 1.5;

/// The ratios of second and of first order. No result converges faster than the one for long, and the other is
/// assumed where the changes show no rate.
const SECOND_ORDER: f64 = 4.0;
const FIRST_ORDER: f64 = 2.0;

/// A higher ratio means that the last change was small by chance, and a lower one that the change before was.
const CREDIBLE: std::ops::Range<f64> = 0.5..5.0;

/// Between these ratios the changes neither fall nor grow, as those of a logarithm do not.
pub const STALLED: std::ops::Range<f64> = 0.9..1.05;

/// Changes that grow, and are this share of the result, come from a feature that no mesh has resolved yet.
const UNRESOLVED: f64 = 0.1;

/// They are taken to go on for so many levels, and at most to double with each.
const LEVELS_OF_GROWTH: i32 = 10;

/// How a result differs between two solutions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    pub own: f64,
    /// At least the size of `own`, which can vanish by chance.
    pub size: f64,
}

impl Change {
    pub fn of(own: f64) -> Self {
        Self { own, size: own.abs() }
    }
}

/// What the changes of a result say of those to come.
#[derive(Clone, Copy, Debug)]
pub struct Trend {
    /// Of the last change.
    pub size: f64,
    /// The ratio of the last two, if they go the same way.
    pub observed: Option<f64>,
    assumed: f64,
    pub is_unresolved: bool,
}

impl Trend {
    /// Of one change or more. `scale` is that of such results.
    pub fn of(changes: &[Change], scale: f64) -> Self {
        let [.., before, last] = *changes else {
            return Self { size: changes[0].size, observed: None, assumed: FIRST_ORDER, is_unresolved: false };
        };
        let ratio = before.size / last.size;
        // The sign of a change says nothing where its neighbours' are far larger.
        let is_near_a_zero = [before, last].iter().any(|change| change.own.abs() < change.size / 2.0);
        let goes_one_way = before.own * last.own.signum() > 0.0 || is_near_a_zero && ratio > FIRST_ORDER;
        let observed = (goes_one_way && last.size > 0.0).then_some(ratio);
        let is_unresolved = observed.is_some_and(|ratio| ratio < STALLED.start) && last.size > UNRESOLVED * scale;
        let credible = observed.filter(|ratio| is_unresolved || CREDIBLE.contains(ratio));
        Self {
            size: last.size.max(before.size / SECOND_ORDER),
            observed,
            assumed: credible.map_or(FIRST_ORDER, |ratio| ratio.min(SECOND_ORDER)),
            is_unresolved,
        }
    }

    pub fn is_slow(self) -> bool {
        self.assumed < FIRST_ORDER && !self.is_unresolved
    }

    pub fn at_first_order(self) -> Self {
        Self { assumed: FIRST_ORDER, ..self }
    }

    /// A result of a field that converges slowly does not converge fast.
    pub fn no_faster_than(self, field: Self) -> Self {
        Self { assumed: self.assumed.min(field.assumed.max(FIRST_ORDER)), ..self }
    }

    /// The values of a field that converges do too, up to first order.
    pub fn no_slower_than(self, field: Self) -> Self {
        let least = field.assumed.min(FIRST_ORDER);
        Self { assumed: self.assumed.max(least), observed: self.observed.map(|ratio| ratio.max(least)), ..self }
    }

    /// The error of the last solution.
    pub fn remainder(self) -> f64 {
        let to_come = match self.is_unresolved && self.assumed < 1.0 {
            true => (1..=LEVELS_OF_GROWTH).map(|level| self.assumed.max(0.5).powi(-level)).sum(),
            false => 1.0 / (self.assumed.max(STALLED.end) - 1.0),
        };
        SAFETY * self.size * to_come
    }
}
