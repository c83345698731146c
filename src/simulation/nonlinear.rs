//! A stage that needs an iteration.
//!
//! K is frozen at the latest iterate, with Newton's tangent for sources, wall fluxes, storage, diffusion and limited advection. A
//! rough solve gives the next, and Anderson's method accelerates the sequence. The unknowns of a group share one iteration, in
//! which each is judged on its own scale.

use super::diagnosis::{Cause, diagnose};
use super::iterate::Residual;
use super::joint::Elimination;
use super::range::{Held, shorten};
use super::stage::Stage;
use super::storage::Progress;
use super::system::{State, System};
use super::unknown::Unknown;
use crate::discretisation::{Result, Vector, timed};
use crate::krylov::{Anderson, Part};

/// Iterations that may pass without halving the residual, before a tangent is left out: that of a diffusion, which
/// misleads at a front that crosses many cells, and the limiter's.
const NEWTON_PATIENCE: [u32; 2] = [2, 5];

/// The share of the first residual from which a diffusion gets its tangent. Further off, that can throw u far out of range.
const NEAR: f64 = 0.2;

/// An iterate is drawn half way back if its residual grows by this factor or cannot be evaluated, at most so often.
const MUCH_WORSE: f64 = 10.0;
const MOST_RETREATS: u32 = 20;

/// Iterations that may pass without halving the residual: where a shorter step is a better cure, and elsewhere.
const PATIENCE: [u32; 2] = [15, 100];

/// Iterations that count as progress because cells change their phase. A front gains about a cell in two.
const MOST_TURNS: u32 = 300;

/// Iterations without progress that show a limiter to be dithering, if they move u by less than this share of its
/// range.
const DITHERING: (u32, f64) = (12, 1e-4);

/// Iterations without progress after which a correction within the tolerance of the range of u is the last.
const STAGNANT: u32 = 4;

/// A correction is lost in u below so many units in its last place, and in δ below this share of the tolerance.
const NEGLIGIBLE: (f64, f64) = (16.0, 1e-4);

/// A group's coupling within cells is found again after an iteration that leaves more than this share of the residual.
const SLOW: f64 = 0.1;

/// An unknown is weighed anew once it has outgrown its scale by this factor. Its first correction may be next to nothing.
const OUTGROWN: f64 = 4.0;

/// A member's last correction says nothing of it once the others have raised its residual by this factor.
const DISTURBED: f64 = 2.0;

/// What the iteration keeps of one unknown.
struct Member {
    number: usize,
    /// Anderson's method sees the sum of the changes, which a storage law does not always turn into δ.
    path: Vector,
    change: Vector,
    before: Vector,
    residual: Residual,
    /// In a group, what its corrections are measured against in Anderson's method.
    scale: Option<f64>,
    /// Whether its solve has the tangent of the limiter or of the diffusion.
    is_newton: bool,
    /// Whether it is to get the latter once it is near its solution.
    awaits_newton: bool,
    /// The size of its last correction, and whether that is lost in rounding.
    moved: f64,
    is_settled: bool,
    progress: Progress,
    /// In a group, that size over the range of an unknown that has no time derivative. Otherwise infinite.
    unrest: f64,
}

impl Member {
    fn new(number: usize, unknown: &mut Unknown, residual: Residual, is_alone: bool) -> Self {
        let (layout, stages) = (unknown.engine.layout(), &mut unknown.stages);
        let ([mut path, change, before], progress) = (std::mem::take(&mut stages.spare), Progress::default());
        layout.fit(&mut path);
        layout.scale(&mut path, 0.0);
        stages.first_residual = stages.first_residual.max(residual.norm);
        let (scale, is_newton) = ((!is_alone).then_some(0.0), unknown.engine.defers());
        Self {
            number,
            path,
            change,
            before,
            residual,
            scale,
            is_newton,
            awaits_newton: unknown.engine.may_differentiate(),
            moved: 0.0,
            is_settled: false,
            progress,
            unrest: f64::INFINITY,
        }
    }

    /// Looks at the correction that has just been found. Says whether that gave it a new scale.
    fn review(&mut self, Unknown { case, engine, stages, .. }: &Unknown, tolerance: f64) -> bool {
        let layout = engine.layout();
        let (range, lost) =
            (layout.extent(&stages.trial), NEGLIGIBLE.1 * tolerance * layout.extent(&stages.iterate).magnitude());
        self.is_settled = stages.is_settled(&layout, range.rounding(NEGLIGIBLE.0).max(lost));
        self.moved = layout.extent(&stages.correction.values).magnitude();
        if self.scale.is_some() && case.is_steady() && stages.shift == 0.0 {
            self.unrest = self.moved / range.span().max(f64::MIN_POSITIVE);
        }
        layout.copy(&stages.trial, &mut self.before);
        layout.copy(&self.path, &mut self.change);
        let scale = range.span().max(self.moved).max(range.rounding(1.0 / tolerance));
        let outgrown = self.scale.as_mut().filter(|own| scale.is_normal() && scale > OUTGROWN * **own);
        outgrown.map(|own| *own = scale).is_some()
    }

    fn advance(&mut self, Unknown { engine, stages, .. }: &mut Unknown, again: bool) {
        self.progress = stages.advance(&engine.layout(), [&self.before, &self.change], again);
    }
}

impl System<'_> {
    /// Of one unknown's `trial`, for the inputs that it has.
    pub fn residual(&mut self, k: usize, stage: Stage) -> Result<Residual> {
        let unknown = &mut self.unknowns[k];
        if unknown.stores_inputs() {
            let (layout, storage) = (unknown.engine.layout(), &mut unknown.stages.storage);
            storage.iter_mut().try_for_each(|storage| storage.begin(&layout, stage.time, None))?;
        }
        self.with(k, |stages, work, u| stages.residual(work, stage.of(work.case), u))
    }

    pub fn residuals(&mut self, group: &[usize], stage: Stage) -> Result<Vec<Residual>> {
        if self.unknowns[group[0]].case.equation.coupling.is_joint {
            self.exchange(group, stage.time, State::Trial)?;
        }
        group.iter().map(|&k| self.residual(k, stage)).collect()
    }

    /// A member's residual, as a share of its first.
    fn remaining(&self, member: &Member) -> f64 {
        let (norm, first) = (member.residual.norm, self.unknowns[member.number].stages.first_residual);
        if norm == 0.0 { 0.0 } else { norm / first }
    }

    /// The member that is furthest from its solution.
    fn worst<'m>(&self, members: &'m [Member]) -> &'m Member {
        let rank = |member: &Member| if member.is_settled { 0.0 } else { self.remaining(member) };
        members.iter().max_by(|a, b| rank(a).total_cmp(&rank(b))).unwrap_or(&members[0])
    }

    /// Finds the δ of each unknown of a `group`, starting from `trial`. Returns the integrals of the sources there.
    pub fn solve_nonlinear(&mut self, group: &[usize], stage: Stage) -> Result<Vec<f64>> {
        let cases: Vec<_> = group.iter().map(|&k| self.unknowns[k].case.clone()).collect();
        let (is_alone, is_nonlinear) = (group.len() == 1, cases[0].is_nonlinear());
        let patience = PATIENCE[usize::from(cases.iter().all(|case| stage.of(case).shift == 0.0) || !is_nonlinear)];
        let tolerance = stage.tightening * self.case.solver.linear.tolerance;
        let mut anderson = std::mem::take(&mut self.unknowns[group[0]].stages.anderson);
        anderson.start(self.unknowns[group[0]].engine.layout().all());
        group.iter().for_each(|&k| self.unknowns[k].stages.has_iterated = true);
        let first = group.iter().zip(self.residuals(group, stage)?);
        let mut members: Vec<_> =
            first.map(|(&k, first)| Member::new(k, &mut self.unknowns[k], first, is_alone)).collect();
        let (mut best, mut since_best, mut turns, mut elimination) = (self.remaining(self.worst(&members)), 0, 0, None);
        let mut is_done = best == 0.0 && self.step.solves > 0 && !self.unknowns[group[0]].engine.is_remeshed();
        for iteration in 1.. {
            if is_done {
                break;
            }
            let was_newton = members.iter().any(|member| member.is_newton);
            if self.remaining(self.worst(&members)) < NEAR {
                members.iter_mut().for_each(|member| member.is_newton |= std::mem::take(&mut member.awaits_newton));
            }
            self.correct(&mut members, stage, (iteration, since_best), &mut elimination)?;
            // Older iterates only spoil a full Newton step, and say nothing of a map that has gained or lost the tangent.
            let is_newton = members.iter().any(|member| member.is_newton);
            let mut must_restart = was_newton != is_newton || is_newton && !is_nonlinear;
            members
                .iter_mut()
                .for_each(|member| must_restart |= member.review(&self.unknowns[member.number], tolerance));
            if must_restart {
                anderson.restart();
            }
            self.accelerate(&mut anderson, &mut members);

            let (mut held, before) = (Held::default(), self.remaining(self.worst(&members)));
            for (member, case) in members.iter_mut().zip(&cases) {
                let layout = self.unknowns[member.number].engine.layout();
                held = held.or(shorten(case, &layout, stage.time, &member.before, &mut member.change)?);
                member.advance(&mut self.unknowns[member.number], false);
                member.progress.has_turned |= held.by_a_ramp;
            }
            // A member of a group may have no residual until the others have moved.
            let is_early = !is_alone && iteration < group.len();
            self.move_on(&mut members, stage, (&mut anderson, is_early))?;
            let has_turned = members.iter().any(|member| member.progress.has_turned);
            turns += u32::from(has_turned);
            if has_turned || held.by_an_edge {
                anderson.restart();
                // A cell that has entered a jump is held, and its tiny changes would be lost in its path so far.
                members.iter_mut().for_each(|own| self.unknowns[own.number].engine.layout().scale(&mut own.path, 0.0));
            }
            let now = self.remaining(self.worst(&members));
            let is_better = now < 0.5 * best || has_turned && turns <= MOST_TURNS || is_early;
            (best, since_best) = if is_better { (now, 0) } else { (best, since_best + 1) };
            elimination.take_if(|_| now > SLOW * before);
            is_done = members.iter().all(|member| self.has_converged(member, stage, tolerance, since_best));

            if since_best >= DITHERING.0 && self.hold_dithering_slopes(&members) {
                anderson.restart();
            }
            if !is_done && (since_best > patience || members.iter().any(|member| !member.residual.norm.is_finite())) {
                let Unknown { case, engine, stages, .. } = &self.unknowns[self.worst(&members).number];
                let stalled = diagnose(
                    case,
                    &engine.layout(),
                    self.step,
                    Cause::Stalled(best, held.edge),
                    &stages.rhs,
                    &stages.trial,
                );
                return Err(members
                    .into_iter()
                    .find_map(|member| member.progress.obstacle)
                    .map_or(stalled, Into::into));
            }
        }
        self.unknowns[group[0]].stages.anderson = anderson;
        let left = |member: &Member| self.remaining(member).min(member.unrest);
        let worst = self.worst(&members);
        let left = if is_alone { self.remaining(worst) } else { members.iter().map(left).fold(0.0, f64::max) };
        self.step.residual = self.step.residual.max(left);
        let conclude = |Member { number, path, change, before, residual, .. }| {
            self.unknowns[number].stages.spare = [path, change, before];
            residual.supplied
        };
        Ok(members.into_iter().map(conclude).collect())
    }

    /// Finds a correction for each member, in an `iteration` that is so many past the best.
    fn correct(
        &mut self,
        members: &mut [Member],
        stage: Stage,
        (iteration, since_best): (usize, u32),
        elimination: &mut Option<Elimination>,
    ) -> Result<()> {
        for Member { number, before, is_newton, .. } in &mut *members {
            self.with(*number, |stages, work, _| stages.linearise_storage(work, stage.of(work.case).shift, before));
            *is_newton &= since_best < NEWTON_PATIENCE[usize::from(self.unknowns[*number].engine.defers())];
        }
        if !self.unknowns[members[0].number].case.equation.coupling.is_joint {
            let Member { number, is_newton, .. } = &mut members[0];
            *is_newton =
                self.with(*number, |stages, work, _| stages.correct(work, stage.of(work.case).shift, *is_newton))?;
            return Ok(());
        }
        let (group, mut are_newton) = (members.iter().map(|member| member.number), vec![false; self.unknowns.len()]);
        let elimination = match elimination {
            Some(elimination) => elimination,
            None => elimination.insert(Elimination::new(self, group.collect(), stage)?),
        };
        members.iter().for_each(|member| are_newton[member.number] = member.is_newton);
        elimination.correct(self, stage, &mut are_newton, iteration == 1)?;
        members.iter_mut().for_each(|member| member.is_newton = are_newton[member.number]);
        Ok(())
    }

    /// Turns the corrections into changes.
    fn accelerate(&mut self, anderson: &mut Anderson, members: &mut [Member]) {
        let (unknowns, layout) = (&*self.unknowns, self.unknowns[members[0].number].engine.layout());
        let parts = members.iter_mut().map(|Member { number, change, scale, .. }| Part {
            x: change,
            f: &unknowns[*number].stages.correction.values,
            weight: scale.map_or(1.0, |scale| if scale > 0.0 { 1.0 / scale } else { 0.0 }),
        });
        timed(&mut self.step.solve_s, || anderson.advance(layout.ranks, &mut parts.collect::<Vec<_>>()));
        for Member { change, path, .. } in members {
            layout.update(change, |index, change| *change -= path[index]);
        }
    }

    /// Takes the residuals of members that have advanced, and draws them back as far as it must. While the iteration
    /// `is_early`, any residual counts as a first one.
    fn move_on(
        &mut self,
        members: &mut [Member],
        stage: Stage,
        (anderson, is_early): (&mut Anderson, bool),
    ) -> Result<()> {
        let (group, before): (Vec<_>, _) =
            (members.iter().map(|member| member.number).collect(), self.remaining(self.worst(members)));
        let mut next = self.residuals(&group, stage);
        for _ in 0..MOST_RETREATS {
            let is_fair = |(member, next): (&Member, &Residual)| {
                let first = self.unknowns[member.number].stages.first_residual;
                member.is_settled
                    || member.progress.has_turned
                    || next.norm <= MUCH_WORSE * before * first
                    || is_early && next.norm.is_finite()
            };
            if next.as_ref().is_ok_and(|next| members.iter().zip(next).all(is_fair)) {
                break;
            }
            anderson.restart();
            for member in &mut *members {
                self.unknowns[member.number].engine.layout().scale(&mut member.change, 0.5);
                member.advance(&mut self.unknowns[member.number], true);
            }
            next = self.residuals(&group, stage);
        }
        let has_any_moved = members.len() > 1 && !members.iter().all(|member| member.is_settled);
        for (member, residual) in members.iter_mut().zip(next?) {
            if has_any_moved && residual.norm > DISTURBED * member.residual.norm {
                (member.is_settled, member.unrest) = (false, f64::INFINITY);
            }
            let Unknown { engine, stages, .. } = &mut self.unknowns[member.number];
            engine.layout().add_to(&member.change, &mut member.path);
            member.residual = residual;
            if is_early || stages.first_residual == 0.0 {
                stages.first_residual = stages.first_residual.max(residual.norm);
            }
        }
        Ok(())
    }

    fn has_converged(&mut self, member: &Member, stage: Stage, tolerance: f64, since_best: u32) -> bool {
        self.with(member.number, |stages, work, u| {
            let (Member { residual, is_settled, progress, .. }, stage) = (member, stage.of(work.case));
            // Its first residual may be no more than what the others, or a new mesh, have left it to do.
            let has_rested = member.unrest <= tolerance && member.moved > 0.0;
            let is_at_floor = since_best >= STAGNANT && stages.is_at_floor(&work.equations.layout(), tolerance);
            (*is_settled || is_at_floor) && residual.norm.is_finite() && progress.obstacle.is_none()
                || (residual.norm <= tolerance * stages.first_residual || has_rested)
                    && (since_best > 1 || stages.is_balanced(work, stage, u, *residual))
        })
    }

    /// A limiter can switch to and fro for ever in a few cells. Once that hardly moves u, its slopes are kept. Says whether
    /// any are from now on.
    fn hold_dithering_slopes(&mut self, members: &[Member]) -> bool {
        let is_newly_held = |member: &&Member| {
            let Unknown { case, engine, stages, .. } = &mut self.unknowns[member.number];
            case.equation.limits_advection()
                && member.moved < DITHERING.1 * engine.layout().extent(&stages.trial).span()
                && !engine.hold_slopes(true)
        };
        members.iter().filter(is_newly_held).count() > 0
    }
}
