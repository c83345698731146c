//! The warnings for results that miss `adapt.accuracy`: which, why, and what would help.

use super::accuracy::{Limit, Obstacle, Verdict};
use super::estimate::Estimate;
use super::evidence::Kind;
use super::figure::plus_minus;
use crate::case::{Criterion, Scheme, short};
use crate::discretisation::{Code, Warning};
use crate::formats::text::printable;

/// Further results are only counted.
const MOST_NAMED: usize = 3;

impl Verdict<'_> {
    /// `stop` says why the run did not try again, if the case would have let it.
    pub fn warnings(&self, stop: Option<&str>) -> Vec<Warning> {
        let diverging = self.diverging.split_first().map(|(worst, others)| {
            format!(
                "{} does not converge: it is {}, and moves by about as much with every level{}\n  \
                cause: the mesh cannot resolve u{}. Where a wall's value jumps, the flow is infinite\n  \
                help: round off the jump or the corner there, or give that wall a `transfer` in place of a `value`",
                printable(&worst.name()),
                plus_minus(worst.value, worst.bound()),
                naming(others),
                self.near(worst, 0)
            )
        });
        let missing = self.missing.split_first().map(|(worst, others)| {
            let found = match worst.kind {
                Kind::Field => format!(
                    "{}, the error of the whole field, may be {}",
                    printable(&worst.name()),
                    rough(worst.bound())
                ),
                _ => format!("{} is {}", printable(&worst.name()), plus_minus(worst.value, worst.bound())),
            };
            let (cause, help) = match worst.mesh.max(worst.steps) {
                larger if worst.solver > larger => self.blame_solver(worst),
                larger if worst.mesh == larger => self.blame_mesh(worst),
                _ => self.blame_steps(worst),
            };
            format!(
                "{found}, and adapt.accuracy = {} allows ± {}{}\n  cause: {cause}{}\n  help: {help}",
                short(self.case.adapt.accuracy),
                rough(self.allowed(worst)),
                naming(others),
                stop.map_or(String::new(), |stop| format!("; {stop}"))
            )
        });
        diverging.into_iter().chain(missing).map(|message| Code::Accuracy.saying(message)).collect()
    }

    /// Where the error of the mesh, or of the steps, is largest.
    fn near(&self, estimate: &Estimate, which: usize) -> String {
        let domain = &self.case.domain;
        let along = |(axis, at): (usize, &f64)| {
            // To a thousandth of the domain.
            let unit = 10f64.powf((1e-3 * domain.length(axis)).log10().floor());
            short((at / unit).round() * unit + 0.0)
        };
        let point = |point: &Vec<f64>| point.iter().enumerate().map(along).collect::<Vec<_>>().join(", ");
        self.uncertainty.places[estimate.unknown][which]
            .as_ref()
            .map_or(String::new(), |place| format!(" near [{}]", point(place)))
    }

    fn blame_mesh(&self, worst: &Estimate) -> (String, String) {
        let (case, factor) = (self.case, self.needed([true; 2]).mesh);
        let (level, levels) = (self.tally.finest_level, factor.log2().ceil().max(1.0));
        let mut adapt = case.adapt.clone();
        adapt.narrow(factor.max(2.0));
        let threshold = format!("adapt.threshold = {}", rough(adapt.threshold));
        let cells = format!("mesh.max_cells = {}", rough(4.0 * case.mesh.most_cells()));
        let (limit, help) = match self.limit() {
            _ if case.mesh.is_fixed() || case.adapt.criterion == Criterion::None => (
                format!("the case holds it to level {level}"),
                format!("raise mesh.min_level and mesh.max_level by {levels} or more"),
            ),
            Some(Limit::Level) => {
                let also = if case.adapt.is_free { String::new() } else { format!(", and set {threshold}") };
                (
                    format!("mesh.max_level holds it to level {level}"),
                    format!("raise mesh.max_level by {levels} or more, or leave it out{also}"),
                )
            }
            Some(Limit::Threshold) => ("adapt.threshold asks for no finer one".into(), format!("set {threshold}")),
            Some(Limit::Budget) => ("it has spent mesh.max_cells".into(), format!("set {cells}")),
            Some(Limit::Memory) => ("it fills the memory".into(), "find more memory, or set output.vtk = false".into()),
            Some(Limit::Depth) => (
                format!("even level {level} does not resolve u there"),
                "round off the corner or the point that makes u singular, or loosen adapt.accuracy".into(),
            ),
            None => (format!("it has {} cells", self.tally.most_cells), format!("set {threshold} and {cells}")),
        };
        (format!("the mesh, most of all{}: {limit}", self.near(worst, 0)), help)
    }

    fn blame_steps(&self, worst: &Estimate) -> (String, String) {
        let mut time = self.case.time.clone().expect("only a transient run has an error from its steps");
        let (key, given) = time.tolerance.map_or(("step", time.step), |tolerance| ("tolerance", Some(tolerance)));
        time.shorten(self.needed([true; 2]).steps.max(2.0));
        let [given, better] = [given, time.tolerance.or(time.step)].map(|value| value.unwrap_or(0.0));
        let or_none = if key == "step" { ", or leave it out" } else { "" };
        let scheme =
            if time.scheme == Scheme::BackwardEuler { "; time.scheme = \"sdirk2\" needs fewer steps" } else { "" };
        (
            format!(
                "the time step, most of all{}: time.{key} is {}",
                self.near(worst, 1),
                if time.is_free { rough(given) } else { short(given) }
            ),
            format!("set time.{key} = {}{or_none}{scheme}", rough(better)),
        )
    }

    fn blame_solver(&self, worst: &Estimate) -> (String, String) {
        let tolerance = self.case.solver.linear.tolerance;
        let help = format!("set solver.tolerance = {}", rough(tolerance / self.excess(worst) / 10.0));
        (format!("the solver: solver.tolerance is {}", short(tolerance)), help)
    }
}

impl Obstacle {
    pub fn explained(self) -> String {
        match self {
            Self::Work(factor) => {
                format!("a run that is fine enough would take {} times as long or more", rough(factor))
            }
            Self::NoGain => "refining gained too little to go on".into(),
        }
    }
}

/// To two digits.
fn rough(value: f64) -> String {
    short(format!("{value:.1e}").parse().unwrap_or(value))
}

fn naming(others: &[&Estimate]) -> String {
    let mut names: Vec<_> = others.iter().take(MOST_NAMED).map(|estimate| printable(&estimate.name())).collect();
    names.extend((others.len() > MOST_NAMED).then(|| format!("{} more", others.len() - MOST_NAMED)));
    if names.is_empty() { String::new() } else { format!("\n  also: {}", names.join(", ")) }
}
