//! Follows a simulation, and keeps its folder up to date.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::checkpoint::{self, Alert, Checkpoint};
use super::frames::Frames;
use super::history::History;
use super::ledger::Ledger;
use super::lines::write_lines;
use super::logs::Logs;
use super::names::{self, CHECKPOINT, PREVIOUS_CHECKPOINT};
use super::picture::draw_run;
use super::report::Report;
use super::summary::Trust;
use super::{Custody, Folder, Result, Summary, listing};
use crate::case::Case;
use crate::simulation::{Failure, Simulation, Step, Warning, timed};
use crate::uncertainty::Run;

/// The least time between checkpoints by the clock, so that a crash loses little.
const CHECKPOINT_PAUSE: Duration = Duration::from_secs(60);

/// The least ratio of that pause to the time that the last checkpoint took, so that writing takes at most 2% of a run.
const PAUSE_OVER_WRITING: u32 = 50;

/// After a step that took this share of the grace, the next may well outlast it. A step cannot be taken back, so the
/// state before it has to be saved in advance.
const SLOW_STEP: f64 = 0.5;

/// The most blocks in a plane of the report, for an earlier state and for the last. They keep it to a few megabytes.
const SNAPSHOT_BLOCKS: [usize; 2] = [2048, 16384];

/// The most blocks in a plane that ranks gather for the picture. They hold more cells than the picture has pixels.
const GATHERED_BLOCKS: usize = 1 << 18;

#[derive(Clone, Copy)]
pub struct Start {
    pub resume: bool,
    pub force: bool,
    pub exports: bool,
    /// How long a step may go on after a signal.
    pub grace: Duration,
}

pub struct Recorder {
    case: Arc<Case>,
    start: Start,
    pub folder: Folder,
    pub history: History,
    /// On the first rank.
    logs: Option<Logs>,
    frames: Option<Frames>,
    began: Instant,
    step_began: Instant,
    /// When the last checkpoint was whole, and how long it took.
    last_checkpoint: (Instant, Duration),
    /// The step of the last checkpoint.
    pub saved: Option<u32>,
}

impl Recorder {
    /// Takes hold of the folder, or refuses it. Only what depends on the checkpoint to resume is left to [`Self::open`].
    pub fn hold(path: &Path, case: &Case, start: Start, custody: &Custody) -> Result<Folder> {
        let folder = Folder::hold(path, &case.ranks, custody)?;
        case.ranks.on_first(|| {
            folder.try_writing(None)?;
            if case.output.vtk {
                folder.try_writing(Some("frames"))?;
            }
            if !case.output.lines.is_empty() {
                folder.try_writing(Some(names::LINES))?;
            }
            if start.resume {
                return Ok(());
            }
            checkpoint::give_up(&folder, start.force).and_then(|()| check_names(&folder, case, start, None))
        })?;
        Ok(folder)
    }

    /// Makes the simulation: from a checkpoint in the folder, or anew. Nothing is removed until that has succeeded, and
    /// `admit` has had its say.
    pub fn open(
        folder: Folder,
        case: &Arc<Case>,
        start: Start,
        alert: Alert<'_>,
        admit: &dyn Fn(&Simulation) -> Result<()>,
    ) -> Result<(Self, Run)> {
        let (began, ranks) = (Instant::now(), &case.ranks);
        let check = |kept| ranks.on_first(|| check_names(&folder, case, start, kept)).map(drop);
        let check_after = |history: &History| check(Some(history.frame_times.len()));
        let resume = || ranks.agree(checkpoint::resume(&folder, case, start.force, alert, &check_after));
        let resumed = if start.resume { resume()? } else { None };
        let saved = resumed.as_ref().map(|(run, _)| run.simulation.steps_taken());
        let (run, mut history) = match resumed {
            Some(resumed) => resumed,
            None => (check(None).and_then(|()| Run::new(case.clone()))?, History::default()),
        };
        admit(&run.simulation)?;
        history.name_readings(case, &run.simulation);
        folder.custody.begin();
        let (logs, frames) = begin_files(&folder, case, start, &history, saved.is_some())?;
        let missing = (0..history.frame_times.len())
            .filter(|&number| ranks.is_first() && listing::find(&folder, number).is_none())
            .map(names::frame);
        if let [first, others @ ..] = &missing.collect::<Vec<_>>()[..] {
            alert(
                "warning",
                &format!("{first} and {} other frames are gone, and are left out of {}", others.len(), names::LISTING),
            );
        }
        let (case, step_began, last_checkpoint) = (case.clone(), Instant::now(), (began, Duration::ZERO));
        let goes_on = history.was_finished && case.time.is_some() && !run.simulation.has_ended();
        let mut recorder =
            Self { case, start, folder, history, logs, frames, began, step_began, last_checkpoint, saved };
        // From here on the run is unfinished again, and a fresh one must not discard it.
        if goes_on {
            recorder.checkpoint(&run, false)?;
        }
        Ok((recorder, run))
    }

    /// Drops what has been recorded, for a run that starts from the beginning.
    pub fn start_again(&mut self, run: &Run) -> Result<()> {
        self.frames.take().map_or(Ok(()), |mut frames| frames.finish())?;
        let _saving = self.folder.custody.saving(&self.case.ranks);
        self.folder.custody.standing().saved = None;
        self.history.forget();
        (self.logs, self.frames) = begin_files(&self.folder, &self.case, self.start, &self.history, false)?;
        // What the earlier starts have shown is worth as much as their checkpoint was.
        if self.saved.take().is_some() { self.checkpoint(run, false) } else { Ok(()) }
    }

    fn wall_s(&self) -> f64 {
        self.history.earlier_s + self.began.elapsed().as_secs_f64()
    }

    /// Takes the frame and the snapshot that are due of the present state.
    pub fn observe(&mut self, simulation: &mut Simulation) -> Result<()> {
        let shown = self.case.time.is_some() || simulation.steps_taken() > 0;
        if self.case.output.report && shown && self.history.wants_snapshot(simulation.steps_taken()) {
            self.history.snapshots.push(simulation.snapshot(SNAPSHOT_BLOCKS[0] / self.case.unknowns.all.len()));
        }
        if simulation.frame_is_due() { self.add_frame(simulation) } else { Ok(()) }
    }

    fn add_frame(&mut self, simulation: &mut Simulation) -> Result<()> {
        let time = if self.case.time.is_some() { simulation.time() } else { simulation.steps_taken().into() };
        match &mut self.frames {
            Some(frames) if self.case.output.vtk && self.history.frame_times.last() != Some(&time) => {
                frames.add(simulation.frame()?).inspect(|()| self.history.frame_times.push(time))
            }
            _ => Ok(()),
        }
    }

    /// Records a step that has just been taken.
    pub fn record(&mut self, run: &mut Run, mut step: Step) -> Result<()> {
        let bands = run.bands();
        let observed = timed(&mut step.output_s, || self.observe(&mut run.simulation));
        let readings = self.history.row(&mut run.simulation, bands)?;
        let logged = self.case.ranks.agree(self.logs.as_mut().map_or(Ok(()), |logs| logs.append(&step, &readings)));
        let due = self.case.ranks.any(self.checkpoint_is_due(step.step));
        self.history.steps.push(step);
        self.history.readings.extend(readings);
        observed.and(logged)?;
        if due {
            self.checkpoint(run, false)?;
        }
        self.step_began = Instant::now();
        Ok(())
    }

    fn checkpoint_is_due(&self, step: u32) -> bool {
        let (pause, writing) = (self.last_checkpoint.0.elapsed(), self.last_checkpoint.1);
        let is_cheap = pause >= PAUSE_OVER_WRITING * writing;
        let is_regular = match self.case.output.checkpoint_every {
            Some(every) => step.is_multiple_of(every),
            None => is_cheap && pause >= CHECKPOINT_PAUSE,
        };
        is_regular || is_cheap && self.step_began.elapsed() >= self.start.grace.mul_f64(SLOW_STEP)
    }

    fn checkpoint(&mut self, run: &Run, finished: bool) -> Result<()> {
        let (_saving, start) = (self.folder.custody.saving(&self.case.ranks), Instant::now());
        self.frames.as_mut().map_or(Ok(()), Frames::secure)?;
        Checkpoint { case: &self.case, run, history: &self.history, wall_s: self.wall_s(), finished }
            .write(&self.folder)?;
        let step = run.simulation.steps_taken();
        self.folder.custody.standing().saved = Some((self.folder.path.join(CHECKPOINT), step));
        (self.saved, self.last_checkpoint) = (Some(step), (Instant::now(), start.elapsed()));
        Ok(())
    }

    /// Whether the checkpoint of the present step is there, under its usual name.
    fn has_just_saved(&self, run: &Run) -> bool {
        let present = (self.folder.path.join(CHECKPOINT), run.simulation.steps_taken());
        self.folder.custody.standing().saved == Some(present)
    }

    /// Whatever the `outcome`, keeps what was computed. Returns the summary, and the failure to report.
    pub fn close(&mut self, run: &mut Run, outcome: Result<()>, warnings: &[Warning]) -> (Summary, Result<()>) {
        // A failed step leaves no state that the companions share, and an interrupted steady run should not go on solving.
        let is_comparable = outcome.is_ok() || matches!(outcome, Err(Failure::Interrupted)) && self.case.time.is_some();
        let is_interrupted = matches!(outcome, Err(Failure::Interrupted));
        // After a signal the process may be ended at any point, so what is worth most comes first.
        let outcome = match outcome {
            Ok(()) => self.add_frame(&mut run.simulation).and_then(|()| self.checkpoint(run, true)),
            Err(Failure::Interrupted) if self.has_just_saved(run) => outcome,
            Err(stop @ (Failure::Interrupted | Failure::Outgrown(_))) => self.checkpoint(run, false).and(Err(stop)),
            Err(failure) => Err(failure),
        };
        let uncertainty = is_comparable.then(|| run.uncertainty().cloned()).flatten();
        let (estimate_s, simulation) = (run.estimate_s(), &mut run.simulation);
        let events = simulation.event_times();
        let trust = || Trust { uncertainty: uncertainty.clone(), warnings: warnings.to_vec(), estimate_s };
        if is_interrupted {
            let (steps, measures) = (self.history.steps.clone(), simulation.measures().unwrap_or_default());
            let early =
                Summary::new(&self.case, steps, (measures, &events), trust(), outcome.as_ref().err(), self.wall_s());
            // It is written again below, which reports any failure.
            drop(self.case.ranks.on_first(|| self.folder.write_json(names::SUMMARY, &early)));
        }
        // This frame comes after the checkpoint, so a resumed run drops it.
        let stepped = !self.history.steps.is_empty();
        let framed = if stepped { self.add_frame(simulation) } else { Ok(()) };
        let ranks = self.case.ranks.clone();
        let most_blocks = if ranks.is_alone() { usize::MAX } else { GATHERED_BLOCKS };
        let snapshot = (self.case.output.plots && stepped).then(|| simulation.snapshot(most_blocks));
        let draw = |last| ranks.on_first(|| draw_run(&self.folder, &self.case, &last, &self.history)).map(drop);
        let drawn = snapshot.map_or(Ok(()), draw);
        let (listed, measures) = (self.frames.as_mut().map_or(Ok(()), Frames::finish), simulation.measures());
        let (measures, measured) =
            measures.map_or_else(|failure| (Vec::new(), Err(failure)), |measures| (measures, Ok(())));
        let lined = ranks.on_first(|| write_lines(&self.folder, &self.case, &measures, uncertainty.as_ref())).map(drop);
        let outcome = outcome.and(framed).and(drawn).and(listed).and(measured).and(lined);

        let steps = std::mem::take(&mut self.history.steps);
        let summary =
            Summary::new(&self.case, steps, (measures, &events), trust(), outcome.as_ref().err(), self.wall_s());
        let mut written = ranks.on_first(|| self.folder.write_json(names::SUMMARY, &summary)).map(drop);
        if self.case.output.report {
            let last = simulation.snapshot(SNAPSHOT_BLOCKS[1]);
            self.history.snapshots.retain(|snapshot| snapshot.step < last.step);
            self.history.snapshots.push(last);
            let report = || Report::write(&self.folder, &self.case, &summary, &self.history);
            written = written.and(ranks.on_first(report).map(drop));
        }
        let secured = ranks.agree(self.folder.with_ledger(Ledger::secure));
        (summary, outcome.and(written).and(secured))
    }
}

/// Brings the folder to the state of `history`, and opens the files that grow with each step.
fn begin_files(
    folder: &Folder,
    case: &Case,
    start: Start,
    history: &History,
    resumes: bool,
) -> Result<(Option<Logs>, Option<Frames>)> {
    let ranks = &case.ranks;
    ranks.on_first(|| tidy(folder, case, start, resumes.then_some(history.frame_times.len())))?;
    let framing = case.output.vtk || !history.frame_times.is_empty();
    let frames = framing.then(|| Frames::start(folder, ranks, &history.frame_times)).transpose()?;
    let logs = ranks.on_first(|| Logs::start(folder, history))?;
    ranks.agree(folder.with_ledger(Ledger::secure)).map(|()| (logs, frames))
}

/// Refuses if the run, which keeps so many frames, would replace a file that is someone else's.
fn check_names(folder: &Folder, case: &Case, start: Start, kept: Option<usize>) -> Result<()> {
    let may_write = |name: &str| match name.rsplit('.').next() {
        _ if names::line_of(name).is_some_and(|own| case.output.lines.iter().all(|line| line.name != own)) => false,
        Some("vtu" | "pvtu") => case.output.vtk && names::frame_number(name) >= kept,
        Some("pvd") => case.output.vtk,
        Some("png") => case.output.plots,
        Some("html") => case.output.report,
        Some("mtx") => start.exports,
        // A checkpoint is judged by what it holds.
        Some("saimc") => false,
        _ => true,
    };
    folder.with_ledger(|ledger| ledger.check(may_write))
}

/// Removes what earlier runs wrote; when resuming, all but what the checkpoint stands on, with its `kept` frames.
fn tidy(folder: &Folder, case: &Case, start: Start, kept: Option<usize>) -> Result<()> {
    check_names(folder, case, start, kept)?;
    let stale = |name: &str| {
        let lasting =
            [CHECKPOINT, PREVIOUS_CHECKPOINT, names::STEPS, names::READINGS].contains(&name) || name.ends_with(".mtx");
        kept.is_none_or(|kept| names::frame_number(name).map_or(!lasting, |number| number >= kept))
    };
    folder.with_ledger(|ledger| ledger.remove(stale))
}
