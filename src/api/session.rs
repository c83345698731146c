//! A simulation with the record that `saimc run` keeps of it.

use std::cell::RefCell;
use std::io::Cursor;
use std::path::Path;
use std::time::Duration;

use super::{Case, Error, Simulation, Step, Warning};
use crate::formats::archive::Reader;
use crate::output::{Checkpoint, Custody, History, Recorder, Start, Summary, Trust, decode};
use crate::simulation::{self, Code, Failure, timed};

/// No signal ends a library's run within a step, so a slow step is no reason for a checkpoint.
const UNHURRIED: Duration = Duration::from_secs(3600);

/// A [`Simulation`] that records each step and its readings, and gives the summary of `saimc run`.
pub struct Session {
    simulation: Simulation,
    /// While a run in a folder is under way, it has the history.
    recorder: Option<Recorder>,
    history: History,
    warnings: Vec<simulation::Warning>,
    has_ended: bool,
    failure: Option<Failure>,
    /// Spent in its own calls.
    wall_s: f64,
    /// Of the present state, once it has been asked for.
    summary: Option<Summary>,
}

/// What to do about a checkpoint in the folder.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Restart {
    /// As `--resume`.
    pub resume: bool,
    /// As `--force`.
    pub force: bool,
}

impl Session {
    /// Fits the mesh to the initial state. It writes no files.
    pub fn new(case: &Case) -> Result<Self, Error> {
        let mut wall_s = 0.0;
        let simulation = timed(&mut wall_s, || Simulation::new(case))?;
        let mut history = History::default();
        history.name_readings(&simulation.case, &simulation.run.simulation);
        Ok(Self { wall_s, ..Self::of(simulation, history) })
    }

    /// Also writes the output folder, as `saimc run` does. That is complete once [`Self::run`] has returned.
    pub fn in_folder(case: &Case, folder: impl AsRef<Path>, Restart { resume, force }: Restart) -> Result<Self, Error> {
        let (case, custody, found) = (&case.checked, Custody::default(), RefCell::new(Vec::new()));
        let start = Start { resume, force, exports: false, grace: UNHURRIED };
        let alert =
            |kind: &str, text: &str| found.borrow_mut().extend((kind == "warning").then(|| Code::Resume.saying(text)));
        let held = Recorder::hold(folder.as_ref(), case, start, &custody);
        let opened = held.and_then(|folder| Recorder::open(folder, case, start, &alert, &|_| Ok(())));
        let (recorder, run) = opened.inspect_err(|_| custody.standing().remove_loose()).map_err(Error)?;
        let mut session = Self::of(Simulation::of(case.clone(), run), History::default());
        session.warnings.extend(found.into_inner());
        recorder.history.steps.iter().for_each(|step| session.review(step));
        Ok(Self { recorder: Some(recorder), ..session })
    }

    /// Goes on from what [`Self::save`] gave for the same problem. It writes no files.
    pub fn restore(case: &Case, saved: &[u8]) -> Result<Self, Error> {
        let case = case.without_frames();
        let reader = Reader::open(Cursor::new(saved.to_vec()), &case.ranks)
            .map_err(Failure::io("read", Path::new("the saved run")));
        let (run, history) = reader.and_then(|reader| decode(&reader?, &case, &|_, _| ())).map_err(Error)?;
        Ok(Self { wall_s: history.earlier_s, ..Self::of(Simulation::of(case, run), history) })
    }

    fn of(simulation: Simulation, history: History) -> Self {
        let warnings = simulation.case.warnings().into_iter().map(|message| Code::Case.saying(message)).collect();
        Self {
            simulation,
            recorder: None,
            history,
            warnings,
            has_ended: false,
            failure: None,
            wall_s: 0.0,
            summary: None,
        }
    }

    fn history(&self) -> &History {
        self.recorder.as_ref().map_or(&self.history, |recorder| &recorder.history)
    }

    fn review(&mut self, step: &simulation::Step) {
        let found = self.simulation.run.simulation.review(step, &self.warnings);
        self.warnings.extend(found);
    }

    /// Charges some `work` that changes the state to the run, and keeps its failure for the summary.
    fn changing<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, Failure>) -> Result<T, Error> {
        let mut seconds = 0.0;
        self.summary = None;
        let outcome = timed(&mut seconds, || work(self));
        (self.wall_s, self.failure) = (self.wall_s + seconds, outcome.as_ref().err().map(Failure::echo));
        outcome.map_err(Error)
    }

    fn advance(&mut self) -> Result<Option<Step>, Failure> {
        if let Some(recorder) = self.recorder.as_mut().filter(|recorder| recorder.history.steps.is_empty()) {
            recorder.observe(&mut self.simulation.run.simulation)?;
        }
        let Some(step) = self.simulation.advance()? else { return Ok(None) };
        self.review(&step);
        let (run, brief) = (&mut self.simulation.run, Step::new(&step));
        match &mut self.recorder {
            Some(recorder) => recorder.record(run, step)?,
            None => {
                let (bands, history) = (run.bands(), &mut self.history);
                history.readings.extend(history.row(&mut run.simulation, bands)?);
                history.steps.push(step);
            }
        }
        Ok(Some(brief))
    }

    fn end(&mut self) {
        if !std::mem::replace(&mut self.has_ended, true) {
            self.warnings.extend(self.simulation.run.warnings());
        }
    }

    /// As [`Simulation::step`].
    pub fn step(&mut self) -> Result<Option<Step>, Error> {
        self.changing(|session| {
            let step = session.advance()?;
            if step.is_none() {
                session.end();
            }
            Ok(step)
        })
    }

    /// As [`Simulation::run`]. It shows `goes_on` each step, and stops with [`ErrorKind::Interrupted`](super::ErrorKind) if that
    /// says no. However it ends, the folder gets what was computed, and is let go.
    pub fn run(&mut self, mut goes_on: impl FnMut(&Step) -> bool) -> Result<(), Error> {
        self.changing(|session| {
            let outcome = session.finish(&mut goes_on);
            let Some(mut recorder) = session.recorder.take() else { return outcome };
            let (summary, outcome) = recorder.close(&mut session.simulation.run, outcome, &session.warnings);
            session.history = History { steps: summary.steps.clone(), ..std::mem::take(&mut recorder.history) };
            session.summary = Some(summary);
            outcome
        })
    }

    fn finish(&mut self, goes_on: &mut dyn FnMut(&Step) -> bool) -> Result<(), Failure> {
        loop {
            let mut steps = std::iter::from_fn(|| self.advance().transpose());
            let stepped = steps.try_for_each(|step| goes_on(&step?).then_some(()).ok_or(Failure::Interrupted));
            if self.simulation.run.start_again(&stepped)?.is_none() {
                return stepped.map(|()| self.end());
            }
            (self.simulation.failed, self.has_ended) = (false, false);
            self.history.forget();
            self.recorder.iter_mut().try_for_each(|recorder| recorder.start_again(&self.simulation.run))?;
        }
    }

    /// The present state, to read. A step that is taken through it is missing from the record.
    pub fn simulation(&mut self) -> &mut Simulation {
        &mut self.simulation
    }

    /// All so far, in the order of the summary.
    pub fn warnings(&self) -> Vec<Warning> {
        self.warnings.iter().cloned().map(Warning::new).collect()
    }

    /// The record of the step with this `number` from 1, as the summary has it in JSON.
    pub fn record(&self, number: usize) -> Option<String> {
        serde_json::to_string(self.history().steps.get(number.checked_sub(1)?)?).ok()
    }

    /// The columns of `readings.csv` that follow the step and the time. What is unknown is not a number.
    pub fn readings(&self) -> Vec<(String, Vec<f64>)> {
        let column = |k: usize| self.history().rows().map(|(_, row)| row[k]).collect();
        self.history().names.iter().enumerate().map(|(k, name)| (name.clone(), column(k))).collect()
    }

    fn summarise(&mut self) -> Result<&Summary, Error> {
        let known = self.summary.take().map_or_else(|| self.new_summary(), Ok)?;
        Ok(self.summary.insert(known))
    }

    fn new_summary(&mut self) -> Result<Summary, Error> {
        let (steps, Simulation { case, run, failed }) = (self.history().steps.clone(), &mut self.simulation);
        let uncertainty = timed(&mut self.wall_s, || (!*failed).then(|| run.uncertainty().cloned()).flatten());
        let measures = timed(&mut self.wall_s, || run.simulation.measures()).map_err(Error)?;
        let trust = Trust { uncertainty, warnings: self.warnings.clone(), estimate_s: run.estimate_s() };
        Ok(Summary::new(
            case,
            steps,
            (measures, &run.simulation.event_times()),
            trust,
            self.failure.as_ref(),
            self.wall_s,
        ))
    }

    /// The text of `summary.json`, for the present state.
    pub fn summary(&mut self) -> Result<String, Error> {
        Ok(serde_json::to_string(self.summarise()?).expect("its keys are all text"))
    }

    /// The results with their uncertainties, a line each, as `saimc run` prints them.
    pub fn digest(&mut self) -> Result<String, Error> {
        let case = self.simulation.case.clone();
        Ok(self.summarise()?.digest(&case).join("\n"))
    }

    /// A checkpoint of the present state.
    pub fn save(&self) -> Vec<u8> {
        let (Simulation { case, run, .. }, mut saved) = (&self.simulation, Vec::new());
        let checkpoint = Checkpoint { case, run, history: self.history(), wall_s: self.wall_s, finished: false };
        checkpoint.encode(&mut saved).expect("memory takes every write");
        saved
    }
}

impl std::fmt::Debug for Session {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Session").field("simulation", &self.simulation).finish_non_exhaustive()
    }
}
