//! A simulation that knows its uncertainty, and refines or starts again until that meets `adapt.accuracy`.

use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::accuracy::{Attempt, Obstacle, Verdict};
use super::companions::{Companions, Sequence};
use super::estimate::{Estimate, Uncertainty};
use super::events::Delays;
use super::evidence::Comparison;
use super::rules;
use super::tally::Tally;
use crate::case::{Case, Fineness, short};
use crate::discretisation::{Code, Failure, Result, Step, Warning, timed};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::simulation::Simulation;

/// No sequence of attempts gets finer than this.
const FINEST: f64 = 1e6;

/// A steady mesh that no threshold has changed by the time its cells should be this much narrower never will.
const IDLE: f64 = 64.0;

pub struct Run {
    /// As the user gave it.
    case: Arc<Case>,
    pub simulation: Simulation,
    /// By unknown.
    tallies: Vec<Tally>,
    course: Course,
    /// In a transient case, from the first step on.
    companions: Option<Companions>,
    delays: Delays,
    /// Of the present state, once it has been asked for.
    uncertainty: Option<Uncertainty>,
}

/// What lasts from one start to the next.
#[derive(Clone, Serialize, Deserialize)]
struct Course {
    fineness: Fineness,
    attempts: Vec<Attempt>,
    /// Why there will be no further attempt, where the estimates do not tell.
    last_word: Option<String>,
    /// Why the uncertainty is unknown.
    unknown: Option<String>,
    estimate_s: f64,
}

impl Course {
    const FIRST: Self =
        Self { fineness: Fineness::GIVEN, attempts: Vec::new(), last_word: None, unknown: None, estimate_s: 0.0 };

    fn case(&self, given: &Arc<Case>) -> Arc<Case> {
        if self.fineness == Fineness::GIVEN { given.clone() } else { Arc::new(given.finer(self.fineness)) }
    }

    fn tighten(&mut self, by: Fineness) {
        self.fineness = Fineness { mesh: self.fineness.mesh * by.mesh, steps: self.fineness.steps * by.steps };
    }
}

impl Run {
    pub fn new(case: Arc<Case>) -> Result<Self> {
        Self::starting(case, Course::FIRST)
    }

    fn starting(case: Arc<Case>, course: Course) -> Result<Self> {
        let simulation = Simulation::new(course.case(&case))?;
        let tallies = simulation.unknowns.iter().map(Tally::new).collect();
        Ok(Self { tallies, case, simulation, course, companions: None, delays: Delays::default(), uncertainty: None })
    }

    /// Wall seconds spent on the uncertainty.
    pub fn estimate_s(&self) -> f64 {
        self.course.estimate_s
    }

    /// Takes one step. `None` at the end time, or when a steady mesh has settled and need not or cannot be finer.
    pub fn step(&mut self) -> Result<Option<Step>> {
        let known = self.uncertainty.take();
        let Some(step) = self.simulation.step()? else {
            self.uncertainty = known;
            return self.refine_steady();
        };
        self.count(&step);
        if self.case.time.is_some() {
            self.estimating(|run| {
                let mut companions = match run.companions.take() {
                    Some(mut companions) => companions.follow(&run.simulation).map(|()| companions)?,
                    None => run.find_companions()?,
                };
                run.delays.note(&mut companions, &mut run.simulation, &run.tallies)?;
                run.companions = Some(companions);
                Ok(())
            });
        } else {
            self.course.unknown = None;
        }
        Ok(Some(step))
    }

    fn count(&mut self, step: &Step) {
        self.tallies.iter_mut().zip(&self.simulation.unknowns).for_each(|(tally, unknown)| tally.count(unknown, step));
    }

    /// Does some `work` for the estimate, unless there is to be none. Its failure leaves the uncertainty unknown.
    fn estimating<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        if !self.case.output.uncertainty || self.course.unknown.is_some() || self.simulation.steps_taken() == 0 {
            return None;
        }
        let mut seconds = 0.0;
        let outcome = timed(&mut seconds, || work(self));
        self.course.estimate_s += seconds;
        // It is no part of the next step's.
        self.case.ranks.take_traffic();
        if let Err(failure) = &outcome {
            let cause = format!("a run to compare with failed: {}", headline(failure));
            (self.course.unknown, self.companions) = (Some(cause), None);
        }
        outcome.ok()
    }

    fn find_companions(&mut self) -> Result<Companions> {
        let sequence = Sequence::suiting(&self.simulation);
        // A mesh can be too coarse to have a solution at all.
        Companions::new(&mut self.simulation, sequence).or_else(|failure| match sequence {
            Sequence::Finest | Sequence::Middle => Companions::new(&mut self.simulation, Sequence::Coarser),
            _ => Err(failure),
        })
    }

    /// Of the readings, after a transient step.
    pub fn bands(&mut self) -> Option<Vec<f64>> {
        let of = |Self { companions, simulation, tallies, delays, .. }: &mut Self| {
            let (Some(companions), mut all) = (companions, Vec::new()) else { return Ok(None) };
            for (number, tally) in tallies.iter().enumerate() {
                let gauges = simulation.unknowns[number].case.gauges();
                all.extend(
                    rules::readings(&mut Comparison::new(companions, simulation, number), tally, &gauges)?
                        .into_iter()
                        .map(Some),
                );
            }
            let bound = |estimate: Option<Estimate>| {
                estimate.filter(|own| !own.value.is_nan()).map_or(f64::NAN, |own| own.bound())
            };
            Ok(Some(all.into_iter().chain(delays.estimates(simulation)).map(bound).collect()))
        };
        self.estimating(of).flatten()
    }

    /// Of the state after the last step, which did not fail.
    pub fn uncertainty(&mut self) -> Option<&Uncertainty> {
        if self.uncertainty.is_none() {
            self.uncertainty = self.estimating(|run| {
                let mut steady = None;
                let companions = match &mut run.companions {
                    Some(companions) => companions,
                    None => steady.insert(run.find_companions()?),
                };
                companions.settle().and_then(|()| run.simulation.settle())?;
                let names = run.case.unknowns.all.iter().map(|unknown| unknown.name.clone()).collect();
                let mut all = Uncertainty { names, estimates: Vec::new(), lines: Vec::new(), places: Vec::new() };
                for (number, tally) in run.tallies.iter().enumerate() {
                    let mut comparison = Comparison::new(companions, &mut run.simulation, number);
                    let (estimates, lines) = rules::estimates(&mut comparison, tally)?;
                    all.estimates.extend(estimates);
                    all.lines.push(lines);
                    all.places.push(comparison.places());
                }
                all.estimates.extend(run.delays.estimates(&run.simulation).into_iter().flatten());
                Ok(all)
            });
        }
        self.uncertainty.as_ref()
    }

    fn verdict(&self) -> Option<Verdict<'_>> {
        Some(Verdict::new(&self.simulation.case, &self.tallies[0], self.uncertainty.as_ref()?))
    }

    /// If the results miss the accuracy and a finer run is worth trying, notes the attempt and says how much finer.
    fn plan(&mut self) -> Option<Fineness> {
        self.uncertainty();
        let verdict = self.verdict().filter(|_| self.course.last_word.is_none())?;
        let by = verdict.next(&self.course.attempts).ok()??;
        self.course
            .attempts
            .push(Attempt { fineness: self.course.fineness, excess: verdict.excess(verdict.missing[0]) });
        Some(by)
    }

    /// Lowers the threshold of a steady case until the mesh changes, and solves on that.
    fn refine_steady(&mut self) -> Result<Option<Step>> {
        let Some(by) = self.case.time.is_none().then(|| self.plan()).flatten() else { return Ok(None) };
        let (known, first) = (self.uncertainty.take(), self.course.fineness.mesh);
        while self.course.fineness.mesh < IDLE * first {
            self.course.tighten(Fineness { mesh: by.mesh.max(std::f64::consts::SQRT_2), ..by });
            self.simulation.retune(self.course.case(&self.case))?;
            if let Some(step) = self.simulation.step()? {
                self.count(&step);
                return Ok(Some(step));
            }
        }
        (self.uncertainty, self.course.last_word) = (known, Some(Obstacle::NoGain.explained()));
        Ok(None)
    }

    /// Once stepping has ended in `outcome`: starts from the beginning if that promises a better answer, and says why.
    /// After a finer attempt has failed, the better answer is that of the one before.
    pub fn start_again(&mut self, outcome: &Result<()>) -> Result<Option<String>> {
        let (mut course, reason);
        match outcome {
            Ok(()) => {
                let Some(by) = self.case.time.is_some().then(|| self.plan()).flatten() else { return Ok(None) };
                course = self.course.clone();
                course.tighten(by);
                reason = format!("The results miss adapt.accuracy, so the run starts again with {}.", described(by));
            }
            Err(failure) => {
                let Some(earlier) = self.retreat(failure) else { return Ok(None) };
                (course, reason) = (earlier, "The finer run has failed, so the one before is made again.".to_owned());
            }
        }
        (self.companions, course.unknown) = (None, None);
        *self = match Self::starting(self.case.clone(), course) {
            Ok(run) => run,
            Err(failure) if outcome.is_ok() => {
                self.course.attempts.pop();
                self.course.last_word = Some(format!("a finer run failed: {}", headline(&failure)));
                return Ok(None);
            }
            Err(failure) => return Err(failure),
        };
        Ok(Some(reason))
    }

    /// The course of the attempt before this one, if `failure` may be due to the finer mesh or steps.
    fn retreat(&self, failure: &Failure) -> Option<Course> {
        let is_due = matches!(failure, Failure::Solver { .. } | Failure::Case(_) | Failure::Outgrown(_));
        let last = self.course.attempts.last().filter(|_| is_due && self.course.last_word.is_none())?;
        let last_word = Some(format!("a finer run failed: {}", headline(failure)));
        Some(Course { fineness: last.fineness, last_word, ..self.course.clone() })
    }

    /// For a run that has ended.
    pub fn warnings(&mut self) -> Vec<Warning> {
        let mut warnings = [self.simulation.warnings_of_tables(), self.shortfalls()].concat();
        warnings.extend((0..self.tallies.len()).filter_map(|number| self.undershoot(number)));
        warnings
    }

    fn undershoot(&self, number: usize) -> Option<Warning> {
        let (case, range) = (&self.simulation.unknowns[number].case, self.tallies[number].range());
        let is_exposed = case.equation.has_cross_terms() && self.simulation.steps_taken() > 0;
        let [reached, level] = is_exposed.then(|| case.breach(self.simulation.elapsed(), range.into()))??;
        Some(Code::Undershoot.saying(format!(
            "{} has reached {}, although its data keep it {} {}\n  \
            cause: under a full tensor, u can pass its bounds beside a feature that the mesh does not resolve\n  \
            help: refine the mesh or smooth the data; in time, the scheme sdirk2 keeps the bounds",
            case.name(),
            short(reached),
            if reached < level { "above" } else { "below" },
            short(level)
        )))
    }

    fn shortfalls(&mut self) -> Vec<Warning> {
        self.uncertainty();
        if let Some(cause) = self.course.unknown.as_ref().filter(|_| self.case.output.uncertainty) {
            let help = "run the case from the beginning, or judge it with `saimc converge`";
            return vec![
                Code::Uncertainty.saying(format!("the uncertainty is unknown, because {cause}\n  help: {help}")),
            ];
        }
        self.verdict().map_or(Vec::new(), |verdict| {
            let obstacle = verdict.next(&self.course.attempts).err().map(Obstacle::explained);
            verdict.warnings(self.course.last_word.as_deref().or(obstacle.as_deref()))
        })
    }

    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        self.simulation.save(writer)?;
        writer.json("accuracy", &(&self.course, self.tallies[0]))?;
        writer.json("delays", &self.delays)?;
        writer.json("further tallies", &&self.tallies[1..])?;
        self.companions.as_ref().map_or(Ok(()), |companions| companions.save(writer))
    }

    pub fn restore(case: Arc<Case>, reader: &Reader) -> Result<Self> {
        let saved: Option<(Course, Tally)> = reader.has("accuracy").then(|| reader.json("accuracy")).transpose()?;
        let (mut course, tally) = saved.map_or((Course::FIRST, None), |(course, tally)| (course, Some(tally)));
        let tried = course.attempts.iter().map(|attempt| attempt.fineness).chain([course.fineness]);
        if !tried
            .flat_map(|fineness| [fineness.mesh, fineness.steps])
            .all(|factor| (1.0..=FINEST * IDLE).contains(&factor))
        {
            return Err(Unreadable::section("accuracy").into());
        }
        let simulation = Simulation::restore(course.case(&case), reader)?;
        let is_wanted = case.output.uncertainty && case.time.is_some();
        let companions = is_wanted.then(|| Companions::restore(&simulation.case, reader)).transpose()?.flatten();
        if is_wanted && companions.is_none() && simulation.steps_taken() > 0 {
            course.unknown.get_or_insert_with(|| "the checkpoint was written without an estimate".into());
        }
        let further: Vec<Tally> =
            if reader.has("further tallies") { reader.json("further tallies")? } else { Vec::new() };
        let mut saved = tally.into_iter().chain(further);
        let tallies =
            simulation.unknowns.iter().map(|unknown| saved.next().unwrap_or_else(|| Tally::new(unknown))).collect();
        let delays = if reader.has("delays") { reader.json("delays")? } else { Delays::default() };
        Ok(Self { case, simulation, tallies, course, companions, delays, uncertainty: None })
    }
}

fn headline(failure: &Failure) -> String {
    failure.to_string().lines().next().unwrap_or_default().to_owned()
}

fn described(Fineness { mesh, steps }: Fineness) -> String {
    let parts =
        [(mesh, "cells", "narrower"), (steps, "steps", "shorter")].into_iter().filter(|(factor, ..)| *factor > 1.0);
    parts.map(|(factor, what, how)| format!("{what} {factor:.1} times {how}")).collect::<Vec<_>>().join(" and ")
}
