//! How the evidence for a result becomes a bound on its error.
//!
//! The factors here were chosen on the cases of `tests/cli/coverage`, which measures how well the bounds hold.

use super::companions::{SHALLOW, Sequence};
use super::estimate::Estimate;
use super::evidence::{Comparison, Evidence, Kind};
use super::richardson::{SAFETY, Trend};
use super::tally::Tally;
use crate::case::{Coefficient, DEEPEST_LEVEL, Gauge, OutputLine};
use crate::discretisation::Result;
use crate::parallel::{Extent, Merge};

/// Roache's factor of safety, for the change to a finer mesh that has been solved.
const MEASURED: f64 = 1.25;

/// An extreme of the cells that falls short of the walls' may be wrong by so many times the gap.
const OVER_GAP: f64 = 2.0;

/// Errors of both signs cancel in an integral, but it is not trusted to be better than this share of the field's.
const UNCANCELLED: f64 = 0.5;

/// A flow or an integral that moves by less than this share of the field's error is fixed by a conservation law.
const CONSERVED: f64 = 1e-3;

/// Units in the last place that rounding may leave in a result.
const ROUNDING: f64 = 64.0;

/// A range below this share of u, and of the range that u has had, means that u has levelled out.
const LEVEL: f64 = 1e-4;

/// What is left of u below this share of the range that it has had is no more than the solver's error.
const DECAYED: f64 = 1e-6;

/// Flows through the walls below this share of those within the domain are not worth refining for.
const TRICKLE: f64 = 1e-2;

/// A coarser mesh that has merged less than this share of the cells shows no rate.
const FEW_MERGED: f64 = 0.5;

/// The field changes by up to so many times the gap between means and centres where a kink, such as a front of
/// melting, passes through cells. That is erratic from level to level, but it does not spread, and it soon falls.
const KINKS: f64 = 8.0;

/// The flow at a singular point changes by more than so many times what the field's change would make of it.
const CONCENTRATED: f64 = 2.0;

/// The data of a case are integrated to about this share on any mesh, so that error shows in no comparison.
const QUADRATURE: f64 = 3e-6;

/// Of all results of one unknown, whose simulations have settled; and the bounds along each line.
pub fn estimates(comparison: &mut Comparison<'_>, tally: &Tally) -> Result<(Vec<Estimate>, Vec<Vec<f64>>)> {
    let (case, mut evidence) = (comparison.run().case.clone(), comparison.totals()?);
    evidence.splice(2..2, comparison.readings(&case.gauges())?.into_iter().filter(|reading| !reading.value.is_nan()));
    let mut rules = Rules::new(comparison, tally);
    rules.weigh_flows(comparison);
    let along = |(number, line): (usize, &OutputLine)| {
        let mut bounds = comparison.along_line(number).into_iter().map(|evidence| rules.estimate(evidence).bound());
        line.admitted.iter().map(|point| point.as_ref().and_then(|_| bounds.next()).unwrap_or(f64::NAN)).collect()
    };
    let lines = case.output.lines.iter().enumerate().map(along).collect();
    let mut estimates: Vec<_> = evidence.into_iter().map(|evidence| rules.estimate(evidence)).collect();
    // The results stand for the cells' centres, and the meshes are compared by their means.
    estimates.push(Estimate { mesh: rules.field.mesh + comparison.run().bend(), ..rules.field });
    let own = |estimate| Estimate { unknown: case.number, prefix: case.prefix(), ..estimate };
    Ok((estimates.into_iter().map(own).collect(), lines))
}

/// Of some `gauges`, after any step.
pub fn readings(comparison: &mut Comparison<'_>, tally: &Tally, gauges: &[Gauge]) -> Result<Vec<Estimate>> {
    let rules = Rules::new(comparison, tally);
    Ok(comparison.readings(gauges)?.into_iter().map(|evidence| rules.estimate(evidence)).collect())
}

/// What the estimates of one state share.
struct Rules {
    sequence: Sequence,
    /// From each mesh to the next coarser, the share of the cells that were merged.
    merged: Vec<f64>,
    /// The error of the steps, over the change when they are halved.
    over_halving: f64,
    /// Of u: in the cells beyond the cores of point sources, with the walls, and in all cells.
    cells: Extent,
    whole: Extent,
    peaks: Extent,
    /// The scale of values, and whether that is their level for want of a range.
    range: f64,
    is_level: bool,
    /// The largest flow through a wall, and the scale that flows are judged on.
    flow: f64,
    judged_flow: f64,
    /// By which an error of u becomes one of the integral. `None` under a storage law.
    capacity: Option<f64>,
    /// In u: the error of the solver, and that which no companion shows.
    noise: f64,
    unseen: f64,
    field: Estimate,
    trend: Trend,
}

impl Rules {
    fn new(comparison: &mut Comparison<'_>, tally: &Tally) -> Self {
        let (field, sequence, counts) = (comparison.field(), comparison.sequence, comparison.cells());
        let run = comparison.run();
        let (case, cells, ever) = (&run.case, run.range_beyond_cores(comparison.time), tally.range().span());
        let level = if !case.is_steady() { ever.min(cells.magnitude()) } else { cells.magnitude() };
        let is_level = cells.span() <= LEVEL * level || cells.span() < DECAYED * ever;
        let range = if cells.span() <= LEVEL * level { level } else { cells.span() }.max(DECAYED * ever);
        let all_merged = 1.0 - 0.5f64.powi(case.domain.dimension() as i32);
        let is_shallow = sequence == Sequence::Finest && run.engine.root_cells() as f64 > SHALLOW * counts[2];
        let flow = Extent::of(run.inflow().iter().copied()).magnitude().max(0.0);
        // The steps of a gridded diffusion are found only by refining, and no companion goes beyond the deepest level.
        let mut formulas = case.equation.diffusion_entries().flat_map(Coefficient::parts);
        let is_at_bottom = tally.finest_level == DEEPEST_LEVEL && formulas.any(|(_, own)| own.expr.uses_a_field());
        let unseen = if is_shallow {
            case.adapt.threshold
        } else if is_at_bottom {
            QUADRATURE
        } else {
            0.0
        };
        let mut rules = Self {
            sequence,
            merged: counts.windows(2).map(|pair| (1.0 - pair[0] / pair[1]) / all_merged).collect(),
            over_halving: 1.0 / (1.0 - case.time.as_ref().map_or(0.0, |time| (-time.order()).exp2())),
            cells,
            whole: cells.merge(run.wall_range()),
            peaks: run.range(),
            range,
            is_level,
            flow,
            judged_flow: flow,
            capacity: case.equation.storage.is_none().then(|| run.capacity()),
            noise: tally.solver_error + cells.rounding(ROUNDING),
            unseen: unseen * range,
            field: Estimate::default(),
            trend: Trend::of(&field.meshes, range),
        };
        rules.trend = rules.trend_of(&field);
        if rules.trend.is_slow() && rules.trend.size < KINKS * run.bend() {
            rules.trend = rules.trend.at_first_order();
        }
        rules.field = rules.estimate(field);
        rules
    }

    /// Flows through the walls that are only a trickle are judged against those within, and no flow of a level u is.
    fn weigh_flows(&mut self, comparison: &Comparison<'_>) {
        let (run, content) = (comparison.run(), self.capacity.unwrap_or(0.0) * self.cells.span());
        let times = run
            .case
            .time
            .as_ref()
            .filter(|_| !run.case.is_steady())
            .map(|_| comparison.time)
            .into_iter()
            .chain(run.case.crossing_time(comparison.time));
        let within = times.map(|time| content / time).fold(comparison.flow_within(), f64::max);
        self.judged_flow = if self.is_level { f64::INFINITY } else { self.flow.max(TRICKLE * within) };
    }

    fn trend_of(&self, Evidence { kind, value, meshes, .. }: &Evidence) -> Trend {
        let telling = &meshes[usize::from(meshes.len() > 1 && self.merged[0] < FEW_MERGED)..];
        match kind {
            Kind::Field => Trend::of(telling, self.cells.span()),
            Kind::Probe | Kind::Extreme => Trend::of(telling, self.cells.span()).no_slower_than(self.trend),
            Kind::Integral => Trend::of(telling, value.abs()).no_slower_than(self.trend),
            Kind::Flow => match Trend::of(telling, self.flow) {
                trend if trend.size * self.whole.span() > CONCENTRATED * self.trend.size * self.flow => trend,
                trend => trend.no_slower_than(self.trend),
            },
            Kind::Total | Kind::Event => Trend::of(telling, value.abs()),
        }
    }

    fn estimate(&self, evidence: Evidence) -> Estimate {
        let trend = if evidence.kind == Kind::Field { self.trend } else { self.trend_of(&evidence) };
        let trend = trend.no_faster_than(self.trend);
        let Evidence { path, kind, value, share, is_infinite, meshes, steps } = evidence;
        let to_finest: f64 = meshes[self.sequence.own()..].iter().map(|change| change.size).sum();
        let seen = self.merged[meshes.len() - 1].powi(2).max(FEW_MERGED);
        let mut mesh = MEASURED * to_finest + trend.remainder() / seen;
        let mut steps = SAFETY * self.over_halving * steps.size;

        // What an error of 1 in u would make of this result. An insulated wall has no flow on any mesh.
        let span = self.whole.span().max(self.range).max(f64::MIN_POSITIVE);
        let (scale, sensitivity) = match kind {
            Kind::Probe | Kind::Field | Kind::Extreme => (self.range, 1.0),
            Kind::Flow if value == 0.0 && mesh == 0.0 => (self.judged_flow, 0.0),
            Kind::Flow => (self.judged_flow, self.flow / span),
            Kind::Integral => (value.abs(), self.capacity.map_or(value.abs() / span, |capacity| share * capacity)),
            Kind::Total | Kind::Event => (value.abs(), value.abs() / span),
        };
        // No result is much better than the field, unless a conservation law makes it so.
        let floor = sensitivity
            * match kind {
                Kind::Probe | Kind::Extreme | Kind::Flow => 1.0,
                Kind::Integral if self.capacity.is_some() => UNCANCELLED,
                _ => 0.0,
            };
        let is_value = matches!(kind, Kind::Probe | Kind::Field | Kind::Extreme);
        if is_value || mesh + steps > CONSERVED * floor * (self.field.mesh + self.field.steps) {
            (mesh, steps) = (mesh.max(floor * self.field.mesh), steps.max(floor * self.field.steps));
        }
        // Growth ends where the values that the walls give do.
        if is_value && trend.is_unresolved {
            mesh = mesh.min(self.whole.span().max(OVER_GAP * meshes[meshes.len() - 1].size));
        }
        if matches!(kind, Kind::Integral | Kind::Total) {
            mesh = mesh.max(QUADRATURE * value.abs());
        }
        let gap = match path.first().map(String::as_str) {
            Some("u_min") => self.cells.min - self.whole.min.min(self.peaks.min),
            Some("u_max") => self.whole.max.max(self.peaks.max) - self.cells.max,
            // It has no digit to trust.
            _ if is_infinite => (value - self.cells.min).max(self.cells.max - value),
            _ => 0.0,
        };
        Estimate {
            path,
            value,
            kind,
            scale,
            mesh: mesh.max(OVER_GAP * gap).max(sensitivity * self.unseen),
            steps,
            solver: sensitivity * self.noise + ROUNDING * f64::EPSILON * value.abs(),
            ratio: trend.observed,
            ..Estimate::default()
        }
    }
}
