//! Runs a case ever finer in space or in time, and finds the order at which its results settle.

use std::sync::Arc;

use serde::Serialize;

use crate::case::{Case, DEEPEST_LEVEL};
use crate::discretisation::Result;
use crate::simulation::{Failure, Simulation};
use crate::uncertainty::{Change, Trend};

/// A relative deviation within this many times the solver's tolerance may be the solver's own.
const NOISE: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Refinement {
    Space,
    Time,
}

#[derive(Debug, Serialize)]
pub struct Run {
    pub cells: usize,
    pub steps: u32,
}

#[derive(Debug, Serialize)]
pub struct Quantity {
    pub name: String,
    /// One for each run.
    pub values: Vec<f64>,
    /// An error norm itself, or else the change from the run before.
    pub deviations: Vec<Option<f64>>,
    /// From each deviation and the one before; none where they are down to the solver's tolerance.
    pub orders: Vec<Option<f64>>,
    /// What further halving could still change in the last value. An error norm has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncertainty: Option<f64>,
}

/// The case with its cells or its steps halved `times` times.
fn refined(case: &Case, refinement: Refinement, times: u32) -> Result<Case> {
    let (mut case, factor) = (case.clone(), f64::from(times).exp2());
    let refuse = |message: &str, remedy: &str| Err(Failure::Usage { message: message.into(), remedy: remedy.into() });
    match (refinement, &mut case.time) {
        (Refinement::Time, None) => return refuse("a steady case has no time to refine", "use --in space"),
        (Refinement::Time, Some(time)) => time.shorten(factor),
        (Refinement::Space, _) => {
            let mesh = &mut case.mesh;
            mesh.deepen(times);
            if mesh.max_level > DEEPEST_LEVEL {
                let message = "the finest run would be deeper than the limit on levels";
                return refuse(message, "lower --runs or mesh.max_level");
            }
            mesh.check_finest_cells(&case.domain)?;
            case.adapt.narrow(factor);
        }
    }
    Ok(case)
}

pub fn converge(
    case: &Case,
    refinement: Refinement,
    count: u32,
    mut progress: impl FnMut(u32),
) -> Result<(Vec<Run>, Vec<Quantity>)> {
    let cases = (0..count).map(|times| refined(case, refinement, times)).collect::<Result<Vec<_>>>()?;
    // For each result that is an error norm, the size of its unknown.
    let (mut runs, mut results, mut sizes) = (Vec::new(), Vec::<Vec<(String, f64)>>::new(), Vec::new());
    for case in cases {
        let mut simulation = Simulation::new(Arc::new(case))?;
        while simulation.step()?.is_some() {}
        let mut found = Vec::new();
        sizes.clear();
        for (measures, unknown) in simulation.measures()?.into_iter().zip(&simulation.unknowns) {
            let (prefix, size) = (unknown.case.prefix(), measures.u_max.abs().max(measures.u_min.abs()));
            let names = ["l1", "l2", "max"].map(|norm| format!("{prefix}error.{norm}"));
            found.extend(names.into_iter().zip(measures.error.into_iter().flatten()));
            sizes.resize(found.len(), Some(size));
            found.extend(
                unknown.case.gauges().into_iter().map(|gauge| unknown.case.name_of(gauge)).zip(measures.readings),
            );
            found.push((prefix + "integral", measures.integral));
            sizes.resize(found.len(), None);
        }
        let events = simulation.case.events.iter().zip(simulation.event_times());
        found.extend(events.map(|(event, time)| (format!("events.{}", event.name), time.unwrap_or(f64::NAN))));
        sizes.resize(found.len(), None);
        results.push(found);
        runs.push(Run { cells: simulation.engine().cells(), steps: simulation.steps_taken() });
        progress(runs.len() as u32);
    }
    let quantity = |(k, (name, _)): (usize, &(String, f64))| {
        let (values, is_error): (Vec<f64>, _) =
            (results.iter().map(|result| result[k].1).collect(), sizes[k].is_some());
        let change = |run: usize| run.checked_sub(1).map(|before| (values[run] - values[before]).abs());
        let deviation = |run: usize| if is_error { Some(values[run]) } else { change(run) };
        let noise = NOISE * case.solver.linear.tolerance * sizes[k].unwrap_or(values[0].abs());
        let clear = |run: usize| deviation(run).filter(|&deviation| deviation > noise);
        let orders = (0..values.len()).map(|run| Some((clear(run.checked_sub(1)?)? / clear(run)?).log2())).collect();
        let changes: Vec<_> = values.windows(2).map(|pair| Change::of(pair[1] - pair[0])).collect();
        let uncertainty = (!is_error).then(|| Trend::of(&changes, values[values.len() - 1].abs()).remainder() + noise);
        Quantity {
            name: name.clone(),
            deviations: (0..values.len()).map(deviation).collect(),
            orders,
            uncertainty,
            values,
        }
    };
    let quantities = results[0].iter().enumerate().map(quantity);
    let tells = |Quantity { values, .. }: &Quantity| {
        values.iter().any(|&value| value != 0.0) && !values.iter().any(|value| value.is_nan())
    };
    Ok((runs, quantities.filter(tells).collect()))
}
