//! Says where a nonlinear solve failed, and what may help in the case at hand.

use crate::case::{Case, Formula, short};
use crate::discretisation::{Failure, Layout, Step};

/// A residual that has fallen to this share of the first may be as low as the case allows.
const NEARLY: f64 = 1e-3;

pub enum Cause<'a> {
    /// With the least share of the first residual that was reached, and a formula at whose edge u was held.
    Stalled(f64, Option<&'a Formula>),
    Unbounded,
    Restless,
}

/// `worst` is largest in the cell to blame.
pub fn diagnose(case: &Case, layout: &Layout<'_>, step: &Step, cause: Cause<'_>, worst: &[f64], u: &[f64]) -> Failure {
    let (cells, dimension) = (layout.cells(), case.domain.dimension());
    let entries =
        cells.numbers.iter().flat_map(|&run| cells.entries(run).zip(0..).map(move |(index, k)| (run, index, k)));
    let own =
        entries.max_by(|a, b| worst[a.1].abs().total_cmp(&worst[b.1].abs())).map_or([-1.0; 5], |(run, index, k)| {
            let [x, y, z] = layout.geometry.centres(&[run]).coordinates.map(|all| all.get(k).copied().unwrap_or(0.0));
            [worst[index].abs(), u[index], x, y, z]
        });
    let [_, value, point @ ..] = cells.ranks.fold(own, |a, b| if b[0] > a[0] { b } else { a });
    let name = case.name();
    let place: Vec<_> =
        ["x", "y", "z"].iter().zip(&point[..dimension]).map(|(name, &at)| format!("{name} = {}", short(at))).collect();
    let place = format!("{}, where {name} = {}", place.join(", "), short(value));

    let over_time = "add a [time] table to follow it";
    let (fault, remedy) = match cause {
        Cause::Unbounded => (
            format!("from `initial`, {name} grows without bound at {place}"),
            format!("there is no steady state to reach; weaken the source, or {over_time}"),
        ),
        Cause::Restless => (
            format!("from `initial`, {name} does not come to rest at {place}"),
            format!("start nearer to a steady state, or {over_time}"),
        ),
        Cause::Stalled(residual, edge) => {
            let fault =
                format!("the nonlinear iteration stalled at a residual of {}, largest at {place}", short(residual));
            (fault, advice(case, residual, edge))
        }
    };
    Failure::Solver { message: format!("{} failed: {fault}", step.name(case)), remedy }
}

fn advice(case: &Case, residual: f64, edge: Option<&Formula>) -> String {
    let equation = &case.equation;
    let inside = [&equation.source, &equation.reaction].into_iter().chain(&equation.velocity).flat_map(|of| of.parts());
    let mut formulas = inside.map(|(_, formula)| formula).chain(case.boundary.formulas().map(|(_, formula)| formula));
    let switching = formulas.find(|formula| !formula.expr.switches_in_u().is_empty());
    let options = [
        edge.map(|formula| format!("extending {} past the edge of its range, where u is held", formula.origin.key)),
        switching.map(|formula| {
            format!("a ramp or a tanh in place of the switch in {}, on which u may have to rest", formula.origin.key)
        }),
        equation.limits_advection().then(|| format!("{} = \"upwind\"", equation.advection_origin.key)),
        (residual < NEARLY).then(|| "a looser solver.tolerance".to_owned()),
    ];
    match options.into_iter().flatten().collect::<Vec<_>>() {
        none if none.is_empty() => "check that the coefficients allow a bounded solution there".to_owned(),
        options => format!("try {}", options.join(", or ")),
    }
}
