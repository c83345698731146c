//! The correction for unknowns that depend on one another: one step of a block factorisation of Newton's matrix.
//!
//! Reactions join the unknowns within each cell by a small dense matrix M = shift · V − ∂(sources)/∂u. Gaussian elimination
//! of that matrix changes each unknown's diagonal to its Schur complement, which its own solver then takes as a *sink*.
//! That is exact where the unknowns that come first do not diffuse, however fast they react, so the least mobile come first.
//!
//! What else an unknown reads of the others has no place in M. It sees that as in the method of Gauss and Seidel.

use std::collections::BTreeMap;

use super::range::shorten;
use super::stage::Stage;
use super::system::{State, System};
use super::unknown::Unknown;
use crate::discretisation::{Layout, Result, Vector, timed};
use crate::expr::{Input, Nudge};

/// A term below this share of a diagonal does less harm than the roughness of the solves.
const WEAK: f64 = 0.01;

/// A reaction that grows may take this share of shift · V from a diagonal, which so stays positive.
const MOST_GROWTH: f64 = 0.5;

/// A diagonal keeps this share of what elimination takes from it. A closed system's would otherwise vanish.
const KEPT: f64 = 1e-9;

/// A change of a source below this share of it says nothing of its slope.
const ROUNDING: f64 = 1e-14;

pub struct Elimination {
    /// The numbers of the unknowns.
    order: Vec<usize>,
    /// By the turns of its row and its column, each entry that is off the diagonal and not zero.
    entries: BTreeMap<[usize; 2], Vector>,
    /// Whether any diagonal has changed much, so that the entries above it matter.
    is_stiff: bool,
}

impl Unknown {
    /// The least and the greatest diffusion that it may now have.
    fn diffusions(&self, time: f64) -> [f64; 2] {
        let layout = self.engine.layout();
        let range = self
            .case
            .diffusion_range(time, layout.extent(&self.stages.trial).into(), &|input| layout.inputs.range(input));
        [range.low.max(0.0), range.high.min(f64::MAX)]
    }

    /// The size of its values, or of the change that its residual asks for if that is more.
    fn size(&self, stage: Stage) -> f64 {
        let (layout, rhs, shift) = (self.engine.layout(), &*self.stages.rhs, stage.of(&self.case).shift);
        let change =
            greatest(&layout, |index, mass| if shift * mass > 0.0 { rhs[index] / (shift * mass) } else { 0.0 });
        layout.cells().extent(&self.stages.trial).magnitude().max(change)
    }

    /// −∂/∂v of what each cell makes, where it makes `made` now. `other` is v, which has this `size`.
    fn loss_by(&self, made: &[f64], other: &Self, size: f64) -> Result<Vector> {
        let (cells, values) = (self.engine.layout().cells(), &*other.stages.trial);
        let [up, down] = Nudge::both_ways(size);
        let nudged = |nudge: Nudge| {
            let is_own = other.case.number == self.case.number;
            let applied = if is_own { nudge } else { nudge.for_input(Input::value(other.case.number)) };
            self.engine.kinetics(&self.stages.trial, applied).map(|moved| (nudge, moved))
        };
        let (nudge, mut loss) = nudged(up).or_else(|_| nudged(down))?;
        cells.update(&mut loss, |index, loss| {
            let fall = made[index] - *loss;
            *loss = if fall.abs() > ROUNDING * made[index].abs() {
                fall / (nudge.of(values[index]) - values[index])
            } else {
                0.0
            };
        });
        Ok(loss)
    }

    /// Whether it reads an `other` unknown elsewhere than in its sources, or through a gradient.
    fn reads_beyond_cells(&self, other: usize) -> bool {
        let equation = &self.case.equation;
        equation.coupling.in_operator.reads(other)
            || equation.coupling.inputs.has_gradient_of(other)
            || equation.flux_of == Some(other)
            || equation.storage.iter().any(|storage| storage.inputs().reads(other))
    }
}

/// The greatest over the cells of a `ratio`, which is given the index and V.
fn greatest(layout: &Layout<'_>, ratio: impl Fn(usize, f64) -> f64 + Sync) -> f64 {
    let mut ratios = layout.zeros();
    layout.with_masses(&mut ratios, |index, mass, own| *own = ratio(index, mass).abs().max(0.0));
    layout.cells().extent(&ratios).max
}

impl Elimination {
    /// At the trial state of a `group`, whose residuals have just been taken. Gives each unknown its sinks.
    pub fn new(system: &mut System<'_>, mut order: Vec<usize>, stage: Stage) -> Result<Self> {
        let System { unknowns, step, .. } = system;
        let mobility = |unknown: &Unknown| {
            let span = unknown.engine.layout().extent(&unknown.stages.trial).span();
            (
                !unknown.case.equation.is_stationary,
                unknown.diffusions(stage.time)[1] * span.max(f64::MIN_POSITIVE.sqrt()),
            )
        };
        let mobilities: BTreeMap<_, _> = order.iter().map(|&k| (k, mobility(&unknowns[k]))).collect();
        order.sort_by(|a, b| mobilities[a].0.cmp(&mobilities[b].0).then(mobilities[a].1.total_cmp(&mobilities[b].1)));
        let mut elimination = Self { order, entries: BTreeMap::new(), is_stiff: false };
        timed(&mut step.assemble_s, || {
            let sizes: Vec<_> = elimination.order.iter().map(|&k| unknowns[k].size(stage)).collect();
            (0..sizes.len()).try_for_each(|row| elimination.differentiate(unknowns, &sizes, row))?;
            (0..elimination.order.len()).for_each(|pivot| elimination.eliminate(unknowns, pivot, stage));
            Ok(elimination)
        })
    }

    fn differentiate(&mut self, unknowns: &[Unknown], sizes: &[f64], row: usize) -> Result<()> {
        let own = &unknowns[self.order[row]];
        let (equation, mut made) = (&own.case.equation, None);
        for (column, &other) in self.order.iter().enumerate() {
            let has_own = equation.has_kinetics() || !equation.reaction.is_zero();
            if if column == row { has_own } else { equation.kinetic_inputs().has(Input::value(other)) } {
                let made = match &mut made {
                    Some(made) => made,
                    None => made.insert(own.engine.kinetics(&own.stages.trial, Nudge::NONE)?),
                };
                self.entries.insert([row, column], own.loss_by(made, &unknowns[other], sizes[column])?);
            }
        }
        Ok(())
    }

    /// Takes the unknown of this turn out of the rows that follow, and gives it its sinks.
    fn eliminate(&mut self, unknowns: &mut [Unknown], turn: usize, stage: Stage) {
        let own = &unknowns[self.order[turn]];
        let (layout, shift) = (own.engine.layout(), stage.of(&own.case).shift);
        let mut sinks = self.entries.remove(&[turn; 2]);
        if let Some(sinks) = &mut sinks {
            layout.with_masses(sinks, |_, mass, sink| *sink = sink.max(-MOST_GROWTH * shift * mass));
        }
        let later = |has: &dyn Fn(usize) -> [usize; 2]| -> Vec<usize> {
            (turn + 1..self.order.len()).filter(|&other| self.entries.contains_key(&has(other))).collect()
        };
        let (rows, columns) = (later(&|row| [row, turn]), later(&|column| [turn, column]));
        if !rows.is_empty() && !columns.is_empty() {
            let inverse = inverse_pivots(own, stage, sinks.as_deref());
            for (&row, &column) in rows.iter().flat_map(|row| columns.iter().map(move |column| (row, column))) {
                let mut entry = self.entries.remove(&[row, column]).unwrap_or_else(|| layout.zeros());
                let [left, above] = [[row, turn], [turn, column]].map(|place| &*self.entries[&place]);
                let fill = |index: usize| (1.0 - KEPT) * left[index] * inverse[index] * above[index];
                if row == column && !self.is_stiff {
                    let other = &unknowns[self.order[row]];
                    let shift = stage.of(&other.case).shift;
                    let share = |index: usize, mass: f64| fill(index) / (shift * mass + entry[index].abs());
                    self.is_stiff = greatest(&other.engine.layout(), share) > WEAK;
                }
                layout.cells().update(&mut entry, |index, entry| *entry -= fill(index));
                self.entries.insert([row, column], entry);
            }
        }
        // Without them the matrix may be that of the last step, with its preconditioner. A line is factored in no time.
        let is_cheap = own.case.domain.dimension() == 1 && self.order.len() == 1;
        let sinks =
            sinks.filter(|sinks| is_cheap || greatest(&layout, |index, mass| sinks[index] / (shift * mass)) > WEAK);
        unknowns[self.order[turn]].engine.set_sinks(sinks);
    }

    /// Subtracts from the `rhs` of one row its entries in some `columns`, times the corrections there.
    fn substitute(&self, unknowns: &mut [Unknown], row: usize, columns: impl Iterator<Item = usize>) {
        for (column, entry) in columns.filter_map(|column| Some((column, self.entries.get(&[row, column])?))) {
            let Ok([own, other]) = unknowns.get_disjoint_mut([self.order[row], self.order[column]]) else { continue };
            let (entry, correction) = (&**entry, &*other.stages.correction.values);
            own.engine
                .layout()
                .cells()
                .update(&mut own.stages.rhs, |index, rhs| *rhs -= entry[index] * correction[index]);
        }
    }

    /// Finds the correction of each unknown from its `rhs`. `are_newton` says by unknown whether to try the whole
    /// tangent, and then whether that served. In the first iteration, what an unknown is solved for counts as a first residual.
    pub fn correct(
        &self,
        system: &mut System<'_>,
        stage: Stage,
        are_newton: &mut [bool],
        is_first: bool,
    ) -> Result<()> {
        let mut solve = |system: &mut System<'_>, k: usize| {
            let found = system.with(k, |stages, work, _| {
                if is_first {
                    stages.first_residual = stages.first_residual.max(stages.norm_of_rhs(&work.equations.layout()));
                }
                stages.correct(work, stage.of(work.case).shift, are_newton[k])
            });
            found.map(|is_newton| are_newton[k] = is_newton)
        };
        // The trial states of the first few, from before they were moved for the others to see.
        let mut kept = Vec::new();
        for (turn, &k) in self.order.iter().enumerate() {
            if self.order[..turn].iter().any(|&other| system.unknowns[k].reads_beyond_cells(other)) {
                let moved = &self.order[kept.len()..turn];
                for &other in moved {
                    kept.push(anticipate(&mut system.unknowns[other], stage.time)?);
                }
                system.exchange(moved, stage.time, State::Trial)?;
                system.residual(k, stage)?;
            } else {
                self.substitute(system.unknowns, turn, 0..turn);
            }
            solve(system, k)?;
        }
        self.order.iter().zip(kept).for_each(|(&k, trial)| system.unknowns[k].stages.trial = trial);

        let has_later = |&(turn, _): &(usize, &usize)| self.entries.range([turn, turn]..[turn + 1, 0]).next().is_some();
        for (turn, &k) in self.order.iter().enumerate().rev().filter(|_| self.is_stiff).filter(has_later) {
            let Unknown { engine, stages, .. } = &mut system.unknowns[k];
            engine.layout().scale(&mut stages.rhs, 0.0);
            let first = std::mem::take(&mut stages.correction.values);
            self.substitute(system.unknowns, turn, turn + 1..self.order.len());
            solve(system, k)?;
            system.with(k, |stages, work, _| work.equations.layout().add_to(&first, &mut stages.correction.values));
        }
        Ok(())
    }
}

/// One over each cell's diagonal in M, to which diffusion adds what it does to the smoothest mode.
fn inverse_pivots(unknown: &Unknown, stage: Stage, sinks: Option<&[f64]>) -> Vector {
    let (layout, domain, shift) = (unknown.engine.layout(), &unknown.case.domain, stage.of(&unknown.case).shift);
    let decay = unknown.diffusions(stage.time)[0]
        / (0..domain.dimension()).map(|axis| domain.length(axis).powi(2)).sum::<f64>();
    let (cells, mut pivots) = (layout.cells(), layout.zeros());
    cells.map(&mut pivots, |runs, mut volumes| {
        runs.iter().for_each(|&run| layout.geometry.volumes(run, &mut volumes[cells.entries(run)]));
    });
    layout.with_masses(&mut pivots, |index, mass, own| {
        let pivot = shift * mass + sinks.map_or(0.0, |sinks| sinks[index]) + decay * *own;
        *own = if pivot > 0.0 { 1.0 / pivot } else { 0.0 };
    });
    pivots
}

/// Adds an unknown's correction to its trial state, and returns that as it was.
fn anticipate(Unknown { case, engine, stages, .. }: &mut Unknown, time: f64) -> Result<Vector> {
    let (layout, mut moved) = (engine.layout(), Vector::default());
    layout.copy(&stages.correction.values, &mut moved);
    shorten(case, &layout, time, &stages.trial, &mut moved)?;
    layout.add_to(&stages.trial, &mut moved);
    Ok(std::mem::replace(&mut stages.trial, moved))
}
